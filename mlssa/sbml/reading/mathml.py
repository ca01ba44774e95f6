"""Translate libsbml's formulas into expression trees, expanding function definitions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import libsbml

from mlssa.errors import ModelError, unknown_id
from mlssa.model import expression
from mlssa.model.draws import DISTRIBUTIONS, WHERE_ALLOWED, draw, draws_in, numbered
from mlssa.model.expression import Expr, add, mul, number, symbol, walk, with_args
from mlssa.model.functions import FUNCTIONS, call
from mlssa.model.rates_of_change import rate_of_call
from mlssa.sbml.findings import Findings
from mlssa.sbml.limits import MAX_CALL_DEPTH, MAX_EXPANSION
from mlssa.sbml.screening.screen import RATE_OF

UNDEFINED = number(math.nan)

# libsbml keeps children in a linked list, so indexing a long <piecewise> takes quadratic time.
_MOST_CHILDREN_INDEXED = 1000
_CONSTANTS = {
    libsbml.AST_NAME_TIME: expression.TIME,
    libsbml.AST_NAME_AVOGADRO: expression.SBML_AVOGADRO,
    libsbml.AST_CONSTANT_E: number(math.e),
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_TRUE: expression.ONE,
    libsbml.AST_CONSTANT_FALSE: expression.ZERO,
}
_TIME_NAMES = ("t", "time", "Time")  # GillesPy2, for one, exports the time as a plain id
_FUNCTIONS = {
    getattr(libsbml, constant): name
    for group in ("AST", "AST_FUNCTION", "AST_LOGICAL", "AST_RELATIONAL")
    for name in FUNCTIONS
    if hasattr(libsbml, constant := f"{group}_{name.upper()}")
}
# Editions of the specification, and libsbml, differ over "mass" and "uaii", so all are here.
_LEVEL_1_LAWS = frozenset((
    "hilli", "hillmmr", "hillmr", "hillr", "isouur", "mass", "massi", "massr", "ordbbr", "ordbur",
    "ordubr", "ppbr", "uai", "uaii", "ualii", "uar", "ucii", "ucir", "ucti", "uctr", "uhmi",
    "uhmr", "umai", "umar", "umi", "umr", "unii", "unir", "usii", "usir", "uuci", "uucr", "uuhr",
    "uui", "uur",
))  # fmt: skip
_DRAWS = {getattr(libsbml, f"AST_DISTRIB_FUNCTION_{name.upper()}"): name for name in DISTRIBUTIONS}


@dataclass(frozen=True)
class _Function:
    arguments: tuple[Expr, ...]
    steps: tuple[Expr, ...]  # the nodes of the body, which is the last
    depth: int
    obstacles: tuple[str, ...]


class MathReader:
    """Reads the formulas of one model. `symbols` maps each global SBML id to its tree."""

    def __init__(
        self,
        model: libsbml.Model,
        symbols: Mapping[str, Expr],
        stand_ins: Mapping[str, str],
        findings: Findings,
    ) -> None:
        self.used: set[str] = set()  # the symbols of all the formulas read so far
        self.has_rates = self.has_draws = False
        self._symbols, self._stand_ins, self._findings = symbols, stand_ins, findings
        self._definitions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._level_1 = model.getLevel() == 1
        self._functions: dict[str, _Function] = {}
        self._calling: list[str] = []
        self._expanded = 0
        # Of the formula or function body that is being read:
        self._obstacles: list[str] = []
        self._depth = 0

    def read(
        self, formula: libsbml.ASTNode | None, place: str, local: Mapping[str, Expr] | None = None,
        may_draw: bool = False,
    ) -> Expr:  # fmt: skip
        """`place` names the formula in messages, and `local` ids shadow the global ones."""
        if formula is None:
            raise ModelError(f"the formula of {place} is missing or unreadable. Correct it.")
        self._obstacles = []
        try:
            tree = self._tree(formula, local or {})
        except ValueError as error:
            raise ModelError(f"in {place}: {error}") from None
        for construct in self._obstacles:
            self._findings.refuse(construct, place)
        if self.has_draws and not may_draw and draws_in(tree):
            self._findings.refuse(f"random numbers (distrib) outside {WHERE_ALLOWED}", place)
            return UNDEFINED
        return numbered(tree) if self.has_draws else tree

    def _tree(self, root: libsbml.ASTNode, local: Mapping[str, Expr]) -> Expr:
        order, waiting = [], [root]
        while waiting:
            node = waiting.pop()
            kind = node.getType()
            operands = [] if kind == libsbml.AST_NAME else _operands(node, kind)
            order.append((node, kind, len(operands)))
            waiting += operands
        built: list[Expr] = []
        for node, kind, arity in reversed(order):
            first = len(built) - arity
            built[first:] = [self._node(node, kind, built[first:], local)]
        return built[0]

    def _node(
        self, node: libsbml.ASTNode, kind: int, args: list[Expr], local: Mapping[str, Expr]
    ) -> Expr:
        if kind == libsbml.AST_NAME:
            return self._symbol(node.getName(), local)
        if kind == libsbml.AST_TIMES:
            return mul(*args)
        if kind == libsbml.AST_PLUS:
            return add(*args)
        if kind == libsbml.AST_MINUS and len(args) in (1, 2):
            return args[0] - args[1] if len(args) == 2 else -args[0]
        if kind == libsbml.AST_DIVIDE and len(args) == 2:
            return args[0] / args[1]
        if kind in (libsbml.AST_MINUS, libsbml.AST_DIVIDE):
            raise ValueError(f"{node.getOperatorName()} takes 2 arguments, not {len(args)}.")
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), args)
        if kind in _FUNCTIONS:
            return call(_FUNCTIONS[kind], args)
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return self._rate_of(args)
        if kind in _DRAWS:
            self.has_draws = True
            return draw(_DRAWS[kind], args)
        if kind in _CONSTANTS:
            # Level 1's parser takes an id such as Pi for a constant.
            is_id = self._level_1 and (node.getName() in local or node.getName() in self._symbols)
            return self._symbol(node.getName(), local) if is_id else _CONSTANTS[kind]
        if node.isNumber():
            value = _value(node)
            may_be_id = self._level_1 and not math.isfinite(value)
            if may_be_id and (id_ := _id_read_as(value, [*local, *self._symbols])):
                return -self._symbol(id_, local) if value < 0 else self._symbol(id_, local)
            return number(value)
        if kind == libsbml.AST_FUNCTION_DELAY:
            return self._refuse("the delay function")
        name = node.getName() or node.getDefinitionURLString()
        return self._refuse(f"the MathML operator {name}")

    def _refuse(self, construct: str) -> Expr:
        self._obstacles.append(construct)
        return UNDEFINED

    def _rate_of(self, args: list[Expr]) -> Expr:
        self.has_rates = True
        return rate_of_call(args)

    def _symbol(self, name: str, local: Mapping[str, Expr]) -> Expr:
        found = local.get(name) or self._symbols.get(name)
        if found is None and name in _TIME_NAMES:
            message = "The file uses {} without declaring it, and it was read as the time."
            self._findings.note("undeclared_time", message, repr(name))
            return expression.TIME
        if found is None:
            raise ValueError(unknown_id(name, [*local, *self._symbols]))
        self.used.add(found.value)
        return found

    def _call(self, name: str, args: list[Expr]) -> Expr:
        # Flattening prefixes the ids of a submodel's functions.
        if stand_in := self._stand_ins.get(name) or self._stand_ins.get(name.rpartition("__")[2]):
            return self._rate_of(args) if stand_in == RATE_OF else self._refuse(stand_in)
        if self._level_1 and name.lower() in _LEVEL_1_LAWS:
            return self._refuse(f"the predefined Level 1 rate law {name} (write it out)")
        function = self._functions.get(name) or self._define(name)
        if len(args) != len(function.arguments):
            raise ValueError(
                f"{name} takes {len(function.arguments)} argument(s), not {len(args)}."
            )
        self._obstacles += function.obstacles
        self._depth = max(self._depth, function.depth)
        self._expanded += len(function.steps)
        if self._expanded > MAX_EXPANSION:
            raise ValueError(
                f"function calls expand past the limit of {MAX_EXPANSION:,} operations. "
                "Nest them less."
            )
        results = dict(zip(function.arguments, args, strict=True))
        for step in function.steps:
            if step.op == "draw":  # Each call draws anew.
                results[step] = draw(step.value[0], [results[arg] for arg in step.args])
            elif step not in results:
                results[step] = with_args(step, [results[arg] for arg in step.args])
        return results[function.steps[-1]]

    def _define(self, name: str) -> _Function:
        if name not in self._definitions:
            raise ValueError(unknown_id(name, self._definitions, "function"))
        if name in self._calling:
            raise ValueError(f"the function {name!r} calls itself, which SBML forbids.")
        too_deep = ValueError(f"function calls are nested past the limit of {MAX_CALL_DEPTH}.")
        if len(self._calling) >= MAX_CALL_DEPTH:
            raise too_deep
        definition = self._definitions[name]
        if definition.getBody() is None:
            raise ValueError(f"the function {name!r} has no body. Give it one.")
        names = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
        # No id has a space, so an argument cannot be confused with a global.
        arguments = tuple(symbol(f"argument {i}") for i in range(len(names)))
        outer = self._obstacles, self._depth
        self._obstacles, self._depth = [], 0
        self._calling.append(name)
        body = self._tree(definition.getBody(), dict(zip(names, arguments, strict=True)))
        self._calling.pop()
        obstacles = tuple(dict.fromkeys(self._obstacles))
        function = _Function(arguments, tuple(walk([body])), self._depth + 1, obstacles)
        if function.depth > MAX_CALL_DEPTH:
            raise too_deep
        self._obstacles, self._depth = outer
        self._functions[name] = function
        return function


def _operands(node: libsbml.ASTNode, kind: int) -> list[libsbml.ASTNode]:
    """The node's arguments, undoing the chain of pairs that libsbml makes of a sum or product."""
    chains = kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
    backwards: list[libsbml.ASTNode] = []
    while arity := node.getNumChildren():
        backwards += reversed(_children(node, arity))
        if not (chains and backwards[-1].getType() == kind):
            break
        node = backwards.pop()
    return backwards[::-1]


def _children(node: libsbml.ASTNode, arity: int) -> list[libsbml.ASTNode]:
    if arity <= _MOST_CHILDREN_INDEXED:
        return [node.getChild(index) for index in range(arity)]
    children = []
    for _ in range(arity):  # Rotating the list once leaves the node as it was.
        children.append(node.getChild(0))
        node.removeChild(0)
        node.addChild(children[-1])
    return children


def _value(node: libsbml.ASTNode) -> float:
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        # Python rounds once, where libsbml's product would miss the nearest double.
        digits, _, exponent = repr(node.getMantissa()).partition("e")
        return float(f"{digits}e{int(exponent or 0) + node.getExponent()}")
    return float(node.getValue())


def _id_read_as(value: float, ids: Iterable[str]) -> str | None:
    """The id, such as Inf, that Level 1's parser took for a number that is not finite."""
    word = "nan" if math.isnan(value) else "inf"
    found = sorted({id_ for id_ in ids if id_.lower() == word})
    # The parser forgets the spelling, and the sign of a NaN.
    if len(found) > 1 or (found and word == "nan"):
        raise ValueError(f"Level 1 formulas take the id {found[0]!r} for a number. Rename it.")
    return found[0] if found else None
