"""A joint distribution function with a band: what `distribution` returns for two quantities."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlssa.errors import Notice
from mlssa.estimation.estimands.distribution import CdfEstimand, blank_fields, pooled_notice
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request
from mlssa.estimation.statistics.joint_cdf import MOST_SIDE, Edges, JointBand, JointCdf
from mlssa.estimation.statistics.moments import Floats
from mlssa.results.joint_distribution import JointDistribution
from mlssa.sampling.execution.progress import Monitor

# The share of the half-width for pooling. Less would need a larger grid, and more, more paths.
_POOLING_SHARE = 0.25
_FEWEST_QUANTILES = 400  # Coarser pooling would show as stripes in a heat map.
# Until the levels hold this many points, edges are chosen anew each time. By then they are placed
# well enough to be fixed, which keeps memory from growing with the paths.
_MOST_POINTS = 250_000
# A large grid takes longer than the interval between reports of progress. So the result so far is
# renewed only when the paths have grown by this factor, which narrows its band by a tenth.
_RENEWAL_GROWTH = 1.25


def columns_of(quantities: Quantities) -> list[int]:
    """The observable of each quantity. Two spellings of one formula share theirs."""
    return [quantities.features[feature][0][0] for feature in quantities.plain]


@dataclass(frozen=True)
class _Counter:
    columns: list[int]
    work = 100.0  # mostly for sorting

    def __call__(self, samples: Floats) -> JointCdf:
        return JointCdf.of(samples[:, 0][:, self.columns])


class JointDistributionFunction(CdfEstimand[JointDistribution]):
    typical_band = 4.5  # Bonferroni's, for the ten thousand or so points that matter
    _edges: Edges = (None, None)
    _latest: tuple[Any, int, JointDistribution] | None = None  # a result, with its stage and paths

    def result(self, plan: Plan | None, notices: list[Notice], finished: bool) -> JointDistribution:
        # A run that ends has finished or has one more notice, so its last result is never stale.
        stage = plan, [*notices], finished
        paths = sum(level.paths for level in self._levels.values())
        latest = self._latest
        if not latest or latest[0] != stage or paths >= _RENEWAL_GROWTH * latest[1]:
            self._latest = latest = stage, paths, super().result(plan, notices, finished)
        return dataclasses.replace(latest[2], seconds=self.simulator.ledger.monitor.seconds)

    def _new_level(self, design: LevelDesign) -> Level:
        return self.simulator.level(design, _Counter(columns_of(self.problem.quantities)))

    def _plain_paths(self) -> float:
        return (self.typical_band / 2 / self._goal) ** 2  # An indicator's sd is at most a half.

    def _conditions(self, rough: JointCdf) -> list[str]:
        first, second = (self._at_most(axis, rough.marginal(axis)) for axis in range(2))
        return [*first, *second, f"{first[len(first) // 2]} and {second[len(second) // 2]}"]

    def _band(self, levels: list[Level]) -> JointBand:
        # A cell spans one quantile of each quantity. A ladder's paths cost more than any grid.
        wanted = 2 / (_POOLING_SHARE * self._goal) if len(levels) == 1 else MOST_SIDE
        quantiles = math.ceil(np.clip(wanted, _FEWEST_QUANTILES, MOST_SIDE))
        return JointBand.of(levels, self._confidence, self._edges, quantiles, self._event_share)

    def _limit_memory(self, levels: list[Level], band: JointBand) -> None:
        if sum(len(level.summary.points) for level in levels) > _MOST_POINTS:
            sides = zip(self._edges, band.values, band.is_pooled, strict=True)
            self._edges = tuple(
                new if old is None and pooled else old for old, new, pooled in sides
            )
            for level in self._levels.values():
                level.summary = level.summary and level.summary.pooled(self._edges)

    def _pooling_notices(self, band: JointBand) -> list[Notice]:
        return [pooled_notice(MOST_SIDE, band.pooling)] * any(band.is_pooled)

    def _band_fields(self, band: JointBand) -> dict[str, Any]:
        rows, columns = band.pmf.any(axis=1), band.pmf.any(axis=0)
        values = band.values[0][rows], band.values[1][columns]
        return {"values": values, "pmf": band.pmf[np.ix_(rows, columns)]}

    @staticmethod
    def tabulated(quantities: Quantities, outcomes: Floats, chances: Floats) -> dict[str, Any]:
        (x, row), (y, column) = (
            np.unique(outcomes[:, each], return_inverse=True) for each in columns_of(quantities)
        )
        pmf = np.bincount(row * len(y) + column, chances, len(x) * len(y))
        return {"values": (x, y), "pmf": pmf.reshape(len(x), len(y))}

    @staticmethod
    def blank(request: Request, monitor: Monitor, notices: list[Notice]) -> JointDistribution:
        values = np.full(1, np.nan), np.full(1, np.nan)
        return JointDistribution(values, np.ones((1, 1)), **blank_fields(request, monitor, notices))
