"""Write an expression tree as MathML, with every number exact."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from mlssa.errors import ModelError
from mlssa.model.draws import draws_in
from mlssa.model.expression import Expr, fold, node, substitute, symbol, walk
from mlssa.model.printer import format_number

_TAGS = {
    "add": "plus", "mul": "times", "neg": "minus", "div": "divide", "pow": "power",
    "sqrt": "root", "log10": "log", "ceil": "ceiling", "le": "leq",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}  # fmt: skip
_SYMBOL = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{}">{}</csymbol>'
)
_LONGEST = 2**24  # characters in a formula: a sixteenth of the largest file that `load` reads


def with_shared_draws(formula: Expr, define: Callable[[Expr], str]) -> Expr:
    """Pass a draw that `formula` uses twice to a function, or it would be drawn twice.

    `define` adds the function to the file, and returns its id.
    """
    draws = draws_in(formula)
    uses = dict.fromkeys(walk([formula]), 0) | {formula: 1}
    for part in reversed(uses) if draws else ():
        for arg in part.args:
            uses[arg] += uses[part]
    # The outermost go first, and the rest are then found among the function's arguments.
    if not (shared := next((each for each in reversed(draws) if uses[each] > 1), None)):
        return formula
    parts = walk([formula], stop=lambda part: part is shared)
    passed = [part for part in parts if part is shared or part.op in ("symbol", "time")]
    passed += [each for each in draws_in(*shared.args) if each not in passed]
    taken = {part: symbol(f"x{place}") for place, part in enumerate(passed)}
    body = with_shared_draws(substitute([formula], taken)[0], define)
    call = node("call", *passed, value=define(node("lambda", *taken.values(), body)))
    return with_shared_draws(call, define)


def write_mathml(formula: Expr, ids: Mapping[str, str]) -> str:
    """`ids` gives each symbol's id in the file."""

    def visit(current: Expr, args: list[str]) -> str:
        if sum(map(len, args)) > _LONGEST:
            raise ModelError(
                "a formula is too large to write out, once its functions are expanded."
            )
        if current.op == "symbol":
            return f"<ci>{ids[current.value]}</ci>"
        if current.op == "number":
            return _number(current.value)
        if current.op == "time":
            return _SYMBOL.format("time", "time")
        if current.op == "lambda":
            return f"<lambda>{''.join(f'<bvar>{x}</bvar>' for x in args[:-1])}{args[-1]}</lambda>"
        if current.op == "call":
            return f"<apply><ci>{current.value}</ci>{''.join(args)}</apply>"
        if current.op == "draw":
            name = current.value[0]
            return f"<apply>{_SYMBOL.format(f'distrib/{name}', name)}{''.join(args)}</apply>"
        if current.op == "if":
            rest = f"<otherwise>{args[2]}</otherwise></piecewise>"
            if current.args[2].op == "if":
                rest = args[2].removeprefix("<piecewise>")
            return f"<piecewise><piece>{args[1]}{args[0]}</piece>{rest}"
        start = f"<apply><{_TAGS.get(current.op, current.op)}/>"
        if current.op in ("add", "mul", "and", "or") and current.args[0].op == current.op:
            # Extending the first operand keeps a long chain within the reader's nesting limit.
            return "".join([args[0].removesuffix("</apply>"), *args[1:], "</apply>"])
        return "".join([start, *args, "</apply>"])

    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{fold([formula], visit)[0]}</math>'


def _number(value: float) -> str:
    if math.isnan(value):
        return "<notanumber/>"
    if math.isinf(value):
        return "<infinity/>" if value > 0 else "<apply><minus/><infinity/></apply>"
    mantissa, _, exponent = format_number(value).partition("e")
    if exponent and len(mantissa) <= 15:  # a longer mantissa might not survive as a double
        return f'<cn type="e-notation">{mantissa}<sep/>{int(exponent)}</cn>'
    return f"<cn>{format_number(value)}</cn>"
