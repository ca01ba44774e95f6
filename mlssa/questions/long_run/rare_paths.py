"""Paths that a rare draw or a rare early event sets apart for good, and that may be far slower.

The trial paths are too few to hold one. So more are run with amplified noise while their fate is
decided, and others start just after a rare firing. Each stands for real paths with some chance, and
the span must outlast its slowest mode in proportion to that chance and to how far it strays.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlssa.budgets import BRIEF_WORK, ROUND_OFF, SURE_ERRORS
from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.estimation.planning.tuning import FEWEST_BOUNDING_PATHS, FEWEST_PATHS
from mlssa.estimation.rare_event_bounds.amplified import BURST, LEAST_CHANCE, PATHS, real_chances
from mlssa.model.draws import DISCRETE, draws_in
from mlssa.model.expression import COMPARISONS, Expr, walk
from mlssa.questions.long_run import mixing, reasons
from mlssa.questions.long_run.courses import Courses
from mlssa.questions.long_run.forgetting import unseen_values
from mlssa.questions.long_run.reasons import OutOfReach, TooShort, Unsettled
from mlssa.questions.long_run.structure import Mode
from mlssa.questions.long_run.trials import TOO_EXPENSIVE, TRIAL_PATHS, Amplified, Trials
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import Start
from mlssa.runtime.reach import NEAR_LIMIT, Mask

_LEAST_TESTED_CHANCE = 1e-4  # Rarer paths are not worth a test of whether they forget their start.
_MOST_STARTS = 16  # Each costs half as much as the trial paths.
_ALIKE = 2  # Sizes within this factor of each other are taken to have the same effect.
_DRIFTING = 1 / 8  # As a share of the span, this correlation time is just under a random walk's.


class RareStart(NamedTuple):
    chance: float
    start: Start


class RarePaths:
    """Raises `OutOfReach`.

    usual: the trial paths.
    ending: the channels that some of those have lost for good.
    known: the slow paths that shorter spans have found, and these might miss. It is added to.
    """

    def __init__(
        self, trials: Trials, usual: Courses, ending: Mask, known: list[RareStart]
    ) -> None:
        self._trials, self._usual, self._work = trials, usual, trials.work_for_test()
        self._structure, self._runnable = usual.structure, usual.structure.runnable
        self._known = known
        # Noise is amplified until the trial paths' first reading. These paths are read a quarter
        # of a span later than those, by when the noise is as usual again.
        self._time_row = self._runnable.system.time_row
        self._times = usual.states[self._time_row, :, 0] + usual.span / 4
        states, self._burst = self._amplified(until=usual.states[self._time_row, 0, 0])
        found, chances = [states[:, -len(self._times) :]], [1.0]
        starts = [*known, *self._inner_draws(states[:, 0]), *self._unseen(found[0])]
        starts += self._rare_firings(states, ending, 1.0)
        for _ in range(_MOST_STARTS):
            if not starts:
                break
            starts.sort(key=lambda each: each.chance)
            chance, start = starts.pop()
            times = self._with_opening(start.state[self._time_row])
            (outcome,) = trials.run([start], times, FEWEST_PATHS, trials.events, self._work)
            if isinstance(outcome, TOO_EXPENSIVE):
                raise OutOfReach
            if isinstance(outcome, np.ndarray):
                found.append(outcome[:, -len(self._times) :])
                chances.append(chance)
                starts += self._rare_firings(outcome, ending, chance)
        self.courses = usual.coordinates.of(np.concatenate(found, axis=2), usual.span)
        self._groups = np.repeat(np.arange(len(found)), [each.shape[2] for each in found])
        self._start_chances = np.array(chances)[self._groups]
        self._spreads = usual.values.std(axis=(1, 2))[:, None] + self.courses.floors[:, None]
        self._gaps = self.courses.means - usual.means.mean(axis=1, keepdims=True)
        self._deviations = np.nan_to_num(self._gaps / self._spreads)
        self._sizes = np.abs(self._deviations[len(self._structure.ids) :]).max(axis=0)

    def _with_opening(self, start: float) -> Floats:
        """The usual times, after early ones that show any transient and the first pulses."""
        first, count = self._times[0], len(self._times)
        shares = np.append(0.0, np.geomspace(ROUND_OFF, 1, count, endpoint=False))
        jumps = np.append(0.0, Timeline(self._runnable, (), first).jumps)
        pulses = (jumps[:-1] + np.diff(jumps) / 2)[:count]
        opening = np.union1d(start + (first - start) * shares, pulses[pulses > start])
        return np.append(opening, self._times)

    def _amplified(self, until: float) -> tuple[Floats, float]:
        """Strong noise may reach states in which a law is undefined. Weaker noise is then tried."""
        trials, burst = self._trials, BURST
        times = np.union1d(self._with_opening(0.0), until)  # Noise changes only at these times.
        while burst:
            starts, noise = [None] * (PATHS // FEWEST_PATHS), Amplified(burst, until)
            outcomes = trials.run(starts, times, FEWEST_PATHS, trials.events, self._work, noise)
            ran = [outcome for outcome in outcomes if isinstance(outcome, np.ndarray)]
            if any(isinstance(outcome, TOO_EXPENSIVE) for outcome in outcomes):
                if burst < BURST:
                    break
            elif 2 * len(ran) >= len(outcomes) or (ran and burst == 1):
                return np.concatenate(ran, axis=2), burst
            burst //= 2
        raise OutOfReach

    def _rare_firings(self, states: Floats, ending: Mask, chance: float) -> Iterator[RareStart]:
        """Starts after a rare firing on paths of this `chance`, each where it is likeliest."""
        opening = states[:, : 1 - len(self._times), :FEWEST_PATHS]
        steps = np.gradient(opening[self._time_row], axis=0)[:-1].ravel()
        states = opening[:, :-1].reshape(len(opening), -1)
        firings = np.nan_to_num(self._runnable.rates_at(states)).clip(0) * steps / FEWEST_PATHS
        for channel in np.flatnonzero(ending):
            if _is_rare(expected := firings[channel].sum()) and chance * expected > LEAST_CHANCE:
                before = states[:, firings[channel].argmax()]
                after = before + self._structure.changes([channel])[:, 0]
                yield RareStart(chance * expected, Start(after, before.copy()))

    def _inner_draws(self, amplified: Floats) -> Iterator[RareStart]:
        """A rate may be extreme in a narrow range of an initial draw, and not in its tails. So very
        many draws are made. One counts if it passes all the `amplified` ones, and is unlike
        their median.
        """
        if not len(rows := self._structure.drawn_rows):
            return
        usual = self._structure.with_every_species(self._usual.ends[:, :1])

        def sizes(initial: Floats) -> Floats:
            states = np.repeat(usual, initial.shape[1], axis=1)
            states[rows] = initial[rows]
            rates = self._runnable.rates_at(states)[self._structure.channels]
            return np.abs(np.nan_to_num(np.vstack([initial[rows], rates])))

        drawn, found = self._trials.initial_states, {}
        for size, seen in zip(sizes(drawn), sizes(amplified), strict=True):
            if size.min() <= seen.min() and _ALIKE * size.min() < np.median(seen):
                found[int(size.argmin())] = np.mean(size <= _ALIKE * size.min())
            if size.max() >= seen.max() and size.max() > _ALIKE * np.median(seen):
                found[int(size.argmax())] = np.mean(_ALIKE * size >= size.max())
        for path, chance in found.items():
            if _is_rare(chance):
                yield RareStart(float(chance), Start(*[drawn[:, path].copy()] * 2))

    def _unseen(self, states: Floats) -> Iterator[RareStart]:
        """Values that an event's draw may give by its bounds, but that it gave on no path."""
        origin, seen = self._usual.states[:, 0, 0].copy(), states.reshape(len(states), -1)
        made = (pair for each in self._runnable.system.network.assignments for pair in each.items())
        stepped = [(id_, formula) for id_, formula in made if any(map(_jumps, walk([formula])))]
        for state in unseen_values(self._structure, stepped, origin, seen):
            yield RareStart(1 / PATHS, Start(state, origin))

    def _chances(self, *scores: Floats) -> Floats:
        """For each path, that of a real one which is as extreme in every one of the scores."""
        beyond = np.all([score >= score[:, None] for score in scores], axis=0)
        peers = self._groups == self._groups[:, None]
        counts = (beyond & peers).sum(axis=1)
        shares = np.minimum((counts + np.sqrt(counts)) / peers.sum(axis=1), 1.0)
        amplified = (self._groups == 0) & (shares < 0.5)
        shares[amplified] = real_chances(shares[amplified], self._burst)
        return np.asarray(shares * self._start_chances)

    def check_span(self, usual: Mode, events: float) -> None:
        """Raises `TooShort`, or `Unsettled`, unless the span outlasts every path's slowest mode.

        usual, events: the slowest mode and the number of events of a trial path.
        """
        modes, span = self._modes(), self._usual.span
        times = np.array([mode.relaxation for mode in modes])
        # Counts that decay more slowly also grow larger, which the span may not have shown yet.
        slower = times / (usual.relaxation or span / mixing.RELAXATIONS)
        chances = self._chances(times, self._sizes)
        weights = chances * np.clip(np.maximum(self._sizes, slower), 1, 1 / NEAR_LIMIT) ** 2
        spans = times * (mixing.RELAXATIONS + 2 * np.log(weights))
        if spans.max() <= span:
            return
        # Take the likeliest of the paths that ask for about the longest span.
        path = int(np.where(spans >= spans.max() / 2, chances, 0.0).argmax())
        state = self.courses.states[:, 0, path].copy()
        self._known.append(RareStart(float(chances[path]), Start(state, state)))
        reason = reasons.rarely_slow(modes[path].name, modes[path].relaxation)
        factor = mixing.MARGIN * float(spans.max()) / span
        # If such paths may hold most of the variance, the estimate would have to meet them.
        to_meet_one = self._trials.exact_work(factor * events) / chances[path]
        if weights[path] > 1 and to_meet_one > self._trials.most_work:
            raise Unsettled(reason)
        raise TooShort(reason, factor, promising=True)

    def _modes(self) -> list[Mode]:
        """For each path. Paths that can reach each other share theirs."""
        structure, states, span = self._structure, self.courses.states, self._usual.span
        live, modes = structure.live(states), [Mode()] * states.shape[2]
        classes: dict[bytes, list[int]] = {}
        affordable = int(BRIEF_WORK / max(structure.mode_work, 1)) + 1
        for path in np.argsort(-self._sizes, kind="stable")[:affordable].tolist():
            checkpoint()
            own, end = live.on_any([path]), states[structure.rows, -1, path]
            basis = structure.directions(own)
            conserved = np.round((end - basis @ (basis.T @ end)) / NEAR_LIMIT) + 0.0
            key = np.append(own.channels, np.where(basis.any(axis=1), conserved, end))
            classes.setdefault(key.tobytes(), []).append(path)
        for paths in classes.values():
            pooled = states[:, :, paths].reshape(len(states), -1)
            mode = structure.slowest_mode(pooled, live.on_any(paths))
            for path in paths:
                modes[path] = mode

        # The Jacobian shows neither a delay nor a drift. A drift lasts for at least the span.
        # These paths are already the rare ones, so their delays get half of the usual margin.
        names, delays = self.courses.coordinates.names, structure.span_for_delays(states[:, -1]) / 2
        moved = np.abs(mixing.quarter_gaps(self.courses)) > SURE_ERRORS * self._spreads
        for path, times in enumerate((mixing.correlation_times(self.courses) * moved).T):
            explained = mixing.RELAXATIONS * modes[path].relaxation
            if times.max() > max(_DRIFTING * span, explained / 2):
                modes[path] = Mode(span, names[times.argmax()])
            modes[path] = max(modes[path], Mode(delays[path] / mixing.RELAXATIONS, names[-1]))
        return modes

    def outliers(self) -> tuple[Floats, Floats]:
        """The chance of each, and how far it moves each observable."""
        outlying = self._sizes > SURE_ERRORS
        effects = np.abs(self._gaps[len(self._structure.ids) :, outlying]).T
        return self._chances(self._sizes)[outlying], effects

    def extremes(self) -> list[int]:
        """The paths that lie furthest out on either side, of those that are not very rare."""
        found = []
        for scores in (self._deviations.max(axis=0), -self._deviations.min(axis=0)):
            likely = np.where(self._chances(scores) > _LEAST_TESTED_CHANCE, scores, 0.0)
            found += [int(likely.argmax())] * bool(likely.max() > SURE_ERRORS / 2)
        return found


def _is_rare(chance: float) -> bool:
    """Whether too few of the trial paths would show it."""
    return chance * TRIAL_PATHS < FEWEST_BOUNDING_PATHS


def _jumps(part: Expr) -> bool:
    """Whether this part of a formula takes separate values as a draw varies."""
    if part.op == "draw":
        return part.value[0] in DISCRETE
    return part.op in COMPARISONS and bool(draws_in(part))
