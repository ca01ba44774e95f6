"""Runs mlssa on cases, and keeps a record of each run that can be written as JSON."""

import time
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import mlssa
from validation.random_models.cases import (
    METHODS,
    PATH_OVERHEAD,
    WORK,
    Case,
    Target,
    draw_case,
    methods_of,
)
from validation.random_models.network import keywords
from validation.solvers import only_paths

Record = dict[str, Any]

# Long enough that planning should be a small part of a run.
SPEED_SECONDS = 1.2
# A default that takes this many times longer than plain paths has failed, and need not finish.
MOST_SLOWDOWN = 5


@dataclass(frozen=True)
class Options:
    method: str | None = None  # None leaves the choice to the case
    controls: bool | None = None
    every_method: bool = False
    seeds: int = 1
    time_limit: float = 2.0
    rare_only: bool = False  # skip runs whose target is not set by a rare outcome
    plain_paths: float | None = None  # The target is what so many reach, and not the case's own.

    def target(self, case: Case, controls: bool) -> Target:
        return case.target_for(self.plain_paths) if self.plain_paths else case.target(controls)

    def settings(self, case: Case) -> list[tuple[str, bool]]:
        methods = methods_of(case.index) if self.every_method else [case.method]
        controls = [True, False] if self.every_method else [case.controls]
        return list(
            product(
                methods if self.method is None else [self.method],
                controls if self.controls is None else [self.controls],
            )
        )


def coverage_records(index: int, options: Options) -> list[Record]:
    case = draw_case(index)
    return [
        run(case, method, controls, options.target(case, controls), repeat, options.time_limit)[0]
        for method, controls in options.settings(case)
        if case.target(controls).rare or not options.rare_only
        for repeat in range(options.seeds)
    ]


def speed_records(index: int, options: Options) -> list[Record]:
    """The default call, at a target that takes plain exact paths about SPEED_SECONDS."""
    case = draw_case(index)
    limit = MOST_SLOWDOWN * SPEED_SECONDS
    trial_target = case.target_for(WORK / (case.truth.events + PATH_OVERHEAD))
    trial, _ = run(case, "direct", False, trial_target, 0, limit)
    if "error" in trial:
        return [trial]
    target = case.target_for(sum(trial["paths"]) * SPEED_SECONDS / trial["seconds"])
    plain, _ = run(case, "direct", False, target, 0, limit)
    if "error" in plain:
        return [plain]
    default, _ = run(case, "auto", True, target, 0, limit)
    return [default | {"plain_seconds": plain["seconds"], "plain_converged": plain["converged"]}]


def run(
    case: Case, method: str, controls: bool, target: Target, repeat: int, time_limit: float
) -> tuple[Record, mlssa.Estimate | None]:
    arguments = case.arguments(method, controls, target)
    # Runs that shared a seed would share their errors, and the study would count them as many.
    entropy = [case.index, METHODS.index(method), controls, repeat]
    arguments["seed"] = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    chance, effect = case.rare_outcome
    record = {
        "index": case.index,
        "family": case.family,
        "method": method,
        "controls": controls,
        "call": keywords(arguments),
        "unrelated": case.network.unrelated is not None,
        "plain_paths": target.plain_paths,
        "events": case.truth.events,
        "rare_target": target.rare,
        "rare_chance": chance,
        "rare_effect": effect,
        "truth": case.values.ravel().tolist(),
        "truth_error": case.errors.ravel().tolist(),
    }
    try:
        compile_laws(case.model)
        started = time.process_time()
        with only_paths():
            result = quietly("estimate", case.model, arguments, time_limit)
    except Exception as error:  # Whatever is raised is a finding, and the study goes on.
        return record | {"error": f"{type(error).__name__}: {error}"}, None
    record["seconds"] = time.process_time() - started
    for name in ("value", "half_width", "std_error", "bias"):
        record[name] = np.ravel(np.asarray(getattr(result, name), dtype=float)).tolist()
    return record | {
        "converged": bool(result.converged),
        "plan": str(result.plan),
        "paths": [int(level.paths) for level in result.levels],
        "controlled": any(level.controlled for level in result.levels),
        "notices": [notice.code for notice in result.notices],
    }, result


def compile_laws(model: mlssa.Model) -> None:
    """Builds the kernel outside the time limit, so that a first run gives what a rerun does."""
    mlssa.simulate(model, [0.0], seed=0, workers=1, progress=False)


def quietly(function: str, model: mlssa.Model, arguments: dict[str, Any], time_limit: float) -> Any:
    """Calls the function of mlssa with that name, on one thread."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlssa.MlssaWarning)  # The notices are in the record.
        call = getattr(mlssa, function)
        return call(model, **arguments, workers=1, progress=False, time_limit=time_limit)
