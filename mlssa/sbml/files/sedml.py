"""Find which files an archive's SED-ML runs, for how long, and what it changes in them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from xml.etree.ElementTree import Element, ParseError

from mlssa.errors import MOST_LISTED, ModelError, Notice, listing, shortened
from mlssa.sbml.files.content import Content, parse_xml

_SELECTED_ID = re.compile(r"""@(?:\w+:)?(?:id|name|metaid)\s*=\s*["']([^"']*)["']""")
_SELECTED_ATTRIBUTE = re.compile(r"/@(?:\w+:)?(\w+)\s*\Z")
_DESCRIPTIONS = {
    "changeAttribute": "sets {target} to {value}",
    "computeChange": "computes {target}",
    "setValue": "varies {target} in a repeated task",
    "addXML": "adds XML to {target}",
    "changeXML": "replaces the XML of {target}",
    "removeXML": "removes {target}",
}
_REMEDY = (
    "To apply a new value, use model.with_values({...}) or --set ID=VALUE, with species in "
    "molecules. Make any other change in the SBML file."
)

_ModelKey = tuple[str, str]  # a SED-ML file, and the id of a model in it
_Course = tuple[float, float]  # the start and the end

# BioModels adds this time course to each entry that came without one. It says nothing of the model.
_PLACEHOLDER = "auto_ten_seconds", (0, 10)


class Experiments:
    """The SED-ML files `names`. `locate` finds the member that a source in one of them names."""

    def __init__(
        self,
        names: Iterable[str],
        read: Callable[[str], Content],
        locate: Callable[[str, str], str | None],
    ) -> None:
        self._locate = locate
        self._unreadable: list[str] = []
        self._sources: dict[_ModelKey, str] = {}
        self._changes: list[tuple[_ModelKey, Element]] = []
        self._files: dict[_ModelKey, str | None] = {}
        self._courses: list[tuple[_ModelKey, _Course]] = []
        for name in names:
            try:
                self._add(name, parse_xml(read(name)))
            except (ModelError, ParseError):
                self._unreadable.append(name)

    def _add(self, name: str, root: Element) -> None:
        if root.tag.lower() != "sedml":
            self._unreadable.append(name)
            return
        for position, model in enumerate(root.iterfind("listOfModels/model")):
            key = name, model.get("id", "")
            if key in self._sources:
                key = name, f"{key[1]} {position}"
            self._sources[key] = model.get("source", "").strip()
            self._changes += [(key, change) for change in _changes_in(model)]
        for task in root.iterfind("listOfTasks/*"):
            for change in _changes_in(task):
                self._changes.append(((name, _reference(change, "modelReference")), change))
        courses = {_reference(each, "id"): _course(each) for each in root.iter("uniformTimeCourse")}
        for task in root.iter("task"):
            id_ = _reference(task, "simulationReference")
            if (course := courses.get(id_)) and (id_, course) != _PLACEHOLDER:
                self._courses.append(((name, _reference(task, "modelReference")), course))

    def span(self, member: str) -> float | None:
        """The length of the first time course that runs `member`."""
        return next((end - start for start, end in self._courses_of(member)), None)

    def _courses_of(self, member: str) -> list[_Course]:
        """Those that run `member`, or else those that run a model whose file is unknown."""
        own, unsure = (
            [course for key, course in self._courses if self._file_of(key) == file]
            for file in (member, None)
        )
        return own or unsure

    def files_run_by(self, names: Iterable[str]) -> set[str | None]:
        chosen = set(names)
        return {self._file_of(key) for key in self._sources if key[0] in chosen}

    def notices(self, member: str) -> Iterator[Notice]:
        """What the archive would change in `member`, or in a model whose file is unknown."""
        described: dict[tuple[str, bool], dict[str, None]] = {}
        for key, change in self._changes:
            if (file := self._file_of(key)) in (member, None):
                described.setdefault((key[0], file is None), {})[_describe(change)] = None
        for (name, is_unsure), changes in described.items():
            what = "a model that may be this one" if is_unsure else "this model"
            yield Notice(
                "sedml_changes",
                f"The archive's SED-ML file {name!r} changes {what}: it "
                f"{listing(list(changes), MOST_LISTED)}. These changes were not applied. "
                + _REMEDY,
            )
        if starts := {f"{start:g}": None for start, _ in self._courses_of(member) if start}:
            yield Notice(
                "sedml_start",
                f"The archive's SED-ML starts the model at time {listing(list(starts))}, but mlssa "
                "starts it at 0. So subtract that from the SED-ML's times. If a law, a rule or an "
                "event reads the time, the results differ too: add the start to the time there.",
            )
        if self._unreadable:
            yield Notice(
                "sedml_changes",
                "The archive's SED-ML is missing or damaged and could not be read: "
                f"{listing(self._unreadable)}. Any changes that it makes to the model were not "
                f"applied. {_REMEDY}",
            )

    def _file_of(self, key: _ModelKey) -> str | None:
        """The member that holds a model, if known. A source may be another model, in a chain."""
        chain: dict[_ModelKey, None] = {}
        while key not in self._files:
            chain[key] = None
            parent = self._parent_of(key)
            if parent is None or parent in chain:
                self._files[key] = self._locate(key[0], self._sources.get(key, ""))
            else:
                key = parent
        self._files.update(dict.fromkeys(chain, self._files[key]))
        return self._files[key]

    def _parent_of(self, key: _ModelKey) -> _ModelKey | None:
        """A source names a model as "#id" or "file#id", and in early versions as "id"."""
        file, _, id_ = self._sources.get(key, "").rpartition("#")
        parent = (self._locate(key[0], file) or "") if file else key[0], id_
        return parent if id_ and parent in self._sources else None


def _changes_in(element: Element) -> list[Element]:
    """The changes of a model, or of a repeated task and its subtasks."""
    changes = element.findall("listOfChanges/*") + element.findall("*/subTask/listOfChanges/*")
    return [change for change in changes if change.tag not in ("notes", "annotation")]


def _reference(element: Element, attribute: str) -> str:
    return element.get(attribute, "").strip().removeprefix("#")


def _course(element: Element) -> _Course | None:
    try:
        start = float(element.get("initialTime", 0))
        end = float(element.attrib["outputEndTime"])
    except (KeyError, ValueError):
        return None
    return (start, end) if 0 < end - start < math.inf else None


def _describe(change: Element) -> str:
    path = change.get("target") or change.get("symbol", "")
    # A local parameter is selected within its reaction, which gives its name in mlssa.
    target = ".".join(_SELECTED_ID.findall(path))
    if not target:
        target = path.rpartition("/")[2].rpartition(":")[2] if "[" not in path else path
    elif (attribute := _SELECTED_ATTRIBUTE.search(path)) and attribute[1] != "value":
        target = f"the {attribute[1]} of {target}"
    return _DESCRIPTIONS.get(change.tag, "changes {target}").format(
        target=target or "the model",
        value=shortened(change.get("newValue", "another value")),
    )
