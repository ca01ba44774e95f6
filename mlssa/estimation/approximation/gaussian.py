"""Quantities of a state that is normally distributed around a solution of the rate equations."""

from __future__ import annotations

import math

import numpy as np

from mlssa.deterministic.linear_noise import LinearNoise, Variances
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solution import Solution
from mlssa.deterministic.steady_state import steady_variances
from mlssa.estimation.quantities import STEPS, Feature, Quantities
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, symbol, symbols_in, walk

_LYAPUNOV_WORK = 5  # times the cube of the unknowns, for the noise at a steady state


class Gaussian:
    """An infinite time stands for the end of the `solution`. Arrays are times × quantities."""

    def __init__(self, quantities: Quantities, solution: Solution, times: Floats) -> None:
        self.solution, self._steady = solution, times[0] == math.inf
        times = np.minimum(times, solution.times[-1])
        self.states = solution.at(times)
        self._values = solution.equations.runnable.values_at(self.states.T)
        self.quantities = quantities.around(times, quantities.observed(self._values, times))
        # The variance of the sum of such a pair gives their covariance.
        self._pairs: list[Feature] = [each for each in quantities.features if each[1:]]
        self._variances: Variances | None = None

    def values(self) -> Floats:
        """Statistics come from the normal distribution's moments."""
        quantities = self.quantities
        means = np.zeros((len(quantities.times), len(quantities.features)))
        for column, feature in enumerate(quantities.features):
            (first, power), *others = feature
            if not others and power % 2:
                continue
            variances = self.variances().values
            if others:
                both = variances[:, len(quantities.observables) + self._pairs.index(feature)]
                means[:, column] = (both - variances[:, first] - variances[:, others[0][0]]) / 2
            else:
                means[:, column] = math.prod(range(1, power, 2)) * variances[:, first] ** (
                    power // 2
                )
        return quantities.values(means)

    def spreads(self) -> Floats:
        """NaN for a function of statistics."""
        quantities = self.quantities
        if (quantities.plain < 0).all():
            return np.full((len(quantities.times), len(quantities.plain)), np.nan)
        columns = [quantities.features[feature][0][0] for feature in quantities.plain]
        return np.where(quantities.plain < 0, np.nan, np.sqrt(self.variances().values[:, columns]))

    def least_work(self) -> float:
        """Of the variances."""
        equations, times = self.solution.equations, len(self.quantities.times)
        if self._steady:
            return _LYAPUNOV_WORK * equations.size**3
        return LinearNoise.least_work(self.solution, times, len(self.quantities.observables))

    def variances(self) -> Variances:
        """Of the observables, and then of the pairs' sums. They are NaN for a step or a peak."""
        with np.errstate(all="ignore"):
            self._variances = self._variances or self._found_variances()
        return self._variances

    def _found_variances(self) -> Variances:
        observables = list(self.quantities.observables)
        gradients = self._gradients(observables)
        system = self.solution.equations.system
        ids, peaks = set(system.layout.ids), system.network.peaks.keys()
        steps = [
            column
            for column, formula in enumerate(observables)
            if not gradients[:, column].any()
            and any(
                part.op in STEPS and ids.intersection(symbols_in(part)) for part in walk([formula])
            )
        ]
        steps += [k for k, formula in enumerate(observables) if peaks & symbols_in(formula)]
        sums = [gradients[:, [a, b]].sum(axis=1, keepdims=True) for (a, _), (b, _) in self._pairs]
        gradients = np.concatenate([gradients, *sums], axis=1)
        if self._steady:
            found = steady_variances(self.solution, gradients[0])
        else:
            found = LinearNoise(self.solution, self.quantities.times, gradients).variances()
        found.values[:, steps] = np.nan
        return found

    def normal(self, formulas: list[Expr]) -> tuple[Floats, Floats]:
        """The means and standard deviations of other formulas, at finite times."""
        times, gradients = self.quantities.times, self._gradients(formulas)
        means = np.broadcast_arrays(times, *evaluate(formulas, self._values, times))[1:]
        variances = LinearNoise(self.solution, times, gradients).variances().values
        return np.column_stack(means), np.sqrt(variances)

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
