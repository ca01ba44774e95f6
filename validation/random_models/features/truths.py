"""Solvers for these families. Each gives a function of the times, and shares no code with mlssa."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg import expm

from validation.master_equation import Floats, Law
from validation.random_models.network import Network, Part, Reaction, evaluate
from validation.random_models.truth import LARGEST_LEAK, Draws, Truth, normal_nodes, solve_network

Solver = Callable[[Sequence[float]], Truth]

# A normal score beyond this has a chance of 4e-11, which is below the master equation's leak.
LARGEST_SCORE = 6.5
# The trapezoidal rule errs by about exp(−2π²(width/step)²) on a feature of that width: 4e-14 here.
STEP_OVER_WIDTH = 0.8
# The quantiles of a uniform or a skewed law bend over about this much of the score.
QUANTILE_WIDTH = 0.4


def master(part: Part, draws: Draws | None = None, observed: str = "X") -> Solver:
    return lambda times: solve_network(Network([part], times[-1], [observed]), times, draws)


def substituted(part: Part, name: str, formula: str) -> Part:
    """With a closed form, or a number, for a variable that the laws read."""
    laws = [re.sub(rf"\b{name}\b", f"({formula})", reaction.law) for reaction in part.reactions]
    reactions = [Reaction(r.equation, law) for r, law in zip(part.reactions, laws, strict=True)]
    return replace(part, reactions=reactions)


def partitioned(share: float) -> Callable[[Law], Law]:
    """Each molecule of a lone species is kept with this chance."""

    def after(law: Law) -> Law:
        counts = np.arange(law.states.max() + 1)
        return Law(
            counts[None], stats.binom.pmf(counts[:, None], law.states, share) @ law.probabilities
        )

    return after


def dosed(pmf: Floats) -> Callable[[Law], Law]:
    """A lone species gains a count with this distribution."""

    def after(law: Law) -> Law:
        total = np.convolve(_pmf(law), pmf)
        return Law(np.arange(len(total), dtype=float)[None], total)

    return after


def mixture(solvers: Sequence[Solver], weights: Sequence[float]) -> Solver:
    """Of laws of the count X."""

    def solve(times: Sequence[float]) -> Truth:
        truths, laws = [solver(times) for solver in solvers], []
        for at_one_time in zip(*(truth.laws["X"] for truth in truths), strict=True):
            total = np.zeros(int(max(law.states.max() for law in at_one_time)) + 1)
            for weight, pmf in zip(weights, map(_pmf, at_one_time), strict=True):
                total[: len(pmf)] += weight * pmf
            laws.append(Law(np.arange(len(total), dtype=float)[None], total))
        return Truth({"X": laws}, float(np.dot(weights, [truth.events for truth in truths])))

    return solve


def quadrature(distribution: Any, width: float) -> tuple[Floats, Floats]:
    """Nodes and weights, for a function that changes over `width` standard deviations of a draw."""
    step = STEP_OVER_WIDTH * min(width, QUANTILE_WIDTH)
    scores = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, 1 + int(np.ceil(2 * LARGEST_SCORE / step)))
    weights = stats.norm.pdf(scores)
    return distribution.ppf(stats.norm.cdf(scores)), weights / weights.sum()


def birth_and_death(start: int, birth: float) -> Solver:
    """With deaths at rate 1, the survivors are binomial and the newcomers Poisson."""

    def law(t: float) -> Law:
        newcomers = stats.poisson(birth * -np.expm1(-t))
        pmf = newcomers.pmf(np.arange(newcomers.mean() + 9 * newcomers.std() + 15))
        return dosed(pmf)(partitioned(np.exp(-t))(Law(np.array([[start]]), np.ones(1))))

    return lambda times: Truth({"X": [law(t) for t in times]}, start + 2 * birth * times[-1])


def fed_moments(part: Part, inflow: str, decay: float) -> Solver:
    """The mean and variance of Y, where dY/dt = inflow(X) − decay·Y from Y = 0, and X is alone.

    With mₖ(x) = E[Yᵏ; X = x], the master equation gains mₖ′ = Q·mₖ + k·(inflow·mₖ₋₁ − decay·mₖ).
    """
    assert part.limits is not None
    counts = np.arange(int(part.limits["X"]) + 1)
    size, values = len(counts), {"X": counts.astype(float)}

    def solve(times: Sequence[float]) -> Truth:
        generator = np.zeros((size, size))
        for reaction in part.reactions:
            rates, reached = (
                evaluate(reaction.law, values) + np.zeros(size),
                counts + reaction.change("X"),
            )
            inside = (reached >= 0) & (reached < size)
            generator[reached[inside], counts[inside]] += rates[inside]
            generator[counts, counts] -= rates
        orders = np.arange(3)
        augmented = (
            np.kron(np.eye(3), generator)
            + np.kron(np.diag(orders[1:], -1), np.diag(evaluate(inflow, values)))
            - decay * np.kron(np.diag(orders), np.eye(size))
        )
        moments, laws = np.eye(3 * size)[part.initial["X"]], []
        for begin, end in pairwise([0, *times]):
            moments = expm(augmented * (end - begin)) @ moments
            total, mean, square = moments.reshape(3, size).sum(axis=1)
            if total < 1 - LARGEST_LEAK:
                raise ValueError(f"{1 - total:.2g} of the probability left the limit on X")
            laws.append(normal_nodes(np.array([mean]), np.array([[square - mean**2]])))
        return Truth({"Y": laws}, float(-generator.diagonal() @ moments[:size] * times[-1]))

    return solve


def feedback_moments(start: int, basal: float, gain: float, speed: float, observed: str) -> Solver:
    """X is born at basal + gain·Y and dies at rate 1, while dY/dt = speed·(X − Y) from Y = 0."""
    drift = np.array([[-1, gain], [speed, -speed]])
    # It acts on 1, the two means and the four covariances. Only X's firings add noise.
    matrix = np.zeros((7, 7))
    matrix[1, 0], matrix[1:3, 1:3], matrix[3, :3] = basal, drift, [basal, 1, gain]
    matrix[3:, 3:] = np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift)
    row = "XY".index(observed)

    def solve(times: Sequence[float]) -> Truth:
        moments = [expm(matrix * t)[:, :2] @ [1, start] for t in times]
        laws = [normal_nodes(m[[1 + row]], m[[3 + 3 * row]][None]) for m in moments]
        return Truth({observed: laws}, float(matrix[3] @ moments[-1] * times[-1]))

    return solve


def _pmf(law: Law) -> Floats:
    return np.bincount(law.states[0].astype(int), law.probabilities)
