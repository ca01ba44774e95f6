import dataclasses
import io

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from mlssa import Model, Notice, Reaction


@pytest.fixture
def ax():
    return Figure().subplots()


def heights_at(band, x):
    corners = band.get_paths()[0].vertices
    return sorted({round(y, 9) for y in corners[corners[:, 0] == x, 1]})


def dashed(ax):
    return [each.get_segments()[0] for each in ax.collections if isinstance(each, LineCollection)]


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", ["single", "course", "die", "paths"])
def test_a_plot_returns_the_axes_that_it_was_given_with_labels(request, ax, name):
    assert request.getfixturevalue(name).plot(ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.figure.axes == [ax]


def test_the_levels_have_a_panel_for_each_measure(single, ax):
    single.plot(ax, kind="levels")
    drawn = {
        panel.get_ylabel(): np.concatenate([line.get_ydata() for line in panel.lines])
        for panel in ax.figure.axes
    }
    assert_allclose(drawn["|mean|"], [3187, 525, 2])
    assert_allclose(drawn["residual variance"], [840, 177, 0.5])
    assert_allclose(drawn["kurtosis"], [3.5, 12, np.nan])
    assert_allclose(drawn["paths"], [120_000, 9_000, 256])
    assert_allclose(drawn["cost a path"], [45, 300, 2e4])


def test_the_levels_of_a_course_are_those_of_the_chosen_quantity_at_the_end(course, ax):
    assert course.plot(ax, kind="levels", of="var(X)").lines[0].get_ydata()[0] == 2 * 3187


@pytest.mark.parametrize("placed_by_hand", [False, True])
def test_the_panels_stay_within_the_space_of_the_axes(single, placed_by_hand):
    figure = Figure()
    ax = figure.add_axes((0.5, 0.1, 0.4, 0.8)) if placed_by_hand else figure.add_subplot(122)
    space = ax.get_position().padded(1e-9)
    single.plot(ax, kind="levels")
    assert space.count_contains([p for a in figure.axes for p in a.get_position().corners()]) == 24


@pytest.mark.parametrize("levels", [0, 1])
def test_levels_that_cannot_be_compared_give_one_panel_of_the_value(single, ax, levels):
    dataclasses.replace(single, levels=single.levels[:levels]).plot(ax, kind="levels")
    assert ax.figure.axes == [ax] and ax.lines[0].get_xdata() == [3714.1581]
    assert ("only one level, of 120,000 paths" in ax.get_title()) == bool(levels)


def test_one_time_shows_the_value_its_interval_the_spread_and_the_rate_equations(single, ax):
    dataclasses.replace(single, rate_equations=3500.0, units={"D": "molecules"}).plot(ax)
    assert [list(line.get_xdata()) for line in ax.lines] == [[3714.1581], [3713.1781, 3715.1381]]
    assert_allclose(ax.patches[0].get_bbox().intervalx, [3714.1581 - 1109, 3714.1581 + 1109])
    assert ax.collections[0].get_segments()[0][0, 0] == 3500
    assert ax.get_yticklabels()[0].get_text() == "D\n3714.16 ± 0.98"
    assert ax.get_xlabel() == "molecules at t = 1"


def test_the_values_of_a_course_are_those_at_its_end(course, ax):
    course.plot(ax, kind="value")
    assert [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"] == [30, 9]


def test_a_run_without_an_error_bar_has_no_band_and_says_that_it_fell_short(course, ax):
    endless = np.full((2, 3), np.inf)
    changes = {"half_width": endless, "interval": (0 * course.value, endless), "converged": False}
    dataclasses.replace(course, **changes).plot(ax)
    assert len(ax.lines) == 2 and not ax.collections and "not been reached" in ax.get_title()
    dataclasses.replace(course, **changes, notices=(Notice("rate_equations", ""),)).plot(ax)
    assert "rate equations stand in" in ax.get_title()


@pytest.mark.parametrize(
    ("of", "labels", "edges"),
    [
        ("X", {"bounds": {"X": (0, np.inf)}}, [0, 4.5]),
        ("X", {"bounds": {"X": (-np.inf, np.inf)}}, [-3.5, 4.5]),
        ("T", {"bounds": {"T": (-np.inf, np.inf)}, "units": {"T": "molecules"}}, [0, 4.5]),  # rule
        # As in a file that was saved without bounds.
        ("X", {}, [0, 4.5]),
        ("X - Y", {}, [-3.5, 4.5]),
        ("X > 5", {}, [0, 1]),
    ],
)  # fmt: skip
def test_a_band_stays_within_the_bounds_of_its_quantity(course, ax, of, labels, edges):
    half = np.full(3, 0.5)
    fields = {
        "value": half,
        "half_width": 0 * half,
        "interval": (half, half),
        "spread": 4 * half,
    }
    dataclasses.replace(course, of=of, **fields, **labels).plot(ax, spread=True)
    assert heights_at(ax.collections[-1], 2.0) == edges


def test_a_course_has_the_rate_equations_unless_they_are_left_out(course, ax):
    solved = dataclasses.replace(course, rate_equations=np.array([[0, 11, 33], [np.nan] * 3]))
    solved.plot(ax)
    assert [curve[:, 1].tolist() for curve in dashed(ax)] == [[0, 11, 33]]
    assert legend_texts(ax)[-1] == "rate equations"
    assert not dashed(solved.plot(Figure().subplots(), rate_equations=False))


def test_a_distribution_marks_the_rate_equations_and_has_no_band_below_zero(die, ax):
    counts = dataclasses.replace(die, values=np.arange(6.0), rate_equations=2.5)
    counts.plot(ax)
    assert ax.lines[1].get_xdata()[0] == 2.5 and ax.dataLim.xmin == 0
    assert len(counts.plot(Figure().subplots(), rate_equations=False).lines) == 1


def test_paths_have_the_solution_of_the_rate_equations(paths, ax):
    (curve,) = dashed(paths.plot(ax, of=["A", "A > 2"]))
    assert_allclose(curve[:, 1], 5 * np.exp(-2 * curve[:, 0]), rtol=1e-3)
    assert not dashed(paths.plot(Figure().subplots(), rate_equations=False))


def test_rate_equations_that_blow_up_are_left_out(paths, ax):
    runaway = Model({"A": 5, "B": 0}, reactions=[Reaction("-> A + B", propensity="A^2")])
    dataclasses.replace(paths, model=runaway, variables={}).plot(ax)  # infinite by t = 1/5
    assert len(ax.lines) == 4 and not dashed(ax)


def test_rate_equations_that_outgrow_the_paths_do_not_flatten_them(paths, ax):
    growing = Model({"A": 5, "B": 0}, reactions=[Reaction("A -> 2 A + B", 5.0)])
    dataclasses.replace(paths, model=growing, variables={}).plot(ax, of="A")
    assert dashed(ax)[0][-1, 1] == pytest.approx(5 * np.exp(10), rel=0.01)
    assert ax.get_ylim()[1] < 25


def test_a_second_plot_on_the_same_axes_has_another_colour(course, ax):
    course.plot(course.plot(ax, of="X"), of="X")
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_the_spread_comes_from_an_estimated_variance_where_there_is_one(course, ax):
    course.plot(ax, spread=True)
    assert [heights_at(band, 2.0) for band in ax.collections] == [[29, 31], [27, 33], [24, 36]]
    assert legend_texts(ax) == ["estimate", "95% confidence", "cells, ± 1 sd", "cells, ± 2 sd"]


def test_the_spread_is_otherwise_the_by_product_of_the_run(course, ax):
    dataclasses.replace(course, of=("X", "var(Y)")).plot(ax, spread=True)
    assert heights_at(ax.collections[2], 2.0) == [23, 37]
    assert len(ax.lines) == 2


def test_the_cdf_is_drawn_with_its_band(die, ax):
    die.plot(ax)
    assert heights_at(ax.collections[0], 3.0) == [0, 0.15, 0.25, 0.45]


def test_a_uniform_distribution_of_counts_gives_a_flat_histogram(die, ax):
    uniform = dataclasses.replace(die, values=np.arange(100.0), cdf=np.arange(1, 101) / 100)
    assert_allclose(uniform.plot(ax, kind="pmf").patches[0].get_data().values, 0.01)


def test_a_lone_value_in_the_tail_makes_no_peak_in_a_histogram(die, ax):
    values = np.append(0, np.arange(1000.0, 1099))
    uniform = dataclasses.replace(die, values=values, cdf=np.arange(1, 101) / 100)
    heights, edges, _ = uniform.plot(ax, kind="pmf").patches[0].get_data()
    assert heights[0] < heights[-1] / 10 and heights @ np.diff(edges) == pytest.approx(1)


def bursty(die, counts, unit=1.0):
    """Half of the cells have none, a tenth have one, and the rest are spread evenly."""
    pmf = np.append([0.5, 0.1], np.full(counts - 2, 0.4 / (counts - 2)))
    return dataclasses.replace(die, values=np.arange(counts) * unit, cdf=pmf.cumsum())


@pytest.mark.parametrize(("counts", "unit"), [(61, 1), (500, 1), (300, 2), (300, 1 / 7)])
def test_each_count_has_its_own_bar_where_they_fit(die, ax, counts, unit):
    gene = bursty(die, counts, unit)
    heights, edges, _ = gene.plot(ax, kind="pmf").patches[0].get_data()
    assert_allclose(heights, gene.pmf)
    assert_allclose(edges, (np.arange(counts + 1) - 0.5) * unit)
    assert ax.get_ylabel() == "probability"


def test_a_likely_count_keeps_its_bar_among_too_many(die, ax):
    heights, edges, _ = bursty(die, 5000).plot(ax, kind="pmf").patches[0].get_data()
    assert_allclose(edges[:3], [-0.5, 0.5, 1.5])
    assert_allclose(heights, [0.5, 0.1, *[0.4 / 4998] * 60])


def test_bins_are_a_number_or_edges(die, ax):
    assert_allclose(
        die.plot(ax, kind="pmf", bins=3).patches[0].get_data().values, [0.05, 0.1, 0.35]
    )
    drawn = die.plot(ax, kind="pmf", bins=[0, 2.5, 6]).patches[1].get_data()
    assert_allclose(drawn.values * np.diff(drawn.edges), [0.1, 0.9])
    assert_allclose(die.plot(ax, kind="pmf", bins=50).patches[2].get_data().values, die.pmf)


def test_values_that_differ_by_round_off_all_stay_in_a_histogram(die, ax):
    close = dataclasses.replace(die, values=np.array([0.1, 0.3, 0.1 + 0.2, 7, 1e3, 1e6 / 3]))
    heights, edges, _ = close.plot(ax, kind="pmf", bins=7).patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)


@pytest.mark.parametrize("bins", [0, 2.5, True, "auto", [1], [2, 1], [0, np.inf], 10**400])
def test_wrong_bins_are_refused(die, bins):
    with pytest.raises(ValueError, match="bins must be"):
        die.plot(kind="pmf", bins=bins)


def test_a_cdf_has_no_bins(die):
    with pytest.raises(ValueError, match='"pmf" has bins'):
        die.plot(bins=3)


def test_a_distribution_with_no_samples_says_so(die, ax):
    dataclasses.replace(die, values=np.array([np.nan]), cdf=np.ones(1)).plot(ax)
    assert ax.texts[0].get_text() == "no estimate"


def test_a_few_values_each_get_a_bar(die, ax):
    assert_allclose([bar.get_height() for bar in die.plot(ax, kind="pmf").patches], die.pmf)


def test_trajectories_draw_the_chosen_quantities_and_number_of_paths(paths, ax):
    paths.plot(ax, of=["A", "2*B"], paths=1)
    assert [list(line.get_ydata()) for line in ax.lines] == [[5, 3, 0], [0, 4, 10]]


def test_labels_are_drawn_as_they_are_spelled(course, ax):
    names = ("_hidden", r"$\broken{$")
    dataclasses.replace(course, of=names).plot(ax).figure.savefig(io.BytesIO())
    assert tuple(legend_texts(ax)[:2]) == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "kind must be"),
        ({"of": "d"}, "mean 'D'"),
        ({"of": []}, "of is empty"),
        ({"kind": "course"}, "several times"),
    ],
)
def test_a_plot_that_cannot_be_made_says_why(single, ax, options, message):
    with pytest.raises(ValueError, match=message):
        single.plot(ax, **options)
