"""The seeded runs that a changed constant is tried on, and what is kept of each."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import mlssa
from benchmarks.figure_jobs import RTOL, FigureJob, figure_jobs
from benchmarks.workloads import Unavailable
from mlssa.sampling.schemes.scheme import Loop
from validation.random_models import study
from validation.random_models.cases import FIRST_FEATURE_CASE, FIRST_STIFF_CASE, draw_case
from validation.random_models.questions import cases as question_cases
from validation.random_models.questions import study as question_study
from validation.random_models.report import finite_misses
from validation.random_models.study import Record
from validation.solvers import only_paths

FIRST_CASES = {"main": 0, "stiff": FIRST_STIFF_CASE, "features": FIRST_FEATURE_CASE}
# The figure jobs' own limit, so that they are planned as in the benchmark.
FIGURE_SECONDS = 10.0
# BioModels entries whose jobs take under half a second, by hybrid, controlled or plain exact paths.
QUICK_FIGURES = (552, 712, 812, 830, 838, 894, 914, 1034, 1040, 1048, 848, 934, 948, 1056, 746, 968)
TOO_SLOW = "time_limit"  # among an outcome's notices


@dataclass(frozen=True)
class Outcome:
    """answer: all that a user would see, as text. The others are NaN where there is none.
    work: the counted work of all paths. That of solving and of weights shows only in `seconds`.
    miss: the largest error, in half-widths.
    """

    answer: str
    converged: bool
    notices: frozenset[str]
    half_width: float
    miss: float
    work: float
    seconds: float


@dataclass(frozen=True)
class Job:
    name: str
    record: Callable[[], Record]

    def run(self, most_seconds: float) -> Outcome:
        """It is given up once this much CPU time has passed since its first paths began."""
        works, run, starts = [], Loop.run, []

        def counted(*arguments: Any, **keywords: Any) -> Any:
            if arguments[0].grid.times[-1] > 0:  # The others only wait for the compiler.
                starts.append(time.process_time())
                if starts[-1] - starts[0] > most_seconds:
                    raise TimeoutError(TOO_SLOW)
            effort = run(*arguments, **keywords)
            works.append(effort.work)
            return effort

        started = time.process_time()
        with mock.patch.object(Loop, "run", counted):
            record = self.record()
        gave_up = TOO_SLOW in record.get("error", "")
        misses = finite_misses([record]) if {"truth", "value"} <= record.keys() else []
        return Outcome(
            repr([record.get(k) for k in ("value", "half_width", "converged", "notices", "error")]),
            record.get("converged", False),
            frozenset(record.get("notices", [TOO_SLOW if gave_up else "error"])),
            float(np.mean(record.get("half_width", np.nan))),
            float(misses[0].max()) if misses else np.nan,
            sum(works),
            record.get("seconds", time.process_time() - started),
        )


def jobs_of(name: str, count: int) -> Iterator[Job]:
    """The first of a random study, of a kind of question, or of the quick figure jobs."""
    if name == "figures":
        yield from _figure_jobs(count)
    elif name in FIRST_CASES:
        for index in range(count):
            case = draw_case(FIRST_CASES[name] + index)
            call = (
                case,
                case.method,
                case.controls,
                case.target(case.controls),
                0,
                study.Options.time_limit,
            )
            yield Job(f"{name} {index}", partial(_record, study.run, *call))
    else:
        for index in range(count):
            asked = question_cases.draw_case(name, index)
            yield Job(
                f"{name} {index}",
                partial(_record, question_study.run, asked, 0, study.Options.time_limit),
            )


def _record(run: Callable[..., tuple[Record, Any]], *arguments: Any) -> Record:
    return run(*arguments)[0]


def _figure_jobs(count: int) -> Iterator[Job]:
    try:
        by_number = {int(job.id[5:]): job for job in figure_jobs()}
    except Unavailable as reason:
        print(f"The figure jobs are left out: {reason}.")
        return
    for number in QUICK_FIGURES[:count]:
        job = by_number[number]
        yield Job(f"figure {number}", partial(_figure_record, job, job.load()))


@only_paths()
def _figure_record(job: FigureJob, model: mlssa.Model) -> Record:
    try:
        with warnings.catch_warnings(action="ignore", category=mlssa.MlssaWarning):
            study.compile_laws(model)
            started = time.process_time()
            result = mlssa.estimate(
                model,
                job.of,
                job.t,
                rtol=RTOL,
                seed=1,
                workers=1,
                progress=False,
                time_limit=FIGURE_SECONDS,
            )
    except Exception as error:  # A changed constant may break anything, which is a finding.
        return {"error": repr(error)}
    return {
        "value": result.value,
        "half_width": result.half_width,
        "converged": result.converged,
        "notices": [notice.code for notice in result.notices],
        "seconds": time.process_time() - started,
    }
