"""Copy what a libsbml model says into plain records, with formulas still in the file's units."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import libsbml

from mlssa.errors import ModelError, unknown_id
from mlssa.model.expression import ZERO, Expr, number, symbol
from mlssa.model.network import NetworkEvent, Premise
from mlssa.model.reaction import source_of
from mlssa.model.sbml_export.provenance import Provenance
from mlssa.sbml.findings import Findings
from mlssa.sbml.reading.ids import check_label, check_unambiguous, tidy_name
from mlssa.sbml.reading.mathml import UNDEFINED, MathReader
from mlssa.sbml.reading.units import ITEM, SubstanceUnit, Units
from mlssa.sbml.screening.annotations import Annotation
from mlssa.sbml.screening.screen import Screened

Side = list[tuple[str, Expr]]  # species, each with its stoichiometry


@dataclass
class Species:
    compartment: str
    unit: SubstanceUnit
    means_concentration: bool  # in formulas
    is_boundary: bool
    amount: float | None
    concentration: float | None
    conversion_factor: Expr | None
    has_size: bool  # whether its compartment has a size
    scale: float = 1.0  # how many of `unit` make one of the unit that the file declares for it


@dataclass
class FileReaction:
    id: str
    reactants: Side
    products: Side
    law: Expr
    reversible: bool
    factors: dict[str, Expr] = field(default_factory=dict)  # of each species' stoichiometry


@dataclass
class FileModel:
    """`values` holds the compartments' sizes and the parameters, with None for a missing one."""

    name: str
    provenance: Provenance | None  # if `to_sbml` wrote the file
    annotations: list[Annotation]
    species: dict[str, Species] = field(default_factory=dict)
    litres_per_unit: dict[str, float | None] = field(default_factory=dict)  # of each compartment
    values: dict[str, float | None] = field(default_factory=dict)
    rules: dict[str, Expr] = field(default_factory=dict)
    rate_rules: dict[str, Expr] = field(default_factory=dict)
    initial_assignments: dict[str, Expr] = field(default_factory=dict)
    reactions: list[FileReaction] = field(default_factory=list)
    events: list[NetworkEvent] = field(default_factory=list)
    premises: list[Premise] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    extent_unit: SubstanceUnit | None = None  # only where there are conversion factors
    has_rates: bool = False  # whether any formula uses rateOf
    varying_compartments: frozenset[str] = frozenset()  # of those that hold concentrations
    signed_boundary: bool = False

    @property
    def changing(self) -> list[str]:
        """The species that reactions may change."""
        return [k for k, each in self.species.items() if not (each.is_boundary or k in self.rules)]

    @property
    def main_unit(self) -> SubstanceUnit:
        """The commonest unit among the changing species. The system size refers to it."""
        units = Counter(self.species[id_].unit for id_ in self.changing or self.species)
        return max(units, key=units.__getitem__, default=ITEM)


class Extraction:
    def __init__(self, model: libsbml.Model, screened: Screened, findings: Findings) -> None:
        self.model, self.findings = model, findings
        is_hierarchy = "comp" in screened.packages
        provenance = None if is_hierarchy else Provenance.from_records(screened.provenance)
        name = provenance.name if provenance else model.getName() or model.getId()
        self.file = FileModel(name, provenance, screened.annotations)
        self.originals = provenance.ids if provenance else {}
        self.units = Units(model)
        self.reactions = [
            (r, list(r.getListOfReactants()), list(r.getListOfProducts()))
            for r in model.getListOfReactions()
        ]
        self.check_structure()
        self.symbols = self.declare_symbols()
        self.math = MathReader(model, self.symbols, screened.stand_ins, findings)
        self.assigned: set[str] = set()

    def original(self, id_: str) -> str:
        return self.originals.get(id_, id_)

    def check_structure(self) -> None:
        """Find the obstacles that show without reading a formula."""
        for position, rule in enumerate(self.model.getListOfRules(), 1):
            if rule.isSetMath() and rule.isAlgebraic():
                self.findings.refuse("algebraic rules", rule.getIdAttribute() or f"rule {position}")
        for reaction, _, _ in self.reactions:
            if reaction.getFast():
                self.findings.refuse("fast reactions", reaction.getId())
            law = reaction.getKineticLaw()
            if law is None or not (law.isSetMath() or law.getFormula()):
                self.findings.refuse("reactions with a missing kinetic law", reaction.getId())
            elif law.getParameter("LOWER_BOUND") and law.getParameter("UPPER_BOUND"):
                self.findings.refuse("flux bounds in place of a kinetic law", reaction.getId())

    def declare_symbols(self) -> dict[str, Expr]:
        model = self.model
        references = (each for _, left, right in self.reactions for each in left + right)
        elements = {
            "compartment": model.getListOfCompartments(),
            "species": model.getListOfSpecies(),
            "parameter": model.getListOfParameters(),
            "reaction": [reaction for reaction, _, _ in self.reactions],
            "species reference": [r for r in references if model.getLevel() == 3 and r.isSetId()],
        }
        symbols, valued = [], []
        for what, listed in elements.items():
            for each in listed:
                id_ = check_label(self.original(each.getId()), what)
                self.note_name(source_of(id_) if what == "reaction" else id_, each)
                # A reaction may share its original id with a parameter, so it keeps the file's.
                symbols.append((each.getId(), symbol(each.getId() if what == "reaction" else id_)))
                if what in ("compartment", "species", "parameter"):
                    valued.append(id_)
        _check_unique([id_ for id_, _ in symbols], "the id")
        _check_unique(valued, "the id")
        _check_unique([f.getId() for f in model.getListOfFunctionDefinitions()], "the function")
        return dict(symbols)

    def note_name(self, id_: str, element: libsbml.SBase) -> None:
        if (name := tidy_name(element.getName())) and name != element.getId() and name != id_:
            self.file.names.setdefault(id_, name)

    def run(self) -> FileModel:
        for parameter in self.model.getListOfParameters():
            self.file.values[self.original(parameter.getId())] = _value_of(parameter)
        self.read_rules()
        self.read_initial_assignments()
        self.read_events()
        self.read_constraints()
        self.read_reactions()
        self.read_species()
        self.read_compartments()
        self.check_targets()
        check_unambiguous(self.file.species | self.file.values | self.file.rules)
        if any(species.conversion_factor for species in self.file.species.values()):
            self.file.extent_unit = self.units.substance(self.model.getExtentUnits())
        self.file.has_rates, self.file.time_unit = self.math.has_rates, self.units.time()
        return self.file

    def target(self, id_: str, place: str) -> str:
        if id_ not in self.symbols:
            raise ModelError(f"{place} sets an {unknown_id(id_, self.symbols)}")
        self.assigned.add(self.original(id_))
        return self.original(id_)

    def has_math(self, element: libsbml.SBase | None, place: str) -> bool:
        """Level 3 Version 2 lets any formula be absent, and its element then has no effect."""
        if element is not None and (element.isSetMath() or self.model.getLevel() == 1):
            return True
        self.findings.note("missing_math", "Ignored for want of a formula: {}.", place)
        return False

    def read_rules(self) -> None:
        targets = []
        for rule in self.model.getListOfRules():
            place = f"the rule for {rule.getVariable()}"
            if not rule.isAlgebraic() and self.has_math(rule, place):
                targets.append(self.target(rule.getVariable(), "a rule"))
                formula = self.math.read(rule.getMath(), place)
                (self.file.rate_rules if rule.isRate() else self.file.rules)[targets[-1]] = formula
        _check_unique(targets, "the rule for")

    def read_initial_assignments(self) -> None:
        targets = []
        for assignment in self.model.getListOfInitialAssignments():
            place = f"the initial assignment to {assignment.getSymbol()}"
            if self.has_math(assignment, place):
                targets.append(self.target(assignment.getSymbol(), "an initial assignment"))
                formula = self.math.read(assignment.getMath(), place, may_draw=True)
                self.file.initial_assignments[targets[-1]] = formula
        _check_unique(targets, "the initial assignment to")

    def read_events(self) -> None:
        for position, event in enumerate(self.model.getListOfEvents(), 1):
            id_ = check_label(self.original(event.getId()) or f"event{position}", "event")
            place, trigger = f"event {id_}", event.getTrigger()
            if not self.has_math(trigger, place):
                continue
            assignments = tuple(
                (
                    self.target(each.getVariable(), place),
                    self.math.read(each.getMath(), place, may_draw=True),
                )
                for each in event.getListOfEventAssignments()
                if self.has_math(each, f"the assignment to {each.getVariable()} in {place}")
            )
            _check_unique([name for name, _ in assignments], f"in {place}, the assignment to")
            delay = self.optional_formula(event.getDelay(), place, may_draw=True)
            # Level 2 lacks some of these flags. libsbml then answers true, which SBML prescribes.
            self.file.events.append(
                NetworkEvent(
                    id_,
                    self.math.read(trigger.getMath(), place),
                    assignments,
                    self.optional_formula(event.getPriority(), place),
                    trigger.getInitialValue(),
                    trigger.getPersistent(),
                    event.getUseValuesFromTriggerTime(),
                    None if delay is ZERO else delay,
                )
            )

    def optional_formula(
        self, element: libsbml.SBase | None, place: str, may_draw: bool = False
    ) -> Expr | None:
        if element is None or not element.isSetMath():
            return None
        return self.math.read(element.getMath(), place, may_draw=may_draw)

    def read_constraints(self) -> None:
        constraints = list(self.model.getListOfConstraints())
        descriptions = self.file.provenance.premises if self.file.provenance else ()
        for constraint, description in zip(constraints, descriptions, strict=False):
            holds = self.math.read(constraint.getMath(), "a constraint")
            self.file.premises.append(Premise(holds, description))
        if len(constraints) > len(descriptions):
            self.findings.note("constraints", "The file's constraints are not enforced.")

    def read_reactions(self) -> None:
        # The laws come first, since they show which stoichiometries and rates need an id.
        laws = [self.read_law(reaction) for reaction, _, _ in self.reactions]
        for (reaction, reactants, products), law in zip(self.reactions, laws, strict=True):
            id_ = self.original(reaction.getId())
            sides = self.read_side(reactants, id_), self.read_side(products, id_)
            self.file.reactions.append(FileReaction(id_, *sides, law, reaction.getReversible()))
        for (element, _, _), law in zip(self.reactions, laws, strict=True):
            if element.getId() in self.math.used:
                self.file.rules[element.getId()] = law

    def read_law(self, reaction: libsbml.Reaction) -> Expr:
        law = reaction.getKineticLaw()
        formula = None if law is None else law.getMath()
        if formula is None and (law is None or not law.getFormula()):
            return UNDEFINED
        id_ = self.original(reaction.getId())
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            name = f"{id_}.{check_label(parameter.getId(), 'local parameter')}"
            if name in self.file.values:
                raise ModelError(f"the local parameter {name!r} is defined twice. Remove one.")
            self.file.values[name] = _value_of(parameter)
            self.note_name(name, parameter)
            local[parameter.getId()] = symbol(name)
        return self.math.read(formula, f"reaction {id_}", local)

    def read_side(self, references: list[libsbml.SpeciesReference], reaction: str) -> Side:
        return [
            (self.original(reference.getSpecies()), self.read_stoichiometry(reference, reaction))
            for reference in references
        ]

    def read_stoichiometry(self, reference: libsbml.SpeciesReference, reaction: str) -> Expr:
        if reference.isSetStoichiometryMath():
            formula = reference.getStoichiometryMath().getMath()
            return self.math.read(formula, f"a stoichiometry of reaction {reaction}")
        id_ = reference.getId() if reference.getLevel() == 3 else ""
        value = reference.getStoichiometry() / reference.getDenominator()
        if math.isnan(value) and not self.is_computed(id_):
            message = "A stoichiometry that the file leaves out was taken as 1 in: {}."
            self.findings.note("default_stoichiometry", message, reaction)
            value = 1.0
        if id_ in self.assigned or id_ in self.math.used:
            self.file.values[id_] = value
            return symbol(id_)
        return number(value)

    def is_computed(self, id_: str) -> bool:
        return id_ in self.file.rules or id_ in self.file.initial_assignments

    def read_species(self) -> None:
        compartments = {each.getId(): each for each in self.model.getListOfCompartments()}
        for species in self.model.getListOfSpecies():
            id_, home = self.original(species.getId()), species.getCompartment()
            if home not in compartments:
                problem = unknown_id(home, compartments, "compartment")
                raise ModelError(f"species {id_!r} is in an {problem}")
            compartment = compartments[home]
            is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not (
                compartment.getLevel() == 3 and compartment.getSize() > 0
            )
            factor = species.getConversionFactor() or self.model.getConversionFactor()
            if factor and self.original(factor) not in self.file.values:
                problem = unknown_id(factor, self.file.values, "conversion factor")
                raise ModelError(f"species {id_!r} has an {problem}")
            if species.isSetInitialAmount() and species.isSetInitialConcentration():
                raise ModelError(
                    f"species {id_!r} has both an initial amount and a concentration. Remove one."
                )
            self.file.species[id_] = Species(
                self.original(home),
                self.units.substance(species.getSubstanceUnits() or self.units.default_substance),
                not (species.getHasOnlySubstanceUnits() or is_point),
                species.getBoundaryCondition() or species.getConstant(),
                self.initial_amount(species, id_),
                species.getInitialConcentration() if species.isSetInitialConcentration() else None,
                self.symbols[factor] if factor else None,
                not is_point,
            )

    def initial_amount(self, species: libsbml.Species, id_: str) -> float | None:
        if species.isSetInitialAmount():
            return float(species.getInitialAmount())
        if species.isSetInitialConcentration() or self.is_computed(id_):
            return None
        if id_ in self.math.used or id_ in self.file.rate_rules:
            raise ModelError(f"species {id_!r} is used but has no initial amount. Give it one.")
        message = "Species that have no initial amount, and that no formula uses, start at 0: {}."
        self.findings.note("default_amount", message, id_)
        return 0.0

    def read_compartments(self) -> None:
        needed = self.math.used | {
            species.compartment
            for species in self.file.species.values()
            if species.means_concentration or species.concentration is not None
        }
        for compartment in self.model.getListOfCompartments():
            id_ = self.original(compartment.getId())
            self.file.litres_per_unit[id_] = self.units.litres(compartment)
            has_size = compartment.isSetSize() or compartment.getLevel() == 1
            self.file.values[id_] = compartment.getSize() if has_size else 1.0
            if id_ in needed and not (has_size or self.is_computed(id_)):
                message = "A compartment size that the file leaves out was taken as 1: {}."
                self.findings.note("default_size", message, id_)

    def check_targets(self) -> None:
        file = self.file
        for id_, value in file.values.items():
            needed = id_ in self.math.used or id_ in file.rate_rules
            if value is None and needed and not self.is_computed(id_):
                raise ModelError(f"parameter {id_!r} is used but has no value. Give it one.")
        if wrong := self.assigned - file.values.keys() - file.species.keys():
            raise ModelError(f"reaction {min(wrong)!r} is assigned a value, which SBML forbids.")
        set_elsewhere = [name for event in file.events for name, _ in event.assignments]
        for id_ in (*set_elsewhere, *file.initial_assignments):
            if id_ in file.rules:
                raise ModelError(
                    f"{id_!r} is defined by a rule, but an event or an initial assignment sets "
                    "it too. Remove one of them."
                )
        for reaction in file.reactions:
            for id_, _ in reaction.reactants + reaction.products:
                if id_ not in file.species:
                    problem = unknown_id(id_, file.species, "species")
                    raise ModelError(f"reaction {reaction.id!r} has an {problem}")


def _value_of(parameter: libsbml.Parameter) -> float | None:
    return parameter.getValue() if parameter.isSetValue() else None


def _check_unique(ids: list[str], what: str) -> None:
    for id_, count in Counter(ids).items():
        if count > 1:
            raise ModelError(f"{what} {id_!r} is defined {count} times. Keep one.")
