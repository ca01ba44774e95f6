"""Turn each reaction into the channels that fire: one, or two for a reversible reaction."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cached_property

from mlssa.model.expression import ZERO, Expr, node, symbols_in
from mlssa.model.fractional_stoichiometry import NOTICE, Side, is_whole, whole_channels
from mlssa.model.internal import make_channel
from mlssa.model.network import Premise
from mlssa.model.printer import format_expression
from mlssa.model.reaction import Reaction
from mlssa.sbml.channels.combinatorial import with_falling_factorial
from mlssa.sbml.channels.directions import Directions
from mlssa.sbml.channels.regrouping import RegroupingSigns
from mlssa.sbml.channels.signs import Keep, Parts, Signs
from mlssa.sbml.channels.single_rates import SingleRates
from mlssa.sbml.counts.cancelling import cancel_species
from mlssa.sbml.counts.scaling import Scaled
from mlssa.sbml.findings import Findings
from mlssa.sbml.options import Options

_NET_RATE = (
    "Reversible laws that cannot be split by sign fire at their net rate, forward or backward, "
    "which understates the noise: {}."
)
_PARTLY_SPLIT = (
    "In splitting reversible laws, a factor that may change sign was kept whole. The mean rate is "
    "right, but the noise is understated if that factor hides a further pair of fluxes: {}."
)
_AMBIGUOUS = (
    "Reversible laws were split into a forward and a backward flux, which adds noise, at a "
    "difference such as N - I that need not mean two directions: {}. If the reversible flag is an "
    "accident of the export, pass split_reversible=False."
)
_KEEPING: tuple[Keep, ...] = ("nothing", "remainders", "constants")


class ChannelMaker:
    def __init__(self, scaled: Scaled, options: Options, findings: Findings) -> None:
        self._relying: dict[Expr, str] = {}  # each premise, and the first reaction that needs it
        self._scaled, self._findings = scaled, findings
        self._network, self._species = scaled.network, scaled.file.species
        self._splits = options.split_reversible
        self._combinatorial = frozenset(self._network.species if options.combinatorial else ())

    @cached_property
    def _signs(self) -> list[Signs]:
        return [Signs(self._scaled, keep) for keep in _KEEPING]

    @cached_property
    def _regrouping_signs(self) -> list[Signs]:
        single_rates = SingleRates(self._scaled)
        return [RegroupingSigns(self._scaled, keep, single_rates) for keep in _KEEPING]

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self._network, self._regrouping_signs[0])

    def channels(self, sides: list[tuple[Side, Side]]) -> Iterator[Reaction]:
        """`sides` has the reactants and the products of each of the file's reactions."""
        reactions, laws = self._scaled.file.reactions, self._scaled.laws()
        for reaction, own_sides, law in zip(reactions, sides, laws, strict=True):
            for direction in self._directed(reaction.id, *own_sides, law, reaction.reversible):
                channels = whole_channels(*direction)
                if len(channels) > 1:
                    self._findings.note(*NOTICE, reaction.id)
                yield from (make_channel(*channel) for channel in channels)

    def _directed(
        self, id_: str, reactants: Side, products: Side, law: Expr, reversible: bool
    ) -> list[tuple[str, Side, Side, Expr]]:
        parts = self._split(law, products) if reversible and self._splits else Parts(law)
        if parts.two_sided:
            unscaled = self._scaled.without_system_size(law)
            verdict = self._directions.judge(unscaled, parts, reactants, products)
            if verdict == "invented":
                parts = Parts(law, certain=False)
            elif verdict == "ambiguous":
                self._findings.note("ambiguous_split", _AMBIGUOUS, id_)
        for premise in parts.premises:
            self._relying.setdefault(premise, id_)
        if parts.never_negative:
            law = self._count_combinations(id_, law, reactants)
            return [(id_, reactants, products, law)]
        forward = self._count_combinations(id_, parts.plus, reactants)
        backward = self._count_combinations(id_, parts.minus, products)
        if not parts.certain:
            # A part that turns negative is added to the other channel.
            forward, backward = (
                _positive(forward) + _positive(-backward),
                _positive(backward) + _positive(-forward),
            )
            if parts.two_sided:
                self._findings.note("partly_split", _PARTLY_SPLIT, id_)
            else:
                self._findings.note("net_rate", _NET_RATE, id_)
        return [
            (f"{id_}.forward", reactants, products, forward),
            (f"{id_}.backward", products, reactants, backward),
        ]

    def premises(self) -> list[Premise]:
        # Sets of formulas have no stable order, and the same file must give the same model.
        found = sorted(self._relying.items(), key=lambda p: (p[1], format_expression(p[0])))
        return [
            Premise(holds, f"a sign by which the reversible reaction {id_!r} was split")
            for holds, id_ in found
        ]

    def _split(self, law: Expr, products: Collection[str]) -> Parts:
        """Regrouping changes the digest, so it is used only if a single rate would be split."""
        parts = self._split_by(self._signs, law, products)
        if parts.two_sided and parts.differences & self._regrouping_signs[0].split(law).unsplit:
            return self._split_by(self._regrouping_signs, law, products)
        return parts

    def _split_by(self, ways: list[Signs], law: Expr, products: Collection[str]) -> Parts:
        """Split at the difference that most looks like the reaction's two directions.

        Multiplying out k·(total − bound)·A − r·B would invent a backward flux k·bound·A, and
        with it noise. So inner differences stay whole while another difference remains.
        """
        expanded, *cautious = ways
        fully = parts = expanded.split(law)
        if not (fully.two_sided and fully.has_inner):
            return fully
        for signs in cautious:
            parts = signs.split(law)
            if parts.two_sided:
                return parts._replace(
                    plus=self._cancel(parts.plus), minus=self._cancel(parts.minus)
                )
        # Only constants differ. (birth − death)·X holds two fluxes, but (1 − f)·k·A does not.
        backward_uses = symbols_in(*self._network.inline([fully.minus]))
        return fully if any(name in products for name in backward_uses) else parts

    def _cancel(self, law: Expr) -> Expr:
        inlined = self._network.inline([law])[0]
        cancelled = cancel_species(inlined, self._species)
        return law if cancelled is inlined else cancelled

    def _count_combinations(self, id_: str, law: Expr, reactants: Side) -> Expr:
        whole = {name: round(n) for name, n in reactants.items() if is_whole(n)}
        orders = {name: n for name, n in whole.items() if n > 1 and name in self._combinatorial}
        if not orders:
            return law
        rewritten = inlined = self._network.inline([law])[0]
        for name, order in orders.items():
            rewritten = with_falling_factorial(rewritten, name, order)
        if rewritten is inlined:
            return law
        message = "Powers of a reactant were rewritten as falling factorials, X(X-1), in: {}."
        self._findings.note("combinatorial", message, id_)
        return rewritten


def _positive(formula: Expr) -> Expr:
    return ZERO if formula is ZERO else node("max", formula, ZERO)
