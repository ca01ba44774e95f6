"""Compile in a thread of its own, so that a run can stop waiting and the build still goes on."""

from __future__ import annotations

import atexit
import math
import os
import threading
import time
from concurrent.futures import Future, wait

from mlssa.budgets import POLL_SECONDS
from mlssa.checkpoints import checkpoint
from mlssa.codegen.cache import Addresses, Entry

_CLEAN_UP_SECONDS = 1.0  # at exit, for a cancelled build to remove its files

_builds: dict[Entry, Future[Addresses]] = {}
_loaded: dict[Entry, Addresses] = {}
_starting = threading.Lock()
_exiting = threading.Event()
# Builds that no run waits for any more must not pile up, so there is at most one for each core.
_slots = threading.Semaphore(os.cpu_count() or 1)


class StillCompiling(Exception):
    """The caller has stopped waiting, but the build goes on."""


def load_kernel(source: str, instruction_set: str, seconds: float = math.inf) -> Addresses:
    """The addresses of the functions of `source`, compiled if need be.

    Raises `CompileError`, or `StillCompiling` after waiting `seconds`.
    """
    entry, deadline = Entry.of(source, instruction_set), time.perf_counter() + seconds
    if entry not in _loaded:
        _loaded[entry] = entry.load() or _await_build(entry, deadline)
    return _loaded[entry]


def _await_build(entry: Entry, deadline: float) -> Addresses:
    with _starting:
        if not (future := _builds.get(entry)) or future.done():
            future = Future()
            threading.Thread(None, _build, "mlssa-compile", (entry, future), daemon=True).start()
            _builds[entry] = future
    while not wait([future], min(POLL_SECONDS, deadline - time.perf_counter())).done:
        if time.perf_counter() >= deadline:
            raise StillCompiling
        checkpoint()
    return future.result()


def _build(entry: Entry, future: Future[Addresses]) -> None:
    try:
        with _slots:
            _loaded[entry] = entry.build(_exiting)
        future.set_result(_loaded[entry])
    except Exception as error:
        future.set_exception(error)


@atexit.register
def _cancel_builds() -> None:
    _exiting.set()
    wait(list(_builds.values()), _CLEAN_UP_SECONDS)


def _forget_builds() -> None:
    """A forked child has none of the threads."""
    global _starting, _slots
    _builds.clear()
    _starting, _slots = threading.Lock(), threading.Semaphore(os.cpu_count() or 1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_builds)
