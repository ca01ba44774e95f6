"""A network on two time scales, which becomes a model and its truth once it is given a speed."""

import re
from dataclasses import dataclass, field, replace

from validation.master_equation import Law
from validation.random_models.families.common import reactions_of
from validation.random_models.network import Event, Part, StiffNetwork, evaluate
from validation.random_models.truth import cached_truth

# Round-off in the master equation grows with the speed, so faster networks are solved at this one.
MOST_SOLVED_SPEED = 1e6
# That moves a value by at most this share of its spread between paths, which a test checks.
CAPPED_SPEED_ERROR = 1e-3


@dataclass(frozen=True)
class TwoScales:
    """The `fast` laws, by equation, relax in about one unit of time before they are sped up."""

    end: float
    observed: str
    species: dict[str, tuple[int, int]]  # each one's initial count, and the largest to solve for
    fast: dict[str, str]
    slow: dict[str, str] = field(default_factory=dict)
    # Further species, which follow from conserved totals and so add no states to solve for.
    implied: dict[str, str] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    flags: tuple[str, ...] = ()

    def extended(self, observed: str, **more: dict) -> "TwoScales":
        """With more species or laws."""
        merged = {name: getattr(self, name) | added for name, added in more.items()}
        return replace(self, observed=observed, **merged)

    def at(self, speed: float) -> StiffNetwork:
        initial = {name: start for name, (start, _) in self.species.items()}
        implied = {name: evaluate(formula, initial) for name, formula in self.implied.items()}
        laws = self._laws(speed)
        simulated = Part(initial | implied, reactions_of(laws), None, self.events, self.flags)
        laws = {k: self._reduced(v) for k, v in self._laws(min(speed, MOST_SOLVED_SPEED)).items()}
        limits: dict[str, float] = {name: most for name, (_, most) in self.species.items()}
        solved = Part(initial, reactions_of(laws), limits, self.events, self.flags)
        return StiffNetwork(
            [solved], self.end, [self.observed], near_linear=False, simulated=[simulated],
            error=CAPPED_SPEED_ERROR * (speed > MOST_SOLVED_SPEED),
        )  # fmt: skip

    def typical_law(self) -> Law:
        """Of the observed species, halfway through."""
        return cached_truth(self.at(MOST_SOLVED_SPEED), [self.end / 2]).laws[self.observed][0]

    def _laws(self, speed: float) -> dict[str, str]:
        return {equation: f"{speed}*{law}" for equation, law in self.fast.items()} | self.slow

    def _reduced(self, law: str) -> str:
        """Without the implied species. The solver also reads states that are never entered."""
        for name, formula in self.implied.items():
            law = re.sub(rf"\b{name}\b", f"max(0, {formula})", law)
        return law
