"""Why a long run has no error bar, or needs a second look."""

from __future__ import annotations

from mlssa.errors import Notice

# Each span is this much longer than the last, so all before it take a third of its work.
LONGER = 4
GROWTH = "unbounded_growth"
NOT_SETTLED = "not_settled"
SLOW = "slow_mixing"
APART = _METASTABLE, _QUASI_STATIONARY = "separate_wells", "quasi_stationary"

_REMEDY = "Give a finite time."
_SHOWN = "The value is only what trial paths showed."
NEAR_ZERO = Notice("near_zero", "A value cannot be told from 0 under rtol. Give a half_width.")
FORCING = Notice(
    "endless_forcing",
    "A law, an event or the quantity itself keeps changing with the time, as under a periodic "
    f"input, so there is no long run. {_REMEDY} time_average() then gives a mean over cycles.",
)
RUNAWAY = Notice(
    "runaway",
    "Paths can reach states from which they take too long to follow, as where the counts grow "
    f"without end. So the long run is unknown, if there is one. {_SHOWN} {_REMEDY}",
)


class Unsettled(Exception):
    """The paths do not show their long run. Its argument is the notice that says why."""


class OutOfReach(Exception):
    """Paths from some other state could not be followed, though the usual ones could."""


class TooShort(Exception):
    """The span must be this `factor` longer. It is `promising` if paths show progress."""

    def __init__(self, reason: Notice, factor: float = LONGER, promising: bool = False) -> None:
        self.reason, self.factor, self.promising = reason, factor, promising


def cycle(name: str) -> Notice:
    return Notice(
        "cycle",
        f"{name!r} keeps cycling in step on all paths, so at any one time its phase still matters. "
        "The answer is for a time taken at random from many cycles.",
    )


def growth(name: str, size: float, time: float) -> Notice:
    return Notice(
        GROWTH,
        f"{name!r} keeps growing or spreading: it has reached {size:.3g} by t = {time:.3g}, with "
        f"no sign of a limit. So there seems to be no long run. {_REMEDY}",
    )


def still_acts(name: str, size: float, time: float) -> Notice:
    return Notice(
        SLOW,
        f"{name!r} has grown to {size:.3g} by t = {time:.3g}, and has its last effect only later. "
        f"Longer paths would take too long. {_SHOWN} {_REMEDY}",
    )


def in_step(name: str, time: float) -> Notice:
    return Notice(
        NOT_SETTLED,
        f"At t = {time:.3g}, {name!r} still changes alike on all paths, as in a slow drift or a "
        f"cycle that keeps its phase. Longer paths would take too long. {_SHOWN} {_REMEDY}",
    )


def slow(name: str, time: float, relaxation: float | None = None) -> Notice:
    scale = f", over times of about {relaxation:.2g}," if relaxation else ""
    return Notice(
        SLOW,
        f"{name!r} changes so slowly{scale} that paths to t = {time:.3g} do not show its long run. "
        f"Longer ones would take too long. {_SHOWN} {_REMEDY}",
    )


def metastable(name: str, low: float, high: float, time: float) -> Notice:
    return Notice(
        _METASTABLE,
        f"Paths stay in separate metastable states, with {name!r} near {low:.3g} in one and "
        f"{high:.3g} in another, and seldom cross between them. By t = {time:.3g} they have not "
        f"shown the share of each, and longer ones would take too long. {_SHOWN} {_REMEDY}",
    )


def rarely_slow(name: str, relaxation: float) -> Notice:
    return Notice(
        SLOW,
        f"On a few paths, as after a rare draw or event, {name!r} takes a time of {relaxation:.2g} "
        "or more to settle. They may decide the long run, and following enough of them would take "
        f"too long. {_SHOWN} {_REMEDY}",
    )


def extinction(name: str, lingering: float, final: float, time: float) -> Notice:
    return Notice(
        _QUASI_STATIONARY,
        f"Paths linger with {name!r} near {lingering:.3g}, but they can leave for good, as in an "
        f"extinction, for a state with {name!r} near {final:.3g}. That decides the long run, and "
        f"most have not left by t = {time:.3g}. {_SHOWN} {_REMEDY}",
    )


def too_expensive(time: float) -> Notice:
    return Notice(
        SLOW,
        f"Paths to t = {time:.3g} would take too long, and shorter ones do not show the long run. "
        f"{_REMEDY} approximate gives the steady state of the rate equations.",
    )


def drift(time: float) -> Notice:
    return Notice(
        NOT_SETTLED,
        f"Even after a burn-in of {time:.3g}, averages still changed with the time, as on the way "
        f"to the long run or under chaos. {_SHOWN} {_REMEDY}",
    )
