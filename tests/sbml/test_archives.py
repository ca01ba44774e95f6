import unicodedata
import zipfile
from io import BytesIO

import pytest

import mlssa
from tests.sbml.files import codes, decay, parameter, sbml, tag
from tests.sbml.test_hierarchy import PART, hierarchy
from tests.sbml.test_sources import SPECIFICATIONS, combine, zipped

MODEL = decay("k*X", parameter("k", 2))
OTHER = decay("7")
TOP = "/sbml:sbml/sbml:model"
K = f"{TOP}/sbml:listOfParameters/sbml:parameter[@id='k']"
SET_K = tag("changeAttribute", target=f"{K}/@value", newValue=5)


def manifest(*locations, format="sbml"):
    entries = (tag("content", location=at, format=f"{SPECIFICATIONS}/{format}") for at in locations)
    return tag("omexManifest", *entries)


def changed(id_, source, *changes):
    return tag("model", tag("listOfChanges", *changes), id=id_, source=source)


def scan(model):
    change = tag("setValue", target=K, modelReference=model, range="r")
    return tag("listOfTasks", tag("repeatedTask", tag("listOfChanges", change), id="scan"))


def sedml(*models, tasks=""):
    namespace = "http://sed-ml.org/sed-ml/level1/version3"
    return tag("sedML", tag("listOfModels", *models), tasks, xmlns=namespace)


def told(archive):
    """The notices about SED-ML, of an archive that must give MODEL as it is."""
    model = mlssa.loads(archive)
    assert model == mlssa.loads(MODEL)
    return " ".join(notice.message for notice in model.notices if notice.code == "sedml_changes")


CHANGES = {
    "sets k to 5": SET_K,
    "sets the initialAmount of X to 3": tag(
        "changeAttribute", target=f"{TOP}/*/sbml:species[@id='X']/@initialAmount", newValue=3
    ),
    "sets decay.c to 1": tag(
        "changeAttribute", target=f"{TOP}/*/*[@id='decay']/*/*/*[@id='c']/@value", newValue=1
    ),
    "computes k": tag("computeChange", target=K),
    "adds XML to listOfParameters": tag(
        "addXML", tag("newXML", parameter("q", 1)), target=f"{TOP}/sbml:listOfParameters"
    ),
    "replaces the XML of k": tag("changeXML", tag("newXML", parameter("k", 1)), target=K),
    "removes k": tag("removeXML", target=K),
}


@pytest.mark.parametrize("description", CHANGES)
def test_each_kind_of_change_is_named_and_not_applied(description):
    experiment = sedml(changed("m", "m.xml", CHANGES[description]))
    message = told(combine({"m.xml": MODEL, "run.sedml": experiment}))
    for part in (f"it {description}.", "run.sedml", "not applied", "with_values", "--set"):
        assert part in message


PLAIN = sedml(changed("m", "m.xml", SET_K))
PREFIXED = PLAIN.replace("<", "<s:").replace("<s:/", "</s:").replace("xmlns", "xmlns:s")
LAYOUTS = {
    "no manifest": zipped({"m.xml": MODEL, "run.xml": PLAIN}),
    "not in the manifest": zipped({"manifest.xml": manifest("m.xml"), "m.xml": MODEL, "e": PLAIN}),
    "prefixes": zipped({"m.xml": MODEL, "run.xml": PREFIXED}),
    "UTF-16": zipped({"m.xml": MODEL, "run.xml": PLAIN.encode("utf-16")}),
    "a long comment": zipped({"m.xml": MODEL, "e": f"<!-- <sbml > {'x' * 20_000} -->{PLAIN}"}),
    "several models": zipped({"a.xml": OTHER, "m.xml": MODEL, "run.xml": PLAIN}),
    "a source from the root": combine({"m.xml": MODEL, "runs/1.sedml": PLAIN}),
    "an archive in an archive": combine({"in.zip": zipped({"m.xml": MODEL, "e": PLAIN})}),
    "an escaped source": combine(
        {"a.xml": OTHER, "m 1.xml": MODEL, "e.sedml": PLAIN.replace("m.xml", "m%201.xml")}
    ),
    "a source outside": combine(
        {"m.xml": MODEL, "e.sedml": PLAIN.replace("m.xml", "urn:miriam:biomodels.db:1")}
    ),
    "a cycle": combine(
        {"m.xml": MODEL, "e.sedml": sedml(changed("a", "#b", SET_K), changed("b", "#a"))}
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_changes_are_found_wherever_the_sedml_is(layout):
    assert "sets k to 5" in told(LAYOUTS[layout])


@pytest.mark.parametrize("reference", ["#base", "base", "e.sedml#base"])
@pytest.mark.parametrize("file", ["m.xml", "other.xml"])
def test_changes_belong_to_the_file_at_the_end_of_a_chain_of_models(reference, file):
    models = changed("last", "#mid", SET_K), changed("mid", reference), changed("base", file)
    members = {"m.xml": MODEL, "other.xml": OTHER, "e.sedml": sedml(*models, tasks=scan("mid"))}
    message = told(combine(members, "m.xml"))
    if file == "m.xml":
        assert "changes this model: it sets k to 5, varies k in a repeated task." in message
    else:
        assert message == ""


def test_sedml_that_changes_nothing_gives_no_notice():
    noted = changed("m", "m.xml", tag("annotation", changed("n", "m.xml", SET_K)))
    assert told(combine({"m.xml": MODEL, "e.sedml": sedml(noted)})) == ""


@pytest.mark.parametrize(
    "damaged", [PLAIN[:-20], "", b"\0\1\2", "<html/>", f'<!DOCTYPE s [<!ENTITY a "b">]>{PLAIN}']
)
@pytest.mark.parametrize("pack", [combine, zipped])
def test_damaged_sedml_gives_a_notice(damaged, pack):
    assert "could not be read: e.sedml" in told(pack({"m.xml": MODEL, "e.sedml": damaged}))


def stored(members):
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members:
            archive.writestr(name, text)
    return buffer.getvalue()


def test_a_wrong_checksum_matters_in_a_model_but_not_in_sedml():
    archive = stored([("m.xml", MODEL), ("e.sedml", PLAIN)])
    assert "could not be read" in told(archive.replace(b"newValue", b"newValve"))
    with pytest.raises(mlssa.ModelError, match="damaged"):
        mlssa.loads(archive.replace(b"kineticLaw", b"kineticLow"))


NAME = "modèle.xml"


def with_raw_name(raw, location):
    # zipfile would flag any name that is not ASCII, so the bytes go in afterwards.
    stand_in = "@" * len(raw)
    archive = stored([("manifest.xml", manifest(location)), (stand_in, MODEL), ("a.xml", OTHER)])
    return archive.replace(stand_in.encode(), raw)


@pytest.mark.parametrize(
    "raw", [NAME.encode(), NAME.encode("cp437"), unicodedata.normalize("NFD", NAME).encode()]
)
@pytest.mark.parametrize("location", [NAME, "mod%C3%A8le.xml", unicodedata.normalize("NFD", NAME)])
def test_a_name_with_an_accent_is_found_as_each_system_stores_it(raw, location):
    assert mlssa.loads(with_raw_name(raw, location)) == mlssa.loads(MODEL)


@pytest.mark.parametrize("raw", [NAME.encode("cp1252"), b"mod_le.xml"])
def test_a_name_in_another_code_page_is_reported_as_missing(raw):
    with pytest.raises(mlssa.ModelError, match=f"lacks '{NAME}'"):
        mlssa.loads(with_raw_name(raw, NAME))


@pytest.mark.parametrize(
    "members",
    [{"my model.xml": MODEL}, {"my%20model.xml": MODEL},
     {"my model.xml": OTHER, "my%20model.xml": MODEL}],
)  # fmt: skip
def test_a_location_is_taken_as_written_and_then_as_a_uri(members):
    archive = zipped({"manifest.xml": manifest("./my%20model.xml")} | members)
    assert mlssa.loads(archive) == mlssa.loads(MODEL)


@pytest.mark.parametrize(
    ("source", "name"),
    [("a%20b.xml", "a b.xml"), ("a%20b.xml", "a%20b.xml"),
     (NAME, unicodedata.normalize("NFD", NAME))],
)  # fmt: skip
def test_a_comp_source_is_found_in_either_spelling(source, name, tmp_path):
    files = {"main.xml": hierarchy(source=source), name: sbml(*PART, version=1, id="top")}
    for each, text in files.items():
        (tmp_path / each).write_bytes(text.encode())
    for model in (mlssa.load(tmp_path / "main.xml"), mlssa.loads(combine(files, "main.xml"))):
        assert model.initial == {"s0__X": 10}


def test_the_model_is_found_behind_many_other_files():
    archive = zipped({f"data/{n}.csv": "0" for n in range(1500)} | {"m.xml": MODEL})
    assert mlssa.loads(archive) == mlssa.loads(MODEL)


def with_courses(*courses):
    """An archive that runs MODEL through each time course: an id, a start and an end."""
    simulations = (
        tag("uniformTimeCourse", id=id_, initialTime=start, outputEndTime=end)
        for id_, start, end in courses
    )
    tasks = (tag("task", modelReference="a", simulationReference=id_) for id_, *_ in courses)
    both = tag("listOfSimulations", *simulations) + tag("listOfTasks", *tasks)
    script = sedml(changed("a", "a.xml"), tasks=both)
    return mlssa.loads(zipped({"a.xml": MODEL, "run.sedml": script}))


def span_of(model):
    return mlssa.approximate(model).t[-1]


def test_the_placeholder_time_course_of_biomodels_gives_no_span():
    placeholder = "auto_ten_seconds", 0, 10
    assert span_of(with_courses(placeholder)) == span_of(mlssa.loads(MODEL)) != 10
    assert span_of(with_courses(placeholder, ("figure", 0, 30))) == 30
    assert span_of(with_courses(("auto_ten_seconds", 0, 30))) == 30
    assert span_of(with_courses(("figure", 0, 10))) == 10


@pytest.mark.parametrize("start", [100, -5, 0.5])
def test_a_time_course_that_starts_at_another_time_than_0_gives_a_notice(start):
    assert codes(with_courses(("first", 0, 7))) == set()
    (notice,) = with_courses(("first", 0, 7), ("late", start, 200)).notices
    assert notice.code == "sedml_start"
    assert f"at time {start}," in notice.message
