"""The values of formulas of the state, at the observation times."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.errors import SimulationError
from mlssa.model.expression import Expr
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.schemes.scheme import Loop


class UndefinedSample(SimulationError):
    """An exact path gave a value that is not finite."""


class Values:
    """Each formula comes with the user's text for it."""

    def __init__(self, compiled: CompiledModel, formulas: dict[Expr, str]) -> None:
        self.compiled, self._formulas, self.columns = compiled, formulas, len(formulas)

    def __reduce__(self) -> tuple[Any, ...]:
        return Values, (self.compiled, self._formulas)

    @cached_property
    def _program(self) -> Any:
        runnable = self.compiled.runnable
        return runnable.bind(runnable.system.program(list(self._formulas)))

    def recorder(self, samples: NDArray[np.float64]) -> Any:
        return self.compiled.runnable.engine.Recorder.of_samples(self._program, samples)

    def check(self, samples: NDArray[np.float64], loop: Loop) -> None:
        observed = samples[:, :, : self.columns]
        if np.isfinite(observed).all():
            return
        side, moment, column, path = np.argwhere(~np.isfinite(observed))[0]
        time = loop.grid.times[loop.grid.observing == moment][0]
        text, on_exact = list(self._formulas.values())[column], loop.exact and side == 0
        raise (UndefinedSample if on_exact else LeapFailure)(
            f"{text!r} is {observed[side, moment, column, path]} at t = {time:g} on "
            f"{'an exact' if on_exact else 'a leap'} path, so it has no mean. "
            "Guard it, for example with piecewise(value, condition, otherwise)."
        )
