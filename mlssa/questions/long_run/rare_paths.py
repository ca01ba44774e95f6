"""Paths that a rare draw or a rare early event sets apart for good, and that may be far slower.

The trial paths are too few to hold one. So more are run with amplified noise while their fate is
decided, and others start just after a rare firing. Each stands for real paths with some chance, and
the span must outlast its slowest mode in proportion to that chance and to how far it strays.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.estimation.rare_event_bounds.amplified import BURST, PATHS
from mlssa.model.draws import DISCRETE, draws_in
from mlssa.model.expression import COMPARISONS, walk
from mlssa.questions.long_run import mixing
from mlssa.questions.long_run.coordinates import Coordinates, Courses
from mlssa.questions.long_run.forgetting import OutOfReach
from mlssa.questions.long_run.starts import unseen_values
from mlssa.questions.long_run.structure import Mode
from mlssa.questions.long_run.trials import TOO_DEAR, Amplified, Trials
from mlssa.runtime.launch import Start
from mlssa.runtime.reach import Mask

# Strong noise may reach states in which a law is undefined. Weaker noise is then tried.
_BURSTS = (BURST, BURST / 2, 1)
_GROUP = 32  # paths, which all fail if one does
_OPENING_TIMES = 48  # at which the rates of channels that come to an end are read
_BRIEFEST = 1e-12  # of the span, for the first of those times
_SEEN = 0.2  # expected firings on a path, of which the trial paths hold several
_LEAST_CHANCE = 1e-7  # of a series of rare firings; amplified paths reach about as far
_MOST_STARTS = 16  # Each costs half as much as the trial paths.
_ALIKE = 2  # Sizes within this factor of each other are taken to have the same effect.
_OUTLYING = 4  # standard deviations of the trial paths, which their own hardly reach
_DRIFTING = 1 / 8  # of the span: a correlation time that is a little under a random walk's
_UNEXPLAINED = 10  # times the Jacobian's relaxation time, which chance does not reach
_RELAXATIONS_A_DELAY = 4  # so that a delay is over well within the burn-in
_LARGEST_SIZE = 1e6  # is taken for a deviation from paths that are all alike
_MODES_WORK = 1e8  # for the eigenvalues, each set of which takes the cube of their number
_LEAST_TESTED_CHANCE = 1e-4  # Rarer paths are not worth a test of whether they forget their start.
_DIGITS = 3  # to which conserved totals agree


class RareStart(NamedTuple):
    chance: float
    start: Start


@dataclass(frozen=True)
class Slowest:
    """The mode that asks for the longest `span`.

    path: one that is so slow.
    dominates: whether such paths may hold most of the variance.
    """

    mode: Mode
    span: float
    path: RareStart
    dominates: bool


class RarePaths:
    """Raises `OutOfReach`.

    usual: the trial paths.
    ending: the channels that some of those have lost for good.
    known: rare paths that shorter spans have found, and that these might miss.
    """

    def __init__(
        self, coordinates: Coordinates, trials: Trials, usual: Courses, ending: Mask,
        known: Sequence[RareStart], span: float, work: float,
    ) -> None:  # fmt: skip
        self._coordinates, self._structure = coordinates, coordinates.structure
        self._trials, self._usual, self._span, self._work = trials, usual, span, work
        # They are read a quarter of a span later than the trial paths, once the noise is as usual.
        self._times = mixing.times(usual.time - span + span / 4, span)
        states, self._burst = self._amplified()
        read = len(self._times)
        found, chances = [states[:, -read:]], [np.ones(states.shape[2])]
        starts = [*known, *self._inner_draws(states[:, 0]), *self._unseen(found[0])]
        starts += self._rare_firings(states, ending, 1.0)
        for _ in range(_MOST_STARTS):
            if not starts:
                break
            starts.sort(key=lambda each: each.chance)
            chance, start = starts.pop()
            times = self._with_opening(start.state[self._structure.runnable.system.time_row])
            (outcome,) = trials.run([start], times, _GROUP, trials.events, work)
            if isinstance(outcome, TOO_DEAR):
                raise OutOfReach
            if isinstance(outcome, np.ndarray):
                found.append(outcome[:, -read:])
                chances.append(np.full(_GROUP, chance))
                starts += self._rare_firings(outcome, ending, chance)
        self.courses = coordinates.of(np.concatenate(found, axis=2))
        self._start_chances = np.concatenate(chances)
        self._groups = np.repeat(np.arange(len(chances)), [*map(len, chances)])
        late = usual.values[:, mixing.LATE]
        self._spreads = late.std(axis=(1, 2))[:, None] + self.courses.floors[:, None]
        self._gaps = self.courses.values[:, mixing.LATE].mean(axis=1)
        self._gaps -= late.mean(axis=(1, 2))[:, None]
        self._deviations = np.nan_to_num(self._gaps / self._spreads)
        self._sizes = np.abs(self._deviations[len(self._structure.ids) :]).max(axis=0)

    def _with_opening(self, start: float) -> Floats:
        """The times, after some that show a transient of any length, and each early pulse."""
        first = self._times[0]
        shares = np.append(0.0, np.geomspace(_BRIEFEST, 1, _OPENING_TIMES, endpoint=False))
        pulses = self._trials.between_switches(first, _OPENING_TIMES)
        opening = np.union1d(start + (first - start) * shares, pulses[pulses > start])
        return np.append(opening, self._times)

    def _amplified(self) -> tuple[Floats, float]:
        trials, starts, times = self._trials, [None] * (PATHS // _GROUP), self._with_opening(0.0)
        for burst in _BURSTS:
            noise = Amplified(burst, self._times[0])
            outcomes = trials.run(starts, times, _GROUP, trials.events, self._work, noise)
            ran = [outcome for outcome in outcomes if isinstance(outcome, np.ndarray)]
            if any(isinstance(outcome, TOO_DEAR) for outcome in outcomes):
                if burst < BURST:
                    break
            elif 2 * len(ran) >= len(outcomes) or (ran and burst == 1):
                return np.concatenate(ran, axis=2), burst
        raise OutOfReach

    def _rare_firings(self, courses: Floats, ending: Mask, chance: float) -> Iterator[RareStart]:
        """On paths that have this `chance`, each from where it is likeliest to fire."""
        runnable = self._structure.runnable
        changed, change = runnable.system.changes.padded
        opening = courses[:, : 1 - len(self._times), :_GROUP]
        steps = np.gradient(opening[runnable.system.time_row], axis=0)[:-1].ravel()
        states = opening[:, :-1].reshape(len(opening), -1)
        firings = np.nan_to_num(runnable.rates_at(states)).clip(0) * steps / _GROUP
        for channel in np.flatnonzero(ending):
            if _LEAST_CHANCE / chance < (expected := firings[channel].sum()) < _SEEN:
                before = states[:, firings[channel].argmax()]
                after = before.copy()
                np.add.at(after, changed[channel], change[channel])
                yield RareStart(chance * expected, Start(after, before.copy()))

    def _inner_draws(self, amplified: Floats) -> Iterator[RareStart]:
        """A rate may be extreme in a narrow range of an initial draw, and not in its tails. So very
        many are made, and compared with the `amplified` ones.
        """
        structure, runnable = self._structure, self._structure.runnable
        rows = structure.drawn_rows
        if not len(rows):
            return
        usual = self._usual.ends[:, :1].copy()
        usual[: runnable.system.species] = np.maximum(usual[: runnable.system.species], 1.0)

        def sizes(initial: Floats) -> Floats:
            states = np.repeat(usual, initial.shape[1], axis=1)
            states[rows] = initial[rows]
            rates = runnable.rates_at(states)[structure.channels]
            return np.abs(np.nan_to_num(np.vstack([initial[rows], rates])))

        drawn, found = self._trials.initial_states, {}
        for size, seen in zip(sizes(drawn), sizes(amplified), strict=True):
            if size.min() <= seen.min() and _ALIKE * size.min() < np.median(seen):
                found[int(size.argmin())] = np.mean(size <= _ALIKE * size.min())
            if size.max() >= seen.max() and size.max() > _ALIKE * np.median(seen):
                found[int(size.argmax())] = np.mean(_ALIKE * size >= size.max())
        for path, chance in found.items():
            if chance < _SEEN:
                yield RareStart(float(chance), Start(*[drawn[:, path].copy()] * 2))

    def _unseen(self, states: Floats) -> Iterator[RareStart]:
        """Values that an event's draw may give by its bounds, but that it gave on no path."""
        structure, anchor = self._structure, self._usual.states[:, 0, 0].copy()
        network = structure.runnable.system.network
        stepped = [
            (id_, formula)
            for made in network.assignments
            for id_, formula in made.items()
            if any(
                (part.op in COMPARISONS and draws_in(part))
                or (part.op == "draw" and part.value[0] in DISCRETE)
                for part in walk([formula])
            )
        ]
        for state in unseen_values(structure, stepped, anchor, states.reshape(len(states), -1)):
            yield RareStart(1 / PATHS, Start(state, anchor))

    def _chances(self, *scores: Floats) -> Floats:
        """For each path, that of a real one which is as extreme in every one of the scores."""
        beyond = np.all([score >= score[:, None] for score in scores], axis=0)
        peers = self._groups == self._groups[:, None]
        counts, normal = (beyond & peers).sum(axis=1), NormalDist()
        shares = np.minimum((counts + np.sqrt(counts)) / peers.sum(axis=1), 1.0)
        for path in np.flatnonzero((self._groups == 0) & (shares < 0.5)):
            shares[path] = normal.cdf(normal.inv_cdf(shares[path]) * math.sqrt(self._burst))
        return np.asarray(shares * self._start_chances)

    def slowest(self, usual: Mode) -> Slowest:
        modes = self._modes()
        times = np.array([mode.relaxation for mode in modes])
        # A mode may be slow because it holds far more, which the span has not yet shown.
        slower = times / (usual.relaxation or self._span / mixing.RELAXATIONS)
        chances = self._chances(times, self._sizes)
        weights = chances * np.clip(np.maximum(self._sizes, slower), 1, _LARGEST_SIZE) ** 2
        spans = times * (mixing.RELAXATIONS + 2 * np.log(weights))
        # Of those that ask for about as much, the likeliest speaks for all.
        path = int(np.where(spans >= spans.max() / 2, chances, 0.0).argmax())
        state = self.courses.states[:, 0, path].copy()
        start = RareStart(float(chances[path]), Start(state, state))
        return Slowest(modes[path], float(spans.max()), start, weights[path] > 1)

    def _modes(self) -> list[Mode]:
        """Paths that can reach each other share theirs. One that drifts takes at least the span."""
        structure, courses = self._structure, self.courses
        late = courses.states[:, mixing.LATE]
        live, modes = structure.live(late), [Mode()] * late.shape[2]
        classes: dict[bytes, list[int]] = {}
        affordable = int(_MODES_WORK / max(len(structure.rows), 1) ** 3) + 1
        for path in np.argsort(-self._sizes, kind="stable")[:affordable].tolist():
            checkpoint()
            own, end = live.on_any([path]), late[structure.rows, -1, path]
            basis = structure.directions(own)
            totals = np.where(
                basis.any(axis=1), (end - basis @ (basis.T @ end)).round(_DIGITS), end
            )
            key = np.append(own.channels, totals + 0.0)
            classes.setdefault(key.tobytes(), []).append(path)
        for paths in classes.values():
            states = late[:, :, paths].reshape(len(late), -1)
            mode = structure.slowest_mode(states, live.on_any(paths))
            for path in paths:
                modes[path] = mode
        delays = structure.delays(courses.ends)[0] / _RELAXATIONS_A_DELAY
        for path in np.flatnonzero(delays > [mode.relaxation for mode in modes]).tolist():
            modes[path] = Mode(float(delays[path]), self._coordinates.names[-1])
        moved = np.abs(mixing.quarter_gaps(courses.values)) > _OUTLYING * self._spreads
        lasting = mixing.smoothness(courses.values) * moved
        for path in np.flatnonzero(lasting.max(axis=0) > _DRIFTING).tolist():
            if lasting[:, path].max() * self._span > _UNEXPLAINED * modes[path].relaxation:
                modes[path] = Mode(self._span, self._coordinates.names[lasting[:, path].argmax()])
        return modes

    def outliers(self) -> tuple[Floats, Floats]:
        """The chance of each, and how far it moves each observable."""
        outlying = self._sizes > _OUTLYING
        effects = np.abs(self._gaps[len(self._structure.ids) :, outlying]).T
        return self._chances(self._sizes)[outlying], effects

    def extremes(self) -> list[int]:
        """The paths that lie furthest out on either side, of those that are not very rare."""
        found = []
        for scores in (self._deviations.max(axis=0), -self._deviations.min(axis=0)):
            likely = np.where(self._chances(scores) > _LEAST_TESTED_CHANCE, scores, 0.0)
            found += [int(likely.argmax())] * bool(likely.max() > _OUTLYING / 2)
        return found
