"""Seeds, workers, progress, limits and interruption."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

from mlssa import Ladder, Model, Reaction, sensitivity
from mlssa.sampling.execution import progress
from tests.estimation.checks import BIRTH_DEATH, MEAN_AT_1, codes, distribution, estimate
from validation import known


def numbers(result):
    return {name: value for name, value in result.to_dict().items() if name != "seconds"}


def both_kinds(**options):
    course = estimate(known.DIMERS, ["P", "var(P)"], [0.2, 0.5], rtol=0.02, **options)
    law = distribution(BIRTH_DEATH, "X", 1, ladder=Ladder(0.5, 2, 1), **options)
    return numbers(course), numbers(law)


def test_a_seed_gives_one_result_for_any_workers():
    alone = both_kinds()
    assert both_kinds(workers=3) == alone
    with ThreadPoolExecutor(2) as threads:
        assert both_kinds(workers=threads) == alone
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert both_kinds(workers=processes) == alone


def test_a_fresh_seed_is_recorded_and_repeats_the_run():
    one, another = (estimate(BIRTH_DEATH, "X", 1, seed=None) for _ in range(2))
    assert one.seed != another.seed
    assert one.seed < 10**15
    assert numbers(estimate(BIRTH_DEATH, "X", 1, seed=one.seed)) == numbers(one)


def test_watching_a_run_does_not_change_it():
    seen = []
    assert both_kinds(progress=seen.append) == both_kinds()
    assert seen
    assert not any(so_far.converged for so_far in seen)
    assert all(str(so_far) for so_far in seen)


@pytest.mark.parametrize("method", ["auto", "unbiased", "biased", "adaptive", "direct"])
def test_every_result_so_far_is_honest(method):
    seen, truth = [], known.dimers(0.5).mean(known.first)
    estimate(known.DIMERS, "P", 0.5, half_width=0.3, method=method, progress=seen.append)
    assert any(np.isfinite(so_far.half_width) for so_far in seen)
    for so_far in seen:
        assert so_far.half_width == np.inf or abs(so_far.value - truth) < 2.5 * so_far.half_width


def test_a_callback_stops_the_run_and_keeps_the_result():
    result = estimate(
        BIRTH_DEATH, "X", 1, half_width=1e-6, progress=lambda so_far: so_far.half_width > 0.05
    )
    assert not result.converged
    assert "stopped" in codes(result) and "unconfirmed" not in codes(result)
    assert "The target has not been reached." in str(result)
    assert abs(result.value - MEAN_AT_1) < 2.5 * result.half_width <= 2.5 * 0.05


@pytest.mark.parametrize(
    ("call", "t", "options", "lacks"),
    [
        (estimate, 1, {"half_width": 3}, r"about [\d,]+ paths to trust it\. It has \d+,"),
        (estimate, np.inf, {"half_width": 3}, r"about [\d,]+ paths to trust it"),
        (estimate, 1, {"mse": 9, "method": "adaptive"}, "paths|bias"),
        (distribution, np.inf, {"half_width": 0.3}, r"about [\d,]+ paths to trust it"),
        (sensitivity, 1, {"rtol": 0.3}, "more paths"),
    ],
)
def test_a_run_stopped_within_its_target_says_what_it_lacks(call, t, options, lacks):
    def goes_on(so_far):
        widths = so_far.elasticity_half_width if call is sensitivity else so_far.half_width
        return not np.max(widths) <= options.get("half_width", options.get("rtol", 3))

    model = Model({"X": 0}, {"k": 10}, [Reaction("-> X", "k"), Reaction("X ->", 1)])
    result = call(model, "X", t, progress=goes_on, **{"seed": 1, "workers": 1} | options)
    assert not result.converged and {"stopped", "unconfirmed"} <= set(codes(result))
    assert re.search(f"still needs .*({lacks})", " ".join(str(result).split()))
    assert "reached" not in str(result) + result.plot(Figure().subplots()).get_title()


@pytest.mark.parametrize("call", [estimate, distribution])
@pytest.mark.parametrize("time_limit", [1e-9, 0.1])
def test_a_time_limit_returns_what_there_is(call, time_limit):
    result = call(known.TELEGRAPH.model, "M", 3, half_width=1e-5, time_limit=time_limit)
    assert not result.converged
    assert "time_limit" in codes(result)
    assert result.half_width > 1e-5


@pytest.mark.parametrize("call", [estimate, distribution])
def test_an_interrupt_carries_the_result_so_far(call):
    def interrupt(so_far):
        if so_far.half_width < 0.05:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        call(BIRTH_DEATH, "X", 1, half_width=1e-5, progress=interrupt)
    assert not caught.value.result.converged
    assert "stopped" in codes(caught.value.result)
    assert caught.value.result.half_width < 0.05


@pytest.mark.parametrize("call", [estimate, distribution])
def test_the_bar_shows_the_error_so_far(call, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_BAR_AFTER_SECONDS", 0)
    call(BIRTH_DEATH, "X", 1, half_width=0.02, progress=True)
    captured = capsys.readouterr()
    assert "±" in captured.err
    assert not captured.out
