"""How much an answer depends on the shape of the fluctuations that hybrid paths restore."""

from __future__ import annotations

from typing import NamedTuple


class FluctuationCheck(NamedTuple):
    """Restored fluctuations with this `variance` and `skew`, where the usual have 1 and 0.

    share: of its effect, which counts as bias.
    least_fluctuation: it is needed once a fluctuation passes this share of a count.
    """

    variance: float
    skew: float
    share: float
    least_fluctuation: float = 0.0


# The fluctuations' variance is right to about a tenth.
_VARIANCE_CHECK = FluctuationCheck(2, 0, 0.15)
# The same, where laws are far from linear in an averaged count. Two moments then miss more.
_BENT_VARIANCE_CHECK = _VARIANCE_CHECK._replace(share=0.5)
# Their skew is left out, and is about that of a Poisson count.
_SKEW_CHECK = FluctuationCheck(1, 3, 0.4, 0.05)
# A law that jumps or is steep may depend on a tail that real paths reach and a few draws do not.
TAIL_CHECK = FluctuationCheck(9, 1, 1.0)
# A probability may stay at 0 or 1 when the variance is doubled, and yet move when it is lowered.
_PROBABILITY_CHECK = FluctuationCheck(0.8, 0, 0.5)


def needed_checks(
    averages_bent: bool, has_tails: bool, has_probability: bool
) -> list[FluctuationCheck]:
    checks = [_BENT_VARIANCE_CHECK if averages_bent else _VARIANCE_CHECK, _SKEW_CHECK]
    return checks + [TAIL_CHECK] * has_tails + [_PROBABILITY_CHECK] * has_probability
