"""The trends of laws, against their values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbol
from mlssa.model.monotonicity import monotone_trends
from mlssa.model.parser import parse

IDS = dict.fromkeys(["X", "a", "b"])


def trend_of(text):
    return monotone_trends([parse(text, IDS)], {symbol("X"): 0})[0].get(0)


@pytest.mark.parametrize(
    ("law", "trend"),
    [
        ("a*b", None),
        ("a*X*(X - 1)/2", 1),
        ("a*X/(b + X) + X/b", 1),
        ("X^4/(b^4 + X^4)", 1),
        ("a/(1 + (X/b)^2)", -1),
        ("max(a*(1 - X/b)/(a + 1 - X/b), 0)", -1),
        ("X/(a + X + X^2/b)", 0),
        ("X*(1 - X/b)", 0),
        ("(a + X)/(b + X)", 0),
        ("sin(X)", 0),
        ("piecewise(X, X > a, 0)", 0),
    ],
)
def test_usual_laws(law, trend):
    assert trend_of(law) == trend


FORMS = ["({} + {})", "({}*{})", "({}/{})", "({}^2 + {})", "min({}, {})", "({}/(a + {}))"]
LAWS = st.recursive(
    st.sampled_from(["X", "a", "b", "2"]),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
    max_leaves=8,
)


@settings(max_examples=300)
@given(LAWS, st.floats(0.1, 30), st.floats(0.1, 30))
def test_a_law_never_moves_against_its_trend(law, a, b):
    counts = np.arange(1.0, 60)
    values = evaluate([parse(law, IDS)], {"X": counts, "a": a, "b": b})[0] + 0 * counts
    assert ((trend_of(law) or 0) * np.diff(values) >= -1e-9 * values[1:]).all()
