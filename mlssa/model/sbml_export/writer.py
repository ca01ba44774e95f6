"""Write a network and its values as SBML Level 3 Version 2, in molecule counts.

The text is made here because libsbml would round every number to 15 digits.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from xml.sax.saxutils import quoteattr

from mlssa.model.expression import Expr, node, symbols_in
from mlssa.model.network import Network, NetworkEvent
from mlssa.model.printer import format_number
from mlssa.model.reaction import Reaction, source_of
from mlssa.model.sbml_export.mathml import with_shared_draws, write_mathml
from mlssa.model.sbml_export.provenance import NAMESPACE, records_of

_SBML_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DISTRIB = {
    "xmlns:distrib": "http://www.sbml.org/sbml/level3/version1/distrib/version1",
    "distrib:required": "true",
}

Lines = list[str]


def write_sbml(network: Network, values: Mapping[str, float]) -> str:
    document = _Writer(network, values).document()
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *document, ""])


def _element(tag: str, *content: Iterable[str], **attributes: str | float | bool) -> Lines:
    start = tag + "".join(f" {name}={_attribute(value)}" for name, value in attributes.items())
    inner = [f"  {line}" for lines in content for line in lines]
    return [f"<{start}>", *inner, f"</{tag}>"] if inner else [f"<{start}/>"]


def _list_of(kind: str, items: Iterable[Lines]) -> Lines:
    listed = list(items)
    return _element(f"listOf{kind}", *listed) if listed else []


def _attribute(value: str | float | bool) -> str:
    if isinstance(value, str):
        return quoteattr(_NOT_IN_XML.sub(" ", value))
    if isinstance(value, bool):
        return '"true"' if value else '"false"'
    if math.isfinite(value):
        return f'"{format_number(value)}"'
    return '"NaN"' if math.isnan(value) else '"INF"' if value > 0 else '"-INF"'


class _Ids:
    """Gives each element a valid id in SBML's single namespace, and remembers the originals."""

    def __init__(self, wanted: Iterable[str]) -> None:
        self.originals: dict[str, str] = {}
        self._wanted, self._taken = set(wanted), set[str]()

    def claim(self, original: str) -> str:
        id_ = original
        if id_ in self._taken or not _SBML_ID.fullmatch(id_):
            stem = re.sub(r"\W|^(?=\d)", "_", unicodedata.normalize("NFKD", id_), flags=re.ASCII)
            id_, attempt = stem, 1
            while id_ in self._taken or id_ in self._wanted:
                attempt += 1
                id_ = f"{stem}_{attempt}"
            self.originals[id_] = original
        self._taken.add(id_)
        return id_

    def invent(self, stem: str) -> str:
        while stem in self._wanted or stem in self._taken:
            stem += "_"
        return self.claim(stem)


class _Writer:
    def __init__(self, network: Network, values: Mapping[str, float]) -> None:
        self.network, self.values = network, values
        sides = (side for c in network.channels for side in (c.reactants, c.products))
        # An id that a rule defines is written as a parameter, unless a reaction lists it.
        self.ruled_species = network.rules.keys() & {id_ for side in sides for id_ in side}
        self.counted = {*network.species, *network.boundary, *self.ruled_species}
        self.registry = _Ids(
            [*network.ids, *(c.id or "" for c in network.channels), *(e.id for e in network.events)]
        )
        self.ids = {id_: self.registry.claim(id_) for id_ in network.ids}
        self.container = self.registry.invent("container")
        self.functions: list[Lines] = []
        self.varying = {*network.assigned, *network.rate_rules}

    def document(self) -> Lines:
        network = self.network
        rules = (
            *self.formulas("assignmentRule", "variable", network.rules.items()),
            *self.formulas("rateRule", "variable", network.rate_rules.items()),
        )
        initial = self.formulas("initialAssignment", "symbol", network.initial_assignments.items())
        constraints = (_element("constraint", self.math(p.holds)) for p in network.premises)
        parts = [
            _list_of("Compartments", self.compartments()),
            _list_of("Species", self.species()),
            _list_of("Parameters", self.parameters()),
            _list_of("InitialAssignments", initial),
            _list_of("Rules", rules),
            _list_of("Constraints", constraints),
            _list_of("Reactions", map(self.reaction, network.channels)),
            _list_of("Events", map(self.event, network.events)),
        ]
        name = {"name": network.name} if network.name else {}
        units = {"substanceUnits": "item", "extentUnits": "item"}
        functions = _list_of("FunctionDefinitions", self.functions)
        model = _element("model", self.annotation(), functions, *parts, **name, **units)
        namespace = "http://www.sbml.org/sbml/level3/version2/core"
        packages = _DISTRIB if network.has_draws else {}
        return _element("sbml", model, xmlns=namespace, level=3, version=2, **packages)

    def annotation(self) -> Lines:
        records = records_of(self.network, self.container, self.registry.originals)
        elements = (_element(tag, **attributes) for tag, attributes in records)
        return _element("annotation", _element("mlssa", *elements, xmlns=NAMESPACE))

    def math(self, formula: Expr) -> Lines:
        return [write_mathml(with_shared_draws(formula, self.define), self.ids)]

    def define(self, function: Expr) -> str:
        id_ = self.registry.invent(f"function{len(self.functions) + 1}")
        body = write_mathml(function, {name: name for name in symbols_in(function)})
        self.functions.append(_element("functionDefinition", [body], id=id_))
        return id_

    def label(self, id_: str, sbml_id: str | None = None) -> dict[str, str]:
        """An element's id and name."""
        name = self.network.labels.names.get(id_)
        return {"id": sbml_id or self.ids[id_], **({"name": name} if name else {})}

    def formulas(self, tag: str, key: str, pairs: Iterable[tuple[str, Expr]]) -> Iterator[Lines]:
        for id_, formula in pairs:
            yield _element(tag, self.math(formula), **{key: self.ids[id_]})

    def compartments(self) -> Iterator[Lines]:
        yield _element("compartment", id=self.container, spatialDimensions=3, size=1, constant=True)
        for id_ in self.network.compartments:
            size, constant = self.values[id_], id_ not in self.varying
            yield _element(
                "compartment", **self.label(id_), spatialDimensions=3, size=size, constant=constant
            )

    def species(self) -> Iterator[Lines]:
        changing = set(self.network.species)
        for id_ in filter(self.counted.__contains__, self.network.ids):
            yield _element(
                "species",
                **self.label(id_),
                compartment=self.container,
                **({"initialAmount": self.values[id_]} if id_ in self.values else {}),
                hasOnlySubstanceUnits=True,
                boundaryCondition=id_ not in changing,
                constant=False,
            )

    def parameters(self) -> Iterator[Lines]:
        for id_ in self.network.parameters:
            value, constant = self.values[id_], id_ not in self.varying
            yield _element("parameter", **self.label(id_), value=value, constant=constant)
        for id_ in self.network.rules:
            if id_ not in self.ruled_species:
                yield _element("parameter", **self.label(id_), constant=False)

    def references(self, side: Mapping[str, int]) -> Iterator[Lines]:
        for s, n in side.items():
            yield _element("speciesReference", species=self.ids[s], stoichiometry=n, constant=True)

    def reaction(self, channel: Reaction) -> Lines:
        modifiers = (
            _element("modifierSpeciesReference", species=self.ids[id_])
            for id_ in symbols_in(channel._law)
            if id_ in self.counted and id_ not in channel.reactants and id_ not in channel.products
        )
        return _element(
            "reaction",
            _list_of("Reactants", self.references(channel.reactants)),
            _list_of("Products", self.references(channel.products)),
            _list_of("Modifiers", modifiers),
            _element("kineticLaw", self.math(channel._law)),
            **self.label(source_of(channel.id or ""), self.registry.claim(channel.id or "")),
            reversible=False,
        )

    def event(self, event: NetworkEvent) -> Lines:
        flags = {"initialValue": event.initial_value, "persistent": event.persistent}
        sizes = dict(event.sizes)
        made = ((k, node("mul", v, sizes[k]) if k in sizes else v) for k, v in event.assignments)
        return _element(
            "event",
            _element("trigger", self.math(event.trigger), **flags),
            _element("priority", self.math(event.priority)) if event.priority else [],
            _element("delay", self.math(event.delay)) if event.delay else [],
            _list_of("EventAssignments", self.formulas("eventAssignment", "variable", made)),
            id=self.registry.claim(event.id),
            useValuesFromTriggerTime=event.use_trigger_values,
        )
