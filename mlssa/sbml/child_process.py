"""Run a function in a fresh Python process, which Ctrl-C or a time limit can end.

libsbml and Antimony do all their work inside single calls, and handle no signal until they return.
"""

from __future__ import annotations

import contextlib
import gc
import math
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from mlssa.errors import ModelError

T = TypeVar("T")

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)
# Written before and after the work, since libraries and start-up scripts may print too.
_MARK = b"\0mlssa\0"


def call_in_child(
    function: Callable[..., T],
    *args: Any,
    label: str,
    seconds: float | None = None,
    folder: str | None = None,
) -> T:
    """Call `function` in `folder`. `label` names the file that it reads.

    A `ModelError` is passed on. After `seconds`, `subprocess.TimeoutExpired` is raised.
    """
    request = pickle.dumps(_import_path()) + pickle.dumps((function, args, seconds))
    finished = None
    if sys.executable and not getattr(sys, "frozen", False):
        command = [sys.executable, "-P", "-c", _START]
        with contextlib.suppress(OSError):
            finished = subprocess.run(
                command, input=request, capture_output=True, timeout=seconds, cwd=folder
            )
    if finished is None or _MARK not in finished.stdout:
        return function(*args)  # no child could start, as where Python is embedded
    _, done, answer = finished.stdout.partition(_MARK)[2].partition(_MARK)
    if finished.returncode or not done:
        last_line = finished.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ModelError(
            f"the process that read {label} stopped ({last_line or finished.returncode}). "
            "Check that there is enough memory, or simplify the model."
        )
    if isinstance(outcome := pickle.loads(answer), ModelError):
        raise outcome
    return outcome


def _import_path() -> list[str]:
    path = []
    for entry in sys.path:
        with contextlib.suppress(OSError):  # the working folder may have been deleted
            path.append(os.path.abspath(entry))  # noqa: PTH100 (the path holds strings)
    return path


def serve() -> None:
    gc.disable()  # the process ends before its garbage matters
    function, args, seconds = pickle.load(sys.stdin.buffer)
    if seconds and hasattr(signal, "alarm"):
        signal.alarm(math.ceil(2 * seconds))  # in case the parent is killed first
    os.write(sys.stdout.fileno(), _MARK)
    try:
        outcome = function(*args)
    except ModelError as error:
        outcome = error
    sys.stdout.buffer.write(_MARK + pickle.dumps(outcome))
    sys.stdout.buffer.flush()
