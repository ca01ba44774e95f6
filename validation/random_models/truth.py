"""The true law of a network's observables, by solvers that share no code with mlssa."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

from validation.master_equation import Channel, Floats, Law, LeakError, solve
from validation.random_models.network import (
    Event,
    FeatureNetwork,
    Network,
    Part,
    Reaction,
    StiffNetwork,
    evaluate,
)

# Raise this when a change to the solvers changes what they return.
CACHE_VERSION = 1
# Far below the rarest outcome that is drawn (1e-6), and above the solver's round-off.
LARGEST_LEAK = 1e-10
# Limits that leak grow by this factor, which doubles the states of two species.
LIMIT_GROWTH = 1.4
# A relay's whole law is tabled up to this count. Beyond it, only its mean and variance are known.
MOST_RELAYED_COUNT = 4e4
# A ladder takes about as long for each hybrid path as this many firings would. It sizes targets.
HYBRID_FIRINGS = 1e4
# Three Gauss–Hermite nodes have the first five moments of a normal law.
NORMAL_NODES, NORMAL_WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6

# By time, what a random assignment makes of the law. One at time 0 gives a random start.
Draws = Mapping[float, Callable[[Law], Law]]


@dataclass(frozen=True)
class Truth:
    # By observable and then time. From moment equations, only the mean and variance are true.
    laws: dict[str, list[Law]]
    events: float  # a rough count of the firings on one exact path
    error: float = 0.0  # of an approximate truth, as a share of a quantity's spread between paths


def has_whole_law(network: Network) -> bool:
    if isinstance(network, FeatureNetwork):
        return network.whole_law
    if isinstance(network, StiffNetwork) and network.source:
        counts = sum(sum((part.limits or {}).values()) for part in network.parts)
        if counts * network.gain > MOST_RELAYED_COUNT:
            return False
    return all(part.limits is not None for part in network.parts)


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mlssa-truths"


def cached_truth(network: Network, times: Sequence[float]) -> Truth:
    if isinstance(network, StiffNetwork):
        return _stiff_truth(network, times)
    digest = hashlib.sha256(repr((CACHE_VERSION, network, times)).encode()).hexdigest()
    path = cache_folder() / f"{digest[:32]}.npz"
    if not path.exists():
        truth = solve_network(network, times)
        laws = [law for name in network.observed for law in truth.laws[name]]
        tables = [np.vstack([law.states, law.probabilities]) for law in laws]
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another process may be reading, so the file appears whole or not at all.
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            np.savez(file, *tables, events=truth.events)
        Path(file.name).replace(path)
    with np.load(path) as saved:
        tables = [saved[f"arr_{i}"] for i in range(len(saved.files) - 1)]
        each = (Law(table[:1], table[1]) for table in tables)
        by_name = {name: [next(each) for _ in times] for name in network.observed}
        return Truth(by_name, float(saved["events"]))


def _stiff_truth(network: StiffNetwork, times: Sequence[float]) -> Truth:
    (laws,) = cached_truth(network.averaged, times).laws.values()
    if network.source:
        laws = [_relayed(law, network.gain, has_whole_law(network)) for law in laws]
    return Truth({network.observed[0]: laws}, HYBRID_FIRINGS, network.error)


def _relayed(source: Law, gain: float, whole: bool) -> Law:
    if whole:
        means = gain * source.states[0]
        counts = np.arange(means.max() + 10 * np.sqrt(means.max()) + 20)
        return Law(counts[None], source.probabilities @ stats.poisson.pmf(counts, means[:, None]))
    mean = gain * source.mean(lambda x: x[0])
    variance = mean + gain**2 * source.variance(lambda x: x[0])
    return normal_nodes(np.array([mean]), np.array([[variance]]))


def solve_network(network: Network, times: Sequence[float], draws: Draws | None = None) -> Truth:
    if isinstance(network, FeatureNetwork):
        return network.solve(times)
    solved = [
        (p, _moment_equations(p, times) if p.limits is None else _master(p, times, draws or {}))
        for p in network.parts
    ]
    laws = {
        name: [_sum_law(name, [(p, laws[i]) for p, laws in solved]) for i in range(len(times))]
        for name in network.observed
    }
    return Truth(laws, _events(network, solved, times))


def _variables(part: Part) -> dict[str, int]:
    return part.initial | dict.fromkeys(part.flags, 0)


def _master(part: Part, times: Sequence[float], draws: Draws) -> list[Law]:
    assert part.limits is not None
    limits = np.array([part.limits.get(name, 1) for name in _variables(part)], dtype=float)
    while True:
        try:
            return _master_within(part, times, [int(limit) for limit in limits], draws)
        except LeakError:
            limits *= LIMIT_GROWTH


def _master_within(
    part: Part, times: Sequence[float], limits: list[int], draws: Draws
) -> list[Law]:
    names = list(_variables(part))

    def channel(reaction: Reaction) -> Channel:
        law = reaction.law
        return Channel(
            [reaction.change(name) for name in names],
            lambda x, t: evaluate(law, dict(zip(names, x, strict=True), time=t)),
        )

    def assign(events: list[Event], x: Floats) -> Floats:
        values = dict(zip(names, x, strict=True))
        for event in events:
            fires = evaluate(event.when, values) if isinstance(event.when, str) else True
            new = evaluate(event.value, values)
            values[event.variable] = np.where(fires, new, values[event.variable])
        return np.array(list(values.values()), dtype=float)

    channels = [channel(reaction) for reaction in part.reactions]
    triggered = [event for event in part.events if isinstance(event.when, str)]
    timed = [event.when for event in part.events if not isinstance(event.when, str)]
    smooth = not part.jumps and any("time" in reaction.law for reaction in part.reactions)
    law = Law(np.array(list(_variables(part).values()), dtype=float)[:, None], np.ones(1))
    law, laws = draws[0](law) if 0 in draws else law, {}
    for begin, end in pairwise(sorted({0.0, *times, *timed, *part.jumps, *draws})):
        (law,) = solve(
            channels,
            law,
            [end],
            limits,
            start_time=begin,
            time_dependent=smooth,
            after_firing=lambda x: assign(triggered, x),
            largest_leak=LARGEST_LEAK,
        )
        due = [event for event in part.events if event.when == end]
        law = Law(assign(due, law.states), law.probabilities / law.probabilities.sum())
        laws[end] = law = draws[end](law) if end in draws else law
    return [laws[t] for t in times]


def _moment_equations(part: Part, times: Sequence[float]) -> list[Law]:
    """Laws with the true means and covariances, which are closed where all rates are affine."""
    names, size = list(part.initial), len(part.initial)
    changes = np.array([[r.change(name) for r in part.reactions] for name in names])
    laws = [reaction.law for reaction in part.reactions]
    origin_and_units = dict(zip(names, np.eye(size, size + 1, 1), strict=True))

    def slope(t: float, moments: Floats) -> Floats:
        mean, covariance = moments[:size], moments[size:].reshape(size, size)
        values = origin_and_units | {"time": t}
        table = np.array([evaluate(law, values) + np.zeros(size + 1) for law in laws])
        gradients = table[:, 1:] - table[:, :1]
        rates = table[:, 0] + gradients @ mean
        drift = changes @ gradients @ covariance
        return np.append(changes @ rates, drift + drift.T + changes * rates @ changes.T)

    start = np.append(list(part.initial.values()), np.zeros(size * size))
    solution = solve_ivp(slope, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-10)
    if not solution.success:
        raise ValueError(solution.message)
    return [normal_nodes(y[:size], y[size:].reshape(size, size)) for y in solution.y.T]


def normal_nodes(mean: Floats, covariance: Floats) -> Law:
    variances, axes = np.linalg.eigh(covariance)
    grid = np.indices((3,) * len(mean)).reshape(len(mean), -1)
    deviations = axes * np.sqrt(np.maximum(variances, 0)) @ NORMAL_NODES[grid]
    return Law(mean[:, None] + deviations, NORMAL_WEIGHTS[grid].prod(axis=0))


def _sum_law(observable: str, parts: list[tuple[Part, Law]]) -> Law:
    """The law of a sum of species, which may lie in several independent parts."""
    terms = observable.split(" + ")
    sums = [
        (np.isin(list(_variables(part)), terms) @ law.states, law.probabilities)
        for part, law in parts
    ]
    if parts[0][0].limits is None:
        ((values, weights),) = sums
        return Law(values[None], weights)
    pmf = reduce(np.convolve, [np.bincount(values.astype(int), p) for values, p in sums])
    return Law(np.arange(len(pmf), dtype=float)[None], pmf)


def _events(
    network: Network, solved: list[tuple[Part, list[Law]]], times: Sequence[float]
) -> float:
    """From the rates at the mean counts, plus the net change for paths that have come to rest."""
    start = {name: n for part in network.all_parts for name, n in _variables(part).items()}
    means = [dict[str, float](start) for _ in range(len(times) + 1)]
    for part, laws in solved:
        for mean, law in zip(means[1:], laws, strict=True):
            mean.update(zip(_variables(part), law.states @ law.probabilities, strict=True))
    formulas = [reaction.law for part in network.all_parts for reaction in part.reactions]
    rates = [
        sum(abs(evaluate(formula, mean | {"time": t})) for formula in formulas)
        for mean, t in zip(means, [0, *times], strict=True)
    ]
    net_change = sum(abs(means[-1][name] - count) for name, count in start.items())
    return float(np.trapezoid(rates, [0, *times]) + net_change)
