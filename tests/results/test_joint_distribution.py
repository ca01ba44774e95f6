import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from mlssa import Distribution, JointDistribution
from tests.results.conftest import RUN, levels


@pytest.fixture
def joint():
    return JointDistribution(
        values=(np.array([0.0, 1.0]), np.array([5.0, 6.0, 7.0])),
        pmf=np.array([[0.4, 0.1, 0.0], [0.0, 0.1, 0.4]]),
        half_width=0.01,
        levels=levels(1.0),
        of=("G", "P"),
        t=3.0,
        names={"P": "protein"},
        units={"P": "molecules"},
        rate_equations=np.array([0.5, 6.0]),
        **RUN,
    )


def test_a_marginal_sums_over_the_other_quantity(joint):
    protein = joint.marginal("protein")
    assert isinstance(protein, Distribution)
    assert (protein.of, protein.half_width, protein.rate_equations) == ("P", 0.01, 6)
    assert protein.pmf == pytest.approx([0.4, 0.2, 0.4])
    assert joint.marginal("G").units == {}
    with pytest.raises(ValueError, match="'Q'"):
        joint.marginal("Q")


def test_the_table_has_a_row_for_each_pair(joint):
    table = joint.to_frame()
    assert list(table.columns) == ["G", "P", "pmf", "cdf"]
    assert table.iloc[4].tolist() == pytest.approx([1, 6, 0.1, 0.6])


def test_the_printout_has_the_band_the_correlation_and_the_quantiles(joint):
    text = " ".join(repr(joint).split())
    assert text.startswith("Joint distribution of G and P (protein) at t = 3")
    assert "joint cumulative probability is within ± 0.01, with 95% confidence" in text
    assert f"about {0.4 / np.sqrt(0.25 * 0.8):.2f}" in text
    assert "P protein 5 5 6 7 7 molecules" in text


def test_a_saved_file_opens_as_it_was_and_a_damaged_one_names_its_field(joint, tmp_path):
    joint.save(path := tmp_path / "joint.json")
    assert JointDistribution.load(path).to_dict() == joint.to_dict()
    with pytest.raises(ValueError, match=r"JointDistribution\.load"):
        Distribution.load(path)
    for field, wrong in (("pmf", [[1.0]]), ("of", ["G"]), ("values", [[0, 1]]), ("solver", "x")):
        path.write_text(json.dumps(joint.to_dict() | {field: wrong}))
        with pytest.raises(ValueError, match=f"'{field}'"):
            JointDistribution.load(path)


@pytest.mark.parametrize("log", [False, True])
def test_the_heat_map_has_the_first_quantity_across_and_both_marginals(joint, log):
    ax = joint.plot(Figure().subplots(), log=log)
    _, top, side, _ = ax.figure.axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("G", "protein (molecules)")
    assert np.allclose(ax.collections[0].get_array(), joint.pmf.T)
    assert top.patches[0].get_data().values == pytest.approx([0.5, 0.5])
    assert side.patches[0].get_data().values == pytest.approx([0.4, 0.2, 0.4])


def test_the_heat_map_frames_the_bulk(joint):
    counts = np.arange(400.0)
    pmf = np.outer(stats.poisson.pmf(counts, 100), stats.poisson.pmf(counts, 10))
    solved = dataclasses.replace(joint, values=(counts, counts), pmf=pmf, solver="master_equation")
    ax = solved.plot(Figure().subplots(), rate_equations=False)
    assert 50 < ax.get_xlim()[0] < ax.get_xlim()[1] < 150 and ax.get_ylim()[1] < 30


@pytest.mark.parametrize("bins", [0, 2.5, True, [1, 2], 10**6])
def test_wrong_bins_are_refused(joint, bins):
    with pytest.raises(ValueError, match="bins must be a whole number"):
        joint.plot(Figure().subplots(), bins=bins)
