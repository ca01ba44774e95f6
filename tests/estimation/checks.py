"""Calls, comparisons and models that the tests of estimation share."""

import contextlib

import numpy as np

import mlssa
from mlssa.estimation.estimands import estimand
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.level import LevelDesign
from mlssa.estimation.methods.exact_paths import PlainPaths
from mlssa.estimation.methods.leaps.method import LeapLevels
from mlssa.estimation.planner import Planner
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.request import Request, Target
from mlssa.estimation.simulator import Simulator
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Monitor
from mlssa.sampling.schemes.exact import Exact
from tests.sampling.models import SCHEMES
from validation.known import mass_action
from validation.paper import STRAY

# X(t) is Poisson with mean 10·(1 − exp(−t)). Y and Z never change.
BIRTH_DEATH = mass_action({"X": 0, "Y": 5, "Z": 0}, {"-> X": 10, "X ->": 1})
MEAN_AT_1 = 10 * (1 - np.exp(-1))


def estimate(model, of, t, **options):
    return mlssa.estimate(model, of, t, **{"seed": 1, "workers": 1, "progress": False} | options)


def distribution(model, of, t, **options):
    options = {"seed": 1, "workers": 1, "progress": False} | options
    return mlssa.distribution(model, of, t, **options)


@contextlib.contextmanager
def simulator_of(model, of, t, half_width=None, rtol=None, **options):
    """For sampling levels without the planner."""
    target = Target.checked(half_width, rtol, None, 0.95)
    request = Request.checked(model, of, t, target, method="auto", ladder=None, seed=1, **options)
    with Monitor(False) as monitor, WorkerPool(1) as pool, np.errstate(all="ignore"):
        yield Simulator.of(request, Ledger((request.seed,), pool, monitor))


def assert_agrees(result, truth):
    """The error bar meets the target, and the value is as near as its own samples promise.

    `std_error` includes allowances for unseen events, so alone it would pass too much.
    """
    truth = np.asarray(truth, dtype=float)
    assert_meets_target(result)
    error = np.fmin(result.std_error, _sampled_error(result))
    assert np.all(np.abs(result.value - truth) <= STRAY * error + 1e-12 * np.abs(truth)), (
        f"{truth}\n{result}"
    )


def assert_meets_target(result):
    """Judged from the call's arguments, rather than by `converged` alone."""
    assert result.converged, str(result)
    asked, sizes = result.arguments, np.abs(result.value)
    if asked["mse"]:
        error, allowed = np.hypot(result.std_error, result.bias), np.sqrt(asked["mse"])
    else:
        largest = sizes.max(axis=-1, keepdims=True) if np.ndim(result.t) else sizes
        error = result.half_width
        allowed = np.maximum(asked["half_width"] or 0, (asked["rtol"] or 0) * largest)
    assert np.all(error <= allowed * (1 + 1e-9)), str(result)


def _sampled_error(result):
    """NaN where a level has not varied, since its samples then say nothing."""
    # About paths/kurtosis samples carry a level's variance, and chance may have given it too few.
    variances = [
        level.variance / level.paths * (1 + STRAY**2 * level.kurtosis / level.paths)
        for level in result.levels
    ]
    return np.sqrt(sum(variances))


def codes(result):
    return {notice.code for notice in result.notices}


def with_events(model, *events):
    """Each event is a trigger, the id that it assigns, and the value."""
    import libsbml

    document = libsbml.readSBMLFromString(model.to_sbml())
    document.getModel().unsetAnnotation()
    for trigger, name, value in events:
        event = document.getModel().createEvent()
        event.setUseValuesFromTriggerTime(True)
        test = event.createTrigger()
        test.setMath(libsbml.parseL3Formula(trigger))
        test.setInitialValue(True)
        test.setPersistent(True)
        assignment = event.createEventAssignment()
        assignment.setVariable(name)
        assignment.setMath(libsbml.parseL3Formula(value))
        if parameter := document.getModel().getParameter(name):
            parameter.setConstant(False)
    return mlssa.loads(libsbml.writeSBMLToString(document))


def force_engine(monkeypatch, sparse):
    """The sparse engine cannot thin, so laws of time always get the other."""

    def runs_singly(_, loop, *__):
        return sparse and not loop.compiled.runnable.system.thinned

    monkeypatch.setattr(Exact, "runs_singly", runs_singly)


def force_plan(monkeypatch, kinds, tau0, controlled=False):
    """Run these kinds of level, with K = 2 and no pilots. A control keeps the coefficient 1."""

    def plan(planner):
        simulator, levels = planner.job.simulator, []
        for place, kind in enumerate(kinds):
            scheme, partner = SCHEMES[kind]
            split, refinement = 2 ** (place - (kind == "exact")), 2 if kind == "correction" else 1
            design = simulator.problem.design(scheme, tau0, split, partner, refinement)
            loop = simulator.controlled(design.loop, 2 * controlled, 2e7)
            levels.append(LevelDesign(loop, design.tau))
        if kinds == ["direct"]:
            return Plan(PlainPaths(planner.job), "direct", tuple(levels))
        return Plan(LeapLevels(planner.job), "unbiased", tuple(levels), tau0=tau0, refinement=2)

    monkeypatch.setattr(Planner, "plan", plan)
    monkeypatch.setattr(Planner, "reconsidered", lambda *_: None)
    monkeypatch.setattr(estimand, "fit", lambda level, order: (level.reducer.beta, None))
