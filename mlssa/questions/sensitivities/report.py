"""From the slopes of the coordinates to a `Sensitivity`."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlssa.errors import Notice, listing
from mlssa.estimation.estimands.estimand import describe, unconfirmed
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.internal import values_of
from mlssa.questions.sensitivities.coordinates import Coordinate, Coordinates
from mlssa.questions.sensitivities.differences import ONE_SIDED_FACTOR
from mlssa.questions.sensitivities.groups import UNMEASURED, Groups
from mlssa.questions.sensitivities.points import Centre
from mlssa.questions.sensitivities.request import LARGEST_ELASTICITY, GradientRequest
from mlssa.questions.sensitivities.slopes import JUMP_SHARE
from mlssa.results.sensitivity import Sensitivity
from mlssa.sampling.execution.progress import Monitor


class _Slope(NamedTuple):
    value: float = math.nan
    std_error: float = math.inf
    bias: float = 0.0
    method: str = "not yet known"


_UNSTEADY = _Slope()  # of a value of 0, while its steps have not shown a steady slope


class Report:
    """It remembers each coordinate's latest slope, while a group that replaces it has none."""

    def __init__(
        self, request: GradientRequest, centre: Centre, coordinates: Coordinates, groups: Groups
    ) -> None:
        self._request, self._centre, self._groups = request, centre, groups
        self._coordinates, self._z = coordinates, request.target.z
        self._slopes: dict[Coordinate, _Slope] = defaultdict(_Slope)

    def remember(self, plan: Plan | None) -> None:
        for group in self._groups.all:
            if not group.is_sampled(plan):
                # Their steps proved too long, and so their errors cannot be trusted.
                for each in group.coordinates:
                    self._slopes[each] = self._slopes[each]._replace(std_error=math.inf)
                continue
            found = group.slopes(plan)
            errors = found.std_error if found.is_checked else math.inf
            unit, steps, first = found.unit, found.of_steps, group.coordinates[0]
            rows = zip(found.value / unit, errors / abs(unit), found.bias / abs(unit), strict=True)
            for each, row in zip(group.coordinates, rows, strict=True):
                self._slopes[each] = _Slope(*row, group.method)
            # A step from 0 may be far too long, if the effect saturates within it. Only the
            # correction shows that, so it must be surely smaller than it would be across a jump.
            correction = (steps.estimate + self._z * steps.error)[0] / ONE_SIDED_FACTOR
            if not (first.value or correction <= JUMP_SHARE * abs(found.value[0])):
                self._slopes[first] = _UNSTEADY

    def largest_elasticity(self) -> float:
        sizes = (abs(slope.value * each.value) for each, slope in self._slopes.items())
        return max(filter(math.isfinite, sizes), default=0.0) / abs(self._centre.quantity()[0])

    def _refusals(self, finished: bool) -> dict[str, str]:
        unsteady = [each for each, slope in self._slopes.items() if finished and slope is _UNSTEADY]
        causes = self._groups.refused | dict.fromkeys(unsteady, UNMEASURED)
        return self._coordinates.refused | {
            parameter: causes[each].format(id=each.id)
            for parameter, chain in self._coordinates.chains.items()
            for each in chain
            if each in causes
        }

    def _of_parameter(self, parameter: str) -> _Slope:
        """The errors of its coordinates may go together, so they are simply added."""
        chain = self._coordinates.chains[parameter]
        parts, weights = [self._slopes[each] for each in chain], np.array([*chain.values()])
        value, error, bias = np.array([part[:3] for part in parts]).reshape(-1, 3).T
        method = ", ".join(dict.fromkeys(part.method for part in parts)) or "no effect"
        return _Slope(weights @ value, np.abs(weights) @ error, np.abs(weights) @ bias, method)

    def _steepness(self, parameter: str) -> float:
        """The size of its slope, if none of its coordinates' effects cancelled."""
        chain = self._coordinates.chains.get(parameter, {})
        return sum(abs(weight * self._slopes[each].value) for each, weight in chain.items())

    def result(
        self, plan: Plan | None, paths: int, notices: list[Notice], finished: bool
    ) -> Sensitivity:
        request, refused = self._request, self._refusals(finished)
        slopes = [
            _Slope(method="refused") if id_ in refused else self._of_parameter(id_)
            for id_ in request.parameters
        ]
        value, error, bias = np.array([slope[:3] for slope in slopes], float).T
        quantity, doubt = self._centre.quantity()
        blank = blank_result(request, self._centre.simulator.ledger.monitor, notices)
        found = with_slopes(blank, value, error, bias, self._z, quantity, doubt)
        missed = missed_parameters(found, request.rtol, [*map(self._steepness, request.parameters)])
        said: Iterable[Notice] = refusal_notices(refused)
        if finished:
            said = [*said, *self._why_missed([id_ for id_ in missed if id_ not in refused])]
        elif not missed and np.isfinite(found.half_width).all():
            said = [unconfirmed(self._lacking(quantity, doubt))]
        return dataclasses.replace(
            found,
            methods=tuple(slope.method for slope in slopes),
            converged=finished and not missed,
            paths=paths,
            notices=(*blank.notices, *said),
            plan=self._plan(plan) or ("No paths were needed." if finished else blank.plan),
        )

    def _lacking(self, quantity: float, doubt: float) -> str:
        if doubt > self._request.rtol * abs(quantity):
            return (
                f"more paths for {self._request.of[0]!r} itself, which the elasticities divide by"
            )
        return "more paths, to check the errors of the derivatives and any bias of their steps"

    def _plan(self, plan: Plan | None) -> str:
        sentences = []
        if plan and self._groups.all != self._groups.differences:
            sentences.append("Likelihood ratios on exact paths.")
        if plan and (groups := [group for group in self._groups.differences if group.work]):
            controlled = sum(bool(design.loop.controls) for design in plan.levels)
            how = describe(plan, controlled).partition(":")[0]
            points = sum(len(group.stencil.offsets) for group in groups)
            sentences.append(f"Differences between {points} sets of values. {how}.")
        return " ".join(sentences)

    def _why_missed(self, missed: list[str]) -> Iterator[Notice]:
        if not missed:
            return
        of, names = self._request.of[0], listing([repr(id_) for id_ in missed])
        if doubt := self._centre.doubt:
            yield doubt
        elif not math.isfinite(sum(self._centre.quantity())):
            message = f"{of!r} or its error is undefined here, as with a division by zero."
            yield Notice("undefined", message)
        elif not self._centre.has_scale:
            message = (
                f"{of!r} cannot be told from 0, so rtol cannot be met, and elasticities mean "
                "little. The intervals of the derivatives still hold."
            )
            yield Notice("near_zero", message)
        elif not all(math.isfinite(self._of_parameter(id_).value) for id_ in missed):
            message = (
                f"{of!r} is undefined on the paths at values near those of {names}. Sweep them."
            )
            yield Notice("undefined", message)
        else:
            message = (
                f"The derivatives in {names} keep a bias, since {of!r} bends too sharply "
                "or exact paths are too expensive. The intervals allow for it. Loosen rtol."
            )
            yield Notice("bias", message)


def with_slopes(
    blank: Sensitivity, value: Floats, error: Floats, bias: Floats, z: float, quantity: float,
    doubt: float,
) -> Sensitivity:  # fmt: skip
    """With these derivatives and the elasticities that follow. `doubt` is the quantity's ±."""
    error, bias = (np.nan_to_num(part, nan=np.inf, posinf=np.inf) for part in (error, bias))
    value = np.where(np.isinf(value), np.nan, value)
    error[np.isnan(value)] = np.inf
    half_width, sizes = (
        np.nan_to_num(z * error + bias, nan=np.inf, posinf=np.inf),
        blank.parameter_values,
    )
    # A product with a 0 is 0, however little is known of the other factor.
    scaled, scaled_width = (np.where(sizes, sizes * each, 0.0) for each in (value, half_width))
    elasticity = np.where(scaled == 0, 0.0, scaled / (quantity or math.nan))
    width = np.hypot(scaled_width, np.where(scaled == 0, 0.0, elasticity * doubt))
    relative = np.nan_to_num(width / abs(quantity or math.nan), nan=np.inf, posinf=np.inf)
    return dataclasses.replace(
        blank, value=value, half_width=half_width, std_error=error, bias=bias, quantity=quantity,
        quantity_half_width=doubt, elasticity=elasticity,
        elasticity_half_width=np.where(width == 0, 0.0, relative),
    )  # fmt: skip


def missed_parameters(found: Sensitivity, rtol: float, steepness: ArrayLike) -> list[str]:
    """Those short of the target. `steepness` is each slope's size if nothing in it cancelled."""
    sizes = np.abs(found.parameter_values)
    steep = np.nan_to_num(sizes * steepness / LARGEST_ELASTICITY, posinf=0.0)
    widths = np.where(sizes, sizes * found.half_width, 0.0)
    short = ~(widths <= rtol * np.maximum(abs(found.quantity), steep))
    return [id_ for id_, is_short in zip(found.parameters, short, strict=True) if is_short]


def refusal_notices(refused: dict[str, str]) -> Iterator[Notice]:
    for id_, reason in refused.items():
        yield Notice("no_derivative", f"There is no derivative in {id_!r}: {reason}.")


def blank_result(
    request: GradientRequest, monitor: Monitor, notices: Iterable[Notice]
) -> Sensitivity:
    model, ids, fields = request.model, request.parameters, request.fields()
    fields["names"] |= {id_: model.names[id_] for id_ in ids if id_ in model.names}
    unknown: dict[str, Any] = {name: np.full(len(ids), np.nan) for name in ("value", "elasticity")}
    for name in ("half_width", "std_error", "elasticity_half_width"):
        unknown[name] = np.full(len(ids), np.inf)
    return Sensitivity(
        **unknown,
        **fields,
        parameters=ids,
        bias=np.zeros(len(ids)),
        parameter_values=np.array([values_of(model)[id_] for id_ in ids]),
        quantity=math.nan,
        quantity_half_width=math.inf,
        methods=(_Slope().method,) * len(ids),
        converged=False,
        confidence=request.target.confidence,
        paths=0,
        seed=request.seed,
        seconds=monitor.seconds,
        notices=(*model.notices, *notices),
        plan="Planning.",
        arguments=request.record(monitor.time_limit),
    )
