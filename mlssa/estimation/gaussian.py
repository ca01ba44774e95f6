"""Quantities of a state that is normally distributed around a solution of the rate equations."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mlssa.deterministic.linear_noise import LinearNoise, Variances
from mlssa.deterministic.noise_free import noisy_ids
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.steady_state import steady_variances
from mlssa.estimation.normal_means import NormalMeans
from mlssa.estimation.quantities import STEPS, Quantities
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, symbol, symbols_in, walk

_LYAPUNOV_WORK = 5  # times the cube of the unknowns, for the noise at a steady state


class Gaussian:
    """An infinite time stands for the end of the `solution`. Arrays are times × quantities."""

    def __init__(self, quantities: Quantities, solution: Solution, times: Floats) -> None:
        self.solution, self._steady = solution, times[0] == math.inf
        times = solution.instants(np.minimum(times, solution.times[-1]))
        self.states = solution.at(times)
        self._values = solution.equations.runnable.values_at(self.states.T)
        self.quantities = quantities.around(times, quantities.observed(self._values, times))
        self._observables = list(quantities.observables)

    @cached_property
    def values(self) -> Floats:
        quantities = self.quantities
        means = np.zeros((len(quantities.times), len(quantities.features)))
        on_solution, averaged = quantities.values(means), np.array(quantities.averaged)
        if not averaged.any():
            return on_solution
        used = np.unique(quantities.blocks[averaged][quantities.in_block[averaged]]).tolist()
        features = quantities.feature_formulas()
        means[:, used] = self.evaluate([self.means.mean(features[f]) for f in used])
        for column in set(used).difference(quantities.first_moments):
            if self.stepped[[observable for observable, _ in quantities.features[column]]].any():
                means[:, column] = np.nan
        return np.where(averaged, quantities.values(means), on_solution)

    @cached_property
    def means(self) -> NormalMeans:
        """Of the features, the observables and their parts."""
        noisy = noisy_ids(self.solution.equations.runnable)
        return NormalMeans(self.quantities.feature_formulas(), noisy)

    def evaluate(self, formulas: list[Expr]) -> Floats:
        """Times × formulas of the state, and of the covariances that `means` has named."""
        values, times = self._values | self.quantities.centre_values(), self.quantities.times
        if names := [name for name in symbols_in(*formulas) if name in self.means.pairs]:
            covariances = self._covariances([self.means.pairs[name] for name in names])
            values |= dict(zip(names, covariances.T, strict=True))
        columns = np.broadcast_arrays(times, *evaluate(formulas, values, times))
        return np.column_stack(columns)[:, 1:]

    def spreads(self) -> Floats:
        """NaN for a function of statistics, a step or a peak."""
        quantities = self.quantities
        if (quantities.plain < 0).all():
            return np.full((len(quantities.times), len(quantities.plain)), np.nan)
        columns = [quantities.features[feature][0][0] for feature in quantities.plain]
        unknown = (quantities.plain < 0) | self.stepped[columns]
        return np.where(unknown, np.nan, np.sqrt(self.variances.values[:, columns]))

    def least_work(self) -> float:
        """Of the variances."""
        equations, times = self.solution.equations, len(self.quantities.times)
        if self._steady:
            return _LYAPUNOV_WORK * equations.size**3
        return LinearNoise.least_work(self.solution, times, len(self._observables))

    @cached_property
    def variances(self) -> Variances:
        """Of the observables."""
        return self._variances(self._own_gradients)

    @cached_property
    def _own_gradients(self) -> Floats:
        return self._gradients(self._observables)

    @cached_property
    def stepped(self) -> NDArray[np.bool_]:
        """Whether each observable only moves in steps, or holds a peak."""
        system = self.solution.equations.system
        ids, peaks = set(system.layout.ids), system.network.peaks.keys()

        def is_stepped(formula: Expr, moves: bool) -> bool:
            steps = () if moves else (part for part in walk([formula]) if part.op in STEPS)
            return bool(ids.intersection(symbols_in(*steps)) or peaks & symbols_in(formula))

        moving = np.asarray(self._own_gradients.any(axis=(0, 2)))
        return np.array([*map(is_stepped, self._observables, moving)])

    def _covariances(self, pairs: list[tuple[Expr, Expr]]) -> Floats:
        """Times × pairs. That of two formulas follows from the variance of their sum."""
        formulas = list(dict.fromkeys(formula for pair in pairs for formula in pair))
        if all(a is b and a in self.quantities.observables for a, b in pairs):
            return self.variances.values[:, [self._observables.index(a) for a, _ in pairs]]
        first, second = np.array([[formulas.index(each) for each in pair] for pair in pairs]).T
        gradients, mixed = self._gradients(formulas), first != second
        # They are brought to one size, or the smaller would be lost in the sum.
        sizes = np.linalg.norm(gradients * self.solution.equations.units, axis=2)
        gradients /= np.where(sizes, sizes, 1.0)[..., None]
        sums = gradients[:, first[mixed]] + gradients[:, second[mixed]]
        variances = self._variances(np.concatenate([gradients, sums], axis=1)).values
        found = variances[:, first]
        of_sums, if_independent = variances[:, len(formulas) :], found + variances[:, second]
        found[:, mixed] = (of_sums - if_independent[:, mixed]) / 2
        return found * sizes[:, first] * sizes[:, second]

    def _variances(self, gradients: Floats) -> Variances:
        with np.errstate(all="ignore"):
            if self._steady:
                return steady_variances(self.solution, gradients[0])
            return LinearNoise(self.solution, self.quantities.times, gradients).variances()

    def normal(self, formulas: list[Expr]) -> tuple[Floats, Floats]:
        """The values and standard deviations of other formulas."""
        return self.evaluate(formulas), np.sqrt(self._variances(self._gradients(formulas)).values)

    def _gradients(self, formulas: list[Expr]) -> Floats:
        """Times × formulas × unknowns, with one time if they are constant."""
        row_of = {name: row for row, name in enumerate(self.solution.equations.system.layout.ids)}
        slopes = {
            (column, row_of[name]): derivative(formula, symbol(name))
            for column, formula in enumerate(formulas)
            for name in symbols_in(formula)
            if name in row_of
        }
        values = evaluate(slopes.values(), self._values, self.quantities.times)
        gradients = np.zeros((max([1, *map(np.size, values)]), len(formulas), len(row_of)))
        for place, value in zip(slopes, values, strict=True):
            gradients[:, *place] = np.nan_to_num(value, posinf=0.0, neginf=0.0)
        return gradients
