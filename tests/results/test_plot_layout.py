"""When quantities get panels of their own, which of many are drawn, and where legends go."""

import dataclasses
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from mlssa import Approximation, Model, Reaction, Trajectories

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def no_window():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def rising(*heights, name="S{}"):
    """Straight lines from 0, as high as each of `heights`."""
    of = tuple(name.format(place) for place in range(len(heights)))
    value, units = np.outer(heights, [0, 0.5, 1]), dict.fromkeys(of, "molecules")
    return Approximation(of, (0, 1, 2), value, "", "", np.nan, (), time_unit="hour", units=units)


def titles(ax):
    return [panel.get_title() for panel in ax.figure.axes]


@pytest.mark.parametrize(
    ("heights", "options", "count"),
    [
        ([100, 200, 300], {}, 1),
        ([100, 200, 30_000], {}, 3),
        ([100] * 8, {}, 8),
        ([100, 200], {"panels": True}, 2),
        ([100, 30_000], {"panels": False}, 1),
    ],
)
def test_quantities_have_panels_where_one_would_hide_some(heights, options, count):
    assert len(rising(*heights).plot(**options).figure.axes) == count


def test_quantities_in_different_units_have_panels_with_their_names_and_units():
    result = dataclasses.replace(rising(5, 5), units={"S0": "molecules", "S1": "firings"})
    labels = [
        (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) for ax in result.plot().figure.axes
    ]
    assert labels == [("S0", "time (hour)", "molecules"), ("S1", "time (hour)", "firings")]


@pytest.mark.parametrize(("paths", "count"), [(1, 1), (20, 2)])
def test_many_paths_of_several_species_have_panels(paths, count):
    model = Model({"A": 5, "B": 0}, reactions=[Reaction("A -> B", 1.0)])
    counts = np.tile([[5, 0], [2, 3]], (20, 1, 1))
    result = Trajectories(model, np.array([0.0, 1.0]), counts, {}, "direct", None, 1, 0.1, ())
    panels = result.plot(paths=paths).figure.axes
    assert [len(ax.lines) for ax in panels] == [2 * paths // count] * count


def test_of_many_quantities_those_that_change_most_are_drawn_and_the_figure_says_so():
    result = rising(*range(200))
    result.value[0] = [1e6, 1e6 + 200, 1e6 + 400]  # the largest change, but no visible one
    ax = result.plot()
    assert titles(ax) == [f"S{place}" for place in range(188, 200)]
    assert ax.figure.get_suptitle() == "The 12 of 200 that change most"
    assert titles(result.plot(Figure().subplots())) == ["The 10 of 200 that change most"]
    assert len(result.plot(of=result.of[:14], panels=False).lines) == 14


def test_the_axes_of_a_caller_are_divided_only_on_request():
    whole, divided = Figure().subplots(), Figure().subplots()
    assert rising(1, 1000).plot(whole) is whole and len(whole.lines) == 2
    assert rising(1, 1000).plot(divided, panels=True) is divided and len(divided.lines) == 1
    assert titles(divided)[:2] == ["S0", "S1"]


@pytest.mark.parametrize("panels", [False, True])
@pytest.mark.parametrize("place", ["new figure", "constrained", "none"])
def test_the_legend_is_on_the_figure_and_covers_no_panel(place, panels):
    ax = None if place == "new figure" else Figure(layout=place).subplots()
    figure = rising(1, 2, 3, name="a rather long name of species {}").plot(ax, panels=panels).figure
    figure.draw_without_rendering()
    (legend,) = filter(None, [*figure.legends, *(each.get_legend() for each in figure.axes)])
    box = legend.get_window_extent()
    assert figure.bbox.count_contains(box.corners()) == 4
    assert not any(box.overlaps(each.bbox) for each in figure.axes if each.has_data())


def test_narrow_axes_have_their_legend_under_them():
    ax = Figure((3.4, 2.6), layout="constrained").subplots()
    rising(1, 2, name="a rather long name of species {}").plot(ax).figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().y1 <= ax.xaxis.label.get_window_extent().y0
    assert ax.get_position().width > 0.6


def test_the_settings_of_matplotlib_are_followed_and_left_as_they_were():
    with matplotlib.rc_context({"axes.prop_cycle": matplotlib.cycler(color=["#123456"])}):
        before = dict(matplotlib.rcParams)
        assert rising(1).plot().lines[0].get_color() == "#123456"
        assert dict(matplotlib.rcParams) == before


def test_a_caller_with_its_own_axes_never_touches_pyplot():
    program = """if True:
        import io, sys, mlssa
        from matplotlib.figure import Figure
        ax = mlssa.approximate(mlssa.load("gene_expression")).plot(Figure().subplots(), panels=True)
        ax.figure.savefig(io.BytesIO())
        print("matplotlib.pyplot" in sys.modules)
    """
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_panels_is_a_yes_or_a_no():
    with pytest.raises(TypeError, match="panels must be True, False or None"):
        rising(1, 2).plot(panels=2)
