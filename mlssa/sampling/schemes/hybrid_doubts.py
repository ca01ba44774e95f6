"""What hybrid paths miss alike on every level, so that no ladder would show it as a bias."""

from __future__ import annotations

from collections.abc import Sequence

from mlssa.deterministic.fitted_steps import MOST_RINGING_STEPS, Oscillation
from mlssa.errors import Notice
from mlssa.sampling.compiled import Effort

_MOST_CYCLES = 30  # Over so many, a path's small errors move a cycle's size by some percent.
# A selection shows only where the drawn fluctuation is large, so this many count for each one seen.
_UNSEEN_SELECTIONS = 4
_REMEDY = 'Exact paths, with method="direct", have no such fault.'

ESCAPES = Notice(
    "fast_fluctuations",
    "Fluctuations that are faster than a hybrid path's steps can carry the cell to another stable "
    f"state, or to extinction. These paths cannot follow that. {_REMEDY}",
)
_MISSED_TRIGGERS = Notice(
    "fast_fluctuations",
    "The fluctuations of a fast species can reach a trigger or a condition, and have more tries "
    f"at it than hybrid paths can step through. So these paths miss it. {_REMEDY}",
)
_SELECTED = Notice(
    "fast_fluctuations",
    "A reaction that stops the fast ones depends steeply on a fast species, so it freezes that "
    f"species at an untypical count. Hybrid paths cannot follow that. {_REMEDY}",
)
_FAST_VARIABLES = Notice(
    "fast_fluctuations",
    "A variable with a rate rule follows the fluctuations of a fast species, and an event or a "
    f"nonlinear law may depend on them. Hybrid paths average them away. {_REMEDY}",
)
_BURSTY = Notice(
    "fast_fluctuations",
    "A scarce species that turns over fast is frozen, or read in an instant or by a bent law. It "
    "comes in bursts or has nonlinear reactions, but hybrid paths would take its law for "
    f"Poisson's. {_REMEDY}",
)
_RINGING = Notice(
    "fast_fluctuations",
    "The model oscillates through more cycles than a hybrid path can step through, so these paths "
    f"lose the oscillation and its noise. {_REMEDY}",
)
# By the kernel's counters. A steep law gives no notice but calls for another check of the bias.
_DOUBTS = {
    "escapes": ESCAPES,
    "missed_triggers": _MISSED_TRIGGERS,
    "fast_variables": _FAST_VARIABLES,
    "bursty_draws": _BURSTY,
    "selection": _SELECTED,  # last, since it alone concerns only the paths that meet it
}
STEEP_LAWS = "steep_laws"
HAZARDS = (*_DOUBTS, STEEP_LAWS)


def doubt_of_paths(effort: Effort) -> Notice | None:
    return next((doubt for hazard, doubt in _DOUBTS.items() if hazard in effort.hazards), None)


def share_in_doubt(efforts: Sequence[Effort]) -> float:
    """Of the paths of a ladder whose levels have these efforts."""
    if doubt_of_paths(sum(efforts, Effort())) not in (None, _SELECTED):
        return 1.0
    return _UNSEEN_SELECTIONS * max(each.selections / each.paths for each in efforts)


def doubt_of_all_paths(effort: Effort) -> Notice | None:
    return doubt_of_paths(effort) if share_in_doubt([effort]) >= 1 else None


def doubt_of_steps(oscillation: Oscillation) -> Notice | None:
    return _RINGING if oscillation.radians > MOST_RINGING_STEPS else None


def drift_of_cycles(oscillation: Oscillation) -> Notice | None:
    """For paths of one level. A ladder measures this drift."""
    if oscillation.cycles < _MOST_CYCLES:
        return None
    return Notice(
        "many_cycles",
        f"The model goes through about {float(f'{oscillation.cycles:.2g}'):,.0f} cycles. The small "
        "errors of hybrid paths add up over so many, and may change the size and the phase of the "
        "oscillation. End sooner, or use estimate, which measures such errors.",
    )
