"""What SBML cannot say about a `Model`, kept in an annotation so that it loads back the same."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from mlssa.errors import ModelError, Notice
from mlssa.model.network import NEGATIVE_RATE_POLICIES, Labels, Network

NAMESPACE = "urn:mlssa:model:1"

Record = tuple[str, dict[str, str]]  # an element's tag and attributes


def records_of(network: Network, container: str, ids: Mapping[str, str]) -> Iterator[Record]:
    """What `Provenance.from_records` reads. The last two arguments are fields of that class."""
    labels = network.labels
    yield "settings", {
        "name": network.name,
        "systemSize": repr(network.system_size),
        "reason": network.system_size_reason,
        "negativeRates": network.negative_rates,
        "container": container,
    }  # fmt: skip
    yield from (("id", {"sbml": new, "original": old}) for new, old in ids.items())
    yield from (("notice", {"code": n.code, "message": n.message}) for n in network.notices)
    yield from (("premise", {"description": p.description}) for p in network.premises)
    yield from [("signedBoundary", {})] * network.signed_boundary
    for event in network.events:
        yield from (("sized", {"event": event.id, "species": id_}) for id_, _ in event.sizes)
    yield from (("time", {"unit": unit}) for unit in [labels.time_unit] if unit)
    yield from (("home", {"species": s, "compartment": c}) for s, c in labels.homes.items())
    yield from (("homeless", {"species": id_}) for id_ in labels.homeless)
    yield from (("molarity", {"species": s, "unit": u}) for s, u in labels.molarities.items())


@dataclass(frozen=True)
class Provenance:
    """The fields without a comment are those of `Network`."""

    name: str
    system_size: float
    system_size_reason: str
    negative_rates: str
    container: str  # the compartment that was added to hold the species
    ids: dict[str, str]  # for an SBML id, the original that SBML would not allow
    notices: tuple[Notice, ...]
    premises: tuple[str, ...]  # the description of each of the file's constraints
    signed_boundary: bool
    sized: tuple[tuple[str, str], ...]  # each (event, species) that is in `NetworkEvent.sizes`
    labels: Labels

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
                Labels(
                    time_unit=next((each["unit"] for each in by_tag["time"]), None),
                    homes={each["species"]: each["compartment"] for each in by_tag["home"]},
                    homeless=tuple(each["species"] for each in by_tag["homeless"]),
                    molarities={each["species"]: each["unit"] for each in by_tag["molarity"]},
                ),
            )
        except (KeyError, ValueError):
            raise damaged from None
        if read.negative_rates not in NEGATIVE_RATE_POLICIES or not 0 < read.system_size < math.inf:
            raise damaged
        return read
