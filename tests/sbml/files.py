"""Small SBML files, written as text so that a test can also make invalid ones."""

from pathlib import Path

import libsbml
import pytest

ROOT = Path(__file__).resolve().parents[2]
GENE_EXPRESSION = (ROOT / "models" / "sbml" / "gene_expression.xml").read_text()
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
_LISTS = {
    "functionDefinition": "FunctionDefinitions", "unitDefinition": "UnitDefinitions",
    "compartment": "Compartments", "species": "Species", "parameter": "Parameters",
    "initialAssignment": "InitialAssignments", "assignmentRule": "Rules", "rateRule": "Rules",
    "algebraicRule": "Rules", "constraint": "Constraints", "reaction": "Reactions",
    "event": "Events",
}  # fmt: skip


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the data set ../shared/data/{name} is absent")
    return path


def codes(model):
    return {notice.code for notice in model.notices}


def assert_valid(text):
    """By libsbml's checks, other than those of units."""
    document = libsbml.readSBMLFromString(text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0, document.getErrorLog().toString()


def math(formula):
    """MathML for an infix formula. Text that starts with '<' is MathML already."""
    if formula.startswith("<"):
        return MATH.format(formula)
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def tag(name, /, *content, **attributes):
    spelled = "".join(
        f' {key}="{str(value).lower() if isinstance(value, bool) else value}"'
        for key, value in attributes.items()
        if value is not None
    )
    return f"<{name}{spelled}>{''.join(content)}</{name}>"


def compartment(id="cell", size=1, **more):
    return tag("compartment", id=id, size=size, constant=True, **more)


def species(id, amount=None, concentration=None, **more):
    defaults = {
        "compartment": "cell",
        "hasOnlySubstanceUnits": concentration is None,
        "boundaryCondition": False,
        "constant": False,
    }
    values = {"initialAmount": amount, "initialConcentration": concentration}
    return tag("species", id=id, **values, **defaults | more)


def parameter(id, value=None):
    return tag("parameter", id=id, value=value, constant=False)


def unit(id, kind, scale=0, exponent=1, multiplier=1):
    part = tag("unit", kind=kind, scale=scale, exponent=exponent, multiplier=multiplier)
    return tag("unitDefinition", tag("listOfUnits", part), id=id)


def function(id, formula):
    return tag("functionDefinition", math(formula), id=id)


def rule(variable, formula, kind="assignmentRule"):
    return tag(kind, math(formula), variable=variable)


def initially(symbol, formula):
    return tag("initialAssignment", math(formula), symbol=symbol)


def reference(id, stoichiometry=1, *content, **more):
    return tag("speciesReference", *content, species=id, stoichiometry=stoichiometry, **more)


def reaction(id, reactants, products, law, reversible=False, local=None, **more):
    """Each side is a string of species such as "X X Y", or a list of references."""

    def side(kind, listed):
        references = [reference(name) for name in listed.split()] if type(listed) is str else listed
        return tag(f"listOf{kind}", *references) if references else ""

    values = [tag("localParameter", id=name, value=v) for name, v in (local or {}).items()]
    locals_ = tag("listOfLocalParameters", *values) if values else ""
    kinetics = tag("kineticLaw", math(law), locals_) if law else ""
    sides = side("Reactants", reactants), side("Products", products)
    return tag("reaction", *sides, kinetics, id=id, reversible=reversible, **more)


def event(id, trigger, assignments, extra="", initial=True, persistent=True, at_trigger=True):
    made = [tag("eventAssignment", math(f), variable=name) for name, f in assignments.items()]
    return tag(
        "event",
        tag("trigger", math(trigger), initialValue=initial, persistent=persistent),
        extra,
        tag("listOfEventAssignments", *made),
        id=id,
        useValuesFromTriggerTime=at_trigger,
    )


def model(*parts, element="model", extra="", **attributes):
    """The parts, each in its list. A compartment "cell" of size 1 is added if there is none."""
    if not any(part.startswith("<compartment") for part in parts):
        parts = (*parts, compartment())
    lists = {name: [] for name in _LISTS.values()}
    for part in parts:
        lists[_LISTS[part[1:].replace(">", " ").split()[0]]].append(part)
    body = (tag(f"listOf{name}", *items) for name, items in lists.items() if items)
    return tag(element, *body, extra, **attributes)


def sbml(*parts, level=3, version=2, units="item", root="", after="", **attributes):
    namespace = f"http://www.sbml.org/sbml/level{level}/version{version}{'/core' * (level == 3)}"
    body = model(*parts, substanceUnits=units if level == 3 else None, **attributes)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml xmlns="{namespace}" level="{level}" '
        f'version="{version}" {root}>\n{body}{after}</sbml>'
    )


def package(name, required=True):
    address = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'xmlns:{name}="{address}" {name}:required="{str(required).lower()}"'


def decay(law="X", *more, **options):
    """X -> nothing, from 10 molecules."""
    return sbml(species("X", 10), reaction("decay", "X", "", law), *more, **options)
