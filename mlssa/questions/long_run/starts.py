"""States that a path could reach, however rarely, from which to test whether it forgets its start.

A random walk fires channels without regard to how fast they are, and many times at once. So it
keeps the conservation laws, but soon flips a slow switch, loses a lineage, or crosses into another
metastable state.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK, SURE_ERRORS
from mlssa.checkpoints import checkpoint
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solver import TOLERANCES, OutOfWork, Solver, TooManyFirings
from mlssa.errors import Notice, SimulationError
from mlssa.model.enclosures import UNBOUNDED, enclosures
from mlssa.model.expression import TIME, Expr, symbol
from mlssa.questions.long_run import reasons
from mlssa.questions.long_run.structure import Structure
from mlssa.questions.long_run.trials import RUNAWAY_FACTOR
from mlssa.runtime.launch import Start
from mlssa.runtime.reach import Mask, Reach

# These walkers stay near the usual counts, and paths start from where each ends. All of them leave
# a slow switch alone once in 2⁸ searches. As many starts again may come from the far walkers.
_NEAR_WALKERS = 8
_FAR_WALKERS = 24  # Each may go about 1.6 times as far as the last.
_FARTHEST = 1e5  # The tightest switches change a count by this factor.
_STEPS_A_CHANNEL = 8  # A walker then fires nearly every channel.
_MOST_STEPS = 256  # A longer walk in a large network would take seconds.
_SOLVED_SPANS = 1e6  # A saturated enzyme takes very long to clear a far start.
_DRIVEN_SPANS = 10  # Switches in time may go on throughout, and each one costs a step.


def other_starts(
    structure: Structure, own: Floats, usual: Floats, span: float, random: np.random.Generator
) -> list[Floats]:
    """States that a path can reach after its `own` (rows × readings).

    Some are near the `usual` states (rows × points). Some are the cheapest from which the rate
    equations lead somewhere new. The rest follow an event that the path has not had.
    """
    runnable, rows, origin = structure.runnable, structure.rows, own[:, -1]
    factors = np.append(np.ones(_NEAR_WALKERS), np.geomspace(2, _FARTHEST, _FAR_WALKERS))
    ceilings = np.outer(usual.max(axis=1) + 2 * usual.std(axis=1) + 2, factors)
    states = _walked(runnable, structure.channels, origin, ceilings, random)
    near, far = states[:, :_NEAR_WALKERS], states[:, _NEAR_WALKERS:]
    starts = [state for state in np.unique(near, axis=1).T if (state != origin).any()]

    rates = np.nan_to_num(runnable.rates_at(far), nan=np.inf).sum(axis=0)
    lives = structure.live(np.column_stack([origin, far]), pending=True).channels.sum(axis=0)
    lost = lives[0] > lives[1:]
    # Rate equations would revive a lineage from any round-off, so its loss is judged without them.
    starts += [far[:, np.where(lost, rates, np.inf).argmin()]] * bool(lost.any())
    known = [usual[rows].mean(axis=1)]
    margin = SURE_ERRORS * usual[rows].std(axis=1) + TOLERANCES[-1] * np.abs(known[0])
    margin += 0.5 * (rows < runnable.system.species)
    affordable = rates <= RUNAWAY_FACTOR * structure.event_rate(origin[:, None])
    for walker in np.argsort(rates, kind="stable"):
        if len(known) > _NEAR_WALKERS or lost[walker]:
            continue
        end, error = destination(structure, Start(far[:, walker], origin), span)
        is_new = all((np.abs(end[rows] - other) > margin).any() for other in known)
        if is_new and (affordable[walker] or not isinstance(error, OutOfWork | TooManyFirings)):
            starts.append(far[:, walker])
            known.append(end[rows])

    possible = Reach(runnable, origin[:, None], pending=True).events[:, 0]
    made = (runnable.system.network.assignments[k] for k in structure.events if possible[k])
    assignments = [pair for each in made for pair in each.items()]
    return [*starts, *unseen_values(structure, assignments, origin, own)]


def unseen_values(
    structure: Structure, assignments: list[tuple[str, Expr]], origin: Floats, seen: Floats
) -> Iterator[Floats]:
    """`origin` with the least or greatest value that an assignment may give, for each id that has
    only one value in the states `seen` (rows × points).
    """
    runnable, ids = structure.runnable, structure.runnable.system.layout.ids
    lows, highs, time = seen.min(axis=1), seen.max(axis=1), origin[runnable.system.time_row]
    ranges = {symbol(id_): (lows[row], highs[row]) for row, id_ in enumerate(ids)}
    ranges[TIME] = time, time
    for id_, formula in assignments:
        if id_ in structure.ids and lows[row := ids.index(id_)] == highs[row]:
            ends = np.unique(enclosures([formula], ranges, runnable.values)[formula])
            ends = ends.round().clip(0) if row < runnable.system.species else ends
            for value in ends[(ends != origin[row]) & (np.abs(ends) < UNBOUNDED)]:
                yield np.where(np.arange(len(origin)) == row, value, origin)


def _walked(
    runnable: Runnable, channels: Mask, origin: Floats, ceilings: Floats,
    random: np.random.Generator,
) -> Floats:  # fmt: skip
    """Rows × walkers. No firing raises a count above its ceiling."""
    walkers = np.arange(ceilings.shape[1])
    states = np.repeat(origin[:, None], len(walkers), axis=1)
    changed, change = runnable.system.changes.padded
    for _ in range(min(_STEPS_A_CHANNEL * channels.sum(), _MOST_STEPS)):
        checkpoint()
        lots = random.random((len(channels), len(walkers)))
        lots *= (runnable.rates_at(states) > 0) & channels[:, None]
        chosen = lots.argmax(axis=0)
        step = np.zeros_like(states)
        np.add.at(step, (changed[chosen].T, walkers), change[chosen].T)
        room = np.where(step > 0, ceilings - states, -states) / step
        most = np.floor(room.min(axis=0, initial=np.inf, where=step != 0))
        most = np.where((lots.max(axis=0) > 0) & (most < np.inf), np.maximum(most, 0), 0.0)
        # Half of the time it fires as often as it can, and otherwise any number of times.
        wanted = np.floor(most ** np.minimum(2 * random.random(len(walkers)), 1.0))
        # The last firing must be possible too, which for 2X → X it is not once X = 1.
        counts = np.floor([wanted, wanted - 1, wanted - 2, wanted / 2]).clip(np.minimum(most, 1))
        last = np.hstack([states + np.maximum(count - 1, 0) * step for count in counts])
        rates = runnable.rates_at(last)[np.tile(chosen, len(counts)), np.arange(last.shape[1])]
        possible = np.where(rates.reshape(counts.shape) > 0, counts, np.minimum(most, 1))
        states += possible.max(axis=0) * step
    return states


def destination(
    structure: Structure, start: Start, span: float
) -> tuple[Floats, SimulationError | None]:
    """Where the rate equations lead, roughly; and what stopped them on the way, if anything did."""
    if not structure.equations:
        return start.state, OutOfWork()
    state, spans = start.state, _DRIVEN_SPANS if structure.runnable.system.driven else _SOLVED_SPANS
    try:
        solver = Solver(structure.equations, TOLERANCES[-1], NEGLIGIBLE_WORK, start)
        state = solver.state
        solver.advance(solver.time + span)
        solver.advance(solver.time + spans * span)
    except SimulationError as error:
        return state, error
    return state, None


def growth_by_rate_equations(structure: Structure, initial: Floats, span: float) -> Notice | None:
    """If they blow up from the `initial` state (rows × 1)."""
    end, error = destination(structure, Start(initial[:, 0], initial[:, 0]), span)
    gains = np.abs(end[structure.rows]) / (1 + np.abs(initial[structure.rows, 0]))
    if not error or isinstance(error, OutOfWork) or gains.max(initial=0.0) <= _FARTHEST:
        return None
    size, time = end[structure.rows[gains.argmax()]], end[structure.runnable.system.time_row]
    return reasons.growth(structure.ids[gains.argmax()], abs(size), time)
