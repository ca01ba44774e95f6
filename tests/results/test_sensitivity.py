"""A sensitivity made by hand: its table, its printout, its plot and its file."""

import csv
import dataclasses
import io
import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from mlssa import Estimate, Notice, Sensitivity
from mlssa.results.storage import to_csv
from tests.sbml.named import HOSTILE


def made(parameters, theta, value, half_width, methods, **fields):
    """With Q = 200 ± 1."""
    theta, value, half_width = (np.array(each, dtype=float) for each in (theta, value, half_width))
    run = {"converged": True, "confidence": 0.95, "paths": 4096, "seed": 7, "seconds": 0.5}
    return Sensitivity(
        of="P", t=2.0, parameters=tuple(parameters), value=value, half_width=half_width,
        std_error=half_width / 2, bias=np.zeros(len(value)), parameter_values=theta,
        quantity=200.0, quantity_half_width=1.0, elasticity=theta * value / 200,
        elasticity_half_width=theta * half_width / 200, methods=tuple(methods), plan="Exact paths.",
        notices=(Notice("refused", "n is refused."),), model_name="gene", model_digest="abc",
        arguments={"rtol": 0.01}, **run, **fields,
    )  # fmt: skip


@pytest.fixture
def result():
    return made(
        ["leak", "make", "n", "decay", "spare"],
        [0, 10, 2, 0.5, 3],
        [-450, 20, math.nan, -800, 0],
        [4, 0.2, math.inf, 3, 0],
        ["differences", "likelihood ratio", "refused", "likelihood ratio", "no effect"],
        names={"decay": HOSTILE, "P": "protein"},
        time_unit="hour",
    )


def drawn(result, **options):
    ax = result.plot(Figure().subplots(), **options)
    ax.figure.savefig(io.BytesIO())  # which fails if a name is read as mathematics
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    texts = {names[text.get_position()[1]]: text.get_text() for text in ax.texts}
    return ax, names, [bar.get_width() for bar in ax.patches], texts


def test_the_table_keeps_the_order_of_the_parameters(result):
    frame = result.to_frame()
    assert " ".join(frame) == (
        "parameter parameter_value value std_error half_width low high elasticity "
        "elasticity_half_width method converged"
    )
    assert list(frame["parameter"]) == ["leak", "make", "n", "decay", "spare"]
    assert list(frame["low"]) == [-454, 19.8, -math.inf, -803, 0]
    assert list(frame["high"]) == [-446, 20.2, math.inf, -797, 0]


def test_the_printout_is_ranked_and_shows_no_false_zero(result):
    rows = [" ".join(row.split()) for row in str(result).split("\n\n")[1].splitlines()[1:]]
    assert [row.split()[0] for row in rows] == ["decay", "make", "leak", "n", "spare"]
    assert rows[1] == "make 10 1.000 ± 0.010 20.00 ± 0.20"
    assert rows[2:] == ["leak 0 - -450.0 ± 4.0", "n 2 - refused", "spare 3 no effect 0 ± 0"]
    assert "make likelihood ratio" in " ".join(result.details().split())
    assert "not been reached" in str(dataclasses.replace(result, converged=False))


def test_the_plot_is_ranked_and_shows_no_false_zero(result):
    ax, names, bars, texts = drawn(result)
    assert (names, bars) == ([HOSTILE, "make", "leak", "n", "spare"], [-2, 1])
    assert list(texts.values()) == ["θ = 0, and ∂Q/∂θ = -450.0 ± 4.0", "refused", "no effect"]
    assert ax.yaxis_inverted() and ax.get_title().endswith("protein at t = 2 hours")


@pytest.mark.parametrize("quantity", [0.0, 0.5, math.nan])
def test_a_quantity_that_may_be_zero_has_no_elasticities(result, quantity):
    result = dataclasses.replace(result, quantity=quantity, elasticity=np.full(5, math.nan))
    ax, _, bars, _ = drawn(result)
    assert bars == [-400, 200] and ax.get_xlabel().startswith("θ·∂Q/∂θ")
    assert "-400.0 ± 1.5" in str(result)


@pytest.mark.slow
def test_of_many_parameters_the_plot_shows_the_largest_and_bounds_the_rest():
    many = made([f"k{i}" for i in range(60)], [2] * 60, range(60), [1] * 60, ["differences"] * 60)
    _, names, _, texts = drawn(many)
    assert names == [f"k{i}" for i in range(59, 39, -1)] + ["40 more"]
    assert texts == {"40 more": "each within ± 0.4 of 0"}
    assert len(drawn(many, top=60)[1]) == 60
    with pytest.raises(ValueError, match="top must be"):
        many.plot(top=0)


def test_a_run_that_ended_before_it_began_still_shows():
    blank = made("ab", [1, 2], [math.nan] * 2, [math.inf] * 2, ["differences"] * 2)
    assert drawn(blank)[3] == {"a": "no estimate", "b": "no estimate"}


def test_parameters_without_effect_do_not_head_an_unfinished_run():
    methods = ["no effect"] * 9 + ["differences"]
    early = made("abcdefghiz", [1] * 10, [0] * 9 + [math.nan], [0] * 9 + [math.inf], methods)
    assert str(early).split("\n\n")[1].splitlines()[1].split()[0] == "z"
    _, names, bars, texts = drawn(early)
    assert (names, bars) == (["z", *"abcd", "5 more"], [])
    assert (texts["z"], texts["5 more"]) == ("no estimate", "no effect")


def test_names_stay_text_in_html_and_csv(result):
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
    table = to_csv(dataclasses.replace(result, parameters=(HOSTILE, *"abcd")).to_frame())
    assert next(csv.DictReader(io.StringIO(table)))["parameter"] == f'"{HOSTILE}"'


@pytest.mark.parametrize("t", [2.0, math.inf])
def test_a_saved_result_loads_with_every_field(result, t, tmp_path):
    result, path = dataclasses.replace(result, t=t), tmp_path / "result.json"
    result.save(path)
    np.testing.assert_equal(vars(Sensitivity.load(path)), vars(result))
    with pytest.raises(ValueError, match=r"mlssa\.Sensitivity\.load"):
        Estimate.load(path)
    path.write_text(json.dumps(result.to_dict() | {"value": [1.0]}))
    with pytest.raises(ValueError, match="damaged"):
        Sensitivity.load(path)


def test_from_the_master_equation_each_error_is_a_bound_and_no_paths_are_counted(result):
    solved = dataclasses.replace(result, solver="master_equation", paths=0)
    assert "Each ± is an error bound" in repr(solved) and "no paths were sampled" in repr(solved)
    assert "0 paths" not in repr(solved) and "95%" not in solved._repr_html_()
    assert solved.plot(Figure().subplots()).get_xlabel().endswith("with its error bound")
