"""How results from the master equation are shown."""

import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from mlssa import Estimate, Level, Notice
from mlssa.display.text import plus_minus


def solved(result, **fields):
    level = Level(None, 0, 0.0, 0.0, np.nan, 1e6, "direct", False)
    how = {"method": "adaptive", "solver": "master_equation", "ladder": None, "levels": (level,)}
    notices = (Notice("estimated_error", "The error is an estimate."),)
    return dataclasses.replace(result, **how, notices=notices, plan="Solved.", **fields)


@pytest.mark.parametrize("name", ["single", "course", "die"])
def test_a_solution_says_that_no_paths_were_sampled_and_claims_no_confidence(name, request):
    result = solved(request.getfixturevalue(name))
    assert "master equation" in repr(result) and "Note: The error is an estimate." in repr(result)
    for text in (repr(result), result._repr_html_(), result.details()):
        assert "no paths were sampled" in text.lower()
        assert not any(word in text for word in ("confidence", "95%", "0 paths", "adaptive"))
    legends = [ax.get_legend() for ax in result.plot(Figure().subplots()).figure.axes]
    assert "error bound" in [text.get_text() for text in legends[0].get_texts()]


def test_a_solution_s_spread_is_exact(single):
    assert "(standard deviation): 199.879\n" in repr(solved(single, spread=199.87912))


def test_a_solution_has_no_levels_to_plot(single):
    assert "master equation" in solved(single).plot(Figure().subplots(), kind="levels").get_title()


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (28.670123456789, 1e-13, "28.6701234568 ± <1e-10"),
        (28.670123456789, 2e-6, "28.6701235 ± 0.0000020"),
        (2.9859608e-7, 1e-15, "2.985960800e-07 ± 1.0e-15"),
    ],
)
def test_a_tiny_error_prints_no_digits_of_round_off(value, half_width, text):
    assert plus_minus(value, half_width) == text


@pytest.mark.parametrize("kind", ["cdf", "pmf"])
def test_a_plot_frames_the_bulk_of_a_solved_distribution(die, kind):
    counts = np.arange(3000.0)
    result = solved(die, values=counts, cdf=stats.poisson.cdf(counts, 100), half_width=1e-12)
    low, high = result.plot(Figure().subplots(), kind=kind).get_xlim()
    assert 50 < low < 75 and 125 < high < 150


def test_the_solver_is_saved_and_an_older_file_is_of_paths(single, tmp_path):
    solved(single).save(path := tmp_path / "result.json")
    assert Estimate.load(path).solver == "master_equation"
    path.write_text(json.dumps({k: v for k, v in single.to_dict().items() if k != "solver"}))
    assert Estimate.load(path).solver == "paths"


def test_a_value_with_a_tiny_error_and_no_spread_is_drawn_against_zero(single):
    numbers = {"value": 3e-7, "half_width": 1e-15, "interval": (3e-7 - 1e-15, 3e-7 + 1e-15)}
    low, high = solved(single, **numbers, spread=np.nan).plot(Figure().subplots()).get_xlim()
    assert low <= 0 < 3e-7 < high < 4e-7
