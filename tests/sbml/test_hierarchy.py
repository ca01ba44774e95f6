import zipfile

import pytest

import mlssa
from tests.sbml.files import model, package, reaction, rule, sbml, species, tag

PART = species("X", 10), reaction("decay", "X", "", "k*X", local={"k": 2})


def comp(name, /, *content, **attributes):
    return tag(f"comp:{name}", *content, **{f"comp:{k}": v for k, v in attributes.items()})


def submodels(*references):
    listed = (comp("submodel", id=f"s{n}", modelRef=r) for n, r in enumerate(references))
    return comp("listOfSubmodels", *listed)


def definition(id_, *parts, extra=""):
    return model(*parts, element="comp:modelDefinition", id=id_, extra=extra, substanceUnits="item")


def hierarchy(*definitions, uses=("part",), parts=(), source=None):
    after = comp("listOfModelDefinitions", *definitions) if definitions else ""
    if source:
        external = comp("externalModelDefinition", id="part", source=source, modelRef="top")
        after = comp("listOfExternalModelDefinitions", external)
    return sbml(
        *parts, version=1, root=package("comp"), id="top", extra=submodels(*uses), after=after
    )


def test_submodels_are_flattened_with_their_replacements():
    replaced = comp("listOfReplacedElements", comp("replacedElement", submodelRef="s1", idRef="X"))
    shared = species("Y", 7).replace("</species>", f"{replaced}</species>")
    flat = mlssa.loads(hierarchy(definition("part", *PART), uses=["part"] * 2, parts=[shared]))
    assert flat.initial == {"Y": 7, "s0__X": 10}
    assert flat.propensities().tolist() == [20, 14]


def test_obstacles_inside_a_submodel_are_found():
    lagging = species("X", 1), rule("X", "delay(time, 1)", "rateRule")
    with pytest.raises(mlssa.UnsupportedModelError, match="delay function: the rule for s0__X"):
        mlssa.loads(hierarchy(definition("part", *lagging)))


def test_external_files_are_found_beside_a_file_and_inside_an_archive(tmp_path):
    files = {
        "main.xml": hierarchy(source="lib/middle.xml"),
        "lib/middle.xml": hierarchy(source="the%20part.xml"),
        "lib/the part.xml": sbml(*PART, version=1, id="top"),
    }
    (tmp_path / "lib").mkdir()
    with zipfile.ZipFile(tmp_path / "all.omex", "w") as archive:
        entry = tag("content", location="main.xml", format="application/sbml+xml")
        archive.writestr("manifest.xml", tag("omexManifest", entry))
        for name, text in files.items():
            archive.writestr(name, text)
            (tmp_path / name).write_text(text)
    for name in ("main.xml", "all.omex"):
        assert mlssa.load(tmp_path / name).initial == {"s0__s0__X": 10}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("urn:example:part", "is not followed"),
        ("absent.xml", "cannot read .*absent.xml"),
        ("main.xml", "contains itself"),
    ],
)
def test_an_external_source_that_cannot_be_used_is_named(source, message, tmp_path):
    (tmp_path / "main.xml").write_text(hierarchy(source=source))
    with pytest.raises(mlssa.ModelError, match=message):
        mlssa.load(tmp_path / "main.xml")


def test_a_hierarchy_that_doubles_at_each_level_is_refused():
    levels = [definition(f"d{n}", extra=submodels(*[f"d{n + 1}"] * 2)) for n in range(25)]
    with pytest.raises(mlssa.ModelError, match="past the limit"):
        mlssa.loads(hierarchy(*levels, definition("d25", *PART), uses=["d0"]))


def test_a_replacement_of_nothing_is_an_error():
    replaced = comp("listOfReplacedElements", comp("replacedElement", submodelRef="s0", idRef="Z"))
    shared = species("Y", 7).replace("</species>", f"{replaced}</species>")
    with pytest.raises(mlssa.ModelError, match="cannot be put together"):
        mlssa.loads(hierarchy(definition("part", *PART), parts=[shared]))
