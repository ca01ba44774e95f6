"""Put a kernel's faults into the user's terms."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.runnable import Runnable
from mlssa.errors import SimulationError, listing
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, dependents, symbols_in
from mlssa.model.internal import network_of

# What hybrid paths ran out of, and why they would.
_WORK_LIMITS = {
    "single_firings": "single firings, since scarce species take part in very fast reactions",
    "hybrid_steps": "steps, since the counts keep changing very fast",
}


class LeapFailure(SimulationError):
    """A leap path blew up. A shorter step, or exact paths, may well succeed."""

    time = math.nan


class WorkLimitReached(LeapFailure):
    """Hybrid paths took more steps or single firings than they were allowed."""


class Stopped(Exception):
    """The run was asked to end, and this chunk was given up."""


@contextlib.contextmanager
def translated(runnable: Runnable) -> Iterator[None]:
    try:
        yield
    except runnable.engine.Fault as fault:
        kind, index, value, time, state, exact = fault.args
        if kind == "stopped":
            raise Stopped from None
        message = _explain(runnable, kind, index, value, state)
        if kind in _WORK_LIMITS:
            raise WorkLimitReached(message) from None
        if exact:
            raise SimulationError(message) from None
        failure = LeapFailure(message)
        failure.time = time
        raise failure from None


def explained(
    runnable: Runnable, kind: str, index: int, value: float, state: NDArray
) -> SimulationError:
    """The error for a fault of one of the kernels' kinds, found outside them."""
    return SimulationError(_explain(runnable, kind, index, value, state))


def where(runnable: Runnable, state: NDArray, channel: int | None = None) -> str:
    """The time, and the counts that bear on a channel or else the largest ones."""
    system = runnable.system
    rows = {name: row for row, name in enumerate(system.layout.ids)}
    names = [runnable.model.species[row] for row in np.argsort(-state[: system.species])[:3]]
    if channel is not None:
        origin = system.origins[channel]
        used = [*symbols_in(system.network.rates[origin]), *system.network.changes[origin]]
        names = [name for name in dict.fromkeys(used) if name in rows][:6]
    counts = ", ".join(f"{name} = {state[rows[name]]:.12g}" for name in names)
    return f"at t = {state[system.time_row]:.6g}" + (f" ({counts})" if counts else "")


def _explain(runnable: Runnable, kind: str, index: int, value: float, state: NDArray) -> str:
    leap_remedy = (
        "Either the counts grow without bound, so check the model or end sooner, or the step "
        'is too long, so shorten it or use method="direct".'
    )
    if kind in ("rate", "leap_rate"):
        problem = f"reaction {runnable.reaction_id(index)!r} has rate {value:.6g}"
        problem += f" {where(runnable, state, index)}"
        if kind == "leap_rate":
            return f"{problem} on a leap path. {leap_remedy}"
        if value < 0:
            return (
                f'{problem}. Pass negative_rates="zero" to switch it off there, '
                'or "reverse" to run it backward.'
            )
        return f"{problem}. Check its law for overflow, a division by zero or a missing value."
    place = where(runnable, state)
    if kind in _WORK_LIMITS:
        return (
            f"hybrid paths would take too many {_WORK_LIMITS[kind]} {place}. End sooner, use a "
            "larger system size, or take the rate equations' value from approximate."
        )
    if kind == "no_step":
        return (
            f"no step of a hybrid path is short enough {place}. Check the laws for a pole or an "
            "undefined value."
        )
    if kind == "overflow":
        name = runnable.model.species[index]
        return f"the count of {name!r} exploded to {value:.3g} {place}. {leap_remedy}"
    if kind == "assignment":
        return _wrong_assignment(runnable, index, value, place)
    if kind in ("delay", "pending"):
        event = runnable.system.network.events[index].id
        if kind == "delay":
            return f"event {event!r} has the delay {value:.6g} {place}. Make it 0 or more."
        return (
            f"event {event!r} is waiting to be carried out {value:,.0f} times over {place}, which "
            "fills the memory set aside for that. Shorten its delay, or trigger it less often."
        )
    if kind == "leap_flow":
        name = list(runnable.system.flow_formulas)[index]
        return f"{name!r} exploded under its rate rule {place} on a leap path. {leap_remedy}"
    if kind == "flow":
        return (
            f"the rate rule for {_faulty_flows(runnable, state)} is undefined or infinite {place}. "
            "Check it for a pole, a division by zero or growth without bound."
        )
    if kind == "cascade":
        events = ", ".join(repr(event.id) for event in runnable.system.network.events[:6])
        return f"events ({events}) trigger each other without end {place}. Break the cycle."
    return (
        f"a formula that moves with the time or a rate rule ({timed_parts(runnable)}) cannot be "
        f"bounded {place}. Check it for a pole, an undefined value or a comparison that stays tied."
    )


def _wrong_assignment(runnable: Runnable, entry: int, value: float, place: str) -> str:
    events = runnable.system.events
    event, name = events.assigned[entry]
    what = "an initial assignment" if event is None else f"event {event!r}"
    if math.isnan(value) and events.draws:
        return (
            f"{what} gives {name!r} an undefined value {place}. Check the arguments of its draws: "
            "a number of trials must be whole, a probability from 0 to 1, and a rate or a scale "
            "not negative."
        )
    remedy = "Correct the assignment, or its trigger."
    if events.draws:
        remedy = "Correct the assignment, or truncate its draw, as in normal(10, 3, 0, 1e9)."
    return (
        f"{what} sets species {name!r} to {value:.6g} {place}, but a count must lie between 0 and "
        f"2^53. {remedy}"
    )


def _faulty_flows(runnable: Runnable, state: NDArray) -> str:
    system = runnable.system
    flows = {name: system.network.flows[name] for name in system.flow_formulas}
    rates = evaluate(flows.values(), runnable.values_at(state), state[system.time_row])
    undefined = [repr(name) for name, r in zip(flows, rates, strict=True) if not np.isfinite(r)]
    return listing(undefined or list(map(repr, flows)))


def timed_parts(runnable: Runnable) -> str:
    """The reactions and events that read the time or a rate rule's variable, and those rules."""
    network = network_of(runnable.model)
    formulas = [*network.rates, *network.triggers]
    timed = dependents(formulas, lambda part: part is TIME or part.value in network.rate_rules)
    names = [f"reaction {channel.id!r}" for channel in network.channels]
    names += [f"event {event.id!r}" for event in network.events]
    names = [name for name, part in zip(names, formulas, strict=True) if part in timed]
    return listing([*names, *(f"the rule for {id_!r}" for id_ in runnable.system.flow_formulas)])
