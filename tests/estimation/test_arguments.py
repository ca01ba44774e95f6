import math

import pytest

import mlssa
from mlssa import Ladder, SimulationError
from tests.estimation.checks import BIRTH_DEATH, codes, distribution, estimate
from validation.known import mass_action

GOOD = {"model": BIRTH_DEATH, "of": "X", "t": 1}


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"model": "gene_expression"}, TypeError, "mlssa.load"),
        ({"of": "x"}, ValueError, "unknown id 'x'.*X"),
        ({"of": []}, ValueError, "empty"),
        ({"of": 3}, TypeError, "formula"),
        ({"of": {"X", "Y"}}, TypeError, "list"),
        ({"of": "X + mean(X)"}, ValueError, "outside the statistics"),
        ({"of": "var(mean(X))"}, ValueError, "nested"),
        ({"of": "cov(X)"}, ValueError, "2 argument"),
        ({"of": "moment(X, 2.5)"}, ValueError, "whole number"),
        ({"of": "mean(X) > 3"}, ValueError, "no error bar"),
        ({"of": "max(mean(X), 6.3)"}, ValueError, "no error bar"),
        ({"t": -1}, ValueError, "negative"),
        ({"t": math.nan}, ValueError, "finite"),
        ({"t": [2, 1]}, ValueError, "increase"),
        ({"t": []}, ValueError, "empty"),
        ({"t": "1"}, TypeError, "number"),
        ({"t": b"1"}, TypeError, "list"),
        ({"half_width": 0}, ValueError, "positive"),
        ({"rtol": math.inf}, ValueError, "finite"),
        ({"mse": 1, "rtol": 0.1}, ValueError, "one kind of target"),
        ({"confidence": 95}, ValueError, "between 0 and 1"),
        ({"method": "exact"}, ValueError, "'direct'"),
        ({"ladder": (0.1, 3, 2)}, TypeError, "Ladder"),
        ({"ladder": Ladder(0.1), "method": "direct"}, ValueError, "no ladder"),
        ({"ladder": Ladder(1e-9)}, ValueError, "longer step"),
        ({"ladder": Ladder(0.1, 2, 30)}, ValueError, "fewer levels"),
        ({"bias_share": 1}, ValueError, "between 0 and 1"),
        ({"control_variates": "no"}, TypeError, "True or False"),
        ({"seed": -1}, ValueError, "at least 0"),
        ({"seed": 1.5}, TypeError, "whole number"),
        ({"workers": 0}, ValueError, "at least 1"),
        ({"progress": "yes"}, TypeError, "function"),
        ({"time_limit": -1}, ValueError, "positive"),
    ],
)
def test_a_bad_argument_to_estimate_is_named(change, error, words):
    with pytest.raises(error, match=words):
        estimate(**GOOD | change)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"of": ["X"]}, TypeError, "one quantity"),
        ({"t": [1, 2]}, TypeError, "one time"),
        ({"of": "var(X)"}, ValueError, "statistic"),
        ({"half_width": 1}, ValueError, "between 0 and 1"),
        ({"method": "biased"}, ValueError, "'unbiased'"),
    ],
)
def test_a_bad_argument_to_distribution_is_named(change, error, words):
    with pytest.raises(error, match=words):
        distribution(**GOOD | change)


@pytest.mark.parametrize("call", [estimate, distribution])
def test_a_quantity_that_is_infinite_on_some_path_is_refused(call):
    with pytest.raises(SimulationError, match="'1 / X' is inf"):
        call(BIRTH_DEATH, "1 / X", 0.2)


@pytest.mark.parametrize("method", ["auto", "unbiased", "adaptive"])
def test_counts_that_explode_are_an_error(method):
    with pytest.raises(SimulationError):
        estimate(mass_action({"X": 10}, {"2 X -> 3 X": 1}), "X", 1, method=method)


@pytest.mark.parametrize(("name", "meant"), [("max", "peak"), ("min", "trough")])
def test_the_extreme_of_one_value_is_that_value_with_a_warning(name, meant):
    with pytest.warns(mlssa.MlssaWarning, match=meant):
        result = estimate(BIRTH_DEATH, f"{name}(X) > 6", 1)
    assert result.value == estimate(BIRTH_DEATH, "X > 6", 1).value
    assert meant in result.notices[-1].message
    with pytest.warns(mlssa.MlssaWarning, match=meant):
        distribution(BIRTH_DEATH, f"{name}(X)", 1, half_width=0.1)
    paths = mlssa.simulate(BIRTH_DEATH, [1, 2], seed=1)
    with pytest.warns(mlssa.MlssaWarning, match=meant):
        assert (paths[f"{name}(X)"] == paths["X"]).all()
    assert "single_extreme" not in codes(estimate(BIRTH_DEATH, f"{name}(X, Y)", 1))
