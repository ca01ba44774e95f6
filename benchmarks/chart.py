"""The chart in docs/images/speed.png, from the same measurements as the tables."""

from __future__ import annotations

import contextlib

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import machine
from benchmarks.page import MANUAL
from benchmarks.peers.race import race
from benchmarks.sections import estimates, exact
from benchmarks.table import figure
from benchmarks.timing import Scale
from benchmarks.workloads import Unavailable

SECTIONS = ("estimates", "exact")
_BLUE, _PALE_BLUE, _GREY = "#1f5fa8", "#8fb8e0", "#a0a0a0"


def draw(scale: Scale) -> None:
    chart = Figure(figsize=(11, 4.6), layout="constrained")
    left, right = chart.subplots(1, 2, width_ratios=(6, 5))
    _time_to_target(left, scale)
    _exact_paths(right, scale)
    for ax in (left, right):
        ax.invert_yaxis()
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(axis="y", length=0)
    chart.supxlabel(f"One thread. {machine.hardware()}.", fontsize=8, color="#555555")
    chart.savefig(MANUAL.parent / "images" / "speed.png", dpi=120)


def _time_to_target(ax: Axes, scale: Scale) -> None:
    outcomes = {}
    for case in estimates.DEFAULTS:
        with contextlib.suppress(Unavailable):
            outcomes[case.name.replace(" ", "\n")] = estimates.outcome(case, scale)
    series = [
        ("Fastest peer", _GREY, [took.peer for took in outcomes.values()]),
        ("mlssa, plain direct", _PALE_BLUE, [took.plain for took in outcomes.values()]),
        ("mlssa, defaults", _BLUE, [took.estimate for took in outcomes.values()]),
    ]
    for place, (label, colour, timings) in enumerate(series, -1):
        heights = [index + 0.27 * place for index in range(len(timings))]
        seconds = [timing.seconds for timing in timings]
        bars = ax.barh(heights, seconds, 0.25, color=colour, label=label, log=True)
        ax.bar_label(bars, [str(timing) for timing in timings], padding=3, fontsize=9)
    ax.set_yticks(range(len(outcomes)), list(outcomes))
    ax.margins(x=0.17)
    ax.set_xlabel("Seconds, on a log scale (≈ predicted from a shorter run)")
    ax.set_title("Time to a 95% interval", loc="left", fontweight="bold", pad=22)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 0.98), ncols=3, frameon=False, fontsize=9)


def _exact_paths(ax: Axes, scale: Scale) -> None:
    ratios, labels = {}, []
    for work in exact.GOALS:
        with contextlib.suppress(Unavailable):
            result = race(work, scale)
            ratio = ratios[work.name] = result.peer_seconds / result.ensemble.net
            labels.append(f"{figure(ratio, 2)}× {result.fastest}")
    bars = ax.barh(list(ratios), list(ratios.values()), 0.65, color=_PALE_BLUE)
    ax.bar_label(bars, labels, padding=3, fontsize=9)
    ax.axvline(1, color="#555555", linewidth=0.8)
    ax.margins(x=0.25, y=0.02)
    ax.set_xlabel("mlssa's paths a second over the fastest peer's")
    ax.set_title("Exact paths", loc="left", fontweight="bold", pad=22)
