"""Whether settled paths are in their long run, and not in a metastable state that they will leave.

They are in their long run if paths from any other reachable state come to agree with them. To find
such states, a random walk fires channels without regard to how fast they are, and many times at
once. It keeps the conservation laws, but soon flips a slow switch, loses a lineage, or crosses into
another metastable state.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mlssa.budgets import SURE_ERRORS
from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solver import TOLERANCES, OutOfWork, TooManyFirings
from mlssa.errors import Notice
from mlssa.model.enclosures import UNBOUNDED, enclosures
from mlssa.model.expression import TIME, Expr, symbol
from mlssa.questions.long_run import mixing, reasons
from mlssa.questions.long_run.courses import QUARTER, Courses, reading_times
from mlssa.questions.long_run.destinations import STEPS_TO_REST, destination
from mlssa.questions.long_run.reasons import LONGER, OutOfReach, TooShort
from mlssa.questions.long_run.structure import Structure
from mlssa.questions.long_run.trials import GROUP_PATHS, RUNAWAY_FACTOR, TOO_EXPENSIVE, Trials
from mlssa.runtime.launch import Start
from mlssa.runtime.reach import Reach

_MOST_EXTREMES = 4  # Testing each of these paths costs several times as much as the trial paths.
# These walkers stay near the usual counts, and paths start from where each ends. The chance that
# none flips a slow switch is 2⁻⁸. The far walkers may add as many starts again.
_NEAR_WALKERS = 8
_FAR_WALKERS = 24  # Each may go about 1.6 times as far as the last.
_FARTHEST = 1e5  # The tightest switches change a count by this factor.
_STEPS_A_CHANNEL = 8  # A walker then fires nearly every channel.
_MOST_STEPS = 256  # A longer walk in a large network would take seconds.


def check_kept_apart(courses: Courses) -> list[int]:
    """Paths may differ for good only where something keeps them apart, as a conservation law does.
    Returns the most different ones, or raises `TooShort`.
    """
    scores, extremes = mixing.apart(courses), []
    for place in np.argsort(-scores, kind="stable")[: sum(scores > 1)]:
        if courses.structure.connected(courses.states[:, :, courses.extremes(place)]):
            raise _still_apart(courses, place, scores[place])
        extremes += courses.extremes(place)
    return extremes[:_MOST_EXTREMES]


def check_forgetting(
    trials: Trials, courses: Courses, path: int, usual: Floats | None, cycling: bool
) -> None:
    """Test it from the end of one path. Raises `TooShort`, `OutOfReach`, or one of `TOO_EXPENSIVE`.

    usual: the states (rows × points) that are typical of that path, if there are any but its own.
    """
    structure, own, span = courses.structure, courses.states[:, :, path], courses.span
    seed, *key = trials.ledger.new_stream()
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    others = _other_starts(structure, own, own if usual is None else usual, span, random)
    # A new path has no events pending, so each trigger that holds must set its event off again.
    origin = own[:, -1]
    before = np.full_like(origin, np.nan) if structure.runnable.system.events.queues else origin
    starts = [Start(state.copy(), before) for state in (origin, *others)]
    events, work = span * structure.event_rate(own), trials.work_for_test()
    outcomes = trials.run(starts, reading_times(courses.time, span), GROUP_PATHS, events, work)
    if isinstance(outcomes[0], Exception):
        raise outcomes[0]
    if any(isinstance(outcome, TOO_EXPENSIVE) for outcome in outcomes):
        raise OutOfReach
    # Other failures come from states in which a law is undefined, which the model never meant.
    ran = [outcome for outcome in outcomes if isinstance(outcome, np.ndarray)]
    courses = courses.coordinates.of(np.concatenate(ran, axis=2), span)
    scores = mixing.groups_apart(courses, len(ran), cycling)
    if scores[place := int(scores.argmax())] <= 1:
        return
    live = structure.live(courses.states[:, QUARTER:]).channels.sum(axis=0)
    if live.min() == live.max():
        raise _still_apart(courses, place, scores[place])
    lingering, final = (courses.means[place, live == n].mean() for n in (live.max(), live.min()))
    reason = reasons.extinction(courses.coordinates.names[place], lingering, final, courses.time)
    raise TooShort(reason, promising=bool((live[:GROUP_PATHS] < live.max()).any()))


def metastable(courses: Courses) -> Notice | None:
    """Paths that leak from one stable state to another seem only to drift. But the rate equations
    then keep the two most different paths apart.
    """
    structure, place = courses.structure, int(mixing.apart(courses).argmax())
    pair = courses.states[:, :, courses.extremes(place)]
    ends = [destination(structure, Start(end, end), courses.span)[0] for end in pair[:, -1].T]
    gap = np.ptp(courses.coordinates.values(np.transpose(ends))[place])
    stable = all(structure.slowest_mode(end[:, None]).stable for end in ends)
    if stable and gap > np.ptp(courses.means[place]) / 2 and structure.connected(pair):
        return _still_apart(courses, place, np.inf).reason
    return None


def _still_apart(courses: Courses, place: int, score: float) -> TooShort:
    """The score falls about in proportion to the span. It is promising if two more would do."""
    low, high = courses.means[place, courses.extremes(place)]
    reason = reasons.metastable(courses.coordinates.names[place], low, high, courses.time)
    return TooShort(reason, promising=score < LONGER**2)


def _other_starts(
    structure: Structure, own: Floats, usual: Floats, span: float, random: np.random.Generator
) -> list[Floats]:
    """States that a path can reach after its `own` (rows × readings).

    Some are near the `usual` states (rows × points). Some are the cheapest from which the rate
    equations lead somewhere new. The rest follow an event that the path has not had.
    """
    runnable, rows, origin = structure.runnable, structure.rows, own[:, -1]
    factors = np.append(np.ones(_NEAR_WALKERS), np.geomspace(2, _FARTHEST, _FAR_WALKERS))
    ceilings = np.outer(usual.max(axis=1) + 2 * usual.std(axis=1) + 2, factors)
    states = _walked(structure, origin, ceilings, random)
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
        end, error = destination(structure, Start(far[:, walker], origin), span, STEPS_TO_REST)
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
    structure: Structure, origin: Floats, ceilings: Floats, random: np.random.Generator
) -> Floats:
    """Rows × walkers. No firing raises a count above its ceiling."""
    runnable, channels, walkers = structure.runnable, structure.channels, ceilings.shape[1]
    states = np.repeat(origin[:, None], walkers, axis=1)
    for _ in range(min(_STEPS_A_CHANNEL * channels.sum(), _MOST_STEPS)):
        checkpoint()
        lots = random.random((len(channels), walkers))
        lots *= (runnable.rates_at(states) > 0) & channels[:, None]
        chosen = lots.argmax(axis=0)
        step = structure.changes(chosen)
        room = np.where(step > 0, ceilings - states, -states) / step
        most = np.floor(room.min(axis=0, initial=np.inf, where=step != 0))
        most = np.where((lots.max(axis=0) > 0) & (most < np.inf), np.maximum(most, 0), 0.0)
        # Half of the time it fires as often as it can, and otherwise any number of times.
        wanted = np.floor(most ** np.minimum(2 * random.random(walkers), 1.0))
        # The last firing must be possible too, which for 2X → X it is not once X = 1.
        counts = np.floor([wanted, wanted - 1, wanted - 2, wanted / 2]).clip(np.minimum(most, 1))
        last = np.hstack([states + np.maximum(count - 1, 0) * step for count in counts])
        rates = runnable.rates_at(last)[np.tile(chosen, len(counts)), np.arange(last.shape[1])]
        possible = np.where(rates.reshape(counts.shape) > 0, counts, np.minimum(most, 1))
        states += possible.max(axis=0) * step
    return states


def growth_by_rate_equations(structure: Structure, initial: Floats, span: float) -> Notice | None:
    """The notice of growth, if they blow up from the `initial` state (rows × 1)."""
    end, error = destination(structure, Start(initial[:, 0], initial[:, 0]), span)
    gains = np.abs(end[structure.rows]) / (1 + np.abs(initial[structure.rows, 0]))
    if not error or isinstance(error, OutOfWork) or gains.max(initial=0.0) <= _FARTHEST:
        return None
    size, time = end[structure.rows[gains.argmax()]], end[structure.runnable.system.time_row]
    return reasons.growth(structure.ids[gains.argmax()], abs(size), time)
