import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Ladder
from mlssa.estimation.estimands import distribution as cdf
from mlssa.estimation.statistics import empirical_cdf
from tests.estimation.checks import BIRTH_DEATH, MEAN_AT_1, codes, distribution
from validation import known
from validation.cases import largest_gap
from validation.known import mass_action
from validation.master_equation import Law

# The band of a right program then fails once in 10,000 seeds.
SURE = 0.9999


def assert_proper(result):
    assert (np.diff(result.values) > 0).all()
    assert (result.pmf > 0).all()
    assert result.cdf[-1] == 1


@pytest.mark.parametrize("options", [{"method": "direct"}, {"ladder": Ladder(0.05, 4, 1)}])
def test_schlogl_lies_within_its_band(options):
    result = distribution(
        mlssa.load("schlogl"), "X", 3, half_width=0.05, confidence=SURE, **options
    )
    assert result.converged
    assert result.method == options.get("method", "unbiased")
    assert largest_gap(result, known.schlogl(3)) <= result.half_width <= 0.05
    assert_proper(result)
    assert result.quantile(0.25) < 150 < 400 < result.quantile(0.75)


def test_corrections_repair_a_base_level_that_is_far_off():
    counts = np.arange(60.0)
    law = Law(counts[None], stats.poisson.pmf(counts, MEAN_AT_1))
    result = distribution(BIRTH_DEATH, "X", 1, confidence=SURE, ladder=Ladder(1, 2, 2))
    assert largest_gap(result, law) <= result.half_width <= 0.01
    assert_proper(result)


def test_exact_paths_have_the_band_of_dvoretzky_kiefer_and_wolfowitz():
    result = distribution(BIRTH_DEATH, "X", 1, method="direct")
    assert 2 * np.exp(-2 * result.levels[0].paths * result.half_width**2) == pytest.approx(0.05)


@pytest.mark.parametrize("options", [{"method": "direct"}, {"ladder": Ladder(0.5, 2, 1)}])
@pytest.mark.parametrize("half_width", [0.03, 1e-4])
def test_the_band_allows_for_pooled_values(options, half_width, monkeypatch):
    for module in (empirical_cdf, cdf):
        monkeypatch.setattr(module, "MOST_VALUES", 400)
    model = mass_action({"X": 0, "Y": 0}, {"-> X": 30, "-> Y": 30})
    result = distribution(
        model, "X - Y / 128", 1, half_width=half_width, confidence=SURE, **options
    )
    x, y = np.indices((90, 90)).reshape(2, -1)
    law = Law((x - y / 128)[None], stats.poisson.pmf(x, 30) * stats.poisson.pmf(y, 30))
    assert largest_gap(result, law) <= result.half_width < 0.05
    assert result.converged == (half_width == 0.03)
    assert "pooled_values" in codes(result)
    assert len(result.values) < 400
    assert_proper(result)


@pytest.mark.parametrize(("of", "t", "value"), [("Y", 1, 5), ("X", 0, 0)])
def test_what_cannot_vary_has_one_value_and_no_band(of, t, value):
    result = distribution(BIRTH_DEATH, of, t)
    assert (result.values.tolist(), result.half_width, result.converged) == ([value], 0, True)


@pytest.mark.parametrize("method", ["direct", "unbiased"])
def test_what_has_not_varied_yet_has_a_band(method):
    result = distribution(BIRTH_DEATH, "X > 40", 1, method=method)
    assert result.values.tolist() == [0]
    assert 3 / result.levels[0].paths < result.half_width <= 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_levels_are_planned_where_most_paths_share_one_value(sign, monkeypatch):
    def keep(request, *others):
        planned[:] = request.of
        return simulator(request, *others)

    planned, simulator = [], cdf.Simulator.of
    monkeypatch.setattr(cdf.Simulator, "of", keep)
    # X is 0 with the chance 0.86, and else Poisson with mean 200.
    start = {"on": "bernoulli(0.14)"}
    births = [mlssa.Reaction("-> X", propensity="200*on")]
    model = mlssa.Model({"X": 0}, {"on": 0}, births, initial_assignments=start)
    distribution(model, f"{sign}*X", 1, half_width=0.1)
    thresholds = [float(text.split("<=")[1]) for text in planned]
    below = 0.14 * stats.poisson.cdf(np.abs(thresholds), 200)
    chances = 0.86 + below if sign > 0 else 1 - below - 0.86 * (np.array(thresholds) < 0)
    assert len(chances) <= 3
    assert np.abs(chances - 0.5).min() < 0.45
