"""Small models in one line each, and ways to run them."""

import dataclasses

import numpy as np

import mlssa
from mlssa._kernels import available
from mlssa.model.network import NetworkEvent
from mlssa.model.parser import parse
from mlssa.runtime.grids import Timeline
from mlssa.runtime.launch import stop_flag, stream
from mlssa.sampling.compiled import CompiledModel
from mlssa.sampling.sampler import Sampler, Values
from mlssa.sampling.schemes.exact import EXACT, Exact, sparse_engine_serves
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import TYPICAL_EVENTS, Loop

# The scheme and the partner of each kind of level.
SCHEMES = {
    "base": (LEAP, None),
    "correction": (LEAP, LEAP),
    "exact": (EXACT, LEAP),
    "direct": (EXACT, None),
}
INSTRUCTION_SETS = available()


def when(trigger, priority=None, *, options=None, **assignments):
    return trigger, assignments, priority, options or {}


def model(species, laws=(), parameters=None, events=(), **options):
    """`laws` are such as "X -> Y: 2*X", and `events` come from `when`. Events are E1, E2, ..."""
    parts = (law.split(":") for law in laws)
    reactions = [mlssa.Reaction(equation, propensity=law) for equation, law in parts]
    plain = mlssa.Model(species, parameters, reactions, **options)
    ids = plain._network.ids
    built = tuple(
        NetworkEvent(
            f"E{place}",
            parse(trigger, ids),
            tuple((name, parse(str(value), ids)) for name, value in assignments.items()),
            None if priority is None else parse(str(priority), ids),
            **settings,
        )
        for place, (trigger, assignments, priority, settings) in enumerate(events, 1)
    )
    network = dataclasses.replace(plain._network, events=built)
    return mlssa.Model._from_network(network, plain._values)


def run(model, times, paths=1, *, tau=None, seed=1, workers=1):
    method = "direct" if tau is None else "tau-leap"
    return mlssa.simulate(
        model, times, paths=paths, method=method, tau=tau, seed=seed, workers=workers
    )


def level(model, kind, of, end, paths, *, tau=np.inf, refinement=1, seed=1, burst=None):
    """Samples of one loop, as side × quantity × path. A correction's partner has step `tau`."""
    compiled = CompiledModel(model)
    grid = Timeline(compiled.runnable, [end], end).grid(tau, refinement)
    observables = Values(compiled, {parse(text, model._network.ids): text for text in of})
    scheme, partner = SCHEMES[kind]
    bursts = None if burst is None else burst + np.zeros(grid.steps + 1)
    sampler = Sampler(Loop(compiled, scheme, grid, partner, refinement, bursts=bursts), observables)
    return sampler.draw(paths, stream(seed), stop_flag(), TYPICAL_EVENTS)[0][:, 0]


def hybrid_level(model, scheme, partner, of, end, paths, *, steps=16, seed=1):
    """The samples of hybrid paths on an even grid, as side × quantity × path, and their effort."""
    compiled = CompiledModel(model)
    grid = Timeline(compiled.runnable, [end], end).grid(end / steps)
    observables = Values(compiled, {parse(text, model._network.ids): text for text in of})
    sampler = Sampler(Loop(compiled, scheme, grid, partner), observables)
    samples, effort = sampler.draw(paths, stream(seed), stop_flag(), TYPICAL_EVENTS)
    return samples[:, 0], effort


def force_engine(monkeypatch, name):
    """The sparse engine takes no smooth law of time, nor an interpreted one beyond mass action."""

    def runs_singly(_, loop, *__):
        assert name == "lanes" or sparse_engine_serves(loop.compiled)
        return name == "sparse"

    monkeypatch.setattr(Exact, "runs_singly", runs_singly)
