"""A small file with names of every awkward kind, and a compartment of size 2."""

from html import escape

import mlssa
from tests.sbml.files import compartment, parameter, reaction, rule, sbml, species, tag, unit

HOSTILE = "=<b>$\\nope{$</b>"
TEXT = sbml(
    unit("hours", "second", multiplier=3600),
    compartment(size=2, name="cytosol"),
    species("s1", 3, name="LacI protein"),
    species("s2", 1, name="A(b=None, c=1)"),
    species("s3", 2, name="twin"),
    species("s4", 4, name=escape(HOSTILE)),
    species("feed", 5, boundaryCondition=True, name="5'UTR, free"),
    species("sum", concentration=0, name="_total"),
    tag("parameter", id="k", value=0.5, constant=True, name="decay rate"),
    tag("parameter", id="q-1", value=0.25, constant=True),
    tag("parameter", id="clock", value=7, constant=True, name="time"),
    tag("parameter", id="other", value=9, constant=True, name="s1"),
    tag("parameter", id="__obs0", constant=False, name="Free_drug"),
    parameter("back", 2),
    rule("__obs0", "s1 + s2"),
    rule("sum", "(s1 + s3)/cell"),
    reaction("r1", "s1", "", "k*s1", name="decay"),
    reaction("r2", "s2", "s3", "3*s2 - back*s3", reversible=True, name="twin"),
    timeUnits="hours",
)


def named_model(system_size=10):
    """It starts with 30, 10, 20 and 40 molecules, and 50 of the boundary species."""
    return mlssa.loads(TEXT, system_size=system_size)
