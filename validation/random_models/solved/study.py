"""Runs the calls of a case, and keeps a record of each that can be written as JSON."""

import math
import textwrap
import time
from typing import Any

import mlssa
from validation.random_models.report import misses
from validation.random_models.solved.calls import Call, calls_of
from validation.random_models.study import Options, Record, compile_laws, quietly
from validation.solvers import only_paths

REFUSAL = "the master equation cannot be solved here, since "


def records(index: int, kind: str | None, method: str, options: Options) -> list[Record]:
    calls = calls_of(index, kind, method)
    return [{"index": index} | run(call, options.time_limit)[0] for call in calls]


def show(index: int, kind: str | None, method: str, options: Options) -> None:
    """Prints a program that repeats the case's runs, with their results as comments."""
    calls = calls_of(index, kind, method)
    print(f"# Case {index}: {calls[0].family}\nfrom math import inf\n\nimport mlssa")
    print(calls[0].source)
    for call in calls:
        record, result = run(call, options.time_limit)
        if result is None:
            outcome = record.get("refusal") or record["error"]
        else:
            outcome = f"{result}\nTruth: {record['truth']}\nMisses: {misses(record).round(2)}"
        print(f"\nprint(mlssa.{call})\n{textwrap.indent(outcome, '# ')}")


def run(call: Call, time_limit: float) -> tuple[Record, Any]:
    record: Record = {"family": call.family, "function": call.function, "call": str(call)}
    compile_laws(call.model)
    started, result = time.process_time(), None
    try:
        with only_paths(False):
            result = quietly(call.function, call.model, call.arguments, time_limit)
    except Exception as error:  # Whatever is raised is a finding, and the study goes on.
        if isinstance(error, mlssa.SimulationError) and str(error).startswith(REFUSAL):
            record["refusal"] = str(error).removeprefix(REFUSAL)
        else:
            record["error"] = f"{type(error).__name__}: {error}"
    record["seconds"] = time.process_time() - started
    if result is not None:
        record |= call.intervals(result) | {
            "solver": result.solver,
            "converged": bool(result.converged),
            "notices": [notice.code for notice in result.notices],
        }
        if call.function == "distribution" and result.half_width >= 1:  # It says nothing.
            record["half_width"] = [math.inf]
    return record, result
