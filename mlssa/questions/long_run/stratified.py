"""Long-run means where the initial draws take few values, by the law of total expectation."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from mlssa.errors import Notice
from mlssa.estimation.driver import Run
from mlssa.estimation.estimands.convergence import NONZERO_HALF_WIDTHS, UNDECIDED_WORK
from mlssa.estimation.estimands.means import Means
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.request import Request, Target
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.enclosures import UNBOUNDED
from mlssa.model.strata import strata_of
from mlssa.questions.long_run import reasons
from mlssa.questions.long_run.run import LongRun
from mlssa.results.estimate import Estimate
from mlssa.results.ladder import Level
from mlssa.sampling.execution.progress import Stage, Status

_FEW_STRATA = 8  # More are worth a search each only if the model as a whole is too slow.
# Each round narrows the error by at most this, so that a stopped run has refined all its strata.
# The earlier rounds waste 1/15 of the work.
_NARROWING = 4
_MARGIN = 0.9  # Aim at this share of the allowed error, so that the target is not narrowly missed.


@dataclasses.dataclass(frozen=True)
class _HalfWidths(Target):
    each: tuple[float, ...]

    def tolerance(self, magnitudes: Floats) -> Floats:
        return np.broadcast_to(self.each, magnitudes.shape)


class Stratified(Run[Estimate]):
    def __init__(self, request: Request, ledger: Ledger, notices: list[Notice]) -> None:
        self._request, self._ledger, self._notices = request, ledger, notices
        self._run = LongRun(Means, request, ledger, notices)
        self.warnings, self._quantities = self._run.warnings, self._run.quantities
        self._stratum: int | None = None  # that of `_run`, unless it is of the whole model
        self._found: dict[int, Estimate] = {}
        self._converged = False

    def run(self) -> None:
        request, quantities = self._request, self._quantities
        are_means = (quantities.plain >= 0).all()
        strata = strata_of(request.model, quantities.observables) if are_means else []
        self._strata = strata
        if not 1 < len(strata) <= _FEW_STRATA:
            self._run.run()
            if len(strata) <= 1 or reasons.SLOW not in (each.code for each in self._notices):
                return
            self._notices.clear()
        # The first round has no target, and so takes the fewest paths.
        widths = dict.fromkeys(range(len(strata)), np.full(len(request.of), UNBOUNDED))
        while widths and all(self._reached(*each) for each in widths.items()):
            widths = self._next_widths()

    def _reached(self, stratum: int, widths: Floats) -> bool:
        target = _HalfWidths(widths.max(), None, None, self._request.target.confidence, (*widths,))
        request = dataclasses.replace(
            self._request, model=self._strata[stratum].model, target=target, many_times=False,
            many_quantities=True,
        )  # fmt: skip
        self._run, self._stratum = LongRun(Means, request, self._ledger, []), stratum
        self._run.run()
        self._found[stratum] = self._run.result()
        return self._found[stratum].converged

    def _next_widths(self) -> dict[int, Floats]:
        """For the strata that need more paths, by Neyman's allocation."""
        found, target = self._found, self._request.target
        mixed = self._mixed(found)
        size, error = np.abs(mixed["value"]), mixed["half_width"]
        error = np.hypot(mixed["std_error"], mixed["bias"]) if target.mse else error
        tolerance = target.tolerance(size[None])[0]
        self._converged = bool((error <= tolerance).all())
        work = np.array([sum(lv.paths * lv.cost for lv in f.levels) + 1 for f in found.values()])
        unsure = (size < NONZERO_HALF_WIDTHS * error) & (not (target.half_width or target.mse))
        if _NARROWING * work.sum() > UNDECIDED_WORK and (unsure | (error <= tolerance)).all():
            self._notices += [reasons.NEAR_ZERO] * (not self._converged)
            return {}
        later = np.fmax(np.ceil(np.log(error / tolerance) / np.log(_NARROWING)) - 1, 0)
        goal = _MARGIN * np.where(unsure, error / _NARROWING, tolerance * _NARROWING**later)
        widths = np.array([each.half_width for each in found.values()])
        parts = np.array([[each.chance] for each in self._strata]) * widths
        effort = np.nan_to_num(parts / goal).max(axis=1) * np.sqrt(work)
        # Biases add up, so the error need not be the parts' root sum of squares.
        room = goal * np.linalg.norm(parts, axis=0) / error
        factors = np.fmin(np.sqrt(effort / effort.sum())[:, None] * room / parts, _NARROWING)
        widths = np.where(widths > 0, widths * factors, UNBOUNDED)
        return {k: widths[k] for k in found if factors[k].min() < 1 and not self._converged}

    def _mixed(self, found: dict[int, Estimate]) -> dict[str, Floats]:
        """The strata are independent. There is no error bar until each has one."""
        chances, z = np.array([self._strata[k].chance for k in found]), self._request.target.z
        chances /= chances.sum()
        values, errors, widths, biases, spreads = (
            np.array([getattr(each, name) for each in found.values()])
            for name in ("value", "std_error", "half_width", "bias", "spread")
        )
        mean, error = chances @ values, np.linalg.norm(chances * errors.T, axis=1)
        error += 0 if len(found) == len(self._strata) else np.inf
        return {
            "value": mean, "std_error": error, "bias": chances @ biases,
            "half_width": z * error + chances @ np.fmax(widths - z * errors, 0),
            "spread": np.sqrt(chances @ (spreads**2 + (values - mean) ** 2)),
        }  # fmt: skip

    @np.errstate(all="ignore")
    def result(self) -> Estimate:
        latest, request, found = self._run.result(), self._request, dict(self._found)
        if (k := self._stratum) is None:
            return latest
        if (latest.half_width < (found[k].half_width if k in found else np.inf)).all():
            found[k] = latest
        blank = Means.blank(request, self._ledger.monitor, [*self.warnings, *self._notices])
        if not found:
            return blank
        notices = {
            notice.code: Notice(notice.code, f"In cells with {self._strata[k]}: {notice.message}")
            for k, each in reversed(found.items())
            for notice in each.notices
            if notice not in blank.notices and notice.code != "unconfirmed"
        }
        mixed: dict[str, Any] = self._mixed(found)
        ends = [mixed["value"] + side * mixed["half_width"] for side in (-1, 1)]
        ends = [np.where(self._quantities.probability, end.clip(0, 1), end) for end in ends]
        mixed = {name: request.shaped(each[None]) for name, each in mixed.items()}
        levels = [level for each in found.values() for level in each.levels]
        paths, work = sum(lv.paths for lv in levels), sum(lv.paths * lv.cost for lv in levels)
        variance = paths * mixed["std_error"] ** 2
        method = max((each.method for each in found.values()), key=lambda name: name != "direct")
        how = work / max(paths, 1), "direct" if method == "direct" else "base", False
        plans = " ".join(f"With {self._strata[k]}: {found[k].plan}" for k in [*found][:_FEW_STRATA])
        return dataclasses.replace(
            blank, **mixed, interval=(request.shaped(ends[0][None]), request.shaped(ends[1][None])),
            converged=self._converged, method=method, notices=(*blank.notices, *notices.values()),
            levels=(Level(None, paths, mixed["value"], variance, variance * np.nan, *how),),
            plan=f"{len(self._strata)} strata of the initial draws. {plans}",
        )  # fmt: skip

    def status(self) -> Status:
        if self._stratum is None:
            return self._run.status()
        if len(self._found) < len(self._strata):
            return Status(Stage.BURN_IN, len(self._found) / len(self._strata))
        result = self.result()
        tolerance = self._request.target.tolerance(np.abs(np.ravel(result.value))[None])
        share = np.fmin(tolerance / np.ravel(result.half_width), 1).min() ** 2
        return Status(Stage.SAMPLING, share, Means.status(result))
