"""Notices of why the rate equations, or the linear noise approximation, may be far out."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlssa.budgets import COURSE_POINTS, LONG_WORK, SURE_ERRORS
from mlssa.deterministic.noise_free import drawing_lots
from mlssa.deterministic.solver import TOLERANCES
from mlssa.deterministic.switch_times import SwitchTimes
from mlssa.errors import Notice, listing
from mlssa.estimation.gaussian import Gaussian
from mlssa.estimation.rare_event_bounds.lineages import extinctions
from mlssa.estimation.request import DEFAULT_RTOL, Question
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import COMPARISONS, Expr, symbols_in, walk

_SCARCE = 10  # molecules. A Poisson count of fewer is within three standard deviations of none.
_WIDE = 0.5  # of the mean. With a wider spread, the normal distribution reaches below zero.
_VISIBLE = 0.05  # of a quantity's peak. A smaller spread is lost in the width of its curve.
_REVERSED = 1e-3  # firings on a path, beyond what round-off gives a law that rests at zero
_FEW_TIMES = 16  # A check that needs more spreads finds them at only this many times.
_MOST_PAIRS = 1000  # of covariances that a notice may take. Their slopes need some seconds.
_REMEDY = "Use estimate for a value with an error bar."


def doubts(question: Question, gaussian: Gaussian) -> Iterator[Notice]:
    earlier = _at_some(gaussian, gaussian.solution.times)
    yield from _of_species(question, gaussian)
    if gaussian.solution.equations.system.network.accumulators.has_extremes:
        yield Notice(
            "extremes",
            "Peaks, troughs and first times are those of the one solution. Noise takes paths "
            f"further, and across thresholds that the solution never reaches. {_REMEDY}",
        )
    yield from _of_spreads(question, gaussian, earlier)
    yield from _of_curvature(question, gaussian)
    if earlier:
        yield from _of_triggers(earlier)
    yield from _of_laws(question, gaussian)
    yield from _of_shortages(gaussian)
    yield from _of_chance(gaussian)


def _at_some(gaussian: Gaussian, times: ArrayLike) -> Gaussian | None:
    """At a few of these times, or None if the spread would take long to find there."""
    places = np.linspace(0, np.size(times) - 1, _FEW_TIMES).astype(np.intp)
    sample = Gaussian(gaussian.quantities, gaussian.solution, np.unique(np.take(times, places)))
    return sample if sample.least_work() < LONG_WORK else None


def _names(names: Iterable[str], chosen: Any) -> str:
    return listing([repr(name) for name, is_in in zip(names, chosen, strict=True) if is_in])


def _of_species(question: Question, gaussian: Gaussian) -> Iterator[Notice]:
    solution, species = gaussian.solution, question.model.species
    runnable, counts = solution.equations.runnable, solution.counts
    start, channels, _ = runnable.system.changes.by_species
    fired = np.append(0, np.cumsum(solution.firings[channels] > 0))
    moving = (fired[start[1:]] > fired[start[:-1]]) | (np.ptp(counts, axis=0) > 0)
    asked = gaussian.states[np.array(question.times) > 0, : len(species)]
    if not len(asked):
        return
    counts, moving = counts[:, : len(species)], moving[: len(species)]
    read = np.array([name in gaussian.quantities.reads for name in species], bool)
    scarce = read & (np.median(asked, axis=0) < _SCARCE)
    if question.times[0] == math.inf:
        scarce |= asked[0] < _SCARCE
    else:
        areas = np.diff(solution.times) @ (counts[1:] + counts[:-1]) / 2
        scarce |= areas < _SCARCE * solution.times[-1]
    if (scarce & moving).any():
        yield Notice(
            "scarce_species",
            f"Some species have under {_SCARCE} molecules: {_names(species, scarce & moving)}. The "
            f"rate equations and the linear noise approximation assume many. {_REMEDY}",
        )
    initial = solution.at(solution.times[:1])[0]
    chance, after = max(extinctions(runnable, initial), key=lambda e: e[0], default=(0.0, initial))
    lost = (after != initial)[: len(species)]
    inflow = solution.equations.at(after).drift[: len(species)][lost].any()
    would_grow = lost.any() and counts[:, lost].max() > counts[0, lost].max()
    if chance > DEFAULT_RTOL and would_grow and not inflow:  # It moves a mean by that share.
        yield Notice(
            "extinction",
            f"{_names(species, lost)} may die out early, with a chance of up to {chance:.0%}. "
            f"The rate equations describe only the other paths. {_REMEDY}",
        )


def _of_spreads(
    question: Question, gaussian: Gaussian, earlier: Gaussian | None
) -> Iterator[Notice]:
    quantities, size, sd = gaussian.quantities, np.abs(gaussian.values), gaussian.spreads()
    wide = (sd > _WIDE * size) & (sd > _VISIBLE * np.fmax.reduce(size, axis=0))
    if (growing := np.isinf(sd).any(axis=0)).any():
        yield Notice(
            "no_steady_spread",
            f"The spread of {_names(question.of, growing)} does not settle, since nothing pulls "
            "paths back to the steady state. Give a finite time.",
        )
    wide, when = wide.any(axis=0) & ~growing, ""
    if earlier and not (wide | growing).any():
        # Paths that pass near an unstable state may end elsewhere, though the spread shrinks again.
        peaks = np.fmax.reduce(np.abs(earlier.values), axis=0)
        wide, when = (earlier.spreads() > _WIDE * peaks).any(axis=0), " at an earlier time"
    if wide.any():
        yield Notice(
            "wide_spread",
            f"The spread of {_names(question.of, wide)} rivals the mean{when}, so paths stray too "
            f"far for the rate equations or the linear noise approximation to hold. {_REMEDY}",
        )
    has_peaks = bool(gaussian.solution.equations.system.network.peaks)
    if (stepped := quantities.reading(gaussian.stepped)).any():
        why = "moves in steps, or holds a peak" if has_peaks else "moves in steps"
        yield Notice(
            "not_smooth",
            f"{_names(question.of, stepped)} {why}. It is read off the one solution, "
            f"so it is no mean or probability, and has no sd. {_REMEDY}",
        )
    if (undefined := ~np.isfinite(size).all(axis=0)).any():
        message = f"{_names(question.of, undefined)} is undefined at some time, as with 0/0."
        yield Notice("undefined", message)
    if not gaussian.variances.settled.all():
        message = "The sd is rough, since it still changed when its steps were last halved."
        yield Notice("rough_spread", message)


def _of_curvature(question: Question, gaussian: Gaussian) -> Iterator[Notice]:
    """A mean may lie far from the value on the solution. Only a polynomial's is then known."""
    if not (sample := _at_some(gaussian, question.times)):
        return
    quantities, observables = sample.quantities, list(sample.quantities.observables)
    means = sample.means
    # For each quantity, the parts that were left on the solution, or averaged only roughly.
    parts: dict[Expr, list[int]] = defaultdict(list)
    for place, averaged in enumerate(quantities.averaged):
        features = quantities.blocks[place][quantities.in_block[place]]
        for own in {observables[o] for f in features for o, _ in quantities.features[f]}:
            for part in means.inexact(own) if averaged else {own}:
                if means.mean(part) is not part:
                    parts[part].append(place)
    if not parts or len(means.pairs) > _MOST_PAIRS:
        return
    formulas = [f for part in parts for f in (part, means.mean(part), means.covariance(part, part))]
    value, mean, variance = np.moveaxis(sample.evaluate(formulas).reshape(-1, len(parts), 3), 2, 0)
    least = np.fmax(_WIDE * np.sqrt(variance), _VISIBLE * np.fmax.reduce(np.abs(value), axis=0))
    far = itertools.compress(parts.values(), (np.abs(mean - value) > least).any(axis=0))
    if places := [place for own in far for place in own]:
        yield Notice(
            "curved_quantity",
            f"{_names(question.of, np.isin(range(len(question.of)), places))} bends sharply within "
            f"the spread between cells, so its mean and its sd may be far out. {_REMEDY}",
        )


def _of_triggers(earlier: Gaussian) -> Iterator[Notice]:
    """Noise may cross a threshold that the solution stays short of."""
    solution, system = earlier.solution, earlier.solution.equations.system
    events = system.network.events
    tests = [
        (event.id, part.args[0] - part.args[1])
        for event, trigger in zip(events, system.network.triggers, strict=True)
        for part in walk([trigger])
        if part.op in COMPARISONS and system.species_row.keys() & symbols_in(part)
    ]
    if not tests:
        return
    margins, sd = earlier.normal([margin for _, margin in tests])
    one_sided = (margins > 0).all(axis=0) | (margins < 0).all(axis=0)
    near = np.asarray(one_sided & (np.abs(margins) < SURE_ERRORS * sd).any(axis=0))
    fired = {events[event].id for firing in solution.events for event in firing.fired}
    nearly_fired = dict.fromkeys(tests[test][0] for test in np.flatnonzero(near))
    if missed := [repr(event) for event in nearly_fired if event not in fired]:
        yield Notice(
            "near_trigger",
            f"The solution comes within the noise of setting off event {listing(missed)}. Paths "
            f"may well do so, and then go another way. {_REMEDY}",
        )


def _of_laws(question: Question, gaussian: Gaussian) -> Iterator[Notice]:
    solution, system = gaussian.solution, gaussian.solution.equations.system
    ids = [str(reaction.id) for reaction in question.model.reactions]
    origins = np.array(system.origins)
    # A reaction's backward channel comes after its forward one.
    backward = np.ones(len(origins), bool)
    backward[np.unique(origins, return_index=True)[1]] = False
    reversed_ = np.isin(range(len(ids)), origins[backward & (solution.firings > _REVERSED)])
    if question.model.negative_rates == "error" and reversed_.any():
        yield Notice(
            "negative_rates",
            f"The law of {_names(ids, reversed_)} turns negative, and was run backward. For paths "
            'to do the same, load the model with negative_rates="reverse".',
        )
    laws = [system.network.rates[origin] for origin in set(system.origins)]
    tested = set(symbols_in(*(part for part in walk(laws) if part.op in COMPARISONS)))
    tested &= set(question.model.species)
    tested.update(symbols_in(*SwitchTimes(solution).unfollowed))
    if switching := _names(system.layout.ids, [id_ in tested for id_ in system.layout.ids]):
        yield Notice(
            "switching_laws",
            f"Some laws switch on {switching}. The sd leaves out that noise makes them switch "
            "sooner or later.",
        )
    if solution.tolerance > TOLERANCES[0]:
        yield Notice(
            "loose_solution",
            f"The rate equations took too many steps, so each was allowed an error of "
            f"{solution.tolerance:.2%}. Over many cycles, the error may be much larger.",
        )


def _of_chance(gaussian: Gaussian) -> Iterator[Notice]:
    runnable = gaussian.solution.equations.runnable
    network = runnable.system.network
    if network.has_draws:
        yield Notice(
            "mean_draws",
            "Each random draw stands at its mean, and adds its variance to the sd as if it were "
            f"small. {_REMEDY}",
        )
    if tied := [repr(event.id) for event in drawing_lots(runnable)]:
        yield Notice(
            "event_lots",
            f"Events with equal priorities draw lots if they are due together: {listing(tied)}. "
            f"The solution shows one outcome, and the sd leaves out the others. {_REMEDY}",
        )


def _of_shortages(gaussian: Gaussian) -> Iterator[Notice]:
    solution, system = gaussian.solution, gaussian.solution.equations.system
    times = np.linspace(0.0, solution.times[-1], COURSE_POINTS)[1:]
    states = solution.at(times)
    states[:, : system.species] = states[:, : system.species].round()
    values, origins = solution.equations.runnable.values_at(states.T), sorted(set(system.origins))
    laws = evaluate([system.network.rates[origin] for origin in origins], values, times)
    simulated = np.diff(system.changes.by_species[0]) > 0
    lacking = {
        name
        for origin, law in zip(origins, laws, strict=True)
        for name, change in system.network.changes[origin].items()
        if simulated[system.species_row[name]]
        and ((values[name] == 0) & (law * change * times[-1] < -1)).any()
    }
    if lacking:
        yield Notice(
            "ran_out",
            f"{listing(sorted(map(repr, lacking)))} runs out while a law would go on using it. The "
            "reaction then waits, as on paths, where other tools let the amount go negative.",
        )
