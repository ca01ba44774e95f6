"""Exact paths that follow rate rules, against bngsim, which reads the same SBML."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import mlssa
from benchmarks.table import Row, Table, at_least, duration, figure, row
from benchmarks.timing import Scale, best_in_turns, timed
from benchmarks.workloads import Unavailable, Workload
from mlssa import Model, Reaction

GOAL = 3
_OWN_PATHS, _PEER_PATHS, _SINGLE_PATHS = 1024, 32, 8


def _gene(size: float) -> Model:
    """In a growing cell, with dimers that form more slowly as it grows."""
    reactions = [
        Reaction("-> M", propensity=f"{size}*V"),
        Reaction("M ->", 1.0),
        Reaction("M -> M + P", 10.0),
        Reaction("2 P -> D", f"{0.02 / size}/V"),
        Reaction("P ->", 0.1),
    ]
    species, parameters = dict.fromkeys("MPD", 0), {"V": 1, "g": math.log(2) / 10}
    return Model(species, parameters, reactions, rate_rules={"V": "g*V"})


def _feedback() -> Model:
    """A signal that the species drives, and that represses it."""
    reactions = [Reaction("-> X", propensity="2000/(1 + y/500)"), Reaction("X ->", 1.0)]
    return Model({"X": 0}, {"y": 0}, reactions, rate_rules={"y": "X - y"})


WORKLOADS = [
    Workload("Growing cell, few molecules", partial(_gene, 1), 10, "D"),
    Workload("Growing cell, many molecules", partial(_gene, 100), 10, "D"),
    Workload("Feedback through a rate rule", _feedback, 5, "X"),
]


def tables(scale: Scale) -> Iterator[Table]:
    yield Table(
        "Time for a path with a rate rule",
        ["Model", "mlssa, one a call", "mlssa, in ensembles", "bngsim", "Gap", "Ratio", "Goal"],
        [row(work.name, _race, work, scale) for work in WORKLOADS],
        in_manual=False,
    )


def _race(work: Workload, scale: Scale) -> Row:
    try:
        import bngsim
    except ImportError:
        raise Unavailable("bngsim is not installed") from None
    model = bngsim.Model.from_sbml_string(work.model.to_sbml())
    simulator, seeds = bngsim.Simulator(model, method="ssa"), itertools.count(1)
    column, ours, theirs = list(model.species_names).index(work.quantity), [], []

    def own_paths(paths: int) -> None:
        options = {"paths": paths, "seed": next(seeds), "workers": 1, "progress": False}
        ours.extend(mlssa.simulate(work.model, [work.t], **options)[work.quantity][:, 0])

    def peer_paths(paths: int) -> None:
        model.reset()
        seed = paths * next(seeds)  # It numbers its paths' seeds on from this one.
        courses = simulator.run_replicates(paths, t_span=(0, work.t), n_points=2, seed=seed)
        theirs.extend(np.asarray(course.species)[-1, column] for course in courses)

    def seconds(run: Callable[[int], None], paths: int, calls: int = 1) -> float:
        return timed(lambda: [run(paths) for _ in range(calls)])[0] / calls / paths

    own_paths(1)  # compiles the laws
    measures = {
        "single": partial(seconds, own_paths, 1, _SINGLE_PATHS),
        "ensemble": partial(seconds, own_paths, _OWN_PATHS),
        "peer": partial(seconds, peer_paths, _PEER_PATHS),
    }
    best = best_in_turns(measures, scale.rounds)
    error = np.std(ours) * math.sqrt(1 / len(ours) + 1 / len(theirs))
    gap = f"{figure(abs(np.mean(ours) - np.mean(theirs)) / error, 1)} s.e."
    return [*map(duration, best.values()), gap, *at_least(best["peer"] / best["ensemble"], GOAL)]
