import errno
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import pytest

import mlssa
from mlssa.codegen import background, cache, compiler
from mlssa.codegen.cache import cache_info, clear_cache
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.source import kernel_source
from tests.sampling.models import model, run
from tests.sbml.files import event, parameter, reaction, sbml, species

DECAY = model({"X": 50}, ["X -> : k*X"], {"k": 1})
SCRIPT = """
import mlssa
from mlssa.codegen import compiler
build = compiler.build
compiler.build = lambda *args: print("built") or build(*args)
decay = mlssa.Model({"X": 50}, {"k": 1}, [mlssa.Reaction("X ->", propensity="k*X")])
assert not mlssa.simulate(decay, 1).notices
"""


@pytest.fixture(scope="module")
def race(tmp_path_factory):
    """What two processes printed that began at once on an empty cache, and the cache."""
    folder = tmp_path_factory.mktemp("caché with spaces") / "naïve cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLSSA_CACHE_DIR", str(folder))
        patch.setenv("MLSSA_BACKEND", "compiled")
        command = [sys.executable, "-c", SCRIPT]
        racers = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
        printed = [racer.communicate()[0] for racer in racers]
    assert [racer.returncode for racer in racers] == [0, 0]
    return "".join(printed), folder


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MLSSA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("MLSSA_BACKEND", "compiled")
    return tmp_path / "cache"


@pytest.fixture
def builds(race, monkeypatch):
    """The sources that were built. Each gets the race's library, which saves compiling again."""
    (library,) = race[1].rglob("*.so")
    sources = []

    def build(source, instruction_set, scratch, cancelled):
        sources.append(source)
        return shutil.copy(library, scratch / "built.so")

    monkeypatch.setattr(compiler, "build", build)
    return sources


def runs_compiled(model):
    paths = run(model, 100)
    return paths["X"] == 0 and not paths.notices


def test_concurrent_processes_build_once_in_a_path_with_spaces_and_accents(race):
    assert race[0].split() == ["built"]


def test_an_entry_from_another_process_is_used_without_building(race, folder, builds):
    shutil.copytree(race[1], folder)
    assert runs_compiled(DECAY)
    assert not builds


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_entry_is_built_again(race, folder, builds, kept):
    shutil.copytree(race[1], folder)
    (entry,) = folder.rglob("*.so")
    whole = entry.read_bytes()
    entry.write_bytes(whole[: int(kept * len(whole))])
    assert runs_compiled(DECAY)
    assert (len(builds), entry.read_bytes()) == (1, whole)


def test_a_cache_that_cannot_be_written_still_gives_a_compiled_kernel(folder, builds):
    folder.write_text("A file in the way stops even a user whom permissions do not.")
    assert runs_compiled(DECAY)
    assert cache_info().entries == 0


def test_new_values_names_and_more_laws_of_one_shape_need_no_new_kernel(folder, builds):
    larger = model({"X": 5, "B": 9}, ["B -> X: 3*B", "X -> : 7*X"])
    for each in (DECAY, DECAY.with_values({"k": 2.5, "X": 7}), larger):
        assert runs_compiled(each)
    assert len(builds) == 1


def test_the_cache_is_listed_and_cleared_without_touching_other_files(race, folder):
    shutil.copytree(race[1], folder)
    other = cache_info().path / "notes.so"
    other.touch()
    assert (cache_info().entries, clear_cache(), cache_info().entries) == (1, 1, 0)
    assert other.exists()


def test_without_a_compiler_the_interpreter_runs_with_a_notice(folder, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    paths = run(DECAY, 100)
    assert paths["X"] == 0
    assert "no C compiler" in str(*paths.notices)


def test_an_unknown_backend_is_an_error(monkeypatch):
    monkeypatch.setenv("MLSSA_BACKEND", "fast")
    with pytest.raises(ValueError, match="MLSSA_BACKEND"):
        run(DECAY, 1)


def test_generated_source_holds_no_text_or_number_of_the_model(monkeypatch):
    monkeypatch.setenv("MLSSA_BACKEND", "interpreted")
    marked = model({"zebra": 1}, ["zebra -> : okapi*zebra/(8675 + time)"], {"okapi": 4242})
    system = Runnable(marked).system
    source = kernel_source(*system.compiled_shapes)
    assert not [word for word in ("zebra", "okapi", "8675", "4242") if word in source]


def test_twins_that_differ_in_a_boundary_species_are_lowered_apart(monkeypatch):
    monkeypatch.setenv("MLSSA_BACKEND", "interpreted")
    rest = species("X", 0), reaction("make", "", "X", "abs(k)"), event("e", "time > 1", {"k": "-3"})
    boundary = mlssa.loads(sbml(species("k", 1, boundaryCondition=True), *rest))
    with pytest.raises(mlssa.SimulationError, match="sets species 'k' to -3"):
        run(boundary, 2)
    assert run(mlssa.loads(sbml(parameter("k", 1), *rest)), 2)["k"] == -3
    with pytest.raises(mlssa.SimulationError, match="sets species 'k' to -3"):
        run(boundary, 2)


def test_a_cache_whose_files_may_not_be_run_still_keeps_kernels(race, folder, builds, monkeypatch):
    load = cache._load

    def load_unless_cached(library):
        if folder in library.parents:
            raise compiler.FolderError("failed to map segment from shared object")
        return load(library)

    monkeypatch.setattr(cache, "_load", load_unless_cached)
    assert runs_compiled(DECAY)
    monkeypatch.setattr(background, "_loaded", {})
    assert runs_compiled(model({"X": 50}, ["X -> : 2*X"]))
    assert len(builds) == 1


def failing_compiler(tmp_path, monkeypatch, script):
    path = tmp_path / "cc"
    path.write_text(f'#!/bin/sh\n{script}\nexec {compiler.c_compiler()[0]} "$@"\n')
    path.chmod(0o755)
    monkeypatch.setenv("CC", str(path))


FULL = "echo 'fatal error: No space left on device' >&2; exit 1"


@pytest.mark.slow
def test_a_full_cache_gives_way_to_the_temporary_folder(folder, tmp_path, monkeypatch):
    failing_compiler(tmp_path, monkeypatch, f'case "$PWD" in {folder}/*) {FULL};; esac')
    assert runs_compiled(DECAY)


@pytest.mark.slow
def test_where_every_folder_is_full_the_advice_is_not_a_compiler(folder, tmp_path, monkeypatch):
    failing_compiler(tmp_path, monkeypatch, FULL)
    (notice,) = run(DECAY, 1).notices
    assert "MLSSA_CACHE_DIR" in notice.message
    assert "compiler" not in notice.message


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_cache_without_locks_is_still_filled(folder, builds, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    assert runs_compiled(DECAY)
    assert cache_info().entries == 1


def test_a_slow_build_leaves_a_time_limit_its_answer_and_serves_later(folder, builds, monkeypatch):
    build, may_finish = compiler.build, threading.Event()
    monkeypatch.setattr(compiler, "build", lambda *args: may_finish.wait(60) and build(*args))
    result = mlssa.estimate(DECAY, "X", 0, time_limit=0.5)
    may_finish.set()
    assert "time limit" in result.notices[0].message
    assert runs_compiled(DECAY)
    assert len(builds) == 1


@pytest.mark.slow
def test_ctrl_c_ends_the_compiler_and_leaves_no_files(folder, tmp_path, monkeypatch):
    psutil = pytest.importorskip("psutil")
    started = tmp_path / "pid"
    failing_compiler(
        tmp_path, monkeypatch, f"echo $$ > {started}.new; mv {started}.new {started}; sleep 300"
    )
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SCRIPT
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        while not started.exists() and process.poll() is None:
            time.sleep(0.02)
        compiling = psutil.Process(int(started.read_text()))
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=100)[1]
    assert not compiling.is_running()
    assert [path.suffix for path in (folder / "kernels").iterdir()] == [".lock"]


def test_a_build_that_could_not_start_holds_up_no_later_run(folder, builds, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(threading.Thread, "start", refuse)
        run(DECAY, 1)
    assert not mlssa.estimate(DECAY, "X", 0, time_limit=60).notices
