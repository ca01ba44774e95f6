"""Recognise the marks by which other tools keep dynamics that a file's own mathematics lacks."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

# The elements in which bioscrape keeps its dynamics.
DELAY = "DelayType"
RULE = "BioscrapeRule"
PROPENSITY = "PropensityType"

# Part of a namespace, a pattern for one attribute of an element in it, and what that stands for.
_TOOL_MARKS = (
    ("www.fakeuri.com", re.compile(r"(?!sweep=)"), "iBioSim's grids, arrays and cell events"),
    ("vcell", re.compile(r"FluxOption=.*Electrical", re.IGNORECASE), "VCell's electric currents"),
)
# The id and the name of each function to which iBioSim gives a meaning other than its body.
_IBIOSIM_FUNCTION = re.compile(
    r"(uniform|normal|exponential|gamma|lognormal|chisq|laplace|cauchy|rayleigh|poisson|binomial"
    r"|bernoulli) \S+ distribution|rate Rate|BIT\w* [Bb]it.*|(neighborQuantity\w+) \2"
)


@dataclass(frozen=True)
class Annotation:
    """`kind` is one of bioscrape's elements, or else says in words what the mark stands for."""

    kind: str
    owner_tag: str
    owner: str
    text: list[str] = field(default_factory=list)

    @property
    def settings(self) -> dict[str, str]:
        """bioscrape writes them as words such as `type=fixed`."""
        return dict(word.partition("=")[::2] for word in "".join(self.text).split())


def tool_mark(namespace: str, tag: str, attributes: Mapping[str, str]) -> str | None:
    """The kind of an element inside an annotation, if it bears on the dynamics."""
    if tag in (DELAY, RULE, PROPENSITY):
        return tag
    for part, pattern, kind in _TOOL_MARKS:
        spelled = (f"{name.rpartition(' ')[2]}={value}" for name, value in attributes.items())
        if part in namespace and any(map(pattern.match, spelled)):
            return kind
    return None


def function_mark(attributes: Mapping[str, str]) -> str | None:
    """The kind of a function definition whose body is only a stand-in."""
    if _IBIOSIM_FUNCTION.fullmatch(f"{attributes.get('id')} {attributes.get('name')}"):
        return "iBioSim's random and built-in functions, whose bodies are only stand-ins"
    return None
