"""Quantities as functions of means.

Kernels evaluate *observables*, formulas of the state. A *feature* is a product of powers of
observables, each less a centre near its mean so that large counts lose no digits. The levels
estimate the features' means, and each quantity is a formula of those.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.errors import Notice
from mlssa.model.calculus import degrees, derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import (
    COMPARISONS,
    LOGIC,
    ONE,
    ZERO,
    Expr,
    add,
    dependents,
    mul,
    node,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from mlssa.model.internal import network_of, values_of
from mlssa.model.model import Model
from mlssa.model.path_statistics import Record, is_race, recording
from mlssa.model.quantity import parse_quantity

# (observable, power) pairs
Feature = tuple[tuple[int, int], ...]

HIGHEST_MOMENT = 12
# The delta method takes these for flat, and would give them no error.
STEPS = (*COMPARISONS, *LOGIC, "floor", "ceil")
_STEPS_AND_KINKS = (*STEPS, "rem", "min", "max")


class Quantities:
    """records: what the path statistics need of a path, if there are any.
    model: the given one, with the ids that keep those. The observables are formulas of its state.
    endless: `first_time` has no cut-off.
    averaged: whether each is written as a statistic, or as a product or power of what varies.
        Without paths, the others are read off the rate equations' solution.
    """

    def __init__(
        self, texts: Sequence[str], model: Model, times: Sequence[float], endless: bool = False
    ) -> None:
        self._network, self._constants, self._endless = network_of(model), values_of(model), endless
        self.records: dict[str, Record] = {}
        self._unprotected: list[Expr] = []  # the observables, before their edges are protected
        self.times = np.array(times)
        self.observables: dict[Expr, str] = {}
        self.features: list[Feature] = []
        self.has_statistics = False
        self.averaged: list[bool] = []
        self.notices: list[Notice] = []
        self.meanings: dict[str, Expr] = {}
        self._formulas = [self._parse(text) for text in texts]
        self.model = recording(model, self.records, is_race(self._unprotected, self.records))
        self._slopes: list[Expr] = []
        used = [[int(s[2:]) for s in symbols_in(f) if s.startswith("#m")] for f in self._formulas]
        width = max(1, *map(len, used))
        # The features behind each quantity, made up to one width with repeats that have no slope.
        self.blocks = np.array([(row + [0] * width)[:width] for row in used])
        self.in_block = np.arange(width) < np.array([[len(row)] for row in used])
        for formula, row in zip(self._formulas, used, strict=True):
            self._slopes += [derivative(formula, symbol(f"#m{f}")) for f in row]
            self._slopes += [ZERO] * (width - len(row))
        self.centres = np.zeros((len(times), len(self.observables)))
        products = (feature for feature in self.features if feature[1:] or feature[0][1] > 1)
        self.centred = sorted({observable for feature in products for observable, _ in feature})
        self.first_moments = [self.features.index(((o, 1),)) for o in range(len(self.observables))]
        # For a quantity that is one observable's mean, that mean's feature; else -1.
        means = {self._mean_of(o): feature for o, feature in enumerate(self.first_moments)}
        self.plain = np.array([means.get(formula, -1) for formula in self._formulas])
        self.is_condition = truths = [o.op in (*COMPARISONS, *LOGIC) for o in self.observables]
        self.probability = np.array([f >= 0 and truths[self.features[f][0][0]] for f in self.plain])

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset(symbols_in(*self.observables))

    @cached_property
    def conditional(self) -> list[bool]:
        """Whether each observable compares the state with something. Only paths can say how often
        that comes out true.
        """
        varying = {*self._network.state_ids, *self.records}

        def compares(formula: Expr) -> bool:
            records = (self.records[id_] for id_ in symbols_in(formula) if id_ in self.records)
            followed = self._network.inline(each.of for each in records if each.kind != "passage")
            tests = (part for part in walk([formula, *followed]) if part.op in COMPARISONS)
            return not varying.isdisjoint(symbols_in(*tests))

        return list(map(compares, self.observables))

    def reading(self, observables: Sequence[bool] | NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether each quantity depends on any of those that are marked."""
        features = np.array([any(observables[o] for o, _ in each) for each in self.features])
        return np.asarray((features[self.blocks] & self.in_block).any(axis=1))

    @cached_property
    def curved(self) -> list[bool]:
        """Whether each observable is other than linear in the state."""
        found = degrees(self.observables, self._may_vary)
        return [found[formula] > 1 for formula in self.observables]

    def observed(self, values: dict[str, Any], times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Times × observables, from the ids' `values` at those times."""
        columns = evaluate(self.observables, values, times)
        return np.column_stack([np.broadcast_to(column, times.shape) for column in columns])

    def without_noise(
        self, times: NDArray[np.float64], observed: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Times × quantities, from the observables of the rate equations. It is NaN for what they
        cannot say: a probability, a higher moment, or a statistic that may be made of those.
        """
        means = np.full((len(times), len(self.features)), np.nan)
        means[:, self.first_moments] = np.where(self.conditional, np.nan, observed)
        values = self.around(times, np.zeros(observed.shape)).values(means)
        is_said = np.isfinite(values) & ~(self.reading(self.curved) & (self.plain < 0))
        return np.where(is_said, values, np.nan)

    @property
    def formulas(self) -> list[Expr]:
        """The observables, and the quantities as formulas of their features' means."""
        return [*self.observables, *self._formulas]

    def around(
        self, times: NDArray[np.float64], centres: NDArray[np.float64],
        values: Mapping[str, Any] | None = None,
    ) -> Quantities:  # fmt: skip
        """The same at other times, with the features centred elsewhere, and at other `values`."""
        moved = copy.copy(self)
        moved.times, moved.centres = times, centres
        moved._constants = {**self._constants, **(values or {})}
        return moved

    def feature_formulas(self) -> list[Expr]:
        """Each feature as a formula of the state and of `centre_values`."""
        centred = [formula - symbol(f"#c{o}") for o, formula in enumerate(self.observables)]
        return [mul(*(centred[o] ** power for o, power in feature)) for feature in self.features]

    def features_of(self, observed: NDArray[np.float64]) -> NDArray[np.float64]:
        """From the observables to the features, along the last axis."""
        powers = ([observed[..., o] ** power for o, power in f] for f in self.features)
        return np.stack([np.prod(factors, axis=0) for factors in powers], axis=-1)

    def fixed(self, certain: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The features that follow from the `certain` observables, with NaN for the others, and
        which quantities need no others.
        """
        features = self.features_of(certain - self.centres)
        known = ~np.isnan(features[:, self.blocks])
        return features, np.asarray(known.all(axis=2, where=self.in_block))

    def centre_values(self) -> dict[str, NDArray[np.float64]]:
        return {f"#c{o}": column for o, column in enumerate(self.centres.T)}

    def recentred(self, means: NDArray[np.float64]) -> Quantities:
        """With the centres moved to the observables' means. Earlier samples no longer fit."""
        centres = self.centres.copy()
        centres[:, self.centred] += means[:, [self.first_moments[o] for o in self.centred]]
        return self.around(self.times, centres)

    def values(self, means: NDArray[np.float64]) -> NDArray[np.float64]:
        """From the features' means (times × features) to the quantities (times × quantities)."""
        return self._evaluate(self._formulas, means)

    def of_sample(self, observed: NDArray[np.float64]) -> NDArray[np.float64]:
        """The quantities at one time, from points × observables."""
        centres = np.nan_to_num(observed.mean(axis=0, keepdims=True))
        means = self.features_of(observed - centres).mean(axis=0, keepdims=True)
        return self.around(self.times, centres).values(means)

    def slopes(self, means: NDArray[np.float64]) -> NDArray[np.float64]:
        """How each quantity moves with the means in its block: times × quantities × block."""
        return self._evaluate(self._slopes, means).reshape(len(means), *self.blocks.shape)

    def hessian_terms(
        self, means: NDArray[np.float64], errors: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The most that errors in the means add at second order: times × quantities.

        It is all that is left where the slopes vanish, as for the square of a mean near 0.
        """
        sums = np.zeros((len(means), len(self._formulas)))
        if self._hessians:
            quantity, a, b = np.array(list(self._hessians)).T
            curvatures = self._evaluate(list(self._hessians.values()), means)
            terms = np.abs(curvatures) * errors[:, a] * errors[:, b] / np.where(a == b, 2, 1)
            np.add.at(sums.T, quantity, np.where(np.isfinite(terms), terms, 0.0).T)
        return sums

    @cached_property
    def _hessians(self) -> dict[tuple[int, int, int], Expr]:
        """By (quantity, feature, feature), where they are not zero."""
        curvatures, width = {}, self.blocks.shape[1]
        for quantity, block in enumerate(self.blocks):
            places = np.flatnonzero(self.in_block[quantity])
            for a, b in itertools.combinations_with_replacement(places, 2):
                curvature = derivative(self._slopes[quantity * width + a], symbol(f"#m{block[b]}"))
                if curvature is not ZERO:
                    curvatures[quantity, block[a], block[b]] = curvature
        return curvatures

    def _evaluate(self, formulas: list[Expr], means: NDArray[np.float64]) -> NDArray[np.float64]:
        values = self._constants | self.centre_values()
        values |= {f"#m{f}": column for f, column in enumerate(means.T)}
        result = np.empty((len(means), len(formulas)))
        for column, value in enumerate(evaluate(formulas, values, self.times)):
            result[:, column] = value
        return result

    def _parse(self, text: str) -> Expr:
        network, self._text = self._network, text
        statistics: dict[str, tuple[int, Callable[..., Expr]]] = {
            "mean": (1, self._mean),
            "var": (1, lambda x: self._central(x, x)),
            "sd": (1, lambda x: node("sqrt", self._central(x, x))),
            "cv": (1, lambda x: node("sqrt", self._central(x, x)) / self._mean(x)),
            "fano": (1, lambda x: self._central(x, x) / self._mean(x)),
            "cov": (2, self._central),
            "corr": (2, self._correlation),
            "moment": (2, lambda x, k: self._mean(x ** _order(k))),
            "central_moment": (2, lambda x, k: self._central(*[x] * _order(k))),
            "skewness": (1, lambda x: self._central(x, x, x) / self._central(x, x) ** 1.5),
            "kurtosis": (1, lambda x: self._central(x, x, x, x) / self._central(x, x) ** 2),
        }
        builders = {name: _with_arity(name, *entry) for name, entry in statistics.items()}
        parsed = parse_quantity(text, network, self._constants, builders, self._endless)
        self.notices += [notice for notice in parsed.notices if notice not in self.notices]
        self.meanings |= parsed.meanings
        self.records |= parsed.records
        formula = network.inline([parsed.formula])[0]
        names = symbols_in(formula)
        if not any(name.startswith("#") for name in names):
            # A rate or a concentration stands as one id, as does an id that has a rule.
            named = {
                meaning: symbol(word)
                for word, meaning in parsed.meanings.items()
                if meaning.args and network.varies(meaning)
            }
            (written,) = substitute([parsed.formula], named)
            self.averaged.append(1 < degrees([written], self._may_vary)[written] < math.inf)
            return self._mean(formula)
        self.has_statistics = True
        self.averaged.append(True)
        if loose := [name for name in names if name in (*network.state_ids, *self.records)]:
            part = repr(loose[0]) if loose[0] in network.ids else "a path statistic"
            raise ValueError(
                f"in {text!r}, {part} differs from path to path but stands outside the statistics. "
                f"Write mean({loose[0] if loose[0] in network.ids else '...'}), for example."
            )
        if any(part.op in _STEPS_AND_KINKS for part in _around_means(formula)):
            raise ValueError(
                f"{text!r} jumps or turns a corner as a statistic varies, so it has no error bar. "
                "Estimate the statistic itself, or put the comparison inside mean()."
            )
        return formula

    def _may_vary(self, part: Expr) -> bool:
        is_constant = part.value in self._constants and part.value not in self._network.state_ids
        return part.op == "symbol" and not is_constant

    def _observe(self, formula: Expr) -> int:
        self._unprotected.append(formula)
        formula = self._network.evaluable([formula])[0]
        if any(name.startswith("#") for name in symbols_in(formula)):
            raise ValueError("statistics cannot be nested. Use central_moment(X, k), for example.")
        self.observables.setdefault(formula, self._text)
        observable = list(self.observables).index(formula)
        self._feature_mean([observable])
        return observable

    def _feature_mean(self, observables: Sequence[int]) -> Expr:
        feature = tuple(sorted(Counter(observables).items()))
        if feature and feature not in self.features:
            self.features.append(feature)
        return symbol(f"#m{self.features.index(feature)}") if feature else ONE

    def _mean_of(self, observable: int) -> Expr:
        return symbol(f"#c{observable}") + self._feature_mean([observable])

    def _mean(self, formula: Expr) -> Expr:
        return self._mean_of(self._observe(formula))

    def _central(self, *formulas: Expr) -> Expr:
        """The mean of the product of the formulas' deviations from their means."""
        observables = [self._observe(formula) for formula in formulas]
        offsets = [self._feature_mean([observable]) for observable in observables]
        if len(set(observables)) > 1:
            return self._feature_mean(observables) - mul(*offsets)
        order, terms = len(observables), []
        for k in range(order + 1):
            shifts = [-offsets[0]] * (order - k)
            terms.append(math.comb(order, k) * self._feature_mean(observables[:k]) * mul(*shifts))
        return add(*terms)

    def _correlation(self, x: Expr, y: Expr) -> Expr:
        return self._central(x, y) / node("sqrt", self._central(x, x) * self._central(y, y))


def _around_means(formula: Expr) -> set[Expr]:
    return dependents([formula], lambda part: part.op == "symbol" and part.value.startswith("#"))


def _order(order: Expr) -> int:
    if order.op != "number" or order.value not in range(1, HIGHEST_MOMENT + 1):
        raise ValueError(
            f"the order of a moment must be a whole number from 1 to {HIGHEST_MOMENT}."
        )
    return int(order.value)


def _with_arity(
    name: str, arity: int, build: Callable[..., Expr]
) -> Callable[[Sequence[Expr]], Expr]:
    def checked(args: Sequence[Expr]) -> Expr:
        if len(args) != arity:
            raise ValueError(f"{name} takes {arity} argument(s), not {len(args)}.")
        return build(*args)

    return checked
