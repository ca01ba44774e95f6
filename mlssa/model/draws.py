"""Random draws in formulas, by the names and arguments of SBML's `distrib` package.

A draw is a node with the op "draw". Its value is (distribution, serial number), and the number
keeps two draws with equal arguments apart. Draws in different formulas are independent.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from mlssa.model.expression import ZERO, Expr, fold, node, number, walk, with_args

# The parameters of each distribution. `_kernels/distributions.pxi` relies on this order.
DISTRIBUTIONS = {
    "uniform": ("min", "max"),
    "normal": ("mean", "stdev"),
    "lognormal": ("mean", "stdev"),
    "exponential": ("rate",),
    "gamma": ("shape", "scale"),
    "chisquare": ("degreesOfFreedom",),
    "rayleigh": ("scale",),
    "laplace": ("location", "scale"),
    "cauchy": ("location", "scale"),
    "bernoulli": ("prob",),
    "binomial": ("nTrials", "probabilityOfSuccess"),
    "poisson": ("rate",),
}
DISCRETE = ("bernoulli", "binomial", "poisson")
NEVER_NEGATIVE = ("lognormal", "exponential", "gamma", "chisquare", "rayleigh", *DISCRETE)
_NEVER_TRUNCATED = ("uniform", "bernoulli")
_CENTRED = ("laplace", "cauchy")  # These may be given their scale alone.
WHERE_ALLOWED = "event assignments, delays and initial assignments"

_serials = itertools.count()


def draw(name: str, args: Sequence[Expr]) -> Expr:
    """A new draw. Raises `ValueError` for a wrong number of arguments."""
    parameters = DISTRIBUTIONS[name]
    forms = [("scale",)] * (name in _CENTRED) + [parameters]
    forms += [(*parameters, "min", "max")] * (name not in _NEVER_TRUNCATED)
    if len(args) not in map(len, forms):
        wanted = " or ".join(f"{name}({', '.join(form)})" for form in forms)
        raise ValueError(f"{name} cannot take {len(args)} argument(s). Write {wanted}.")
    return node("draw", *args, value=(name, next(_serials)))


def draws_in(*roots: Expr) -> list[Expr]:
    """The draws in these formulas. Each comes after the draws in its arguments."""
    return [part for part in walk(roots) if part.op == "draw"]


def numbered(formula: Expr) -> Expr:
    """With its draws numbered from 0, so that the same text always gives the same tree."""
    serials = itertools.count()

    def visit(part: Expr, args: list[Expr]) -> Expr:
        if part.op != "draw":
            return with_args(part, args)
        return node("draw", *args, value=(part.value[0], next(serials)))

    return fold([formula], visit)[0]


def full_arguments(name: str, args: Sequence[Expr]) -> list[Expr]:
    """Two parameters, padded with zero, and then the least and the greatest value allowed."""
    count = len(DISTRIBUTIONS[name])
    args = [ZERO, *args] if len(args) < count else list(args)
    return [*[*args[:count], ZERO][:2], *(args[count:] or map(number, (-math.inf, math.inf)))]
