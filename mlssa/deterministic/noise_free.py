"""The part of a model that no chance reaches, where every path is the rate equations' solution."""

from __future__ import annotations

from collections import Counter

import numpy as np

from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.deterministic.solver import DEPTH, Solver, SolverFailure, TooManyFirings
from mlssa.errors import Notice
from mlssa.model.draws import draws_in
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, symbols_in, walk
from mlssa.model.fractions import fractional_assignments
from mlssa.model.network import NetworkEvent
from mlssa.runtime.path_starts import PathStarts

# Each attempt has the (tolerance, depth) of a rough solution and of a fine one. The tolerances are
# a hundredfold apart, so that the gap between the two far exceeds the fine one's error. The first
# attempt follows a variable however far it falls, which fails where it is only round-off.
_ATTEMPTS = (
    ((1e-7, 1e-100), (1e-9, 1e-150)),
    ((1e-7, DEPTH), (1e-9, DEPTH)),
    ((1e-4, DEPTH), (1e-6, DEPTH)),
)
VISIBLE_ERROR = 1e-3  # the least share of a curve's height that a plot would show
SOLVER_ERROR = Notice(
    "solver_error",
    "A result follows rate rules without noise, but the solver cannot pin it down, as in a chaotic "
    "model. End sooner, or ask for less accuracy.",
)


def noisy_ids(runnable: Runnable) -> set[str]:
    """The ids that firings, draws, random rounding or lots among events can affect."""
    network = runnable.system.network
    sources = {*network.random_initial, *(id_ for change in network.changes for id_ in change)}
    sources.update(network.accumulators.reverses.values())
    sources.update(id_ for _, id_ in fractional_assignments(network, runnable.values))
    for event in {
        *drawing_lots(runnable),
        *(e for e in network.events if draws_in(*e.formulas())),
    }:
        sources.update(dict(event.assignments))
    return network.influence.downstream(sources)


def has_noisy_delays(runnable: Runnable) -> bool:
    """Whether chance can affect when a delayed event is due, or what it works out beforehand."""
    network, early = runnable.system.network, list[Expr]()
    for event in network.events:
        if event.delay:
            values = dict(event.assignments).values() if event.use_trigger_values else ()
            early += network.inline([event.trigger, event.delay, *values])
    return bool(early and (draws_in(*early) or noisy_ids(runnable) & {*symbols_in(*early)}))


def drawing_lots(runnable: Runnable) -> list[NetworkEvent]:
    """The events whose priorities may be equal."""
    network = runnable.system.network
    priorities = {event: event.priority for event in network.events if event.priority}
    if len(priorities) > 1 and any(map(network.varies, priorities.values())):
        return list(priorities)
    fixed = {event: p for event, p in priorities.items() if not network.varies(p)}
    values = [float(v) for v in evaluate(network.inline(fixed.values()), runnable.values)]
    counts = Counter(values)
    return [event for event, value in zip(fixed, values, strict=True) if counts[value] > 1]


class CloseSolutions:
    """A rough solution and a fine one, from time 0 or from `starts`. Raises `SolverFailure`.

    solver: that of the fine one.
    """

    def __init__(
        self, runnable: Runnable, end: float, most_work: float, starts: PathStarts | None = None
    ) -> None:
        self._runnable, equations = runnable, RateEquations(runnable)
        for attempt in _ATTEMPTS:
            try:
                rough, self.solver = (
                    Solver(equations, tolerance, most_work, starts, depth=depth).advance(end)
                    for tolerance, depth in attempt
                )
                break
            except SolverFailure as failure:
                if attempt is _ATTEMPTS[-1] or isinstance(failure, TooManyFirings):
                    raise
        self._rough, self.fine = rough.solution(), self.solver.solution()
        self._depth = attempt[1][1]

    def _states(self, times: Floats) -> list[Floats]:
        return [each.at(each.instants(times)) for each in (self._rough, self.fine)]

    def values(self, formula: Expr, times: Floats) -> tuple[Floats, Floats]:
        """The values and their errors: the gap between the solutions, and what neither resolves."""
        runnable, system = self._runnable, self._runnable.system

        def at(states: Floats) -> Floats:
            return evaluate([formula], runnable.values_at(states.T), times)[0] + 0 * times

        rough, fine = self._states(times)
        values, floors = at(fine), self._depth * runnable.flow_scales
        errors = np.abs(at(rough) - values)
        for row in (
            system.row_of[leaf] for leaf in walk([formula]) if leaf in system.layout.ranges
        ):
            moved = fine.copy()
            size = np.abs(fine[:, row]) + floors[row - system.species]
            moved[:, row] += self.fine.tolerance * size * (times > 0)
            errors += np.abs(at(moved) - values)
        return values, errors

    def disagree(self, times: Floats) -> bool:
        """Whether a plot would show their gap."""
        rough, fine = self._states(times)
        peaks = np.abs(self.fine.unknowns).max(axis=0)
        return bool((np.abs(rough - fine)[:, : len(peaks)] > VISIBLE_ERROR * peaks).any())
