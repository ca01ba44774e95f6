"""A fast part's own master equation, and what is left of it on the time scale of the horizon.

On that scale the part is in one of its basins, where its species F has a stationary law that is
forgotten at once. It changes basins, and meets thresholds, at constant rates. That is true to about
one over the number of relaxation times in the horizon. All times here are shares of the horizon.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag, expm
from scipy.sparse.linalg import splu

from validation.master_equation import Floats, Law, LeakError
from validation.random_models.network import Reaction, evaluate

# The most probability that may lie where the ranges cut a reaction off.
LARGEST_CUT = 1e-9
# A hazard so far above every rate of a fast part that it acts at once, as a trigger does.
AT_ONCE = 1e15
# Passage times are tabled on this grid. Its cells of 2% give their mean to 3e-5 of itself.
PASSAGE_GRID = np.append(0, np.geomspace(1e-14, 1, 1600))
PASSAGE_ERROR = 1e-4  # the same, in units of the spread between paths


class Basins(NamedTuple):
    laws: Floats  # of F, by basin and then count
    generator: Floats  # between the basins, and last an end state that a hazard leads to
    cut: float  # the probability where the ranges cut a reaction off


@dataclass(frozen=True)
class FastPart:
    """Reactions that relax in about one unit of time. Only their species F is read from outside."""

    laws: dict[str, str]  # by equation
    ranges: dict[str, range]  # of the species that make up the state, F first
    centres: list[tuple[int, ...]]  # a typical state of each basin. Paths start at the first
    # The other species, from the conserved totals once `lost` molecules of F have been taken away.
    implied: dict[str, str] = field(default_factory=dict)
    lost: int = 0
    relaxations: float = 1.0  # units of time in the horizon

    @property
    def initial(self) -> dict[str, int]:
        return self._species(self.centres[0])

    @property
    def counts(self) -> Floats:
        return np.array(self.ranges["F"], dtype=float)

    @cached_property
    def basins(self) -> Basins:
        return self._reduced(0.0)

    def without(self, lost: int) -> "FastPart":
        """Once so many molecules of F are taken. Only a conserved total remembers that."""
        centres = [(max(0, count - lost), *rest) for count, *rest in self.centres]
        return replace(self, lost=lost, centres=centres) if self.implied else self

    def values(self, formula: str) -> Floats:
        return evaluate(formula, {"F": self.counts}) + np.zeros(len(self.counts))

    def means(self, formula: str) -> Floats:
        """In each basin."""
        return self.basins.laws @ self.values(formula)

    def chances(self, times: ArrayLike) -> Floats:
        """Of each basin, by time."""
        return _transitions(self.basins.generator, times)[..., 0, :-1]

    def law(self, chances: Floats) -> Law:
        """Of F, given the chance of each basin."""
        return Law(self.counts[None], chances @ self.basins.laws)

    def passage(self, hazard: str, start: float = 0.0) -> Law:
        """Of the time of a first firing at the rate `hazard`, from `start` on. None is time 1."""
        rates = self.values(hazard)[self._states[0] - self.ranges["F"].start]
        times = PASSAGE_GRID * (1 - start)
        ended = _transitions(self._reduced(rates).generator, times)[:, :-1, -1]
        below = np.append(ended @ self.chances(start), 1)
        middles = np.append(start + (times[:-1] + times[1:]) / 2, 1)
        return Law(middles[None], np.diff(below).clip(0))

    def with_slow_count(
        self, start: int, births: Floats, deaths: Floats, activity: ArrayLike = 1.0
    ) -> Floats:
        """The chances at time 1, by basin and by the count of a slow species.

        Its `births` and `deaths` are mean rates, by basin and count or by count alone. The fast
        reactions are multiplied by `activity`, which is by count.
        """
        switches = self.basins.generator[:-1, :-1]
        shape = len(switches), births.shape[-1]
        rates = zip(np.broadcast_to(births, shape), np.broadcast_to(deaths, shape), strict=True)
        moves = block_diag(*(np.diag(up[:-1], 1) + np.diag(down[1:], -1) for up, down in rates))
        moves += np.kron(switches, np.diag(activity * np.ones(shape[1])))
        return _transitions(_generator(moves), 1.0)[start].reshape(shape)

    def _species(self, state: ArrayLike) -> dict:
        free = dict(zip(self.ranges, state, strict=True))
        return free | {k: evaluate(v, free | {"lost": self.lost}) for k, v in self.implied.items()}

    @cached_property
    def _states(self) -> Floats:
        return np.reshape(np.meshgrid(*self.ranges.values(), indexing="ij"), (len(self.ranges), -1))

    def _places(self, states: Floats) -> Floats:
        """The column of each in `_states`, or of the nearest that is there."""
        lows, sizes = np.transpose([(each.start, len(each)) for each in self.ranges.values()])
        return np.ravel_multi_index(tuple(states - lows[:, None]), sizes, mode="clip")

    @cached_property
    def _moves(self) -> tuple[sparse.csr_array, Floats]:
        """The rates between states, and whether the ranges cut a reaction off in each."""
        species, size = self._species(1.0 * self._states), self._states.shape[1]
        moves, cut = sparse.csr_array((size, size)), np.zeros(size, dtype=bool)
        for equation, law in self.laws.items():
            change = [[Reaction(equation, law).change(name)] for name in self.ranges]
            if np.any(change):
                # A state with a negative implied count is never entered, and may have any rates.
                rates = np.abs(evaluate(law, species)) + np.zeros(size)
                places = self._places(self._states + change)
                inside = (self._states[:, places] == self._states + change).all(axis=0)
                moves += sparse.csr_array((rates * inside, (np.arange(size), places)), moves.shape)
                cut |= ~inside & (rates > 0)
        return moves, cut

    def _reduced(self, hazards: ArrayLike) -> Basins:
        """From the time spent in each state between one visit to a centre and the next.

        Such an excursion is short however rare a passage is, so its equations are well conditioned.
        Solved without pivoting, they keep their relative accuracy far into the tails.
        """
        moves, cut = self._moves
        hazards = hazards + np.zeros(len(cut))
        centres = self._places(np.transpose(self.centres))
        rest = np.setdiff1d(np.arange(len(cut)), centres)
        leaving = (sparse.diags_array(moves.sum(axis=1) + hazards) - moves)[rest][:, rest]
        factors = splu(leaving.T.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        stays = np.zeros((len(centres), len(cut)))
        stays[:, centres] = np.eye(len(centres))
        stays[:, rest] = factors.solve(moves[centres][:, rest].toarray().T).T
        stays /= stays.sum(axis=1, keepdims=True)
        if (cut_off := float((stays @ cut).max())) > LARGEST_CUT:
            raise LeakError(f"{cut_off:.2g} of the probability is at the ends of {self.ranges}")
        rates = np.column_stack([stays @ moves[:, centres], stays @ hazards])
        generator = _generator(self.relaxations * np.pad(rates, ((0, 1), (0, 0))))
        laws = stays.reshape(len(centres), len(self.counts), -1).sum(axis=2)
        return Basins(laws, generator, cut_off)


def _generator(rates: Floats) -> Floats:
    moves = rates - np.diag(np.diag(rates))
    return moves - np.diag(moves.sum(axis=1))


def _transitions(generator: Floats, times: ArrayLike) -> Floats:
    """exp(generator × time). Rescaling each square's rows keeps slow rates beside fast ones."""
    squarings = int(np.log2(1 + np.abs(generator).max())) + 1
    chances = expm(np.multiply.outer(times, generator / 2.0**squarings)).clip(0)
    for _ in range(squarings):
        chances = chances @ chances
        chances /= chances.sum(axis=-1, keepdims=True)
    return chances
