"""An annotation that changes the dynamics is never ignored in silence."""

import pytest

import mlssa
from tests.sbml.files import (
    codes,
    compartment,
    decay,
    math,
    parameter,
    reaction,
    rule,
    sbml,
    species,
    tag,
)
from tests.sbml.test_hierarchy import hierarchy
from tests.sbml.test_sources import zipped

IBIOSIM = '<i:ibiosim xmlns:i="http://www.fakeuri.com" i:{}/>'
VCELL = '<FluxStep xmlns="http://sourceforge.net/projects/vcell" FluxOption="{}"/>'
DELAY = "type=fixed reactants= products=X delay=2"


def annotated(element, annotation):
    return element.replace(">", f">{tag('annotation', annotation)}", 1)


def bioscrape(kind, settings):
    return tag("BioscrapeAnnotation", "\n", tag(kind, f" {settings}"), "\n")


def with_reaction(annotation, reactants="X", law="k*X"):
    values = parameter("k", 2), parameter("K", 5), parameter("n", 3)
    marked = annotated(reaction("r", reactants, "", law), annotation)
    return sbml(species("X", 10), species("Y", 4), *values, marked)


@pytest.mark.parametrize(
    "annotation",
    [
        bioscrape("DelayType", DELAY),
        bioscrape("DelayType", "type=gamma reactants=X products= k=2 theta=1"),
        bioscrape("DelayType", "type=none reactants= products=Y"),
        tag("PropensityType", "type=massaction k=k") + tag("DelayType", "type=gaussian"),
        f'<b:DelayType xmlns:b="urn:bioscrape">{DELAY}</b:DelayType>',
    ],
)
def test_a_delayed_reaction_is_refused(annotation):
    with pytest.raises(mlssa.UnsupportedModelError, match=r"delayed reactions.*: r\n"):
        mlssa.loads(with_reaction(annotation))


def test_a_delay_in_an_external_submodel_is_refused():
    marked = annotated(reaction("r", "X", "", "X"), bioscrape("DelayType", DELAY))
    files = {
        "main.xml": hierarchy(source="part.txt"),
        "part.txt": sbml(species("X", 1), marked, id="top", version=1),
    }
    manifest = tag("content", location="main.xml", format="application/sbml+xml")
    with pytest.raises(mlssa.UnsupportedModelError, match="delayed reactions"):
        mlssa.loads(zipped(files | {"manifest.xml": tag("omexManifest", manifest)}))


def test_a_delay_in_a_file_that_antimony_imports_is_refused(tmp_path):
    pytest.importorskip("antimony")
    marked = annotated(reaction("r", "", "", "1"), bioscrape("DelayType", DELAY))
    (tmp_path / "part.xml").write_text(sbml(species("X", 1), marked, id="part"))
    (tmp_path / "main.ant").write_text('import "part.xml"\n')
    with pytest.raises(mlssa.UnsupportedModelError, match="delayed reactions"):
        mlssa.load(tmp_path / "main.ant")


def with_rule(frequency, kind="assignmentRule"):
    annotation = bioscrape("BioscrapeRule", f"rule_frequency={frequency}")
    return decay("p", parameter("p", 1), annotated(rule("p", "X", kind), annotation))


@pytest.mark.parametrize("frequency", ["start", "dt", "2.5"])
def test_a_rule_that_applies_only_at_some_times_is_refused(frequency):
    with pytest.raises(mlssa.UnsupportedModelError, match=rf"p \(rule_frequency={frequency}\)"):
        mlssa.loads(with_rule(frequency))


@pytest.mark.parametrize(
    "text",
    [
        with_rule("repeated"),
        with_rule("dt", "rateRule"),
        with_reaction(bioscrape("DelayType", "type=none reactants= products=")),
        with_reaction(IBIOSIM.format('sweep="(1,2,1,1)"')),
        with_reaction(VCELL.format("MolecularOnly")),
    ],
)
def test_an_annotation_that_changes_nothing_is_silent(text):
    assert mlssa.loads(text).notices == ()


@pytest.mark.parametrize(
    ("settings", "reactants", "same", "other"),
    [
        ("massaction k=k", "X Y", "k*X*Y", "k*X"),
        ("massaction k=2.0", "", "k", "K"),
        ("massaction k=k", "X X", "k*X*(X - 1)", "k*X^2"),
        ("hillpositive k=k K=K n=n s1=Y", "X", "k*Y^n/(Y^n + K^n)", "k*Y^n/(Y^n + K)"),
        ("proportionalhillnegative k=k K=K n=n s1=Y d=X", "", "k*X/(1 + (Y/K)^n)", "k*X/(Y^n + K)"),
    ],
)
def test_a_propensity_that_differs_from_the_law_gives_a_warning(settings, reactants, same, other):
    annotation = bioscrape("PropensityType", f"type={settings}")
    assert codes(mlssa.loads(with_reaction(annotation, reactants, same))) == set()
    assert codes(mlssa.loads(with_reaction(annotation, reactants, other))) == {"annotation_ignored"}


def test_combinatorial_laws_are_the_mass_action_of_bioscrape():
    text = with_reaction(bioscrape("PropensityType", "type=massaction k=k"), "X X", "k*X^2")
    assert codes(mlssa.loads(text, combinatorial=True)) == {"combinatorial"}


def test_the_compartment_that_bioscrape_writes_but_ignores_gives_a_warning():
    marked = annotated(reaction("r", "X", "", "2*X"), bioscrape("PropensityType", "type=general"))
    text = sbml(compartment(size=1e-6), species("X", concentration=9), marked, units="mole")
    model = mlssa.loads(text, system_size=1)
    assert "annotation_ignored" in codes(model)
    assert model.with_values({"cell": 1}).propensities() == [18]


UNIFORM = tag(
    "functionDefinition", math("lambda(a, b, (a + b)/2)"), id="uniform", name="Uniform distribution"
)


@pytest.mark.parametrize(
    ("text", "tool"),
    [
        (with_reaction(IBIOSIM.format('type="grid"')), "iBioSim"),
        (decay("<apply><ci>uniform</ci><cn>0</cn><cn>2</cn></apply>", UNIFORM), "iBioSim"),
        (with_reaction(VCELL.format("MolecularAndElectrical")), "VCell"),
        (with_reaction(bioscrape("PropensityType", "type=novel")), "bioscrape"),
    ],
)
def test_other_dynamics_that_a_tool_marks_give_a_warning(text, tool):
    (notice,) = mlssa.loads(text).notices
    assert notice.code == "annotation_ignored"
    assert tool in notice.message
