"""Every name, argument, member and flag of each release is still there. Additions are allowed."""

import json
import re
from pathlib import Path

import pytest

from tests.release import interface
from tests.release.samples import RELEASES

RECORDS = {folder.name: json.loads((folder / "interface.json").read_text()) for folder in RELEASES}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# A kind of parameter, or a flag's number of values, may change to one that accepts more.
WIDER_KIND = {"POSITIONAL_ONLY": "POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY": "POSITIONAL_OR_KEYWORD"}
WIDER_VALUES = {None: ("?", "+", "*"), "?": ("*",), "+": ("*",)}


def each(part):
    return [(release, name) for release, record in RECORDS.items() for name in record[part]]


def assert_takes_the_same_calls(old, new, where):
    old = [was for was in old if not was["name"].startswith("_")]
    names = [parameter["name"] for parameter in new]
    for position, was in enumerate(old):
        name = was["name"]
        if was["kind"].startswith("VAR_"):
            assert was["kind"] in [now["kind"] for now in new], f"{where} lost *{name}"
            continue
        assert name in names, f"{where} lost {name}"
        now = new[names.index(name)]
        assert now["kind"] in (was["kind"], WIDER_KIND.get(was["kind"])), f"{where}: {name}"
        if was["kind"] in POSITIONAL:
            assert names.index(name) == position, f"{where} moved {name}"
        if "default" in was:
            assert now.get("default") == was["default"], f"{where} has another default {name}"
    required = {now["name"] for now in new if not ("default" in now or "VAR_" in now["kind"])}
    assert required <= {was["name"] for was in old}, f"{where} needs a new argument"


@pytest.mark.parametrize(("release", "name"), each("names"))
def test_a_public_name_keeps_its_arguments_and_members(release, name):
    old, new = RECORDS[release]["names"][name], interface.describe(interface.public_objects()[name])
    assert_takes_the_same_calls(old["parameters"], new["parameters"], name)
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    for member, parameters in old.get("members", {}).items():
        assert member in new["members"]
        assert (parameters is None) == (new["members"][member] is None), f"{member} changed kind"
        if parameters is not None:
            assert_takes_the_same_calls(parameters, new["members"][member], f"{name}.{member}")


@pytest.mark.parametrize(("release", "subcommand"), each("flags"))
def test_a_subcommand_keeps_its_flags(release, subcommand):
    old, new = RECORDS[release]["flags"][subcommand], interface.flags()[subcommand]
    assert set(old) <= set(new)
    for flag, was in old.items():
        now = new[flag]
        assert now["values"] in (was["values"], *WIDER_VALUES.get(was["values"], ())), flag
        assert was["required"] or now["default"] == was["default"], flag
        if now["choices"] is not None:
            assert was["choices"] and set(was["choices"]) <= set(now["choices"]), flag
    required = {flag for flag, now in new.items() if now["required"]}
    assert required <= {flag for flag, was in old.items() if was["required"]}


@pytest.mark.parametrize("release", RECORDS)
def test_the_programs_mention_all_that_is_recorded(release):
    programs = "".join(
        path.read_text("utf-8") for path in Path(__file__).parent.glob("*_program*.py")
    )
    words = {flag for flags in RECORDS[release]["flags"].values() for flag in flags if "-" in flag}
    for name, described in RECORDS[release]["names"].items():
        members = described.get("members", {})
        signatures = [described["parameters"], *filter(None, members.values())]
        words |= {name, *members}
        words |= {one["name"] for all_ in signatures for one in all_ if "VAR_" not in one["kind"]}
    words = {word for word in words if not word.startswith("_")} - {"self"}
    assert {word for word in words if not re.search(rf"(?<![\w-]){word}\b", programs)} == set()
