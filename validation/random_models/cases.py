"""A case is a network, a question, a target and a method, all fixed by an integer index."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import mlssa
from validation.master_equation import Floats
from validation.random_models.disturbed import DISTURBANCES, FAST_PARTS, draw_disturbed, draw_scale
from validation.random_models.families import FAMILIES, STIFF_FAMILIES, draw_network, log_uniform
from validation.random_models.features import FEATURE_FAMILIES, draw_feature_network
from validation.random_models.network import Network, rounded
from validation.random_models.quantities import KINDS, Quantity, draw_quantity
from validation.random_models.scarce import SCARCE_FAMILIES, draw_scarce
from validation.random_models.truth import Truth, cached_truth, has_whole_law, solve_network

METHODS = ("auto", "direct", "unbiased", "adaptive", "biased")
# Cases from this index on have millions of events a path or far more, and so take these methods.
FIRST_STIFF_CASE, STIFF_METHODS = 10**6, ("auto", "adaptive")
# Stiff cases take these in turn: a whole family, or a pair of a fast part and a disturbance.
_PAIR = (FAST_PARTS, DISTURBANCES)
STIFF_ROTATION = ((STIFF_FAMILIES,), _PAIR, (SCARCE_FAMILIES,), _PAIR)
# Pairs and scarce families ask for these equally often, since a mean shows little of the noise.
FLUCTUATION_KINDS = ("mean", "variance", "standard_deviation", "probability")
# Cases from this index on have rate rules, delays, draws or fractions, and take every method.
FIRST_FEATURE_CASE = 2 * 10**6
TARGETS = ("half_width", "rtol", "mse")
Z = 1.96
# Controls are the default, and have the most to go wrong.
CONTROLS_SHARE = 0.6
# Of cases with a time course, and of cases with two quantities. Most calls ask for one number.
COURSE_SHARE, PAIR_SHARE = 0.15, 0.12
# Targets are sized by the plain paths that they would need: from hardly enough for a normal
# mean, to so many that only controls reach them.
FEWEST_PATHS, MOST_PATHS = 30, 1e7
# The firings that a run may be expected to take, which is about 0.15 s on small models.
WORK = 1e7
# Starting and recording a path costs about as much as this many firings.
PATH_OVERHEAD = 30
# The rare outcomes that a few hundred controlled paths miss, yet which can shift a mean visibly.
RARE_CHANCES = (3e-6, 2e-2)
# Of controlled cases with such an outcome, the share whose target is set by its effect.
RARE_TARGET_SHARE = 0.7
# Such a half-width over chance × effect. At the low end, missing the outcome is a gross error.
RARE_TARGET_RANGE = (0.15, 1.5)
# The spread of the rarest probability that is asked for. A quantity that hardly varies gets a
# target as if it had this spread, and not one that is below the solver's error.
LEAST_SPREAD = 0.03
# A relative target above this is met by an interval that nearly holds zero.
LARGEST_RTOL = 0.5
# The solvers' relative error. Without it, an exact answer with a half-width of 0 would miss.
SOLVER_ERROR = 1e-9


@dataclass(frozen=True)
class Target:
    argument: str
    size: float
    plain_paths: float  # how many plain exact paths would reach it
    rare: bool = False  # whether it was set by the effect of a rare outcome


@dataclass(frozen=True)
class Case:
    index: int
    family: str
    network: Network
    times: list[float]
    truth: Truth
    quantities: list[tuple[str, Quantity]]  # each with its observable
    method: str
    controls: bool
    argument: str  # the kind of target

    @cached_property
    def model(self) -> mlssa.Model:
        return self.network.model()

    @property
    def formulas(self) -> list[str]:
        return [quantity.formula for _, quantity in self.quantities]

    @cached_property
    def values(self) -> Floats:
        """The true values, by quantity and then time."""
        laws = self.truth.laws
        return np.array([[q.solve(law)[0] for law in laws[name]] for name, q in self.quantities])

    @cached_property
    def spreads(self) -> Floats:
        """The standard error of each value from n plain paths, times √n."""
        variances = [
            [law.probabilities @ quantity.solve(law)[1] ** 2 for law in self.truth.laws[name]]
            for name, quantity in self.quantities
        ]
        return np.sqrt(variances)

    @property
    def errors(self) -> Floats:
        """The most by which each true value may be wrong."""
        approximation = self.truth.error * np.maximum(self.spreads, LEAST_SPREAD)
        return approximation + SOLVER_ERROR * (1 + np.abs(self.values))

    @cached_property
    def rare_outcome(self) -> tuple[float, float]:
        """The chance of the rarer side of the separatrix, and its effect on the first quantity."""
        if self.network.separatrix is None:
            return 0.0, 0.0
        name, quantity = self.quantities[0]
        law = self.truth.laws[name][-1]
        side = law.states[0] > self.network.separatrix
        if law.probabilities @ side > 0.5:
            side = ~side
        chance = float(law.probabilities @ side)
        shift = abs(float(law.probabilities @ (side * quantity.solve(law)[1])))
        return chance, shift / (chance * (1 - chance)) if chance else 0.0

    def target(self, controls: bool) -> Target:
        rng = np.random.default_rng([self.index, 1, controls])
        chance, effect = self.rare_outcome
        rare = controls and RARE_CHANCES[0] < chance < RARE_CHANCES[1] and effect > 0
        if rare and rng.random() < RARE_TARGET_SHARE:
            half_width = chance * effect * log_uniform(rng, *RARE_TARGET_RANGE)
            paths = (Z * max(self.spreads[0, -1], LEAST_SPREAD) / half_width) ** 2
            # A little past the limit, the outcome still shifts the value by a visible share.
            if paths < 10 * MOST_PATHS and self.quantities[0][1].control_gain > 1:
                return self.target_for(float(np.clip(paths, FEWEST_PATHS, MOST_PATHS)), rare=True)
        affordable = WORK / (self.truth.events + PATH_OVERHEAD)
        most = affordable * (self._control_gain() if controls else 1)
        most = float(np.clip(most, 2 * FEWEST_PATHS, MOST_PATHS))
        return self.target_for(log_uniform(rng, FEWEST_PATHS, most))

    def target_for(self, paths: float, rare: bool = False) -> Target:
        """The target that this many plain paths reach in every entry."""
        widths = Z * np.maximum(self.spreads.max(axis=1), LEAST_SPREAD) / np.sqrt(paths)
        with np.errstate(divide="ignore"):
            rtol = (widths / np.abs(self.values).max(axis=1)).max()
        sizes = {"half_width": widths.max(), "rtol": rtol, "mse": (widths.max() / Z) ** 2}
        vague = self.argument == "rtol" and rtol > LARGEST_RTOL
        argument = "half_width" if vague else self.argument
        return Target(argument, rounded(sizes[argument]), rounded(paths), rare)

    def _control_gain(self) -> float:
        """A guess at the factor by which controls cut the variance."""
        if not self.network.near_linear:
            return 1
        name = self.quantities[0][0]
        chance, effect = self.rare_outcome
        # Controls leave a share of about 1/count from nonlinear laws, and all of a rare outcome.
        left = 1 / (1 + self.truth.laws[name][-1].mean(lambda x: x[0]))
        left += chance * (1 - chance) * (effect / max(self.spreads[0, -1], LEAST_SPREAD)) ** 2
        return max(1, min(1 / left, *(quantity.control_gain for _, quantity in self.quantities)))

    def arguments(self, method: str, controls: bool, target: Target) -> dict[str, Any]:
        """For `mlssa.estimate`, after the model."""
        return {
            "of": self.formulas if len(self.formulas) > 1 else self.formulas[0],
            "t": self.times if len(self.times) > 1 else self.times[0],
            target.argument: target.size,
            "method": method,
            "control_variates": controls,
        }


def families_at(index: int) -> list[str]:
    """The names that cases of this index's study may have."""
    if index >= FIRST_FEATURE_CASE:
        return list(FEATURE_FAMILIES)
    if index >= FIRST_STIFF_CASE:
        return [*STIFF_FAMILIES, *SCARCE_FAMILIES, *FAST_PARTS, *DISTURBANCES]
    return list(FAMILIES)


def names_of(index: int) -> tuple[str, ...]:
    """A case's family, or else its fast part and its disturbance."""
    if not FIRST_STIFF_CASE <= index < FIRST_FEATURE_CASE:
        return (_chosen(families_at(index), index),)
    return tuple(_chosen(names, index) for names in STIFF_ROTATION[index % len(STIFF_ROTATION)])


def _chosen(names: Iterable[str], index: int) -> str:
    """By rendezvous hashing, so that a new name leaves the other names' cases as they are."""
    return max(names, key=lambda name: hashlib.sha256(f"{name} {index}".encode()).digest())


def family_of(index: int) -> str:
    return ", ".join(names_of(index))


def methods_of(index: int) -> tuple[str, ...]:
    return STIFF_METHODS if FIRST_STIFF_CASE <= index < FIRST_FEATURE_CASE else METHODS


def draw_case(index: int) -> Case:
    family, names = family_of(index), names_of(index)
    network_rng, rng = np.random.default_rng([index, 0]), np.random.default_rng([index, 2])
    method, argument = (
        str(rng.choice(methods_of(index))),
        str(rng.choice(TARGETS, p=[0.45, 0.35, 0.2])),
    )
    controls = bool(rng.random() < CONTROLS_SHARE)
    if len(names) == 2 or family in SCARCE_FAMILIES:
        if len(names) == 2:
            network = draw_disturbed(*names, network_rng, *draw_scale(network_rng))
            truth = solve_network(network, times := [network.end])
        else:
            network = draw_scarce(family, network_rng)
            truth = cached_truth(network, times := [network.end])
        ((name, (law,)),) = truth.laws.items()
        kinds = rng.permutation(FLUCTUATION_KINDS) if has_whole_law(network) else ["mean"]
        chosen = [(name, next(filter(None, (KINDS[k].draw(rng, name, law) for k in kinds))))]
        return Case(index, family, network, times, truth, chosen, method, controls, argument)

    draw = draw_feature_network if index >= FIRST_FEATURE_CASE else draw_network
    network = draw(family, network_rng)
    count = int(rng.integers(2, 5)) if rng.random() < COURSE_SHARE else 1
    times = [rounded(network.end * (i + 1) / count) for i in range(count)]
    truth = cached_truth(network, times)

    observed = [network.observed[0]]
    if rng.random() < PAIR_SHARE:
        observed.append(network.observed[-1])
    quantities = {}
    for name in observed:
        narrowest = min(truth.laws[name], key=lambda law: law.variance(lambda x: x[0]))
        quantity = draw_quantity(rng, name, narrowest, has_whole_law(network))
        quantities[quantity.formula] = (name, quantity)
    chosen = list(quantities.values())
    return Case(index, family, network, times, truth, chosen, method, controls, argument)
