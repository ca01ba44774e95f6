"""Parse users' formulas into expression trees. Nothing is ever passed to `eval`."""

from __future__ import annotations

import functools
import itertools
import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NoReturn, Protocol

from mlssa.errors import as_float, unknown_id
from mlssa.model.draws import DISTRIBUTIONS, WHERE_ALLOWED, draw, numbered
from mlssa.model.expression import ONE, SBML_AVOGADRO, TIME, ZERO, Expr, add, node, number, symbol
from mlssa.model.functions import FUNCTIONS, call
from mlssa.model.printer import format_number
from mlssa.model.rates_of_change import MAX_NESTING, rate_of_call

ID_PATTERN = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"

_WORD = rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<id>{ID_PATTERN})"
_SIGN = r"(?P<sign>\*\*|&&|\|\||[<>=!]=|\S)"
_QUOTED = r"""(?<!\w)(?:"[^"]*"|'[^']*')"""  # but the prime of 5'UTR opens no quotation
_TOKEN = re.compile(rf"\s*(?:{_WORD}|{_SIGN})")
QUANTITY_TOKEN = re.compile(
    rf"\s*(?:{_WORD}|(?P<quoted>{_QUOTED})|(?P<bracketed>\[(?:\s*{_QUOTED}\s*|[^][]*)\])|{_SIGN})"
)
_COMPARISONS = {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"}
CONSTANTS = {
    "time": TIME,
    "pi": number(math.pi),
    "exponentiale": number(math.e),
    "avogadro": SBML_AVOGADRO,
    "true": ONE,
    "false": ZERO,
}

Builders = Mapping[str, Callable[[Sequence[Expr]], Expr]]


class Terms(Protocol):
    """What words mean in a quantity, which may also be in quotes or square brackets."""

    def value(self, word: str) -> Expr: ...
    def concentration(self, word: str) -> Expr: ...
    def firings(self, word: str) -> Expr: ...


def unquoted(token: str) -> str:
    """Without its quotes, if it has any, and spaced as names are."""
    token = token.strip()
    return " ".join((token[1:-1] if re.fullmatch(_QUOTED, token) else token).split())


def functions_called(quantity: str) -> set[str]:
    """Outside quotes. It needs no model, and so serves a saved result too."""
    tokens = itertools.pairwise(QUANTITY_TOKEN.finditer(quantity))
    return {word["id"] for word, after in tokens if word["id"] and after["sign"] == "("}


_DYNAMIC: Builders = {
    "rateOf": rate_of_call,
    **{name: functools.partial(draw, name) for name in DISTRIBUTIONS},
}


def as_formula(value: object, what: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Real):
        return format_number(as_float(what, value))
    raise TypeError(f"{what} must be a number or a formula, not {value!r}.")


def parse(
    text: str, ids: Collection[str] | None, builders: Builders | None = None, dynamic: bool = False,
    terms: Terms | None = None,
) -> Expr:  # fmt: skip
    """Parse `text`, in which `ids` win over built-in names such as `pi` and `time`.

    With `ids=None` every name is taken for an id, which checks the syntax alone. `builders`
    adds functions, and `dynamic` adds `rateOf` and random draws. `terms` reads every word that is
    no built-in name. A mistake raises `ValueError`.
    """
    if not isinstance(text, str):
        raise TypeError(f"a formula must be a string such as 'P + 2*D', not {text!r}.")
    parser = _Parser(text, ids, _DYNAMIC if dynamic else builders or {}, terms)
    formula = parser.disjunction()
    if parser.tokens[parser.position][0] != "end":
        parser.unexpected()
    return numbered(formula) if dynamic else formula


class _Parser:
    """Recursive descent, with one method for each level of precedence, loosest first."""

    def __init__(
        self, text: str, ids: Collection[str] | None, builders: Builders, terms: Terms | None
    ) -> None:
        self.text, self.ids, self.builders, self.terms = text, ids, builders, terms
        matches = (QUANTITY_TOKEN if terms else _TOKEN).finditer(text)
        self.tokens = [(m.lastgroup, m[m.lastgroup or 0]) for m in matches]
        self.tokens += [("end", "")] * 2
        self.position = 0
        self.nesting = 0

    def fail(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) < 200 else self.text[:200] + "..."
        raise ValueError(f"in the formula {shown!r}: {problem}")

    def unexpected(self) -> NoReturn:
        kind, token = self.tokens[self.position]
        if kind == "end":
            self.fail("it ends too soon. Complete it, and close every bracket.")
        if token == "=":
            self.fail("'=' is not a comparison. Write '=='.")
        if kind != "sign" or token == "(":
            advice = " If it is part of a name, put that in quotes." if self.terms else ""
            self.fail(f"an operator such as '*' is missing before {token!r}.{advice}")
        if self.terms and token in ("'", '"', "["):
            self.fail(f"{token} is not closed, or is part of a name. Close it, or quote the name.")
        self.fail(f"{token!r} is out of place. Remove it or complete the formula.")

    def take(self, *choices: str) -> str | None:
        token = self.tokens[self.position][1]
        if token not in choices:
            return None
        self.position += 1
        return token

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep. Simplify it.")
        result = rule()
        self.nesting -= 1
        return result

    def disjunction(self) -> Expr:
        result = self.conjunction()
        while self.take("||", "or"):
            result = node("or", result, self.conjunction())
        return result

    def conjunction(self) -> Expr:
        result = self.negation()
        while self.take("&&", "and"):
            result = node("and", result, self.negation())
        return result

    def negation(self) -> Expr:
        signs = ("!",) if self.ids is not None and "not" in self.ids else ("!", "not")
        return node("not", self.nested(self.negation)) if self.take(*signs) else self.comparison()

    def comparison(self) -> Expr:
        left = self.sum()
        links = []
        while sign := self.take(*_COMPARISONS):
            right = self.sum()
            links.append(call(_COMPARISONS[sign], [left, right]))
            left = right
        return call("and", links) if links else left

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return add(*terms)

    def product(self) -> Expr:
        result = self.signed()
        while sign := self.take("*", "/", "%"):
            right = self.signed()
            if sign == "%":
                result = node("rem", result, right)
            else:
                result = result * right if sign == "*" else result / right
        return result

    def signed(self) -> Expr:
        if sign := self.take("-", "+"):
            operand = self.nested(self.signed)
            return -operand if sign == "-" else operand
        base = self.atom()
        return base ** self.nested(self.signed) if self.take("^", "**") else base

    def atom(self) -> Expr:
        kind, token = self.tokens[self.position]
        if self.take("("):
            return self.closed(self.nested(self.disjunction))
        if kind in ("sign", "end"):
            self.unexpected()
        self.position += 1
        if self.terms and kind == "bracketed":
            return self.term(self.terms.concentration, token[1:-1])
        if self.terms and kind == "quoted":
            return self.term(self.terms.value, token)
        if kind == "number":
            return number(float(token))
        if self.take("("):
            return self.function(token)
        if self.ids is not None and token not in self.ids and token in CONSTANTS:
            return CONSTANTS[token]
        if self.terms:
            return self.term(self.terms.value, token)
        if self.ids is not None and token not in self.ids:
            self.fail(unknown_id(token, self.ids))
        return symbol(token)

    def term(self, meaning: Callable[[str], Expr], token: str) -> Expr:
        try:
            return meaning(unquoted(token))
        except ValueError as error:
            self.fail(str(error))

    def closed(self, result: Expr) -> Expr:
        if not self.take(")"):
            self.unexpected()
        return result

    def firings(self, terms: Terms) -> Expr:
        kind, token = self.tokens[self.position]
        if kind not in ("id", "quoted") or self.tokens[self.position + 1][1] != ")":
            self.fail("firings takes one reaction, by its id or its name, as in firings(R1).")
        self.position += 2
        return self.term(terms.firings, token)

    def function(self, name: str) -> Expr:
        if self.terms and name == "firings":
            return self.firings(self.terms)
        if name in DISTRIBUTIONS and name not in self.builders:
            self.fail(f"{name}() is a random draw, which only {WHERE_ALLOWED} may make.")
        if name not in self.builders and name not in FUNCTIONS:
            advice = " A name with brackets goes in quotes." if self.terms else ""
            known = [*self.builders, *["firings"] * bool(self.terms), *FUNCTIONS]
            self.fail(unknown_id(name, known, "function") + advice)
        args = [self.nested(self.disjunction)]
        while self.take(","):
            args.append(self.nested(self.disjunction))
        try:
            result = self.builders[name](args) if name in self.builders else call(name, args)
        except ValueError as error:
            self.fail(str(error))
        return self.closed(result)
