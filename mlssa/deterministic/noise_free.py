"""The part of a model that no chance reaches, where every path is the rate equations' solution."""

from __future__ import annotations

import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable

from mlssa.checkpoints import checkpoint
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.solver import OutOfWork, Solver
from mlssa.model.draws import draws_in
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbols_in
from mlssa.model.fractions import fractional_assignments
from mlssa.model.network import Network, NetworkEvent

# Each pair is a hundredfold apart, so the gap between its solutions far exceeds the second's error.
_TOLERANCES = ((1e-7, 1e-9), (1e-4, 1e-6))


def noisy_ids(runnable: Runnable) -> set[str]:
    """Those that firings, draws, random rounding or lots among events can affect."""
    network = runnable.system.network
    sources = {*network.random_initial, *(id_ for change in network.changes for id_ in change)}
    sources.update(id_ for _, id_ in fractional_assignments(network, runnable.values))
    for event in {
        *drawing_lots(runnable),
        *(e for e in network.events if draws_in(*e.formulas())),
    }:
        sources.update(dict(event.assignments))
    return downstream_of(network, sources)


def downstream_of(network: Network, sources: Iterable[str]) -> set[str]:
    """The sources, and what they move through rate rules and events."""
    moves: dict[str, list[str]] = defaultdict(list)
    links = [([id_], [rate]) for id_, rate in network.rate_rules.items()]
    links += [(list(dict(event.assignments)), event.formulas()) for event in network.events]
    for targets, formulas in links:
        for id_ in symbols_in(*network.inline(formulas)):
            moves[id_] += targets
    found, pending = set(sources), list(sources)
    while pending:
        checkpoint()
        new = set(moves.pop(pending.pop(), ())) - found
        found |= new
        pending += new
    return found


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


def close_solutions(
    runnable: Runnable, end: float, most_work: float = math.inf
) -> tuple[Solution, Solution]:
    """A rough solution and a fine one. Raises `SolverFailure`."""
    equations = RateEquations(runnable)

    def solved(tolerance: float) -> Solution:
        solver = Solver(equations, tolerance, most_work)
        solver.advance(end)
        return solver.solution()

    with contextlib.suppress(OutOfWork):
        return solved(_TOLERANCES[0][0]), solved(_TOLERANCES[0][1])
    return solved(_TOLERANCES[1][0]), solved(_TOLERANCES[1][1])
