"""The scores of exact paths, ∂ln(likelihood)/∂ln θ, beside the values that they end with."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.program import Program
from mlssa.model.expression import substitute, symbol, symbols_in
from mlssa.sampling.functionals.values import Values
from mlssa.sampling.schemes.exact import Exact
from mlssa.sampling.schemes.scheme import Loop

# A law's slope is taken from its change when a parameter grows by this share, so that the compiled
# laws serve. It is near the square root of round-off, which gives about seven digits.
NUDGE = 2.0**-24
_MOST_ELASTICITY = 100  # of a rate. Only a difference that nearly cancels has more.


class ExactOnLanes(Exact):
    """The sparse engine sums no scores."""

    def runs_singly(self, loop: Loop, paths: int, events: float) -> bool:
        return False


class Scores:
    """The `values`, and then `NUDGE` × each parameter's score.

    A score is NaN where its parameter would move a rate that is zero, or nearly so.
    """

    def __init__(self, values: Values, parameters: Sequence[str]) -> None:
        self._values, self._parameters = values, parameters
        self.columns = values.columns + len(parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scores, (self._values, self._parameters)

    @cached_property
    def _nudged(self) -> tuple[Any, NDArray[np.int32], NDArray[np.int32]]:
        runnable = self._values.compiled.runnable
        system, place = runnable.system, {id_: k for k, id_ in enumerate(self._parameters)}
        laws, pairs = [], []
        for channel, rate in enumerate(system.rates):
            for id_ in filter(place.__contains__, symbols_in(rate)):
                laws += substitute([rate], {symbol(id_): symbol(id_) * (1 + NUDGE)})
                pairs.append((channel, place[id_]))
        program = Program(laws, system.row_of, system.laws.shapes)
        channels, parameters = np.array(pairs, np.int32).T.copy()
        return runnable.bind(program, runnable.law_kernels), channels, parameters

    @property
    def laws(self) -> int:
        """Those that a path evaluates beside its own."""
        return len(self._nudged[1])

    def recorder(self, samples: NDArray[np.float64]) -> Any:
        recorder = self._values.recorder(samples)
        recorder.add_scores(*self._nudged, _MOST_ELASTICITY * NUDGE)
        return recorder

    def check(self, samples: NDArray[np.float64], loop: Loop) -> None:
        self._values.check(samples, loop)
