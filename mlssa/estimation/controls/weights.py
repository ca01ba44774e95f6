"""Martingale control variates: the weights that the kernels give to each path's noise.

Let η_n be the noise of step n: the change in the counts, less what the rates led one to expect.
It has mean zero given the past, and covariance ν·diag(A_n)·νᵀ, where A_n holds the channels'
integrated propensities.

First order. Σ λ_n·η_n, with the adjoint λ of the mean-field map, has mean zero. For many
quantities or times the forward form is cheaper: y ← (1 + drift)·y + η, read out as ∇f·y.

Second order. With the Hessian H_n of the result, ½·yᵀ·H_n·y gains ½·Σ_j A_nj·ν_jᵀ·H_n·ν_j
from the noise of step n, on average. Summed over the steps, less those gains, that leaves
½·yᵀ·∇²f·y at the end plus the terms of the laws' Hessians along the way, and this too has mean
zero.

Poor weights cost variance and never bias.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import adjoint
from mlssa.budgets import MOST_NUMBERS
from mlssa.codegen.features import ModelFeature
from mlssa.codegen.runnable import Runnable
from mlssa.codegen.stoichiometry import members
from mlssa.deterministic.linearisation import Linearisation, LinearisedSubnetwork
from mlssa.deterministic.subnetwork import SparsityPattern
from mlssa.estimation.controls.pauses import REPRESENTATIVES
from mlssa.estimation.controls.tails import CHANCES, mean_square_jumps
from mlssa.estimation.controls.updates import Updates
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.calculus import derivative
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import ZERO, Expr, symbol, symbols_in
from mlssa.runtime.grids import Grid
from mlssa.sampling.schemes.scheme import ControlTables

_WORK_PER_ENTRY = 1.5e5  # the Python that sets up the second order for one feature at one time
# The forward form also copies each row at each step, so it is chosen only if its Jacobian has under
# this share of the adjoint form's weights.
_FORWARD_SHARE = 0.5
# Thinning estimates the integrated propensities, adding a variance that the second order omits.
_SECOND_ORDER_FEATURES = frozenset(
    {ModelFeature.EVENTS, ModelFeature.SWITCHES, ModelFeature.DELAYS}
)


class Controls:
    def __init__(self, runnable: Runnable, quantities: Quantities) -> None:
        self._runnable, self._quantities = runnable, quantities
        system = runnable.system
        read = [system.species_row[s] for s in quantities.reads if s in system.species_row]
        self.subnetwork = subnetwork = LinearisedSubnetwork(runnable, np.array(read))
        row = {system.layout.ids[each]: place for place, each in enumerate(subnetwork.unknowns)}
        # Taylor coefficients of the features, by (feature, *places among the unknowns).
        self._slopes: dict[tuple[int, ...], Expr] = {}
        self._curvatures: dict[tuple[int, ...], Expr] = {}
        for feature, formula in enumerate(quantities.feature_formulas()):
            for name in filter(row.__contains__, symbols_in(formula)):
                slope = derivative(formula, symbol(name), trend=True)
                self._slopes[feature, row[name]] = slope
                for other in filter(row.__contains__, symbols_in(slope)):
                    if (curvature := derivative(slope, symbol(other))) is not ZERO:
                        self._curvatures[feature, row[name], row[other]] = curvature
        # One entry for each term of a law's Hessian and each species that its channel changes.
        self._term, self._change = members(subnetwork.changes[0], subnetwork.hessians.channels)
        pairs = subnetwork.place[subnetwork.hessians.species[self._term]]
        self._hessian_pattern = SparsityPattern(pairs[:, 0], pairs[:, 1], subnetwork.size)
        self._slope_pattern = SparsityPattern(
            np.zeros(len(subnetwork.slopes.channels), np.int32),
            subnetwork.place[subnetwork.slopes.species[:, 0]],
            subnetwork.size,
        )

    @property
    def highest_order(self) -> int:
        part = self.subnetwork
        if not (self._slopes and len(part.changes[1])):
            return 0
        curved = (self._curvatures or len(part.hessians.channels)) and part.hessians.known
        return 2 if curved and self._runnable.system.features <= _SECOND_ORDER_FEATURES else 1

    def tables(
        self, grid: Grid, linear: Linearisation, order: int, budget: float
    ) -> ControlTables | None:
        """None if the weights would be too many, take over `budget` work, or blow up."""
        points = np.flatnonzero(grid.observing >= 0)
        entries, size = len(points) * len(self._quantities.features), self.subnetwork.size
        gradients, curvatures = self.taylor(linear.states[points // linear.hold])
        system = self._runnable.system
        updates = Updates(system.species + system.laws.outputs, linear.hold, grid.steps)
        gains: dict[tuple[int, int], Floats] = {}
        if order == 2:
            sweep = len(linear.drift) * size * (len(linear.rows) + 2 * size)
            terms = len(self._hessian_pattern.rows) + system.laws.outputs + size
            numbers = entries * grid.steps * terms
            work = entries * (_WORK_PER_ENTRY + sweep)
            if not linear.stepwise or work > budget or numbers > MOST_NUMBERS:
                return None
            gains = self._second_order(updates, linear, points, gradients, curvatures)
        elif linear.stepwise and linear.drift.size < _FORWARD_SHARE * entries * size * grid.steps:
            self._forward(updates, linear, updates.new_rows(size), points, gradients)
        else:
            numbers = entries * size * len(linear.drift) // linear.stages
            if numbers > MOST_NUMBERS or entries * linear.adjoint_work > budget:
                return None
            self._adjoint(updates, linear, points, gradients)
        return updates.tables(len(points), self._tail(linear, points, gradients, gains)[:order])

    def _tail(
        self,
        linear: Linearisation,
        points: NDArray,
        gradients: Floats,
        gains: dict[tuple[int, int], Floats],
    ) -> Floats:
        """The worst `mean_square_jumps` over a few of the times: order × feature × chance."""
        rates = np.nan_to_num(self._runnable.rates_at(linear.states[: len(linear.lengths)].T)).T
        firings = np.maximum(rates, 0.0) * (linear.lengths * linear.hold)[:, None]
        start, species, change = self.subnetwork.changes
        active = np.flatnonzero(np.diff(start))
        tail = np.zeros((2, gradients.shape[1], len(CHANCES)))
        for moment in _checked_moments(points):
            for feature, gradient in enumerate(gradients[moment]):
                after = linear.adjoints(gradient, points[moment])[:: linear.stages]
                jumps = np.add.reduceat(after[:, species] * change, start[active], axis=1)
                expected = firings[: len(jumps), active]
                found = [mean_square_jumps(jumps, expected)] * 2
                if gains:
                    with_gains = np.hypot(jumps, gains[moment, feature][:, active])
                    found[1] = mean_square_jumps(with_gains, expected)
                tail[:, feature] = np.maximum(tail[:, feature], found)
        return tail

    def taylor(self, states: Floats) -> tuple[Floats, dict[tuple[int, ...], Floats]]:
        """The features' gradients (times × features × unknowns) and curvatures, at `states`."""
        quantities = self._quantities
        values = self._runnable.values_at(states.T) | quantities.centre_values()
        formulas = self._slopes | self._curvatures
        gradients = np.zeros((len(states), len(quantities.features), len(self.subnetwork.unknowns)))
        curvatures = {}
        for (feature, *rows), value in zip(
            formulas, evaluate(formulas.values(), values, quantities.times), strict=True
        ):
            finite = np.where(np.isfinite(value), value, np.zeros(len(states)))
            if len(rows) == 1:
                gradients[:, feature, rows[0]] = finite
            else:
                curvatures[feature, *rows] = finite
        return gradients, curvatures

    def _adjoint(
        self, updates: Updates, linear: Linearisation, points: NDArray, gradients: Floats
    ) -> None:
        for moment, point in enumerate(points):
            for gradient in gradients[moment]:
                weights = linear.adjoints(gradient, point)[:: linear.stages]
                updates.report(moment, updates.total(point, weights, self.subnetwork.species))

    def _forward(
        self, updates: Updates, linear: Linearisation, deviation: NDArray, points: NDArray,
        gradients: Floats,
    ) -> None:  # fmt: skip
        between = updates.new_rows(len(deviation))
        ends = np.searchsorted(linear.rows, np.arange(len(deviation) + 1))
        first, *second = (
            linear.drift[k :: linear.stages] + (linear.rows == linear.columns)
            for k in range(linear.stages)
        )
        unit = np.ones((len(first), 1))
        owns = [slice(*pair) for pair in itertools.pairwise(ends)]
        for target, own, noise in zip(between, owns, self.subnetwork.species, strict=True):
            sources = np.append(deviation[linear.columns[own]], noise)
            updates.each_step(target, np.hstack([first[:, own], unit]), sources)
        for target, own, source in zip(deviation, owns, between, strict=True):
            if second:
                updates.each_step(target, second[0][:, own], between[linear.columns[own]])
            else:
                updates.each_step(target, unit, np.array([source]))
        totals = updates.new_rows(gradients.shape[1])
        for moment in range(len(points)):
            for total, gradient in zip(totals, gradients[moment], strict=True):
                updates.at_observation(moment, total, gradient, deviation)

    def _second_order(
        self, updates: Updates, linear: Linearisation, points: NDArray, gradients: Floats,
        curvatures: dict[tuple[int, ...], Floats],
    ) -> dict[tuple[int, int], Floats]:  # fmt: skip
        """Returns the gains of some of the (time, feature) entries, for `_tail`."""
        kept, checked = {}, _checked_moments(points)
        subnetwork, system = self.subnetwork, self._runnable.system
        deviation, results = updates.new_rows(subnetwork.size), updates.new_rows(gradients.shape[1])
        integrated_propensities = system.species + np.arange(system.laws.outputs)
        pattern, changed = self._hessian_pattern, subnetwork.changes[1][self._change]
        law_hessians = subnetwork.hessians.at(linear.states)[self._term]
        law_hessians *= subnetwork.changes[2][self._change, None]
        pairs = deviation[pattern.rows], deviation[pattern.columns]
        for moment, point in enumerate(points):
            for feature, gradient in enumerate(gradients[moment]):
                adjoints = self._weighted_adjoints(linear, gradient, point)
                hessians = pattern(law_hessians[:, : point + 1] * adjoints.T[changed])
                final = np.zeros((subnetwork.size, subnetwork.size))
                final[pattern.rows, pattern.columns] = hessians[-1]
                for (own, a, b), values in curvatures.items():
                    final[a, b] += values[moment] / 2 * (own == feature)
                staged = np.zeros((point * linear.stages, hessians.shape[1]))
                staged[:: linear.stages] = hessians[:-1]
                jacobian = linear.rows, linear.columns, linear.drift
                hessian = pattern.rows, pattern.columns, staged, final + final.T
                twice_gains = adjoint.second_order(*jacobian, *hessian, *subnetwork.changes)
                gains = twice_gains[:: linear.stages] / 2
                if moment in checked:
                    kept[moment, feature] = gains
                # The gains rise with the integrated propensities, and so with y. Adding that back
                # has mean zero, and removes the noise that subtracting the gains brings in.
                rises = self._slope_pattern(
                    linear.integrated_slopes[:, :point] * gains.T[subnetwork.slopes.channels]
                )
                sources = np.append(integrated_propensities, deviation[self._slope_pattern.columns])
                weights = np.hstack([-gains, rises, hessians[:-1]])
                total = updates.total(point, weights, sources, pairs)
                left, right = np.nonzero(final)
                updates.at_observation(
                    moment, results[feature], np.append(1.0, final[left, right]), np.array([total]),
                    (deviation[left], deviation[right]),
                )  # fmt: skip
        self._forward(updates, linear, deviation, points, gradients)
        return kept

    def _weighted_adjoints(self, linear: Linearisation, gradient: Floats, point: int) -> Floats:
        """λ × the quadrature weight, at each point up to `point`.

        It is how much the result moves with the rates of change there.
        """
        after, lengths = linear.adjoints(gradient, point), linear.lengths[:point, None]
        weighted = np.zeros((point + 1, len(gradient)))
        weighted[:-1] = after[:: linear.stages] * lengths
        if linear.exact and point:  # the trapezoidal rule
            weighted[0] /= 2
            weighted[1:] = after[1::2] * (lengths + np.vstack([lengths[1:], 0.0])) / 2
        return weighted


def _checked_moments(points: NDArray) -> list[int]:
    moments = np.unique(np.linspace(len(points) - 1, 0, REPRESENTATIVES, endpoint=False).round())
    return [int(moment) for moment in moments if points[int(moment)]]
