"""The fast parts. To add one, write a function of (rng, size, relaxations) under `@fast_part`.

`size`, from 0 to 1, places its counts between the least and the most that suit it. `relaxations`
is the length of the horizon, for a part that sets a barrier by it.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from validation.random_models.disturbed.averaging import FastPart
from validation.random_models.families.common import draw_count, log_uniform
from validation.random_models.network import evaluate, rounded

Draw = Callable[[Generator, float, float], FastPart]
FAST_PARTS: dict[str, Draw] = {}
# In standard deviations: past the furthest threshold, or as far as two species can be afforded.
REACH, REACH_OF_TWO = 14, 8
# Below this a species is scarce for much of the time, and above it the ranges are slow to solve.
LEAST_MEAN, MOST_MEAN = 10, 1e5


def fast_part(draw: Draw) -> Draw:
    FAST_PARTS[draw.__name__] = draw
    return draw


def draw_crossings(rng: Generator, relaxations: float) -> float:
    """How often a barrier or a threshold is to be passed in the horizon: never, once or often."""
    ranges = [(1e-24, 1e-2), (0.2, 5), (0.2, 5), (5, relaxations)]
    return log_uniform(rng, *ranges[rng.integers(len(ranges))])


def _mean(size: float, low: float = LEAST_MEAN, high: float = MOST_MEAN) -> int:
    return round(rounded(low * (high / low) ** size))


def _around(mean: float, fano: float = 1, reach: float = REACH) -> range:
    width, skew = reach * np.sqrt(fano * mean), fano * reach**2 / 4
    return range(max(0, int(mean - width)), int(mean + width + skew))


@fast_part
def birth_death(rng: Generator, size: float, relaxations: float) -> FastPart:
    mean = _mean(size)
    return FastPart({"-> F": f"{mean}", "F ->": "F"}, {"F": _around(mean)}, [(mean,)])


@fast_part
def bursts(rng: Generator, size: float, relaxations: float) -> FastPart:
    mean = _mean(size)
    burst = draw_count(rng, 2, min(30, mean / 4))
    laws = {f"-> {burst} F": f"{mean}/{burst}", "F ->": "F"}
    return FastPart(laws, {"F": _around(mean, burst)}, [(mean,)])


@fast_part
def two_states(rng: Generator, size: float, relaxations: float) -> FastPart:
    mean, share = _mean(size), rounded(rng.uniform(0.1, 0.7))
    laws = {"U -> F": f"{share}*U", "F -> U": f"{rounded(1 - share)}*F"}
    implied = {"U": f"{round(mean / share)} - F - lost"}
    return FastPart(laws, {"F": _around(mean)}, [(mean,)], implied)


@fast_part
def three_states(rng: Generator, size: float, relaxations: float) -> FastPart:
    """U and V return to F at the same rate, so F's own chain is that of two states."""
    part = two_states(rng, size, relaxations)
    onward = {"U -> V": f"{log_uniform(rng, 0.3, 3)}*U", "V -> F": part.laws["U -> F"][:-1] + "V"}
    return FastPart(part.laws | onward, part.ranges, part.centres, part.implied | {"V": "0"})


@fast_part
def dimers(rng: Generator, size: float, relaxations: float) -> FastPart:
    mean = _mean(size)
    free = draw_count(rng, mean, 4 * mean)
    laws = {"2 U -> F": f"{rounded(mean / free**2)}*U*(U - 1)", "F -> 2 U": "F"}
    implied = {"U": f"{free + 2 * mean} - 2*(F + lost)"}
    return FastPart(laws, {"F": _around(mean)}, [(mean,)], implied)


@fast_part
def binding(rng: Generator, size: float, relaxations: float) -> FastPart:
    mean = _mean(size)
    free = {name: draw_count(rng, mean / 2, 4 * mean) for name in "UV"}
    laws = {"U + V -> F": f"{rounded(mean / free['U'] / free['V'])}*U*V", "F -> U + V": "F"}
    implied = {name: f"{count + mean} - F - lost" for name, count in free.items()}
    return FastPart(laws, {"F": _around(mean)}, [(mean,)], implied)


@fast_part
def relay(rng: Generator, size: float, relaxations: float) -> FastPart:
    source, gain, rate = _mean(size, 15, 90), log_uniform(rng, 0.7, 2), log_uniform(rng, 1, 3)
    mean, fano = round(gain * source), 1 + gain / (1 + rate)
    laws = {"-> U": f"{rate}*{source}", "U ->": f"{rate}*U", "U -> U + F": f"{gain}*U", "F ->": "F"}
    ranges = {"F": _around(mean, fano, REACH_OF_TWO), "U": _around(source, 1, REACH_OF_TWO)}
    return FastPart(laws, ranges, [(mean, source)])


@fast_part
def damped_pair(rng: Generator, size: float, relaxations: float) -> FastPart:
    """F induces U, which represses F. They turn through `power`/2 radians as they relax."""
    mean, power = _mean(size, 30, 130), draw_count(rng, 6, 16)
    laws = {
        "-> F": f"{2 * mean}/(1 + (U/{mean})**{power})",
        "-> U": f"{2 * mean}*(F/{mean})**{power}/(1 + (F/{mean})**{power})",
        "F ->": "F",
        "U ->": "U",
    }
    return FastPart(laws, dict.fromkeys("FU", _around(mean, 1.2, REACH_OF_TWO)), [(mean, mean)])


@fast_part
def schlogl(rng: Generator, size: float, relaxations: float) -> FastPart:
    gap = 0.8 - 0.4 * size
    roots = 1 + gap * np.array([-1, rng.uniform(-0.15, 0.15), 1])
    cubic, square, linear, constant = (rounded(abs(c) / (2 * gap**2)) for c in np.poly(roots))
    return _bistable(rng, relaxations, f"{constant} + {square}*x**2", f"{linear}*x + {cubic}*x**3")


@fast_part
def self_activation(rng: Generator, size: float, relaxations: float) -> FastPart:
    basal, power = rounded(0.12 + 0.2 * size), int(rng.integers(6, 9))
    half = rounded((basal + rng.uniform(0.42, 0.5)) ** power)
    return _bistable(rng, relaxations, f"{basal} + x**{power}/({half} + x**{power})", "x")


def _bistable(rng: Generator, relaxations: float, births: str, deaths: str) -> FastPart:
    """The laws are of a concentration x. The volume is what gives the barrier its drawn height."""
    x, step = np.linspace(1e-3, 5, 5000, retstep=True)
    slopes = np.log(evaluate(deaths, {"x": x}) / evaluate(births, {"x": x}))
    potential = np.cumsum(slopes) * step
    low, top, high = np.flatnonzero(np.diff(slopes > 0))
    basins = [low, high] if rng.random() < 0.6 else [high, low]
    # Kramers' rate is about a tenth of exp(-height).
    height = np.log(relaxations / draw_crossings(rng, relaxations) / 10)
    volume = height / (potential[top] - potential[basins[0]])
    volume = round(np.clip(volume, LEAST_MEAN / x[low], MOST_MEAN / x[high]))
    most = x[volume * (potential - potential[high]) < REACH**2 / 2].max()
    laws = {"-> F": births, "F ->": deaths}
    laws = {k: f"{volume}*({law.replace('x', f'(F/{volume})')})" for k, law in laws.items()}
    centres = [(round(volume * x[basin]),) for basin in basins]
    return FastPart(laws, {"F": range(round(volume * most))}, centres)
