"""A `Runner` in a process of its own, so that a simulator that hangs or crashes costs one cell."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import tempfile
from multiprocessing.connection import Connection
from typing import Any

from benchmarks.peers.adapters import Adapter
from benchmarks.peers.runner import Runner
from benchmarks.workloads import Unavailable, Workload

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [__name__, "rebop", "basico", "gillespy2", "mlssa.model.sbml_export.writer"]
)


class Remote:
    """Every call raises `Unavailable` if the simulator fails or outlasts `timeout` seconds."""

    def __init__(self, adapter: Adapter, work: Workload, timeout: float) -> None:
        self._timeout, self._scratch = timeout, tempfile.TemporaryDirectory()
        self._pipe, far_end = _CONTEXT.Pipe()
        self._process = _CONTEXT.Process(
            target=_serve, args=(far_end, self._scratch.name, adapter, work)
        )
        self._process.start()
        far_end.close()

    def call(self, method: str, *args: Any) -> Any:
        try:
            self._pipe.send((method, args))
            if not self._pipe.poll(self._timeout):
                raise Unavailable(f"took over {self._timeout:g} s to set up and run a path")
            answer = self._pipe.recv()
        except (EOFError, ConnectionError):
            raise Unavailable("crashed") from None
        if isinstance(answer, Unavailable):
            raise answer
        return answer

    def close(self) -> None:
        if self._process.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
        self._process.join()
        self._scratch.cleanup()


def _serve(pipe: Connection, scratch: str, adapter: Adapter, work: Workload) -> None:
    os.setsid()  # so that `close` also ends the compilers that this process starts
    tempfile.tempdir = os.environ["TMPDIR"] = scratch
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    try:
        runner = Runner(adapter, work)
        while True:
            method, args = pipe.recv()
            pipe.send(getattr(runner, method)(*args))
    except ImportError:
        pipe.send(Unavailable("is not installed"))
    except Unavailable as reason:
        pipe.send(reason)
    except Exception as error:  # each peer has error types of its own
        pipe.send(Unavailable(f"failed: {' '.join(repr(error).split())[:120]}"))
    pipe.recv()  # stay until closed, or the caller's request would meet a broken pipe
