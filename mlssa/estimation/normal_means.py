"""The mean of a formula over a normally distributed state.

Each is a formula of the mean state and of covariances. A polynomial is averaged exactly, by
Isserlis' theorem. Any other function counts as one more normal variable, whose mean is right to the
second order. So all moments are those of one distribution, and agree however they are spelled.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Container, Sequence

from mlssa.model.calculus import degrees, derivative
from mlssa.model.expression import (
    ONE,
    ZERO,
    Expr,
    add,
    choose,
    node,
    substitute,
    symbol,
    walk,
    with_args,
)

# Each coefficient, by the numbers of the deviations that it multiplies.
_Polynomial = dict[tuple[int, ...], Expr]

_MOST_TERMS = 2000  # of a product that is multiplied out, which then takes about a second
_GELU = 0.044715  # makes a tanh the normal distribution function to 2e-4 (Hendrycks and Gimpel)


class NormalMeans:
    """Of `formulas`, and of each of their parts, where the `noisy` ids vary.

    pairs: the two formulas whose covariance each symbol stands for.
    """

    def __init__(self, formulas: Sequence[Expr], noisy: Container[str]) -> None:
        self.pairs: dict[str, tuple[Expr, Expr]] = {}
        self._degrees = degrees(formulas, lambda part: part.value in noisy)
        self._parts = list(walk(formulas))
        self._number = {part: number for number, part in enumerate(self._parts)}
        self._means: dict[Expr, Expr] = {}
        self._polynomials: dict[Expr, _Polynomial] = {}
        self._moments: dict[tuple[int, ...], Expr] = {(): ONE}
        self._inexact: dict[Expr, set[Expr]] = defaultdict(set)

    def mean(self, formula: Expr) -> Expr:
        for part in walk([formula], lambda part: part in self._means or self._degrees[part] <= 1):
            if part not in self._means:
                self._add(part)
        return self._means[formula]

    def inexact(self, formula: Expr) -> set[Expr]:
        """The outermost parts that its mean takes for normal variables, though they are curved."""
        self.mean(formula)
        return self._inexact[formula]

    def covariance(self, a: Expr, b: Expr) -> Expr:
        first, second = sorted(self._number[each] for each in (a, b))
        name = f"#covariance {first} {second}"
        self.pairs[name] = self._parts[first], self._parts[second]
        return symbol(name)

    def _add(self, part: Expr) -> None:
        if self._degrees[part] <= 1:
            self._means[part] = part
            # A constant term does not make another variable, whose variance must be found again.
            if part.op == "add" and len(own := [a for a in part.args if self._degrees[a]]) == 1:
                self._number[part] = self._number[own[0]]
        elif polynomial := self._multiplied_out(part):
            terms = (_times(factor, self._moment(key)) for key, factor in polynomial.items())
            self._means[part], self._polynomials[part] = add(*terms), polynomial
            for arg in part.args[: 1 if part.op == "snap" else None]:
                self._inexact[part] |= self._inexact[arg]
        else:
            self._means[part], self._inexact[part] = self._curved_mean(part), {part}

    def _as_normal(self, part: Expr) -> _Polynomial:
        deviation: _Polynomial = {(self._number[part],): ONE} if self._degrees[part] else {}
        return {(): self._means[part], **deviation}

    def _polynomial(self, part: Expr) -> _Polynomial:
        return self._polynomials.get(part) or self._as_normal(part)

    def _multiplied_out(self, part: Expr) -> _Polynomial | None:
        """None unless it is a sum or a product of its arguments, with few enough terms."""
        op, args = part.op, part.args
        if op == "snap":
            return self._polynomial(args[0])
        if op == "add":
            return _collected([term for arg in args for term in self._polynomial(arg).items()])
        if op == "neg" or (op == "div" and not self._degrees[args[1]]):
            return {k: node(op, c, *args[1:]) for k, c in self._polynomial(args[0]).items()}
        if op == "pow" and args[1].op == "number" and args[1].value in range(1, _MOST_TERMS):
            powers = {args[0]: int(args[1].value)}
        elif op == "mul":
            powers = Counter(args)
        else:
            return None
        for form in (self._polynomial, self._as_normal):
            factors = [(form(base), power) for base, power in powers.items()]
            if math.prod(n * math.comb(len(f) + n - 1, n) for f, n in factors) <= _MOST_TERMS:
                return functools.reduce(_product, (f for f, n in factors for _ in range(n)))
        return None

    def _moment(self, key: tuple[int, ...]) -> Expr:
        """The mean of the product of these deviations."""
        if len(key) % 2:
            return ZERO
        if key not in self._moments:
            first, *rest = key
            terms = []
            for other, count in Counter(rest).items():
                left = self._moment((*rest[: (at := rest.index(other))], *rest[at + 1 :]))
                terms.append(count * self.covariance(self._parts[first], self._parts[other]) * left)
            self._moments[key] = add(*terms)
        return self._moments[key]

    def _curved_mean(self, part: Expr) -> Expr:
        if part.op in ("abs", "min", "max"):
            return self._corner_mean(part)
        names = {arg: symbol(f"#{k}") for k, arg in enumerate(part.args) if self._degrees[arg]}
        general, terms = with_args(part, (names.get(arg, arg) for arg in part.args)), [part]
        back = {name: arg for arg, name in names.items()}
        for a, name in names.items():
            slope = derivative(general, name)
            if self._means[a] is not a:
                terms.append(_times(substitute([slope], back)[0], self._means[a] - a))
            for b, other in names.items():
                curvature = substitute([derivative(slope, other)], back)[0]
                terms.append(_times(curvature, self.covariance(a, b) / 2))
        return add(*terms)

    def _corner_mean(self, part: Expr) -> Expr:
        """From the mean size of a normal gap, since a corner has no curvature to go by."""
        signed = list(zip((1, -1), part.args, strict=False))
        varying = [(sign, arg) for sign, arg in signed if self._degrees[arg]]
        pairs = itertools.product(varying, varying)
        sd = node("sqrt", add(*(s * t * self.covariance(a, b) for (s, a), (t, b) in pairs)))
        z = node("abs", add(*(sign * self._means[arg] for sign, arg in signed))) / sd
        scale = math.sqrt(2 / math.pi)
        beyond = 1 - node("tanh", scale * (z + _GELU * z**3))
        gain = sd * (scale * node("exp", -z * z / 2) - z * beyond)
        gain = choose(node("lt", ZERO, sd), gain, ZERO)
        share = {"abs": 1.0, "max": 0.5, "min": -0.5}[part.op]
        return with_args(part, (self._means[arg] for arg in part.args)) + share * gain


def _times(a: Expr, b: Expr) -> Expr:
    """It is 0 if either is, as where a state without noise sits on a pole of the curvature."""
    if ZERO in (a, b):
        return ZERO
    return choose(node("and", a, b), a * b, ZERO)


def _product(first: _Polynomial, second: _Polynomial) -> _Polynomial:
    pairs = itertools.product(first.items(), second.items())
    return _collected([(tuple(sorted(j + k)), a * b) for (j, a), (k, b) in pairs])


def _collected(terms: list[tuple[tuple[int, ...], Expr]]) -> _Polynomial:
    found = defaultdict(list)
    for key, coefficient in terms:
        found[key].append(coefficient)
    return {key: add(*coefficients) for key, coefficients in found.items()}
