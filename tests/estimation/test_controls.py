"""Control variates have mean zero, whatever their form, and take away most of the variance."""

import numpy as np
import pytest

import mlssa
from mlssa import Ladder, Model, Reaction
from mlssa.estimation.level import LevelDesign
from tests.estimation.checks import assert_agrees, estimate, force_engine, simulator_of, with_events
from tests.sampling.models import SCHEMES
from validation import known
from validation.known import first, mass_action

# Low counts, where a wrong term is large beside the noise, and leaps overshoot zero.
BENT = mass_action(
    {"A": 6, "B": 0}, {"-> A": 12, "2 A -> B": 0.15, "A + B -> A": 0.1, "B -> 3 A": 0.3}
)
MODELS = {
    "plain": BENT,
    "event": with_events(BENT, ("A >= 11", "A", "4")),
    "thinned": Model(
        {"A": 6, "B": 0},
        reactions=[
            Reaction("-> A", propensity="12 * (1 + sin(7 * time))"),
            Reaction("2 A -> B", propensity="0.15 * A * (A - 1) * (0.5 + time)"),
        ],
    ),
}
# One entry takes the adjoint form, and many take the forward form.
QUESTIONS = {"one": ("B", 1), "many": (["A", "B", "var(A)", "A * B"], [0, 0.2, 0.5, 0.6, 1])}
LOOPS = [
    ("base", False),
    ("correction", False),
    ("exact", False),
    ("exact", True),
    ("direct", False),
    ("direct", True),
]


def sampled_level(model, of, t, kind, order):
    with simulator_of(model, of, t, half_width=1, control_variates=True) as simulator:
        scheme, partner = SCHEMES[kind]
        design = simulator.problem.design(
            scheme, 0.25, 2, partner, 2 if kind == "correction" else 1
        )
        level = simulator.level(LevelDesign(simulator.controlled(design.loop, order, 2e7)))
        simulator.sample({level: 20_000})
    return level


@pytest.mark.mostly_slow(quick_every=11)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("kind", "sparse"), LOOPS)
def test_every_term_of_a_control_has_mean_zero(kind, sparse, model, question, order, monkeypatch):
    force_engine(monkeypatch, sparse)
    level = sampled_level(MODELS[model], *QUESTIONS[question], kind, order)
    # The second order needs the integrals of the laws, which thinning only estimates.
    assert level.loop.control_order == (1 if model == "thinned" else order)
    joint = level.summary.joint
    errors = np.sqrt(np.diagonal(joint.covariance, axis1=2, axis2=3) / level.paths)[..., 1:]
    assert errors[-1, :, 0].all()
    # About 2,000 terms are tested in all.
    assert (np.abs(joint.mean[..., 1:]) <= 5.5 * errors + 1e-12).all()


def test_only_a_control_of_the_second_order_follows_a_square():
    # For Poisson X with mean m, var((X − m)²) = m + 2m², of which a multiple of X explains only m.
    births, m = mass_action({"X": 0}, {"-> X": 400}), 400
    first, second = (
        sampled_level(births, "(X - 400)^2", 1, "base", order).summary.samples.variance.item()
        for order in (1, 2)
    )
    assert first == pytest.approx(m + 2 * m**2, rel=0.15)
    assert second < 2 * m


@pytest.mark.parametrize("kind", ["base", "direct"])
def test_a_control_that_was_too_expensive_is_made_once_there_is_the_work_for_it(kind):
    with simulator_of(BENT, "B", 1, half_width=1, control_variates=True) as simulator:
        loop = simulator.problem.design(SCHEMES[kind][0], 0.25).loop
        orders = [simulator.controlled(loop, 2, work).control_order for work in (1, 1e5, 2e7)]
    assert orders == [0, 1, 2]


@pytest.mark.parametrize("method", ["unbiased", "direct"])
def test_controls_cut_the_variance_and_keep_the_mean(method):
    ladder = Ladder(1 / 32, 4, 1) if method == "unbiased" else None
    result = estimate(known.DIMERS, "P", 0.5, half_width=0.1, method=method, ladder=ladder)
    assert_agrees(result, known.dimers(0.5).mean(first))
    assert result.levels[0].controlled
    assert result.levels[0].variance < known.dimers(0.5).variance(first) / 30


def test_the_base_level_of_gene_expression_is_as_quiet_as_the_reference():
    options = {"half_width": 1, "method": "unbiased", "ladder": Ladder(1 / 9, 3, 3)}
    result = estimate(mlssa.load("gene_expression"), "D", 1, **options)
    # An independent program's first-order control leaves 840 of 1,029,000.
    assert result.levels[0].variance < 1.2 * 840


def test_controls_serve_every_time_of_a_course():
    times = [0.1, 0.25, 0.3, 0.7, 1]
    result = estimate(known.TWO_STAGE.model, ["M", "P"], times, rtol=3e-4)
    moments = [known.TWO_STAGE.moments(t) for t in times]
    assert_agrees(result, np.transpose([mean for mean, _ in moments]))
    plain = np.transpose([np.diag(covariance) for _, covariance in moments])
    assert (result.levels[0].variance < plain / 30).all()


def test_a_variance_has_a_control_of_its_own():
    result = estimate(known.DIMERS, "var(P)", 0.5, rtol=0.005)
    variance = known.dimers(0.5).variance(first)
    assert_agrees(result, variance)
    # A squared normal deviation has variance 2σ⁴.
    assert result.levels[0].variance < 2 * variance**2 / 10
