"""The features that a model may have, and that a scheme, an engine or a control may support."""

from enum import Enum, auto


class ModelFeature(Enum):
    EVENTS = auto()
    SWITCHES = auto()  # laws or triggers that jump at times known in advance
    SMOOTH_TIME = auto()  # laws or triggers that read the time in any other way
    TIMED_EQUALITIES = auto()  # triggers that hold only at instants which the state sets
    RATE_RULES = auto()
    DELAYS = auto()
    PEAKS = auto()
    INTEGRALS = auto()  # over time, of formulas that only firings, events and switches change
    CURVED_INTEGRALS = auto()  # those among them that are not linear in the counts
