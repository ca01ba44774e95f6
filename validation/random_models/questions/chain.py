"""The master equation on a box of counts, extended to what depends on a whole path.

The unknown is an array of states × columns. The columns hold powers of a sum along the path, the
count of a reaction's firings, or the paths that have kept within each of several bounds.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special, stats
from scipy.integrate import solve_ivp

from validation.master_equation import Floats, LeakError
from validation.random_models.network import evaluate
from validation.random_models.questions.system import System

# A derivative divides this by a step of about 1e-4, and still keeps six digits.
LARGEST_LEAK = 1e-11
# A chance so far below that leak that it hardly matters how few times it is looked for.
NEGLIGIBLE, SNAPSHOTS = 1e-18, 8
POWERS = np.arange(5)  # The error of a variance needs the fourth moment.

Slope = Callable[[Floats], Floats]
# From the generator, and each reaction's rates of arrival, the slope of the columns.
Extension = Callable[[sparse.csr_array, Mapping[str, sparse.csr_array]], Slope]


class Chain:
    """Paths stop for good where the condition `stop` holds. Those that leave the box are lost."""

    def __init__(self, system: System, stop: str = "0") -> None:
        assert system.limits is not None
        self.system = system
        self._shape = tuple(system.limits[name] + 1 for name in system.initial)
        states = np.indices(self._shape, dtype=float).reshape(len(self._shape), -1)
        self.counts = dict(zip(system.initial, states, strict=True))
        self.size = states.shape[1]
        self.stopped = self.at_states(stop) != 0
        self.start = np.zeros(self.size)
        self.start[np.ravel_multi_index(tuple(system.initial.values()), self._shape)] = 1
        for when, variable, value in system.schedule:
            if when == 0:
                self.start = self._jump(variable, value, system.values, False) @ self.start

    def at_states(self, formula: str, values: Mapping[str, Any] | None = None) -> Floats:
        known = {**self.system.values, **(values or {}), **self.counts}
        return evaluate(formula, known) + np.zeros(self.size)

    def generator(
        self, values: Mapping[str, float]
    ) -> tuple[sparse.csr_array, dict[str, sparse.csr_array]]:
        """With each reaction's rates of arrival. Column j has the moves from state j."""
        arrivals, leaving = {}, np.zeros(self.size)
        for name, reaction in self.system.reactions.items():
            rates = self.at_states(reaction.law, values) * ~self.stopped
            if not (rates >= 0).all():
                raise ValueError(f"{reaction.law} is negative or undefined within the limits")
            reached = {s: x + reaction.change(s) for s, x in self.counts.items()}
            if self.system.reset:
                condition, species, value = self.system.reset
                fires = evaluate(condition, reached)
                reached[species] = np.where(fires, evaluate(value, reached), reached[species])
            arrivals[name], leaving = self._moves(reached, rates), leaving + rates
        return sparse.csr_array(sum(arrivals.values()) - sparse.diags_array(leaving)), arrivals

    def laws(self, times: Sequence[float]) -> list[Floats]:
        """The probability of each state, at each of the increasing times."""
        laws = self._evolve(self.start, times, lambda generator, _: generator.__matmul__)
        check_leak(1 - laws[-1].sum())
        return laws

    def moments_of_sum(self, t: float, integrand: Floats, counted: str | None = None) -> Floats:
        """The raw moments of ∫ integrand dt plus the firings of the reaction `counted`."""
        # Time adds k·g·Aᵏ⁻¹ to the slope of Aᵏ, and a firing turns Aᵏ into (A + 1)ᵏ.
        by_time = np.diag(POWERS[1:], 1)
        by_firing = np.triu(special.comb(POWERS, POWERS[:, None]), 1)

        def extension(generator: sparse.csr_array, arrivals: Mapping[str, Any]) -> Slope:
            if counted:
                return lambda p: generator @ p + arrivals[counted] @ p @ by_firing
            return lambda p: generator @ p + integrand[:, None] * p @ by_time

        moments = self._evolve(np.outer(self.start, POWERS == 0), [t], extension)[0].sum(axis=0)
        check_leak(1 - moments[0])
        return moments

    def law_of_firings(self, t: float, counted: str, most: int) -> Floats:
        """The probabilities of 0 to `most` firings."""

        def extension(generator: sparse.csr_array, arrivals: Mapping[str, Any]) -> Slope:
            return lambda p: generator @ p - np.diff(arrivals[counted] @ p, prepend=0)

        self.laws([t])
        start = np.outer(self.start, np.arange(most + 1) == 0)
        return self._evolve(start, [t], extension)[0].sum(axis=0)

    def law_of_peak(self, t: float, heights: Floats) -> tuple[Floats, Floats]:
        """The values that the peak of `heights` may have by t, and their probabilities."""
        values = np.unique(heights)
        within = heights[:, None] <= values
        # A bound needs no column if all paths are above it at some time, or none is ever near it.
        laws = np.array(self.laws(np.linspace(0, t, SNAPSHOTS + 1)[1:].tolist()))
        laws = np.vstack([self.start, laws])
        below, above = (laws @ within).min(axis=0), (laws @ ~within).max(axis=0)
        needed = (below > NEGLIGIBLE) & ((above > NEGLIGIBLE) | bool(self.system.timed))
        needed[-1] = True
        values, within = values[needed], within[:, needed]

        def extension(generator: sparse.csr_array, _: object) -> Slope:
            return lambda p: within * (generator @ p)

        cdf = self._evolve(self.start[:, None] * within, [t], extension, within)[0].sum(axis=0)
        return values, np.diff(cdf, prepend=0)

    def _evolve(
        self, p: Floats, times: Sequence[float], extension: Extension, kept: NDArray | bool = True
    ) -> list[Floats]:
        values, now, found = dict(self.system.values), 0.0, {}
        schedule = [each for each in self.system.schedule if 0 < each[0] <= times[-1]]
        for moment in sorted({*times, *(when for when, *_ in schedule)}):
            p, now = self._flow(p, now, moment, values, extension), moment
            for _, variable, value in (each for each in schedule if each[0] == moment):
                if variable in values:
                    values[variable] = evaluate(value, values)
                else:
                    p = kept * (self._jump(variable, value, values, True) @ p)
            found[moment] = p
        return [found[t] for t in times]

    def _flow(
        self, p: Floats, begin: float, end: float, values: dict[str, float], extension: Extension
    ) -> Floats:
        generator, arrivals = self.generator(values | {"wave": 0.0})
        slope, rule = extension(generator, arrivals), self.system.wave
        if rule is None:
            return uniformised(slope, p, end - begin, -generator.diagonal().min())
        at_crest = extension(*self.generator(values | {"wave": 1.0}))

        def forced(t: float, flat: Floats) -> Floats:
            wave, now = evaluate(rule, values | {"time": t}), flat.reshape(p.shape)
            return np.ravel((1 - wave) * slope(now) + wave * at_crest(now))

        solution = solve_ivp(forced, (begin, end), p.ravel(), "DOP853", rtol=1e-12, atol=1e-15)
        if not solution.success:
            raise ValueError(solution.message)
        return np.array(solution.y[:, -1].reshape(p.shape))

    def _jump(
        self, species: str, value: str, values: Mapping[str, float], heed_stop: bool
    ) -> sparse.csr_array:
        """The transition matrix of an assignment, summed over the outcomes of its draw."""
        moving = ~(self.stopped & heed_stop)
        total = sparse.diags_array(1.0 - moving).tocsr()
        chance: Any = 1.0

        def draw(law: Any, outcome: int) -> Callable[..., int]:
            def drawn(*arguments: Any) -> int:
                nonlocal chance
                chance = law.pmf(outcome, *arguments)
                return outcome

            return drawn

        for outcome in range(max(self._shape) if "poisson" in value or "binomial" in value else 1):
            draws = {
                "poisson": draw(stats.poisson, outcome),
                "binomial": draw(stats.binom, outcome),
            }
            reached = self.counts | {species: self.at_states(value, {**values, **draws})}
            total += self._moves(reached, chance * moving)
        return total

    def _moves(self, reached: Mapping[str, Floats], weights: Floats) -> sparse.csr_array:
        states = np.array(list(reached.values()))
        inside = ((states >= 0) & (states < np.array(self._shape)[:, None])).all(axis=0)
        sources = np.flatnonzero(inside & (weights > 0))
        targets = np.ravel_multi_index(tuple(states[:, sources].astype(int)), self._shape)
        return sparse.csr_array((weights[sources], (targets, sources)), (self.size, self.size))


def uniformised(slope: Slope, p: Floats, duration: float, fastest: float) -> Floats:
    """Jensen's series for p′ = slope(p). It is smooth in the rates, so it can be differenced."""
    rate = fastest + 1 / duration
    mean = rate * duration
    weights = stats.poisson.pmf(np.arange(mean + 10 * np.sqrt(mean) + 25), mean)
    total = np.zeros_like(p)
    for weight in weights / weights.sum():
        total += weight * p
        p = p + slope(p) / rate
    return total


def check_leak(lost: float) -> None:
    if lost > LARGEST_LEAK:
        raise LeakError(f"{lost:.2g} of the probability left the limits")
