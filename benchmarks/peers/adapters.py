"""Each simulator's ways to run a workload. The fastest of them is the one that is timed."""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import mlssa
from benchmarks.peers import plain
from benchmarks.peers.turns import Run, Turn, by_difference
from benchmarks.timing import timed
from benchmarks.workloads import Workload


def mlssa_ways(work: Workload, method: str = "direct") -> dict[str, Run]:
    seeds = itertools.count(1)

    def run(t: float, paths: int) -> NDArray[np.float64]:
        courses = mlssa.simulate(
            work.model, [t], paths=paths, method=method, seed=next(seeds), workers=1, progress=False
        )
        return courses.counts[:, -1].astype(float)

    return {method: by_difference(run, work.t)}


def _rebop(work: Workload) -> dict[str, Run]:
    import rebop

    system = rebop.Gillespie()
    for channel in plain.channels(work):
        system.add_reaction(
            channel.formula if channel.rate is None else channel.rate,
            list(channel.reactants.elements()),
            list(channel.products.elements()),
        )
    # The core's own `run` skips the building of an xarray, whose time would only add noise.
    core, initial, rng = system.gillespie, dict(work.model.initial), np.random.default_rng(1)
    with contextlib.suppress(UserWarning):  # raised for a species that no reaction touches
        core.set_init(initial)

    def run(sparse: bool, t: float, paths: int) -> NDArray[np.float64]:
        seeds = rng.integers(2**63, size=paths).tolist()
        courses = (core.run(t, 1, params={}, seed=seed, sparse=sparse)[1] for seed in seeds)
        return np.array([[course[species][-1] for species in initial] for course in courses])

    ways = {"sparse": by_difference(partial(run, True), work.t)}
    if not work.large:  # where a single dense path would take many seconds
        ways["dense"] = by_difference(partial(run, False), work.t)
    return ways


def _roadrunner(work: Workload) -> dict[str, Run]:
    import roadrunner

    runner = roadrunner.RoadRunner(plain.sbml(work))
    runner.setIntegrator("gillespie")
    runner.integrator.seed = 1
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = list(work.model.species)

    def path(t: float) -> NDArray[np.float64]:
        runner.resetAll()
        return np.array(runner.simulate(0, t, 2))[-1]

    def run(t: float, paths: int) -> NDArray[np.float64]:
        return np.array([path(t) for _ in range(paths)])

    return {"direct": by_difference(run, work.t)}


def _copasi(work: Workload, hybrid: bool = False) -> dict[str, Run]:
    import basico
    import COPASI

    document = basico.load_model_from_string(plain.sbml(work))
    by_id = {species.getSBMLId(): species for species in document.getModel().getMetabolites()}
    task = document.getTask("Time-Course")
    problem = task.getProblem()
    problem.setStepNumber(1)
    problem.setTimeSeriesRequested(False)
    problem.setDuration(work.t)

    def path() -> tuple[float, list[float]]:
        # The fixed cost, all in the start, can be so large that its noise would swamp a difference.
        task.processStart(True)
        seconds, _ = timed(partial(task.processStep, work.t))
        task.restore()
        return seconds, [by_id[species].getValue() for species in work.model.species]

    def run(method: int, paths: int) -> Turn:
        task.setMethodType(method)
        task.getMethod().getParameter("Max Internal Steps").setIntValue(2**31 - 1)
        if not task.initializeRaw(COPASI.CCopasiTask.NO_OUTPUT):
            raise RuntimeError(COPASI.CCopasiMessage.getAllMessageText())
        seconds, counts = zip(*(path() for _ in range(paths)), strict=True)
        return Turn(sum(seconds) / paths, 0.0, np.array(counts))

    if hybrid:
        return {"hybrid": partial(run, COPASI.CTaskEnum.Method_hybridLSODA)}
    ways: dict[str, Run] = {"direct": partial(run, COPASI.CTaskEnum.Method_directMethod)}
    if work.dormant or not work.model.events:
        ways["next reaction"] = partial(run, COPASI.CTaskEnum.Method_stochastic)
    return ways


def _gillespy2(work: Workload, hybrid: bool = False) -> dict[str, Run]:
    import gillespy2

    # It looks for SCons on the path, and misses that of an environment which is not activated.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = gillespy2.Model()
    for species, count in work.model.initial.items():
        model.add_species(
            gillespy2.Species(species, count, mode="dynamic" if hybrid else "discrete")
        )
    for index, channel in enumerate(plain.channels(work)):
        sides = dict(channel.reactants), dict(channel.products)
        law = channel.formula.replace("^", "**")
        model.add_reaction(gillespy2.Reaction(f"channel{index}", *sides, propensity_function=law))
    model.timespan(np.array([0, work.t]))
    solver = (gillespy2.TauHybridSolver if hybrid else gillespy2.SSACSolver)(model=model)
    rng = np.random.default_rng(1)

    def run(t: float, paths: int) -> NDArray[np.float64]:
        solver.model.timespan(np.array([0, t]))
        courses = solver.run(number_of_trajectories=paths, seed=int(rng.integers(1, 2**31)))
        return np.array([[course[id_][-1] for id_ in work.model.species] for course in courses])

    return {"direct": by_difference(run, work.t)}


def _bngsim(work: Workload) -> dict[str, Run]:
    import bngsim

    model = bngsim.Model.from_sbml_string(plain.sbml(work))
    # It compiles the laws of a large model at length, and then does not use the result.
    simulator = bngsim.Simulator(model, method="ssa", codegen=False if work.large else None)
    rng, column = np.random.default_rng(1), {id_: k for k, id_ in enumerate(model.species_names)}
    columns = [column[species] for species in work.model.species]

    def run(t: float, paths: int) -> NDArray[np.float64]:
        model.reset()
        seed = int(rng.integers(2**30))
        results = simulator.run_replicates(paths, t_span=(0, t), n_points=2, seed=seed)
        return np.array([np.asarray(result.species)[-1, columns] for result in results])

    return {"direct": by_difference(run, work.t)}


Adapter = Callable[[Workload], dict[str, Run]]

PEERS: dict[str, Adapter] = {
    "rebop": _rebop,
    "libroadrunner": _roadrunner,
    "COPASI": _copasi,
    "GillesPy2": _gillespy2,
    "bngsim": _bngsim,
}
# Each with its default thresholds and tolerances.
HYBRIDS: dict[str, Adapter] = {
    "mlssa": partial(mlssa_ways, method="hybrid"),
    "COPASI, hybrid (LSODA)": partial(_copasi, hybrid=True),
    "GillesPy2, TauHybridSolver": partial(_gillespy2, hybrid=True),
}
