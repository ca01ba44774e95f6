"""Find the event assignments that may give a species a fraction of a molecule."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

from mlssa.model.draws import DISCRETE
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import TIME, Expr, dependents, fold, symbol
from mlssa.model.network import Network
from mlssa.model.roundoff import ROUNDOFF, STEPS

# A product of sums has many coefficients. Past this many, the formula is not shown to be whole.
_MOST_COEFFICIENTS = 64

# A value is a sum of whole multiples of its coefficients. They are None if they are unknown.
_Coefficients = frozenset[float] | None


def fractional_assignments(network: Network, values: Mapping[str, float]) -> list[tuple[str, str]]:
    """Each (event, species) whose assigned count cannot be shown to be whole."""
    if not network.events:
        return []
    species = set(network.species)
    state = {TIME, *map(symbol, network.state_ids)}
    assigned = [
        (e.id, *pair) for e in network.events for pair in e.at_once.items() if pair[0] in species
    ]
    formulas = network.inline(formula for _, _, formula in assigned)
    varying = dependents(formulas, lambda part: part in state or part.op == "draw")

    def constant(part: Expr) -> float:
        return float(evaluate([part], values)[0])

    def visit(part: Expr, args: list[_Coefficients]) -> _Coefficients:
        if part not in varying:
            return frozenset()  # evaluated as a whole, by what uses it
        if part.op == "draw":
            return frozenset([1.0]) if part.value[0] in DISCRETE else None
        if (part.op in STEPS and part.op != "rem") or part.value in species:
            return frozenset([1.0])
        pairs = list(zip(part.args, args, strict=True))[part.op == "if" :]
        found = [own if arg in varying else frozenset([constant(arg)]) for arg, own in pairs]
        known = [own for own in found if own is not None]
        if len(known) < len(found):
            return None
        if part.op in ("add", "neg", "abs", "min", "max", "rem", "if"):
            return frozenset().union(*known)
        if part.op == "div" and part.args[1] not in varying and (by := constant(part.args[1])):
            return frozenset(coefficient / by for coefficient in known[0])
        if part.op == "mul" and math.prod(map(len, known)) <= _MOST_COEFFICIENTS:
            return frozenset(map(math.prod, itertools.product(*known)))
        return None

    def is_whole(formula: Expr, coefficients: _Coefficients) -> bool:
        numbers = coefficients if formula in varying else [constant(formula)]
        return numbers is not None and all(
            math.isclose(n, round(n), rel_tol=2 * ROUNDOFF) for n in numbers if math.isfinite(n)
        )

    verdicts = map(is_whole, formulas, fold(formulas, visit))
    return [each[:2] for each, whole in zip(assigned, verdicts, strict=True) if not whole]
