"""Runs mlssa on cases, and keeps a record of each run that can be written as JSON."""

import time
from typing import Any

import numpy as np

import mlssa
from validation.random_models.questions.cases import Case, draw_case
from validation.random_models.questions.families import KINDS
from validation.random_models.report import misses
from validation.random_models.study import Options, Record, compile_laws, quietly
from validation.solvers import only_paths

# The solvers' relative error in a value, and in a derivative that is found by differences.
VALUE_ERROR, DERIVATIVE_ERROR = 1e-7, 1e-5


def coverage_records(index: int, kind: str, options: Options) -> list[Record]:
    case = draw_case(kind, index)
    return [run(case, repeat, options.time_limit)[0] for repeat in range(options.seeds)]


def show(index: int, kind: str, options: Options) -> None:
    case = draw_case(kind, index)
    print(f"Case {index}, {case.family}\n{case.system}")
    for repeat in range(options.seeds):
        record, result = run(case, repeat, options.time_limit)
        print(f"\n{record['call']}")
        if result is None:
            print(record["error"])
        else:
            truth = dict(zip(record["entries"], record["truth"], strict=True))
            print(f"{result}\nTruth: {truth}\nError in half-widths: {misses(record).round(2)}")


def run(case: Case, repeat: int, time_limit: float) -> tuple[Record, Any]:
    entropy = [case.index, KINDS.index(case.kind), repeat]
    arguments = case.arguments | {"seed": int(np.random.SeedSequence(entropy).generate_state(1)[0])}
    call = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    record = {
        "index": case.index,
        "family": case.family,
        "topic": case.topic,
        "statistic": case.questions[0].statistic,
        "call": f"{case.function}(model, {call})",
    }
    try:
        model = case.system.model()
        compile_laws(model)
        started = time.process_time()
        with only_paths():
            result = quietly(case.function, model, arguments, time_limit)
        record["seconds"] = time.process_time() - started
        record |= INTERVALS[case.function](case, result)
    except Exception as error:  # Whatever is raised is a finding, and the study goes on.
        return record | {"error": f"{type(error).__name__}: {error}"}, None
    return record | {
        "converged": bool(result.converged),
        "asked": arguments["method"],
        "plan": str(result.plan),
        "notices": [notice.code for notice in result.notices],
    }, result


def _of_estimate(case: Case, result: mlssa.Estimate) -> Record:
    times = np.atleast_1d(case.arguments["t"])
    return {
        "entries": [f"{question} at {t:g}" for question in case.questions for t in times],
        "truth": case.truth.tolist(),
        "truth_error": (VALUE_ERROR * (1 + np.abs(case.truth))).tolist(),
        "value": np.ravel(result.value).tolist(),
        "half_width": np.ravel(result.half_width).tolist(),
    }


def _of_distribution(case: Case, result: mlssa.Distribution) -> Record:
    """The band is one interval, which is judged where the estimate is furthest from the truth."""
    assert case.points is not None
    cdf = np.append(0, result.cdf)[np.searchsorted(result.values, case.points, side="right")]
    worst = np.argmax(np.abs(cdf - case.truth))
    return {
        "entries": [f"cdf at {case.points[worst]:g}"],
        "truth": [float(case.truth[worst])],
        "value": [float(cdf[worst])],
        "half_width": [float(result.half_width)],
    }


def _of_sensitivity(case: Case, result: mlssa.Sensitivity) -> Record:
    assert case.quantity is not None
    values = case.system.values
    # A parameter that an initial assignment sets is not free, and may be left out.
    given = [
        k for k in values if k in result.parameters or k not in case.system.initial_assignments
    ]
    places = [result.parameters.index(name) for name in given]
    truth = np.array([case.truth[list(values).index(name)] for name in given])
    scales = np.array([abs(case.quantity / (values[name] or 1)) for name in given])
    return {
        "entries": given,
        "truth": truth.tolist(),
        "truth_error": (DERIVATIVE_ERROR * (scales + np.abs(truth))).tolist(),
        "value": result.value[places].tolist(),
        "half_width": result.half_width[places].tolist(),
        "methods": [result.methods[place] for place in places],
    }


INTERVALS: dict[str, Any] = {
    "estimate": _of_estimate,
    "distribution": _of_distribution,
    "sensitivity": _of_sensitivity,
}
