"""Move the reading of a large model to a child process, so that Ctrl-C ends it at once."""

from __future__ import annotations

import contextvars
import functools
from collections.abc import Callable
from typing import Any, TypeVar

from mlssa.errors import ModelError
from mlssa.sbml.child_process import call_in_child
from mlssa.sbml.findings import Findings
from mlssa.sbml.screening.screen import Screened

T = TypeVar("T")

_can_move = contextvars.ContextVar("can_move", default=False)


class _LongCall(Exception):
    pass


def expect_long_call() -> None:
    """Say that libsbml is about to be busy for over a second. The reading then starts afresh."""
    if _can_move.get():
        raise _LongCall


def interruptible(read: Callable[[Screened, Findings], T]) -> Callable[[Screened, Findings], T]:
    """Small models stay in this process, since a child takes half a second to start."""

    @functools.wraps(read)
    def wrapper(screened: Screened, findings: Findings) -> T:
        token = _can_move.set(True)
        try:
            return read(screened, findings)
        except _LongCall:
            pass
        finally:
            _can_move.reset(token)
        outcome, found = call_in_child(_read_here, wrapper, screened, label=screened.content.label)
        findings.include(found)
        if isinstance(outcome, ModelError):
            raise outcome
        return outcome

    return wrapper


def _read_here(wrapper: Any, screened: Screened) -> tuple[Any, Findings]:
    """The result or the error. The obstacles found before an error count too."""
    findings = Findings()
    try:
        return wrapper.__wrapped__(screened, findings), findings
    except ModelError as error:
        return error, findings
