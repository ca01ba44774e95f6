"""Small networks on which solvers of the master equation are compared."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import mlssa

RTOL = 1e-3


@dataclass(frozen=True)
class Chain:
    """laws: each reaction's propensity, in arithmetic that mlssa, NumPy and Storm all read.
    of: a species, whose mean is wanted; or a condition, for the chance that it is ever met.
    box: for the peers, the largest count of each species. A reaction that would leave it is off.
        It is about the smallest that moves the answer by no more than a tenth of `RTOL`.
    reference: the answer, by SciPy in a wider box: uniformisation, or if stiff, BDF at 1e-5.
    """

    initial: Mapping[str, int]
    laws: Mapping[str, str]
    of: str
    t: float
    box: Mapping[str, int] = field(default_factory=dict)
    reference: float = math.nan

    @cached_property
    def model(self) -> mlssa.Model:
        reactions = [mlssa.Reaction(text, propensity=law) for text, law in self.laws.items()]
        return mlssa.Model(self.initial, reactions=reactions)

    @property
    def is_passage(self) -> bool:
        return self.of not in self.initial

    @property
    def quantity(self) -> str:
        return f"ever({self.of})" if self.is_passage else self.of

    def changes(self) -> list[list[int]]:
        """Reactions × species."""
        return [
            [each.products.get(id_, 0) - each.reactants.get(id_, 0) for id_ in self.initial]
            for each in self.model.reactions
        ]


def states_of(result: mlssa.Estimate) -> int:
    """The most that the solver held at once, or 0 if it has no answer."""
    found = re.search(r"([\d,]+) state", result.plan)
    return int(found[1].replace(",", "")) if found else 0


_V = 6.0221415e8  # Avogadro's number, times a femtolitre
GOUTSIAS = Chain(
    {"M": 2, "D": 6, "R": 0, "G0": 2, "G1": 0, "G2": 0},
    {
        "R -> R + M": "0.043*R",
        "M ->": "0.0007*M",
        "G1 -> G1 + R": "0.0715*G1",
        "R ->": "0.0039*R",
        "G0 + D -> G1": f"{0.012e9 / _V}*G0*D",
        "G1 -> G0 + D": "0.4791*G1",
        "G1 + D -> G2": f"{0.00012e9 / _V}*G1*D",
        "G2 -> G1 + D": "0.8765e-11*G2",
        "2 M -> D": f"{0.05e9 / _V}*M*(M - 1)/2",
        "D -> 2 M": "0.5*D",
    },
    of="M", t=100, box={"M": 20, "D": 20, "R": 9, "G0": 2, "G1": 2, "G2": 2}, reference=7.420114,
)  # fmt: skip

CHAINS = {
    "Toggle switch": Chain(
        {"U": 0, "V": 0},
        {
            "-> U": "3 + 180/(1 + V*V/576)", "-> V": "3 + 180/(1 + U*U/576)",
            "U ->": "U", "V ->": "V",
        },
        of="U", t=20, box={"U": 220, "V": 220}, reference=87.63749,
    ),
    "A rare burst of protein": Chain(
        {"M": 10, "P": 400},
        {"-> M": "10", "M ->": "M", "M -> M + P": "4*M", "P ->": "0.1*P"},
        of="P >= 650", t=100, box={"M": 36, "P": 650}, reference=1.864204e-5,
    ),
    "Enzyme with fast binding": Chain(
        {"E": 100, "S": 500, "C": 0, "P": 0},
        {"E + S -> C": "E*S", "C -> E + S": "100*C", "C -> E + P": "0.1*C"},
        of="P", t=50, box={"E": 100, "S": 500, "C": 100, "P": 400}, reference=344.643,
    ),
    "Repressilator": Chain(
        {"A": 20, "B": 0, "C": 0},
        {
            "-> A": "25/(1 + C*C*C/125)", "-> B": "25/(1 + A*A*A/125)",
            "-> C": "25/(1 + B*B*B/125)", "A ->": "A", "B ->": "B", "C ->": "C",
        },
        of="A", t=10, box={"A": 35, "B": 35, "C": 35}, reference=9.404392,
    ),
    "Goutsias's transcription": GOUTSIAS,
}  # fmt: skip
