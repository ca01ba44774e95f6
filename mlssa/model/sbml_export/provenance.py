"""What SBML cannot say about a `Model`, kept in an annotation so that it loads back the same."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from mlssa.errors import ModelError, Notice
from mlssa.model.network import NEGATIVE_RATE_POLICIES

NAMESPACE = "urn:mlssa:model:1"

Record = tuple[str, dict[str, str]]  # an element's tag and attributes


@dataclass(frozen=True)
class Provenance:
    """`container` is the compartment that was added to hold the species. `ids` maps each SBML
    id to the original that SBML would not allow. `premises` describes the file's constraints.
    `sized` has each (event, species) whose assignment ends in a factor of `NetworkEvent.sizes`.
    The other fields are those of `Network` and `Labels`.
    """

    name: str
    system_size: float
    system_size_reason: str
    negative_rates: str
    container: str
    ids: dict[str, str] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    premises: tuple[str, ...] = ()
    signed_boundary: bool = False
    sized: tuple[tuple[str, str], ...] = ()
    time_unit: str | None = None
    homes: Mapping[str, str] = field(default_factory=dict)
    homeless: tuple[str, ...] = ()
    molarities: Mapping[str, str] = field(default_factory=dict)

    def records(self) -> Iterator[Record]:
        yield "settings", {
            "name": self.name,
            "systemSize": repr(self.system_size),
            "reason": self.system_size_reason,
            "negativeRates": self.negative_rates,
            "container": self.container,
        }  # fmt: skip
        yield from (("id", {"sbml": new, "original": old}) for new, old in self.ids.items())
        yield from (("notice", {"code": n.code, "message": n.message}) for n in self.notices)
        yield from (("premise", {"description": text}) for text in self.premises)
        yield from [("signedBoundary", {})] * self.signed_boundary
        yield from (("sized", {"event": event, "species": id_}) for event, id_ in self.sized)
        yield from (("time", {"unit": unit}) for unit in [self.time_unit] if unit)
        yield from (("home", {"species": s, "compartment": c}) for s, c in self.homes.items())
        yield from (("homeless", {"species": id_}) for id_ in self.homeless)
        yield from (("molarity", {"species": s, "unit": u}) for s, u in self.molarities.items())

    @classmethod
    def from_records(cls, records: Iterable[Record]) -> Provenance | None:
        by_tag: dict[str, list[dict[str, str]]] = defaultdict(list)
        for tag, attributes in records:
            by_tag[tag].append(attributes)
        if "settings" not in by_tag:
            return None
        damaged = ModelError("the file's mlssa annotation is damaged. Remove that annotation.")
        try:
            (settings,) = by_tag["settings"]
            read = cls(
                settings.get("name", ""),  # libsbml drops attributes that are empty
                float(settings["systemSize"]),
                settings.get("reason", ""),
                settings["negativeRates"],
                settings.get("container", ""),
                {id_["sbml"]: id_["original"] for id_ in by_tag["id"]},
                tuple(Notice(notice["code"], notice["message"]) for notice in by_tag["notice"]),
                tuple(premise["description"] for premise in by_tag["premise"]),
                bool(by_tag["signedBoundary"]),
                tuple((each["event"], each["species"]) for each in by_tag["sized"]),
                next((each["unit"] for each in by_tag["time"]), None),
                {each["species"]: each["compartment"] for each in by_tag["home"]},
                tuple(each["species"] for each in by_tag["homeless"]),
                {each["species"]: each["unit"] for each in by_tag["molarity"]},
            )
        except (KeyError, ValueError):
            raise damaged from None
        if read.negative_rates not in NEGATIVE_RATE_POLICIES or not 0 < read.system_size < math.inf:
            raise damaged
        return read
