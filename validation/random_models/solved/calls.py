"""The calls that a case makes of the master equation, or of "auto" with both solvers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import mlssa
from validation.master_equation import Law
from validation.random_models import cases
from validation.random_models.families import log_uniform
from validation.random_models.network import keywords, rounded
from validation.random_models.questions import cases as question_cases
from validation.random_models.questions.study import INTERVALS
from validation.random_models.study import Record
from validation.random_models.truth import has_whole_law

# The cases' own targets suit paths. This share of calls asks for up to TIGHTEST times as much.
TIGHT_SHARE, TIGHTEST = 0.5, 1e-4
# Of cases whose whole law is known, the share that also ask for it, and the half-widths they ask.
DISTRIBUTION_SHARE, BANDS = 0.3, (1e-3, 0.1)
_POWERS = {"half_width": 1, "rtol": 1, "mse": 2}  # of the error, in each kind of target


@dataclass(frozen=True)
class Call:
    family: str
    source: str  # Python that makes the model
    model: mlssa.Model
    function: str  # of mlssa
    arguments: dict[str, Any]  # after the model
    intervals: Callable[[Any], Record]  # a result's values and half-widths, beside the truths

    def __str__(self) -> str:
        return f"{self.function}(model, {keywords(self.arguments)})"


def calls_of(index: int, kind: str | None, method: str) -> list[Call]:
    """`kind` is that of `--questions`, if any."""
    rng = np.random.default_rng([index, 3])
    factor = log_uniform(rng, TIGHTEST, 1) if rng.random() < TIGHT_SHARE else 1
    if method == "auto":  # Paths may have to reach the target.
        factor = 1
    calls = [_of_question(kind, index)] if kind else _of_network(index, rng)

    def finished(call: Call) -> Call:
        own = call.arguments
        target = {k: rounded(own[k] * factor**power) for k, power in _POWERS.items() if k in own}
        seed = int(rng.integers(2**32))
        return replace(call, arguments=own | target | {"method": method, "seed": seed})

    return list(map(finished, calls))


def _of_question(kind: str, index: int) -> Call:
    case = question_cases.draw_case(kind, index)
    source = f"from mlssa import Event, Model, Reaction\n\n{case.system}"
    intervals = partial(INTERVALS[case.function], case)
    return Call(case.family, source, case.system.model(), case.function, case.arguments, intervals)


def _of_network(index: int, rng: np.random.Generator) -> list[Call]:
    case = cases.draw_case(index)
    call = partial(Call, case.family, f"model = {case.network}", case.model)
    arguments = case.arguments(case.method, True, case.target(True))
    calls = [call("estimate", arguments, partial(_of_estimate, case))]
    name = case.quantities[0][0]
    law = case.truth.laws[name][-1]
    # The law of a real number, such as a first time, is known only at the nodes of a quadrature.
    is_count = has_whole_law(case.network) and not (law.states % 1).any()
    if is_count and rng.random() < DISTRIBUTION_SHARE:
        arguments = {"of": name, "t": case.times[-1], "half_width": log_uniform(rng, *BANDS)}
        calls.append(call("distribution", arguments, partial(_of_band, law, case.truth.error)))
    return calls


def _of_estimate(case: cases.Case, result: mlssa.Estimate) -> Record:
    return {
        "truth": case.values.ravel().tolist(),
        "truth_error": case.errors.ravel().tolist(),
        "value": np.ravel(result.value).tolist(),
        "half_width": np.ravel(result.half_width).tolist(),
    }


def _of_band(law: Law, approximation: float, result: mlssa.Distribution) -> Record:
    """The band is one interval, which is judged where the result is furthest from the truth."""
    points = np.union1d(np.round(result.values), law.states[0]) + 0.5
    found = np.append(0, result.cdf)[np.searchsorted(result.values, points)]
    truth = law.cdf(lambda x: x[0], points)
    worst = np.argmax(np.abs(found - truth))
    return {
        "truth": [float(truth[worst])],
        # An approximate truth errs by a share of the spread, which for a probability is up to ½.
        "truth_error": [cases.SOLVER_ERROR + approximation / 2],
        "value": [float(found[worst])],
        "half_width": [float(result.half_width)],
    }
