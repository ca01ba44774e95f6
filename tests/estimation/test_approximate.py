import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Event, Model, Reaction, approximate
from mlssa.questions.approximation import api
from tests.estimation.checks import codes, with_events
from tests.sbml.files import tag
from tests.sbml.test_archives import MODEL, OTHER, changed, sedml
from tests.sbml.test_sources import zipped
from validation.known import mass_action

POISSON = mass_action({"X": 0}, {"-> X": 1000, "X ->": 1})
GENE = mass_action({"M": 0, "P": 0}, {"-> M": 200, "M ->": 2, "M -> M + P": 30, "P ->": 0.1})
TIMES = np.array([0, 0.1, 1, 7])


def test_a_poisson_count_has_its_mean_as_its_variance():
    result = approximate(POISSON, "X", TIMES)
    np.testing.assert_allclose(result.value, 1000 * (1 - np.exp(-TIMES)), 1e-5)
    np.testing.assert_allclose(result.sd**2, result.value, 1e-3)
    assert result.notices == ()


@pytest.mark.parametrize("t", [1.0, TIMES[:3]], ids=["backward", "forward"])
def test_the_noise_of_a_fast_equilibrium_is_binomial(t):
    model = mass_action({"A": 10**4, "B": 0}, {"A -> B": 1e9, "B -> A": 3e9, "A ->": 1, "B ->": 1})
    result = approximate(model, ["A", "B", "A + B"], t)
    shares = np.multiply.outer([0.75, 0.25, 1], np.exp(-np.asarray(t)))
    later = np.asarray(t) > 0
    np.testing.assert_allclose(result.sd**2, 1e4 * shares * (1 - shares) * later, 2e-3)


def test_the_steady_noise_of_a_gene_is_the_known_one():
    statistics = ["P", "var(P)/mean(P)", "cov(M, P)", "kurtosis(P)", "skewness(P)", "ln(P)"]
    result = approximate(GENE, statistics, math.inf)
    fano = 1 + 30 / 2.1
    np.testing.assert_allclose(result.value, [3e4, fano, 100 * 30 / 2.1, 3, 0, np.log(3e4)], 1e-5)
    sd = np.sqrt(3e4 * fano)
    np.testing.assert_allclose(result.sd, [sd, *[np.nan] * 4, sd / 3e4], 1e-5)
    assert result.t == math.inf


# At rest, A is Poisson with mean 50. B is a part of it, with mean 20, and `square` has a rule.
PARTS = mlssa.loads("""
    species B = 20, C = 30; substanceOnly species B, C
    in_b: => B; 20; out_b: B => ; B; in_c: => C; 30; out_c: C => ; C
    pairing: B => B; B*B
    A := B + C; square := (A - 50)^2
""", system_size=1)  # fmt: skip
COUNTS = np.arange(1, 200)


def poisson_mean(function):
    return stats.poisson.pmf(COUNTS, 50) @ function(COUNTS)


@pytest.mark.parametrize("t", [20, [10, 20], math.inf])
@pytest.mark.parametrize(
    ("of", "value"),
    [
        ("moment(A, 2) - mean(A)^2", 50),
        ("mean(A*A) - mean(A)^2", 50),
        ("(A - 50)^2", 50),
        ("mean(square)", 50),
        ("A*(A - 1)/2", 50**2 / 2),
        ("mean(A*B) - mean(A)*mean(B)", 20),
        ("mean((A - 50)*(B - 20))", 20),
        ("cov(1e-20*A, B)*1e20", 20),
        ("mean(B*C)", 600),
        ("moment(A - 50, 4)/var(A)^2", 3),
        ("moment(A, 3) - 3*moment(A, 2)*mean(A) + 2*mean(A)^3 + 1", 1),
        ("mean((B - 20)^2*(C - 30)^2)", 600),
        ("var(square)", 2 * 50**2),
        ("moment(ln(A), 2) - mean(ln(A))^2", 1 / 50),
    ],
)
def test_moments_are_those_of_one_normal_distribution_however_they_are_spelled(of, value, t):
    result = approximate(PARTS, of, t)
    assert np.ravel(result.value)[-1] == pytest.approx(value, rel=1e-3)
    assert "curved_quantity" not in codes(result)


@pytest.mark.parametrize(
    ("of", "function", "on_solution"),
    [
        ("ln(A)", np.log, np.log(50)),
        ("sqrt(A)", np.sqrt, np.sqrt(50)),
        ("1/(A + 50)", lambda a: 1 / (a + 50), 0.01),
        ("exp(A/50)", lambda a: np.exp(a / 50), np.e),
        ("A^2/(2500 + A^2)", lambda a: a**2 / (2500 + a**2), 0.5),
        ("abs(A - 50)", lambda a: abs(a - 50), 0),
        ("max(A, 53)", lambda a: np.maximum(a, 53), 53),
        ("min(A, 51)", lambda a: np.minimum(a, 51), 50),
    ],
)
def test_the_mean_of_a_curved_formula_has_the_shift_that_noise_gives_it(of, function, on_solution):
    plain, mean = approximate(PARTS, [of, f"mean({of})"], math.inf).value
    assert plain == pytest.approx(on_solution, rel=1e-6, abs=1e-6)
    assert mean - plain == pytest.approx(poisson_mean(function) - on_solution, rel=0.05)


def test_rules_and_rates_are_read_off_the_solution():
    result = approximate(PARTS, ["square", "2*pairing"], 20)
    assert result.value == pytest.approx([0, 800], abs=1e-3)
    (notice,) = (each for each in result.notices if each.code == "curved_quantity")
    assert notice.message.startswith("'square' bends")


def test_a_state_without_noise_has_no_shift_even_on_a_pole_of_the_curvature():
    assert approximate(POISSON, ["mean(sqrt(X))", "mean(abs(X))"], 0).value.tolist() == [0, 0]


def test_a_high_moment_of_a_long_sum_of_products_is_found():
    ids = [f"X{n}" for n in range(20)]
    model = mass_action(dict.fromkeys(ids, 0), {f"-> {id_}": 1e4 for id_ in ids})
    total = " + ".join(f"{a}*{b}" for a, b in zip(ids[::2], ids[1::2], strict=True))
    result = approximate(model, [f"kurtosis({total})", f"var({total})"], 1)
    assert result.value == pytest.approx([3, 10 * (2e12 + 1e8)], rel=1e-3)


def test_an_event_scales_the_noise_before_it():
    model = with_events(mass_action({"X": 0}, {"-> X": 1000}), ("time >= 1", "X", "3*X"))
    np.testing.assert_allclose(approximate(model, "X", [1, 2]).sd ** 2, [9000, 10000], 1e-3)


def test_a_reset_at_a_threshold_keeps_the_noise_of_its_timing():
    model = with_events(mass_action({"X": 0}, {"-> X": 1000}), ("X >= 600", "X", "0"))
    result = approximate(model, "X", 1)
    assert (result.value, result.sd**2) == pytest.approx((400, 1000), rel=2e-3)


def births(propensity="k", *events, rules=None, **drawn):
    """N is Poisson, given the integral of its law. Beside it, X is made at the rate 100."""
    return Model(
        {"N": 0, "X": 0}, dict.fromkeys(["k", "j", "S", "T"], 0),
        [Reaction("-> N", propensity=propensity), Reaction("-> X", 100)],
        events=events, initial_assignments=drawn, rate_rules=rules,
    )  # fmt: skip


START, DRAW = {"k": 1000}, "normal(5, 0.5)"
# Each has the mean and the variance of that integral up to t = 10.
TIMINGS = {
    "delay": (births("k", Event("time > 1", START, "normal(4, 0.5)")), 5000, 500**2),
    "delay from the start": (births("k", Event("time >= 0", START, DRAW)), 5000, 500**2),
    "delay drawn at the start": (births("k", Event("time >= 0", START, "T"), T=DRAW), 5000, 500**2),
    "trigger": (births("k", Event("time > T", START), T=DRAW), 5000, 500**2),
    "trigger and delay": (births("k", Event("time > T", START, "T/5"), T=DRAW), 4000, 600**2),
    "two delays in a row": (
        births("k", Event("time > 0", {"j": 1}, "gamma(16, 0.1)"), Event("j > 0", START, DRAW)),
        3400, 400**2 + 500**2,
    ),
    "two delays that end together": (
        births("k - j", Event("time > 0", START, DRAW), Event("time > 0", {"j": 400}, DRAW)),
        3000, 500**2 + 200**2,
    ),
    "two triggers together": (
        births("k + j", Event("time > S", START), Event("time > T", {"j": 400}), S=DRAW, T=DRAW),
        7000, 500**2 + 200**2,
    ),
    "delay after a count": (births("k", Event("X >= 400", START, 1)), 5000, 200**2),
    "delay set by a count": (births("k", Event("time >= 1", START, "X/25")), 5000, 400**2),
    "value drawn before a delay": (
        births("k", Event("time >= 1", {"k": "normal(1000, 10)"}, 4)), 5000, 50**2,
    ),
    "many waiting": (
        births("k", Event("time - floor(time) > 0.5 && time < 4", {"k": "k + 100"}, DRAW,
                          use_trigger_values=False)),
        100 * (4.5 + 3.5 + 2.5 + 1.5), 4 * 50**2,
    ),
    "law": (births("piecewise(1000, time > T, 0)", T=DRAW), 5000, 500**2),
    "two pieces": (births("piecewise(200, time < T, 1200, time >= T)", T=DRAW), 7000, 500**2),
    "pulse": (births("1000*(time > T && time < T + 2)", T=DRAW), 2000, 0),
    "two laws together": (
        births("1000*(time > S) + 400*(T <= time)", S=DRAW, T=DRAW), 7000, 500**2 + 200**2,
    ),
    "law and trigger together": (
        births("k + 400*(time > T)", Event("time > T", START), T=DRAW), 7000, 700**2,
    ),
    "period": (births("1000*floor(time/T)", T="normal(4, 0.1)"), 8000, 300**2),
    "cycle": (births("1000*(time % T < 1)", T="normal(4, 0.1)"), 3000, 0),
    "time drawn by an event": (
        births("1000*(j > 0 && time > T)", Event("time > 1", {"T": DRAW, "j": 1})), 5000, 500**2,
    ),
    "time noted by an event": (
        births("1000*(T > 0 && time >= T)", Event("X >= 400", {"T": "time"})), 6000, 200**2,
    ),
    "rate rule": (births("k", rules={"k": "100*(time > T)"}, T=DRAW), 1250, 250**2),
    "clock": (births("1000*(j > 5)", rules={"j": "S"}, S="normal(1, 0.02)"), 5000, 100**2),
}  # fmt: skip


@pytest.mark.parametrize("t", [[10], np.linspace(0, 10, 31)], ids=["once", "course"])
@pytest.mark.parametrize("case", TIMINGS)
def test_noise_in_the_time_of_a_change_adds_to_the_spread(case, t):
    model, mean, variance = TIMINGS[case]
    result = approximate(model, "N", t)
    assert result.value[-1] == pytest.approx(mean, rel=1e-4)
    assert result.sd[-1] ** 2 == pytest.approx(mean + variance, rel=2e-3)


def test_a_drawn_delay_moves_a_dose_that_decays():
    dose = Event("time > 1", {"X": "X + 1000"}, "normal(4, 0.05)")
    result = approximate(Model({"X": 0}, {}, [Reaction("X ->", 1)], events=[dose]), "X", [4, 6, 7])
    left = np.exp([-np.inf, -1, -2])
    np.testing.assert_allclose(result.sd**2, 1000 * left * (1 - left) + (50 * left) ** 2, 2e-3)


def test_the_steady_state_and_its_noise_agree_with_copasi_under_conservation_laws():
    basico = pytest.importorskip("basico")
    start = {"E": 300, "S": 5000, "C": 0, "P": 0}
    model = mass_action(
        start, {"E + S -> C": 0.01, "C -> E + S": 20, "C -> E + P": 5, "P -> S": 0.7}
    )
    document = basico.load_model_from_string(model.to_sbml())
    _, covariance, _, _ = basico.run_lna(model=document, return_results=True)
    result = approximate(model, t=math.inf)
    theirs = basico.get_species(model=document)["particle_number"]
    np.testing.assert_allclose(result.value, theirs[list(start)], 1e-5)
    np.testing.assert_allclose(result.sd**2, [covariance.loc[s, s] for s in start], 1e-4)


def test_the_steady_state_is_the_one_that_is_reached():
    # The law's roots are 100, 200 and 400, and the middle one is unstable.
    laws = {"-> X": "7e-4*X^2 + 8", "X ->": "1e-6*X^3 + 0.14*X"}
    reactions = [Reaction(equation, propensity=law) for equation, law in laws.items()]
    ends = [approximate(Model({"X": x}, {}, reactions), "X", math.inf).value for x in (199, 201)]
    assert ends == pytest.approx([100, 400], rel=1e-6)


def test_a_very_slow_process_is_not_taken_for_rest():
    model = mass_action({"A": 1000, "B": 0, "C": 0}, {"A -> B": 1e6, "B -> A": 1e6, "B -> C": 1e-9})
    np.testing.assert_allclose(approximate(model, t=math.inf).value, [0, 0, 1000], atol=0.01)


def test_a_late_dose_counts_towards_the_steady_state():
    model = with_events(mass_action({"A": 0, "B": 0}, {"A -> B": 1}), ("time >= 1e6", "A", "70"))
    assert approximate(model, "B", math.inf).value == pytest.approx(70)


BRUSSELATOR = mass_action(
    {"X": 1000, "Y": 1000}, {"-> X": 1000, "2 X + Y -> 3 X": 1e-6, "X -> Y": 3, "X ->": 1}
)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (BRUSSELATOR, "oscillation"),
        pytest.param(
            with_events(mass_action({"X": 0}, {"-> X": 1000}), ("X > 100", "X", "0")),
            "no steady state",
            marks=pytest.mark.slow,
        ),
        (mass_action({"X": 0}, {"-> X": 1}), "'X' is still growing"),
    ],
)
def test_a_model_that_never_settles_has_no_steady_state(model, words):
    with pytest.raises(mlssa.SimulationError, match=words):
        approximate(model, t=math.inf)


def test_a_product_that_piles_up_does_not_hide_the_steady_state_before_it():
    model = mass_action({"X": 0, "Waste": 0}, {"-> X": 500, "X -> Waste": 2})
    result = approximate(model, "X", math.inf)
    assert (result.value, result.sd**2) == pytest.approx((250, 250))


def test_a_random_walk_has_no_steady_spread(tmp_path):
    result = approximate(mass_action({"X": 900}, {"X -> 2 X": 1, "X ->": 1}), "X", math.inf)
    assert (result.value, result.sd, codes(result)) == (900, math.inf, {"no_steady_spread"})
    result.save(tmp_path / "walk.json")
    again = mlssa.Approximation.load(tmp_path / "walk.json")
    assert (again.t, again.value, again.sd) == (math.inf, 900, math.inf)


@pytest.mark.parametrize("rate", [1e-7, 1, 1e5])
def test_the_span_shows_a_model_settle_on_any_time_scale(rate):
    result = approximate(mass_action({"X": 0}, {"-> X": 1000 * rate, "X ->": rate}))
    assert result.of == ("X",)
    np.testing.assert_allclose(result.t, np.linspace(0, result.t[-1], len(result.t)))
    assert 3 < result.t[-1] * rate < 10


def test_the_span_shows_a_few_cycles():
    (x,) = approximate(BRUSSELATOR, ["X"]).value
    assert 3 <= ((x[1:-1] > x[:-2]) & (x[1:-1] > x[2:])).sum() <= 8


def test_the_span_of_an_archive_is_that_of_its_model_s_time_course():
    def archive(end, source="a.xml"):
        courses = (
            tag("uniformTimeCourse", id=id_, initialTime=0, outputStartTime=0, outputEndTime=time)
            for id_, time in (("unused", 1), ("other", 2), ("own", end))
        )
        tasks = tag("listOfSimulations", *courses) + tag(
            "listOfTasks",
            tag("task", id="t1", modelReference="b", simulationReference="other"),
            tag("task", id="t2", modelReference="a", simulationReference="own"),
        )
        script = sedml(changed("a", source), changed("b", "b.txt"), tasks=tasks)
        return mlssa.loads(zipped({"a.xml": MODEL, "b.txt": "", "run.sedml": script}))

    assert approximate(archive(77.5)).t[-1] == 77.5
    assert approximate(archive(77.5).with_values({"k": 3})).t[-1] == 77.5
    assert archive(77.5).digest == mlssa.loads(MODEL).digest != mlssa.loads(OTHER).digest
    for damaged in ("soon", "NaN", "INF", -1, 0):
        assert approximate(archive(damaged)).t == approximate(mlssa.loads(MODEL)).t


def law(equation, propensity, **start):
    return Model(start, {}, [Reaction(equation, propensity=propensity)])


@pytest.mark.parametrize(
    ("model", "of", "t", "code"),
    [
        (mass_action({"X": 0}, {"-> X": 3, "X ->": 1}), "X", 5, "scarce_species"),
        (mass_action({"G": 1, "P": 0}, {"G ->": 1, "G -> G + P": 1e4}), "P", 1, "scarce_species"),
        (mass_action({"X": 200}, {"X -> 2 X": 50, "X ->": 50}), "X", 2, "wide_spread"),
        (mass_action({"X": 3}, {"X -> 2 X": 2, "X ->": 1}), "X", 8, "extinction"),
        (mlssa.load("schlogl"), "X", 30, "wide_spread"),
        (mlssa.load("schlogl"), "X", math.inf, "wide_spread"),
        (with_events(POISSON, ("X > 1010", "X", "0")), "X", 30, "near_trigger"),
        (POISSON, "X > 600", 1, "not_smooth"),
        (POISSON, "mean(X > 600)/mean(X > 500)", 1, "not_smooth"),
        (POISSON, "exp(-((X - 1000)/30)^2)", math.inf, "curved_quantity"),
        (POISSON, "mean(abs(X - 1000))^2", 20, "curved_quantity"),
        (POISSON, "1/X", [0, 1], "undefined"),
        (law("-> X", "piecewise(900, X < 500, 90)", X=0), "X", 1, "switching_laws"),
        (law("X ->", "1000", X=100), "X", 1, "ran_out"),
        (law("-> X", "500 - X", X=900), "X", 1, "negative_rates"),
    ],
)
def test_each_reason_for_doubt_is_given(model, of, t, code):
    assert code in codes(approximate(model, of, t))


def test_a_far_threshold_and_a_lineage_with_an_inflow_draw_no_notice():
    model = mass_action({"X": 10}, {"-> X": 1000, "X -> 2 X": 1, "X ->": 2})
    assert approximate(with_events(model, ("X > 1500", "X", "0")), "X", 30).notices == ()


def test_the_span_reaches_an_event_that_sets_only_a_parameter():
    model = with_events(Model({"X": 5}, {"p": 1}), ("time > 100", "p", "5"))
    assert approximate(model, "p").value[-1] == 5


def test_a_scarce_species_that_cannot_matter_draws_no_notice():
    model = mass_action({"X": 0, "G": 1}, {"-> X": 1000, "X ->": 1, "G ->": 1})
    assert approximate(model, "X", 1).notices == ()


def test_a_negative_law_runs_backward_unless_it_is_to_count_as_zero():
    def value(policy):
        model = Model(
            {"X": 900}, {}, [Reaction("-> X", propensity="500 - X")], negative_rates=policy
        )
        return approximate(model, "X", 1).value

    assert [value("error"), value("reverse")] == pytest.approx([500 + 400 / np.e] * 2, rel=1e-5)
    assert value("zero") == 900


@pytest.mark.parametrize("of", ["M", ["M"], ["M", "P"]])
@pytest.mark.parametrize("t", [1, [1], [1, 2, 3], math.inf])
def test_a_result_is_shaped_by_its_arguments_and_survives_saving(of, t, tmp_path):
    result = approximate(GENE, of, t)
    result.save(tmp_path / "saved.json")
    for each in (
        mlssa.Approximation.load(tmp_path / "saved.json"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert np.shape(each.value) == np.shape(each.sd) == np.shape(of) + np.shape(t)
        assert isinstance(each.sd, float) == (np.ndim(result.value) == 0)
        assert each.to_frame().equals(result.to_frame())
        assert (each.of, each.t, str(each)) == (result.of, result.t, str(result))
    assert list(result.to_frame()) == ["of", "t", "value", "sd"]
    with pytest.raises(ValueError, match=r"Read it with mlssa\.Approximation\.load"):
        mlssa.Estimate.load(tmp_path / "saved.json")


def test_an_expensive_sd_is_not_found_just_to_show_the_result(monkeypatch):
    monkeypatch.setattr(api, "LONG_WORK", 0)
    result = approximate(POISSON, "X", 1)
    assert "found when first used" in repr(result)
    assert result.sd == pytest.approx(np.sqrt(632.12), rel=1e-3)
    assert "sd 25.1" in repr(result)


def test_the_plot_has_each_curve_within_its_band():
    plt.switch_backend("Agg")
    result = approximate(GENE, t=TIMES)
    ax = result.plot(of="P")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result.value[1])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0, result.value[1, -1] + result.sd[1, -1]))
    panels = approximate(GENE, t=math.inf).plot().figure.axes
    assert [each.lines[0].get_xdata()[0] for each in panels] == pytest.approx([100, 3e4])
    with pytest.raises(ValueError, match="'Q'"):
        result.plot(of="Q")
    plt.close("all")


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"of": "Y"}, ValueError, "'Y'"),
        ({"of": []}, ValueError, "empty"),
        ({"of": 3}, TypeError, "formula"),
        ({"t": -1}, ValueError, "negative"),
        ({"t": []}, ValueError, "empty"),
        ({"t": math.nan}, ValueError, "finite"),
        ({"t": [2, 1]}, ValueError, "increase"),
        ({"t": [1, math.inf]}, ValueError, "alone"),
        ({"of": "X*time", "t": math.inf}, ValueError, "reads the time"),
        ({"t": "inf"}, TypeError, "number"),
    ],
)
def test_wrong_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        approximate(POISSON, **arguments)


def test_a_model_in_which_nothing_happens_keeps_its_values():
    for t in (None, 0, 1, math.inf):
        result = approximate(Model({"X": 5}, {"k": 2}), ["X", "k*X"], t)
        assert np.all(np.transpose(result.value) == [5, 10])
        assert np.all(result.sd == 0)
