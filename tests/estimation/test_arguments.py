import math
from fractions import Fraction

import numpy as np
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
        ({"workers": 2**64}, ValueError, "workers is too large"),
        *(
            ({name: 10**400}, ValueError, f"{name} is out of range")
            for name in ("t", "half_width", "rtol", "mse", "confidence", "bias_share", "time_limit")
        ),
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


@pytest.mark.parametrize("t", [5e-324, 1e-320, 1e-200, 1e-99])
def test_a_time_too_short_to_compute_with_is_refused_everywhere(t):
    for call in (estimate, distribution, mlssa.sensitivity, mlssa.approximate):
        with pytest.raises(ValueError, match=r"t ends at .* too short"):
            call(BIRTH_DEATH, "X", t)
    with pytest.raises(ValueError, match=r"times ends at .* too short"):
        mlssa.simulate(BIRTH_DEATH, [0, t])
    with pytest.raises(ValueError, match="too short"):
        mlssa.sweep(BIRTH_DEATH, "X", t, {"X": [1]})


def test_the_most_extreme_times_that_are_allowed_give_right_answers():
    model = mlssa.Model({"X": 0}, {}, [mlssa.Reaction("-> X", 10), mlssa.Reaction("X ->", 1)])
    for t, mean in (1e-80, 1e-79), (1e200, 10):
        result = mlssa.approximate(model, "X", t)
        assert (result.value, result.sd**2) == pytest.approx((mean, mean), rel=1e-3, abs=0)
    with pytest.raises(ValueError, match="too long"):
        mlssa.approximate(model, "X", 1e250)
    with pytest.raises(ValueError, match="too long"):
        mlssa.simulate(model, [1e250], method="hybrid")


@pytest.mark.parametrize("call", [estimate, distribution, mlssa.sensitivity])
@pytest.mark.parametrize("confidence", [1e-320, 1e-20, 1e-16])
def test_a_confidence_that_is_lost_in_round_off_is_refused(call, confidence):
    with pytest.raises(ValueError, match="confidence is too small"):
        call(BIRTH_DEATH, "X", 1, confidence=confidence)


def test_a_sensitivity_refuses_an_rtol_whose_paths_cannot_be_counted():
    with pytest.raises(ValueError, match="rtol is too small"):
        mlssa.sensitivity(BIRTH_DEATH, "X", 1, rtol=1e-200)


def test_a_step_far_longer_than_the_run_adds_no_levels():
    ladders = [estimate(**GOOD, ladder=Ladder(tau0), rtol=0.05).ladder for tau0 in (1, 1e99)]
    assert ladders[1].corrections == ladders[0].corrections


@pytest.mark.parametrize("count", [2**53 + 1, np.int64(2**53 + 1), Fraction(2**54 + 1, 2)])
def test_a_count_above_the_limit_is_not_rounded_down_to_it(count):
    assert mlssa.Model({"X": 2**53}).initial["X"] == 2**53
    with pytest.raises(mlssa.ModelError, match=r"2\^53"):
        mlssa.Model({"X": count})
    with pytest.raises(mlssa.ModelError, match=r"2\^53"):
        mlssa.Model({"X": 0}, initial_assignments={"X": count})
    with pytest.raises(ValueError, match=r"2\^53"):
        BIRTH_DEATH.with_values({"X": count})
    for values in ({"X": [count, 1.0]}, [{"X": count}, {}]):
        with pytest.warns(mlssa.MlssaWarning, match=r"1 of 2 .* 2\^53"):
            mlssa.sweep(BIRTH_DEATH, "X", 0, values)


@pytest.mark.parametrize(
    "make",
    [
        lambda: mlssa.Model({"X": 10**400}),
        lambda: mlssa.Model({"X": 0}, {"k": -(10**400)}),
        lambda: mlssa.Reaction("-> X", 10**400),
        lambda: mlssa.Reaction(f"-> {2**64} X", 1),
        lambda: mlssa.Event("time > 1", {"X": 0}, delay=10**400),
        lambda: Ladder(10**400),
        lambda: Ladder(1, 10**400),
        lambda: mlssa.load("enzyme_cycle", volume=10**400),
        lambda: mlssa.simulate(BIRTH_DEATH, [1], paths=10**400),
        lambda: mlssa.sweep(BIRTH_DEATH, "X", 1, {"X": [10**400]}),
    ],
)
def test_a_number_beyond_any_float_is_refused(make):
    with pytest.raises((ValueError, mlssa.ModelError), match=r"out of range|too large"):
        make()
