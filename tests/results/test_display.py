import dataclasses
import re

import pytest

from mlssa import Model, Notice, Reaction

MARKUP = '<img src="x"> & co'
ESCAPED = "&lt;img src=&quot;x&quot;&gt; &amp; co"


@pytest.mark.parametrize("name", ["single", "die"])
def test_a_result_shows_markup_as_text(request, name):
    notices = (Notice("code", MARKUP),)
    result = dataclasses.replace(request.getfixturevalue(name), of=MARKUP, notices=notices)
    html = result._repr_html_()
    assert "<img" not in html
    assert html.partition("<details>")[0].count(ESCAPED) == 2


def test_a_model_shows_its_name_and_reactions_as_text():
    model = Model(
        {"P": 100}, {"k": 0.5}, [Reaction("2 P ->", propensity="k*(P < 200)")], name=MARKUP
    )
    html = model._repr_html_()
    assert ESCAPED in html
    assert re.findall(r"<td[^>]*>([^<]*)", html) == [
        *("P", "100"),
        *("R1", "2 P -&gt;", "0.5", "k*(P &lt; 200)"),
        *("k", "0.5"),
    ]


def test_text_takes_its_colour_from_the_theme(course, paths):
    assert "color:" not in course._repr_html_() + paths.model._repr_html_()
