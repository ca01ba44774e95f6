import dataclasses
import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose


@pytest.fixture
def ax():
    return Figure().subplots()


def heights_at(band, x):
    corners = band.get_paths()[0].vertices
    return sorted({round(y, 9) for y in corners[corners[:, 0] == x, 1]})


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", ["single", "course", "die", "paths"])
def test_a_plot_returns_the_axes_that_it_was_given_with_labels(request, ax, name):
    assert request.getfixturevalue(name).plot(ax) is ax
    assert ax.get_xlabel() and ax.get_ylabel()


def test_one_time_gives_a_panel_for_each_measure_of_the_levels(single, ax):
    single.plot(ax)
    drawn = {
        panel.get_ylabel(): np.concatenate([line.get_ydata() for line in panel.lines])
        for panel in ax.figure.axes
    }
    assert_allclose(drawn["|mean|"], [3187, 525, 2])
    assert_allclose(drawn["variance"], [840, 177, 0.5])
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
    single.plot(ax)
    assert space.count_contains([p for a in figure.axes for p in a.get_position().corners()]) == 24


def test_a_result_with_no_levels_yet_still_draws(single, ax):
    dataclasses.replace(single, levels=()).plot(ax).figure.savefig(io.BytesIO())
    assert ax.texts[0].get_text() == "zero or not known"


def test_the_spread_comes_from_an_estimated_variance_where_there_is_one(course, ax):
    course.plot(ax, spread=True)
    assert [heights_at(band, 2.0) for band in ax.collections] == [[29, 31], [27, 33], [24, 36]]
    assert legend_texts(ax) == ["X", "95% confidence", "± 1 sd", "± 2 sd"]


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
    [({"kind": "pie"}, "kind must be"), ({"of": "d"}, "mean 'D'"), ({"spread": True}, "times")],
)
def test_a_plot_that_cannot_be_made_says_why(single, ax, options, message):
    with pytest.raises(ValueError, match=message):
        single.plot(ax, **options)


def test_the_panels_of_a_single_level_do_not_overlap(single):
    figure = Figure(figsize=(8.4, 4.6), layout="constrained")
    dataclasses.replace(single, levels=single.levels[-1:]).plot(figure.subplots())
    figure.draw_without_rendering()
    first, second = (ax.get_tightbbox() for ax in figure.axes[:2])
    assert first.x1 <= second.x0
