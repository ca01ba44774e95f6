"""Gradients against formulas. Each truth is a function of the values, differenced closely."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import mlssa
from mlssa import Event, Model, Reaction
from mlssa.questions.sensitivities.differences import saturated_move
from mlssa.questions.sensitivities.stencil import Stencil
from tests.estimation.checks import codes

# In half-widths, which is about 4.4 standard errors.
STRAY = 2.25
BIRTH_DEATH = [Reaction("-> X", "k"), Reaction("X ->", "g")]


def sensitivity(model, of, t, parameters=None, **options):
    options = {"rtol": 0.05, "seed": 1, "workers": 1, "progress": False} | options
    return mlssa.sensitivity(model, of, t, parameters, **options)


def birth_death(start=0, more=None, **parts):
    return Model({"X": start}, {"k": 10, "g": 0.1} | (more or {}), BIRTH_DEATH, **parts)


def mean_count(k, g, t, start=0):
    return k / g * -math.expm1(-g * t) + start * math.exp(-g * t)


def gradient(function, values):
    def slope(id_, value):
        step = 1e-6 * (abs(value) or 1)
        above, below = (function(**{**values, id_: value + s}) for s in (step, -step))
        return (above - below) / (2 * step)

    return np.array([slope(*item) for item in values.items()])


def assert_agrees(result, function):
    values = dict(zip(result.parameters, result.parameter_values, strict=True))
    truth, quantity = gradient(function, values), function(**values)
    assert result.converged, str(result)
    assert np.all(np.abs(result.value - truth) <= STRAY * result.half_width + 1e-7 * np.abs(truth))
    allowed = result.arguments["rtol"] * abs(result.quantity)
    assert np.all(np.abs(result.parameter_values) * result.half_width <= allowed)
    assert abs(result.quantity - quantity) <= STRAY * result.quantity_half_width + 1e-7 * abs(
        quantity
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(0, 2**32))
def test_a_central_stencil_is_exact_for_any_quartic(size, seed):
    linear, *others = np.random.default_rng(seed).normal(size=(4, size))
    stencil = Stencil.central(size)
    curved = sum((stencil.offsets @ each) ** power for power, each in enumerate(others, 2))
    values = 7 + stencil.offsets @ linear + curved
    assert stencil.weights @ values == pytest.approx(linear, abs=1e-8)
    assert len(stencil.offsets) <= 4 * (size + 12)


def test_a_one_sided_stencil_is_exact_for_a_cubic():
    stencil = Stencil.one_sided()
    values = np.polyval([2.0, -3.0, 5.0, 7.0], stencil.offsets[:, 0])
    assert stencil.weights @ values == pytest.approx([5.0])


@pytest.mark.parametrize(
    ("of", "truth"),
    [
        ("X", lambda k, g: mean_count(k, g, 2)),
        ("fano(X)*k + mean(X)", lambda k, g: k + mean_count(k, g, 2)),
        ("cv(X)", lambda k, g: mean_count(k, g, 2) ** -0.5),
        ("X > 14", lambda k, g: stats.poisson.sf(14, mean_count(k, g, 2))),
        ("R2", lambda k, g: g * mean_count(k, g, 2)),
        ("firings(R2)", lambda k, g: 2 * k - mean_count(k, g, 2)),
        ("time_average(X)", lambda k, g: (2 * k - mean_count(k, g, 2)) / g / 2),
        ("first_time(X > 0)", lambda k, g: -math.expm1(-2 * k) / k),
    ],
)
def test_each_kind_of_quantity_has_its_gradient(of, truth):
    assert_agrees(sensitivity(birth_death(), of, 2), truth)


def test_few_firings_take_the_likelihood_ratio_which_has_no_bias():
    result = sensitivity(birth_death(), "X", 20, rtol=0.02)
    assert result.methods == ("likelihood ratio",) * 2
    assert not result.bias.any()
    assert abs(result.value[1] + 593.994) < STRAY * result.half_width[1]
    assert result.elasticity == pytest.approx(result.value * [10, 0.1] / result.quantity)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("of", "make", "rtol"), [("X", 1e7, 0.01), ("var(X)", 1e4, 0.3)])
def test_many_firings_take_differences(of, make, rtol):
    result = sensitivity(birth_death(more={"k": make}), of, 20, rtol=rtol)
    assert result.methods == ("differences",) * 2
    assert_agrees(result, lambda k, g: mean_count(k, g, 20))


def test_a_stiff_model_has_its_gradient_without_exact_paths():
    model = Model(
        {"F": 0, "Y": 0},
        {"make": 1e10, "fast": 1e7, "feed": 5.0, "slow": 0.5},
        [
            Reaction("-> F", "make"),
            Reaction("F ->", "fast"),
            Reaction("F -> F + Y", "feed"),
            Reaction("Y ->", "slow"),
        ],
    )
    result = sensitivity(model, "Y", 3, rtol=0.01)
    assert "Hybrid" in result.plan
    assert_agrees(result, lambda make, fast, feed, slow: mean_count(feed * make / fast, slow, 3))


def test_steps_shorten_where_the_quantity_is_steep():
    law = Reaction("-> X", propensity="1e4*s^60/(1 + s^60)")
    result = sensitivity(Model({"X": 0}, {"s": 1.02}, [law]), "X", 1)
    assert_agrees(result, lambda s: 1e4 * s**60 / (1 + s**60))


@pytest.mark.slow
def test_a_narrow_peak_that_the_first_steps_straddle_is_found():
    law = Reaction("-> X", propensity="1e4*(1 + exp(-((s - 1)/0.03)^2))")
    result = sensitivity(Model({"X": 0}, {"s": 1.02}, [law]), "X", 1)
    assert_agrees(result, lambda s: 1e4 * (1 + math.exp(-(((s - 1) / 0.03) ** 2))))


@pytest.mark.slow
@pytest.mark.parametrize("infect", [2.46, 2.6])
def test_extinction_that_sets_in_within_the_steps_is_not_missed(monkeypatch, infect):
    """It cancels the correction, so that only the value at the centre shows it."""
    monkeypatch.setattr("mlssa.questions.sensitivities.groups.may_pay", lambda *_: False)
    reactions = [Reaction("I -> 2 I", propensity="infect*I*(31 - I)/31"), Reaction("I ->", "cure")]
    model, counts = Model({"I": 10}, {"infect": infect, "cure": 1}, reactions), np.arange(32)

    def truth(infect, cure):
        moves = np.diag((infect * counts * (31 - counts) / 31)[:-1], 1)
        moves += np.diag(cure * counts[1:], -1)
        return linalg.expm((moves - np.diag(moves.sum(axis=1))) * 6.5)[10] @ counts

    assert_agrees(sensitivity(model, "I", 6.5, rtol=0.012), truth)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("t", [20, 60])
def test_a_period_is_not_aliased_by_steps_that_span_whole_cycles(t):
    doses = [Event("time >= due", {"X": "X + 10", "due": "due + period"})]
    model = birth_death(more={"period": 3, "due": 1}, events=doses)

    def truth(period):
        given = np.arange(1, t, period)
        return mean_count(10, 0.1, t) + 10 * np.exp(-0.1 * (t - given)).sum()

    assert_agrees(sensitivity(model, "X", t, "period"), truth)


def test_a_rate_at_zero_has_its_derivative():
    model = Model(
        {"M": 0, "P": 0},
        {"decay": 0},
        [
            Reaction("-> M", 0.6),
            Reaction("M -> M + P", 1.7329),
            Reaction("M ->", 0.3466),
            Reaction("P ->", "decay"),
        ],
    )
    result = sensitivity(model, "P", 20)
    assert abs(result.value[0] + 451.812) < STRAY * result.half_width[0] < 0.15 * 451.812
    assert result.elasticity[0] == 0


def test_a_rate_at_zero_has_its_derivative_where_nothing_else_happens():
    result = sensitivity(birth_death(more={"k": 0}), "X", 5)
    truth = mean_count(1, 0.1, 5)
    assert abs(result.value[0] - truth) < STRAY * result.half_width[0] < 0.2 * truth
    assert (result.quantity, result.quantity_half_width) == (0, 0)


@pytest.mark.slow
def test_a_value_at_zero_whose_effect_saturates_is_never_given_a_slope_of_about_zero():
    law = Reaction("-> X", propensity="100*(1 + 0.2*s/(s + 1e-9))")
    result = sensitivity(Model({"X": 0}, {"s": 0}, [law]), "X", 1)
    assert abs(result.value[0] - 2e10) < STRAY * result.half_width[0] or (
        np.isnan(result.value[0]) and "'s'" in result.notices[-1].message
    )


@pytest.mark.slow
def test_a_step_from_zero_stops_short_of_changing_paths_whose_spread_hardly_shows_it(monkeypatch):
    monkeypatch.setattr("mlssa.questions.sensitivities.gradient.UNDECIDED_WORK", 1e9)
    reactions = [Reaction("-> X", 6.657), Reaction("X ->", "1 + more")]
    model = Model({"X": 0}, {"more": 0}, reactions, events=[Event("X >= 3", {"X": 0})])

    def truth(more):
        make, loss = 6.657, 1 + more
        moves = np.array([[0, make, 0], [loss, 0, make], [make, 2 * loss, 0]])
        chances = linalg.expm((moves - np.diag(moves.sum(axis=1))) * 1.194)[0]
        return math.sqrt(chances @ [0, 1, 4] - (chances @ [0, 1, 2]) ** 2)

    result = sensitivity(model, "sd(X)", 1.194)
    # The effect is so small that refusing it is right too.
    assert not abs(result.value[0] - gradient(truth, {"more": 0})[0]) > STRAY * result.half_width[0]


def test_a_dose_its_time_and_an_initial_assignment_have_their_derivatives():
    model = birth_death(
        more={"when": 5, "dose": 30, "n": 20},
        events=[Event("time >= when", {"X": "X + dose"})],
        initial_assignments={"X": "2*n"},
    )

    def truth(k, g, when, dose, n):
        return mean_count(k, g, 10, 2 * n) + dose * math.exp(-g * (10 - when))

    assert_agrees(sensitivity(model, "X", 10, rtol=0.01), truth)


def test_a_parameter_acts_through_those_that_follow_from_it():
    model = birth_death(more={"ratio": 100}, initial_assignments={"k": "ratio*g"})
    result = sensitivity(model, "X", 5, ["ratio", "g"])
    assert_agrees(result, lambda ratio, g: mean_count(ratio * g, g, 5))


def test_a_species_stands_for_its_initial_count():
    assert_agrees(sensitivity(birth_death(50), "X", 5, "X"), lambda X: mean_count(10, 0.1, 5, X))


def test_a_draw_s_arguments_have_derivatives_and_what_is_drawn_is_refused():
    model = birth_death(more={"mu": 10}, initial_assignments={"k": "gamma(20, mu/20)"})
    assert_agrees(sensitivity(model, "X", 2, "mu"), lambda mu: mean_count(mu, 0.1, 2))
    with pytest.raises(ValueError, match="'k' is drawn at random"):
        sensitivity(model, "X", 2, "k")


def test_a_law_of_time_has_its_gradient():
    law = Reaction("-> X", propensity="k*(1 + sin(w*time))")
    result = sensitivity(Model({"X": 0}, {"k": 20, "w": 1}, [law]), "X", 2)
    assert_agrees(result, lambda k, w: k * (2 + (1 - math.cos(2 * w)) / w))


def test_a_quantity_without_noise_needs_no_paths():
    model = Model({}, {"V": 2, "g": 0.5}, rate_rules={"V": "g*V"})
    result = sensitivity(model, "V", 3, rtol=1e-3)
    assert_agrees(result, lambda V, g: V * math.exp(3 * g))
    assert result.paths == 0


def test_a_share_at_its_upper_edge_is_differenced_from_below():
    reactions = [Reaction("-> X", "20*p"), Reaction("-> X", "5*(1 - p)")]
    result = sensitivity(Model({"X": 0}, {"p": 1.0}, reactions), "X", 2)
    assert_agrees(result, lambda p: 2 * (20 * p + 5 * (1 - p)))


@pytest.mark.slow
def test_a_share_of_one_that_leaves_another_at_zero_meets_the_target():
    reactions = [Reaction("-> X", "30*p"), Reaction("-> X", "90*q")]
    model = Model({"X": 0}, {"p": 1, "q": 0}, reactions, initial_assignments={"q": "1 - p"})
    assert_agrees(sensitivity(model, "X", 1, "p"), lambda p: 30 * p + 90 * (1 - p))


def test_a_value_of_zero_in_a_maximum_has_the_slope_from_above():
    model = birth_death(more={"a": 0}, initial_assignments={"k": "10 + max(a, 0)"})
    result = sensitivity(model, "X", 2, "a")
    assert abs(result.value[0] - mean_count(1, 0.1, 2)) < STRAY * result.half_width[0] < 0.5


def test_a_parameter_that_cannot_reach_the_quantity_has_exactly_no_effect():
    reactions = [*BIRTH_DEATH, Reaction("X -> X + Y", "later")]
    model = Model({"X": 0, "Y": 0}, {"k": 10, "g": 0.1, "later": 1, "unused": 2}, reactions)
    result = sensitivity(model, "X", 2)
    assert result.methods[2:] == ("no effect",) * 2
    assert not (result.value[2:].any() or result.half_width[2:].any())


def test_a_parameter_that_multiplies_what_stays_zero_has_exactly_no_effect():
    reactions = [*BIRTH_DEATH, Reaction("X + Y ->", "bind"), Reaction("X ->", "drug*potency")]
    values = {"k": 10, "g": 0.1, "bind": 1, "potency": 0, "drug": 0}
    result = sensitivity(Model({"X": 0, "Y": 0}, values, reactions), "X", 2)
    assert result.methods[2:] == ("no effect",) * 3
    assert not (result.value[2:].any() or result.half_width[2:].any())


JUMPS = {
    "a threshold on few molecules": {"events": [Event("X >= s", {"X": 0})]},
    "a flag": {"events": [Event("time >= 1", {"X": "piecewise(0, s == 8, X)"})]},
    "a floor": {"initial_assignments": {"X": "floor(s)"}},
    "a single molecule": {"initial_assignments": {"X": "s/8"}},
    "a tie in a minimum": {"initial_assignments": {"k": "2 + min(s, 8)"}},
    "a delay of zero": {"events": [Event("time >= 1", {"X": 0}, delay="s - 8")]},
}


@pytest.mark.parametrize("parts", JUMPS.values(), ids=JUMPS)
def test_a_parameter_in_which_the_quantity_jumps_is_refused_by_name(parts):
    model = birth_death(more={"s": 8}, **parts)
    with pytest.raises(ValueError, match="no derivative in 's'"):
        sensitivity(model, "X", 2, ["k", "s"])
    result = sensitivity(model, "X", 2, rtol=0.2)
    assert np.isfinite(result.value[:2]).all()
    assert np.isnan(result.value[2])
    assert (result.methods[2], result.converged) == ("refused", False)
    assert "no_derivative" in codes(result)


@pytest.mark.parametrize(
    "parts",
    [
        {"events": [Event("time >= s/4", {"X": 0})]},
        {"events": [Event("time >= 1", {"X": "binomial(s, 0.5)"})]},
        {"events": [Event("time >= 1", {"X": "X + 100"}, delay="s/8")]},
    ],
    ids=["an event at the very end", "a number of trials", "a delay that ends at the very end"],
)
def test_a_parameter_that_cannot_be_moved_is_refused_and_the_others_are_kept(parts):
    result = sensitivity(birth_death(more={"s": 8}, **parts), "X + 1", 2, rtol=0.2)
    assert result.methods[2] == "refused"
    assert np.isfinite(result.half_width[:2]).all()


def test_a_quantity_near_zero_ends_with_honest_intervals(monkeypatch):
    monkeypatch.setattr("mlssa.estimation.estimands.convergence.UNDECIDED_WORK", 1e8)
    model = Model(
        {"X": 0, "Y": 0}, {"a": 5, "b": 5}, [Reaction("-> X", "a"), Reaction("-> Y", "b")]
    )
    result = sensitivity(model, "X - Y", 2)
    assert not result.converged
    assert "near_zero" in codes(result)
    assert np.all(np.abs(result.value - [2, -2]) < STRAY * result.half_width)
    assert result.half_width.max() < 0.5


def test_a_statistic_that_is_undefined_on_the_first_few_paths_is_sampled_on(monkeypatch):
    """At the far points, none of the first paths has X > 13. Here no work counts as small."""
    monkeypatch.setattr("mlssa.questions.sensitivities.gradient.BRIEF_WORK", 0)
    model = Model({"X": 0}, {"on": 1}, [Reaction("-> X", propensity="10*(time > on)")])
    result = sensitivity(model, "ln(mean(X > 13))", 2, rtol=0.1)
    assert_agrees(result, lambda on: stats.poisson.logsf(13, 10 * (2 - on)))


@pytest.mark.slow
def test_the_numbers_do_not_depend_on_the_workers():
    model = birth_death(more={"k": 1e5, "leak": 0}, initial_assignments={"g": "0.1 + leak"})
    with ThreadPoolExecutor(3) as executor:
        one, three = (sensitivity(model, "X", 5, workers=w) for w in (1, executor))
    np.testing.assert_array_equal([one.value, one.half_width], [three.value, three.half_width])


def test_a_run_that_is_stopped_keeps_its_slopes_so_far():
    result = sensitivity(
        birth_death(), "X > 14", 2, rtol=1e-4, progress=lambda r: not np.isfinite(r.half_width[0])
    )
    assert not result.converged
    assert "stopped" in codes(result)
    truth = gradient(lambda k, g: stats.poisson.sf(14, mean_count(k, g, 2)), {"k": 10, "g": 0.1})
    assert np.all(np.abs(result.value - truth) < STRAY * result.half_width)


def test_a_result_saves_and_loads(tmp_path):
    result = sensitivity(birth_death(), "X", 2)
    result.save(tmp_path / "slopes.json")
    assert mlssa.Sensitivity.load(tmp_path / "slopes.json").to_dict() == result.to_dict()


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"parameters": ["kk"]}, ValueError, "'kk'"),
        ({"parameters": []}, ValueError, "empty"),
        ({"parameters": ["k", "k"]}, ValueError, "twice"),
        ({"parameters": {"k": 1}}, TypeError, "list of ids"),
        ({"of": ["X", "X^2"]}, TypeError, "one quantity"),
        ({"method": "biased"}, ValueError, "method must be one of"),
        ({"rtol": 0}, ValueError, "rtol"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        sensitivity(**{"model": birth_death(), "of": "X", "t": 1} | arguments)


def dosed(trigger, time, delay=0, **parts):
    """A dose of 1000 that decays at the rate 1."""
    dose = Event(trigger, {"X": "X + 1000"}, delay)
    return Model({"X": 0}, {"T": time, "c": 0}, [Reaction("X ->", 1)], events=[dose], **parts)


INFUSED = [Reaction("-> X", propensity="1000*(time > T - 30 && time < T)"), Reaction("X ->", 1)]
# In each, the mean of X is 1000·exp(T − t) near t = T + 1.
LATE_CHANGES = {
    "dose": dosed("time >= T", 1000),
    "later dose": dosed("time >= T", 1e6),
    "delay": dosed("time >= 0", 1e5, delay="T"),
    "clock": dosed("c >= T", 1000, rate_rules={"c": 1}),
    "law": Model({"X": 0}, {"T": 1000}, INFUSED),
    "no noise": Model(
        {}, {"T": 1e6, "X": 0}, rate_rules={"X": "-X"}, events=[Event("time >= T", {"X": 1000})]
    ),
}


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize("model", LATE_CHANGES.values(), ids=LATE_CHANGES)
def test_the_time_of_a_late_change_that_soon_wears_off_has_its_derivative(model):
    result = sensitivity(model, "X", model.parameters["T"] + 1, "T", rtol=0.2)
    assert result.converged, str(result)
    assert abs(result.value[0] - 1000 / math.e) <= STRAY * result.half_width[0]
    assert result.half_width[0] <= 0.2 / 20 * result.value[0]


def test_a_dose_just_before_the_reading_has_a_derivative_and_one_at_it_has_none():
    result = sensitivity(dosed("time >= T", 1), "X", 1.0005, "T")
    assert result.converged
    assert abs(result.value[0] - 1000 * math.exp(-0.0005)) <= STRAY * result.half_width[0]
    for model in (dosed("time >= T", 1000), dosed("time >= 0", 1000, delay="T")):
        assert "no_derivative" in codes(sensitivity(model, "X", 1000, "T"))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("method", "words"),
    [("direct", "xact paths"), ("unbiased", "an exact level"), ("adaptive", "λ =")],
)
def test_the_levels_are_those_of_the_method_asked_for(method, words):
    model = Model({"X": 0}, {"k": 2000, "g": 1}, BIRTH_DEATH)
    result = sensitivity(model, "X", 2, ["k", "g"], method=method, rtol=0.01)
    assert_agrees(result, lambda k, g: mean_count(k, g, 2))
    assert words in result.plan.rpartition("sets of values.")[2]
    assert result.arguments["method"] == method


@pytest.mark.parametrize("steepness", [0.05, 0.3, 0.45])
def test_only_steps_that_reach_a_plateau_count_as_a_bias_that_covers_their_error(steepness):
    stencil = Stencil.central(4)
    values = np.tanh(steepness * stencil.offsets.sum(axis=1))
    error = np.abs(stencil.weights @ values - steepness).max()
    allowed = saturated_move(values, np.zeros_like(values))
    assert allowed == 0 if steepness < 0.1 else allowed > error
