"""Turn a kernel's Cython source into a shared library."""

from __future__ import annotations

import contextlib
import errno
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path

from mlssa._kernels import flags
from mlssa.budgets import POLL_SECONDS

MODULE = "mlssa_laws"
HEADERS = Path(flags.__file__).parent

_LACK_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class CompileError(Exception):
    """There is no compiler, or it failed. The message says which."""

    remedy = "A C compiler and Python's headers would make runs faster"


class FolderError(CompileError):
    """The compiler is not at fault: the folder is full, or forbids writing or running files."""

    remedy = "For faster runs, set MLSSA_CACHE_DIR to a folder that has room and may hold programs"


def compile_flags(instruction_set: str) -> list[str]:
    linking = (
        ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
    )
    tuning = ["-O2", "-w", "-fPIC", "-DCYTHON_CLINE_IN_TRACEBACK=0"]
    return [*tuning, *flags.COMMON, *flags.INSTRUCTION_SETS[instruction_set], *linking]


def c_compiler() -> list[str]:
    chosen = os.environ.get("CC")
    usual = [sysconfig.get_config_var("CC") or "", "cc", "gcc", "clang"]
    for candidate in [] if sys.platform == "win32" else [chosen] if chosen else usual:
        command = shlex.split(candidate)
        if command and shutil.which(command[0]):
            return command
    raise CompileError("no C compiler was found")


def build(source: str, instruction_set: str, folder: Path, cancelled: threading.Event) -> Path:
    """Compile `source` in `folder`, in other processes, and return the library's path."""
    (folder / f"{MODULE}.pyx").write_text(source, "utf-8")
    includes = [f"-I{HEADERS}", f"-I{sysconfig.get_paths()['include']}"]
    _run([sys.executable, "-m", "cython", "-I", str(HEADERS), f"{MODULE}.pyx"], folder, cancelled)
    options = [*compile_flags(instruction_set), *includes]
    _run([*c_compiler(), *options, f"{MODULE}.c", "-o", f"{MODULE}.so", "-lm"], folder, cancelled)
    return folder / f"{MODULE}.so"


def _run(command: list[str], folder: Path, cancelled: threading.Event) -> None:
    try:
        # In a session of its own, the compiler can be ended with all that it has started.
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | {"TMPDIR": str(folder), "LC_MESSAGES": "C"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        raise CompileError(f"{command[0]} could not be run ({error})") from None
    with process:
        complaint = _error_output(process, cancelled)
    if process.returncode:
        if full := [text for text in map(os.strerror, _LACK_OF_ROOM) if text in complaint]:
            raise FolderError(f"compiling ran out of room ({full[0]})")
        lines = complaint.strip().splitlines() or ["no message"]
        reason = next((line for line in lines if "error" in line), lines[-1])
        raise CompileError(f"compiling failed ({reason[:200]})")


def _error_output(process: subprocess.Popen[bytes], cancelled: threading.Event) -> str:
    while not cancelled.is_set():
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=POLL_SECONDS)[1].decode(errors="replace")
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    return "it was cancelled"
