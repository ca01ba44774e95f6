"""One run at a time, and a killed run resumes, whatever `flock` does."""

import contextlib
import errno
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mlssa
from mlssa.batch import lock
from mlssa.batch.journal import open_journal
from mlssa.errors import StorageError

fcntl = pytest.importorskip("fcntl")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")

TABLE = "model,of,t,half_width,k\n" + "".join(f"m.xml,X^2,1,5,{k}\n" for k in (1, 2, 3))
LEASE = 1.5
# Runs a batch that waits for a line on standard input before its second row.
RIVAL = f"""
import errno, fcntl, socket, sys
import mlssa
from mlssa.batch import lock, solving
from mlssa.cli.main import main

def flock(*arguments):
    if behaviour != "local":
        raise OSError(getattr(errno, behaviour), behaviour)

def estimate(model, estimate=mlssa.estimate, **keywords):
    if model.parameters["k"] == 2:
        print(flush=True)
        sys.stdin.readline()
    return estimate(model, **keywords)

behaviour, host, *arguments = sys.argv[1:]
if behaviour != "works":
    fcntl.flock = flock
socket.gethostname, solving.estimate = lambda: host, estimate
lock._LEASE_SECONDS = {LEASE}
sys.exit(main(arguments))
"""


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(lock, "_LEASE_SECONDS", LEASE)
    monkeypatch.setenv("MLSSA_BACKEND", "interpreted")


@pytest.fixture
def set_flock(monkeypatch):
    """To "works", to the name of its error, or to "local": unseen by other hosts."""

    def set_flock(behaviour):
        def flock(*arguments):
            if behaviour != "local":
                raise OSError(getattr(errno, behaviour), behaviour)

        if behaviour != "works":
            monkeypatch.setattr(fcntl, "flock", flock)

    return set_flock


@contextlib.contextmanager
def rival(folder, flock, host=None):
    folder.table.write_text(TABLE)
    batch = ["batch", folder.table, "--out", folder.out, "--workers", "1"]
    command = [sys.executable, "-c", RIVAL, flock, host or socket.gethostname(), *batch]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "\n"
            while '"key"' not in folder.journal.read_text():
                assert process.poll() is None
            yield process
        finally:
            process.kill()


def lease(journal):
    return Path(f"{journal}.owner")


def dead_runs_lease(folder):
    with rival(folder, "ENOSYS"):
        pass
    return lease(folder.journal).read_bytes()


@pytest.mark.parametrize("flock", ["ENOSYS", "ENOLCK", "EOPNOTSUPP", "EINVAL"])
def test_batches_and_sweeps_run_and_resume_without_flock(folder, model, calls, set_flock, flock):
    set_flock(flock)
    for _ in range(2):
        assert folder.run(TABLE).status == 0
        mlssa.sweep(model, "X", 1, {"k": [1]}, rtol=0.1, journal=folder.path / "new" / "journal")
    assert len(calls) == 4
    assert not list(folder.path.rglob("*.owner"))


@pytest.mark.mostly_slow
@on_linux
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("ENOSYS", "ENOSYS"), ("ENOLCK", "works"), ("works", "EOPNOTSUPP"), ("works", "works")],
)
def test_on_one_host_a_run_excludes_others_until_it_is_killed(
    folder, calls, set_flock, theirs, ours
):
    set_flock(ours)
    with rival(folder, theirs) as process:
        if theirs == ours == "works":
            process.send_signal(signal.SIGSTOP)
        refused = folder.run()
        assert (refused.status, "another run" in refused.said, calls) == (1, True, [])
        process.kill()
        process.wait()
        resumed = folder.run()
        assert (resumed.status, "stale" in resumed.said, len(calls)) == (0, False, 2)


@pytest.mark.slow
@pytest.mark.parametrize("flock", ["ENOSYS", "local"])
def test_a_run_on_another_host_excludes_others_until_it_is_killed(folder, calls, set_flock, flock):
    set_flock(flock)
    with rival(folder, flock, "node7") as process:
        refused = folder.run()
        assert (refused.status, calls) == (1, [])
        assert f"another run (process {process.pid} on node7" in refused.said
    stale = lease(folder.journal)
    resumed = folder.run()
    assert (resumed.status, len(calls)) == (0, 2)
    assert f"{stale} of process {process.pid} on node7" in resumed.said
    assert "may be stale" in resumed.said and "delete" in resumed.said


@pytest.mark.slow
def test_a_suspended_run_that_lost_its_lock_writes_nothing_more(folder, set_flock):
    set_flock("ENOSYS")
    with rival(folder, "ENOSYS", "node7") as process:
        process.send_signal(signal.SIGSTOP)
        assert folder.run().status == 0
        stored = folder.out.read_bytes(), folder.journal.read_bytes()
        with open_journal(folder.journal) as journal:
            process.send_signal(signal.SIGCONT)
            said = process.communicate("\n")[1]
            journal.check_lock()
    assert (process.returncode, "lost its lock" in said) == (1, True)
    assert (folder.out.read_bytes(), folder.journal.read_bytes()) == stored


@pytest.mark.slow
@pytest.mark.parametrize("age", [-1000, 1000])
def test_another_hosts_lease_is_watched_whatever_its_clock_says(folder, set_flock, age):
    set_flock("ENOSYS")
    with rival(folder, "ENOSYS", "node7"):
        file = lease(folder.journal)
    os.utime(file, (file.stat().st_mtime - age,) * 2)
    with pytest.warns(mlssa.MlssaWarning, match=file.name), open_journal(folder.journal) as journal:
        journal.check_lock()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the lock")
def test_of_many_runs_that_find_a_stale_lock_one_gets_it(folder, set_flock):
    def contend(_):
        together.wait()
        try:
            with open_journal(folder.journal):
                together.wait()
                return True
        except StorageError:
            together.wait()
            return False

    set_flock("ENOLCK")
    stale = dead_runs_lease(folder)
    together = threading.Barrier(8, timeout=60)
    with ThreadPoolExecutor(8) as pool:
        for _ in range(3):
            lease(folder.journal).write_bytes(stale)
            assert sum(pool.map(contend, range(8))) == 1


@pytest.mark.slow
def test_a_stale_lock_that_cannot_be_removed_is_named(folder):
    lease(folder.journal).mkdir()
    run = folder.run(TABLE)
    assert run.status == 1
    assert str(lease(folder.journal)) in run.said or str(folder.journal) in run.said


def test_a_second_run_is_turned_away_and_changes_nothing_even_without_rename(folder, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(Path, "rename", unsupported)
    folder.run(TABLE)
    stored = folder.out.read_bytes(), folder.journal.read_bytes()
    with open_journal(folder.journal):
        refused = folder.run(TABLE + "m.xml,X^2,1,5,4\n")
    assert (refused.status, "another run" in refused.said) == (1, True)
    assert (folder.out.read_bytes(), folder.journal.read_bytes()) == stored
    assert folder.run().status == 0
