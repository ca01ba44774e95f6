"""States that a path could reach, however rarely, from which to test whether it forgets its start.

A walk fires channels without regard to how fast they are, and many times at once. So it keeps the
conservation laws and stays within reach, but soon flips a slow switch, loses a lineage, or crosses
into another well.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mlssa.checkpoints import checkpoint
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solver import OutOfWork, Solver, TooManyFirings
from mlssa.errors import SimulationError
from mlssa.model.enclosures import UNBOUNDED, enclosures
from mlssa.model.expression import TIME, Expr, symbol
from mlssa.questions.long_run import mixing
from mlssa.questions.long_run.structure import Structure
from mlssa.runtime.launch import Start
from mlssa.runtime.reach import Mask, Reach

# Paths start from every near walker's end. A slow switch is then left alone once in 2⁸ searches,
# and the far walkers must miss it too.
_NEAR_WALKERS, _FAR_WALKERS = 8, 24
_FARTHEST = 1e5  # times the usual counts: the fold change of the tightest switches
_STEPS_A_CHANNEL, _FEWEST_STEPS, _MOST_STEPS = 5, 16, 256  # Each channel is fired a few times.
_DEVIATIONS = 4  # standard deviations, and a molecule, within which a state is nothing new
_MOST_FAR_STARTS = 6  # more wells than a model usually has
_TOLERANCE, _MOST_SOLVER_STEPS, _MOST_SOLVING_WORK = 1e-3, 1000, 2e7  # enough to find a well
# A saturated enzyme takes long to clear a far start. But switches in time may go on all that while.
_SOLVED_SPANS, _DRIVEN_SPANS = 1e4, 10
_MOST_UNSOLVED_RATE = 100  # times the usual rate of events, for a start whose fate is unknown
_ROUND_OFF = 1e-4  # of a variable, as the solver leaves it


def other_starts(
    structure: Structure, anchor: Floats, seen: Floats, span: float, random: np.random.Generator
) -> tuple[list[Floats], list[Floats]]:
    """States within reach of `anchor`. The first are near those `seen` (rows × points). The others
    are the cheapest from which the rate equations lead somewhere new, and those to which an event
    leads that the anchor's own path, whose readings are the last, has not had.
    """
    runnable, rows = structure.runnable, structure.rows
    usual = seen.max(axis=1) + 2 * seen.std(axis=1) + 2
    factors = np.geomspace(2, _FARTHEST, _FAR_WALKERS)
    ceilings = np.outer(usual, np.append(np.ones(_NEAR_WALKERS), factors))
    states = _walked(runnable, structure.channels, anchor, ceilings, random)
    near, far = states[:, :_NEAR_WALKERS], states[:, _NEAR_WALKERS:]
    rates = np.nan_to_num(runnable.rates_at(far), nan=np.inf).sum(axis=0)
    dearest = _MOST_UNSOLVED_RATE * structure.event_rate(anchor[:, None])
    known = [seen[rows].mean(axis=1)]
    margin = _DEVIATIONS * seen[rows].std(axis=1) + _ROUND_OFF * np.abs(known[0])
    margin += 0.5 * (rows < runnable.system.species)
    lives = structure.live(np.column_stack([anchor, far]), pending=True).channels.sum(axis=0)
    lost = lives[0] > lives[1:]
    # Rate equations would revive a lineage from any round-off, so its loss is judged without them.
    starts = [far[:, np.where(lost, rates, np.inf).argmin()]] * bool(lost.any())
    for walker in np.argsort(rates, kind="stable"):
        if len(known) > _MOST_FAR_STARTS or lost[walker]:
            continue
        end, solved = _destination(structure, Start(far[:, walker], anchor), span)
        is_new = all((np.abs(end[rows] - other) > margin).any() for other in known)
        if is_new and (solved or rates[walker] <= dearest):
            starts.append(far[:, walker])
            known.append(end[rows])
    network, possible = (
        runnable.system.network,
        Reach(runnable, anchor[:, None], pending=True).events[:, 0],
    )
    made = (
        pair for k in structure.events if possible[k] for pair in network.assignments[k].items()
    )
    starts += unseen_values(structure, [*made], anchor, seen[:, -2 * mixing.QUARTER :])
    return [state for state in np.unique(near, axis=1).T if (state != anchor).any()], starts


def unseen_values(
    structure: Structure, assignments: list[tuple[str, Expr]], anchor: Floats, seen: Floats
) -> Iterator[Floats]:
    """`anchor` with the least or greatest value that an assignment may give, for each id that has
    only one value in the states `seen` (rows × points).
    """
    runnable, ids = structure.runnable, structure.runnable.system.layout.ids
    lows, highs, time = seen.min(axis=1), seen.max(axis=1), anchor[runnable.system.time_row]
    ranges = {symbol(id_): (lows[row], highs[row]) for row, id_ in enumerate(ids)}
    ranges[TIME] = time, time
    for id_, formula in assignments:
        if id_ in structure.ids and lows[row := ids.index(id_)] == highs[row]:
            ends = np.unique(enclosures([formula], ranges, runnable.values)[formula])
            ends = ends.round().clip(0) if row < runnable.system.species else ends
            for value in ends[(ends != anchor[row]) & (np.abs(ends) < UNBOUNDED)]:
                yield np.where(np.arange(len(anchor)) == row, value, anchor)


def _walked(
    runnable: Runnable, channels: Mask, anchor: Floats, ceilings: Floats,
    random: np.random.Generator,
) -> Floats:  # fmt: skip
    """Rows × walkers. No firing raises a count above its ceiling."""
    walkers = np.arange(ceilings.shape[1])
    states = np.repeat(anchor[:, None], len(walkers), axis=1)
    changed, change = runnable.system.changes.padded
    steps = np.clip(_STEPS_A_CHANNEL * channels.sum(), _FEWEST_STEPS, _MOST_STEPS)
    for _ in range(steps * channels.any()):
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


def _destination(structure: Structure, start: Start, span: float) -> tuple[Floats, bool]:
    """Where the rate equations lead, and whether they got to their end or blew up on the way."""
    if not structure.equations:
        return start.state, False
    state, spans = start.state, _DRIVEN_SPANS if structure.runnable.system.driven else _SOLVED_SPANS
    try:
        solver = Solver(
            structure.equations, _TOLERANCE, _MOST_SOLVING_WORK, start, _MOST_SOLVER_STEPS
        )
        state = solver.state
        solver.advance(solver.time + spans * span)
    except SimulationError as error:
        return state, not isinstance(error, OutOfWork | TooManyFirings)
    return state, True
