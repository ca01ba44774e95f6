"""Tau-leaping (§2.5), alone or coupled to a coarser leap (§3.3.1)."""

from __future__ import annotations

from typing import Any

from mlssa.codegen.features import ModelFeature
from mlssa.runtime.launch import Launch
from mlssa.sampling.compiled import Effort
from mlssa.sampling.schemes.scheme import Loop, Scheme

# A pair's step, relative to a lone leap's. It also splits the rates, makes a second and smaller
# draw, fires on both paths, and now and then evaluates the partner's laws.
_PAIR = 1.55


class ExplicitLeap(Scheme):
    order = 1.0
    features = frozenset(ModelFeature)
    kinds = ("base", "correction")
    follows_flow = False

    def couples_to(self, partner: Scheme) -> bool:
        return partner == LEAP

    def predicted_work(self, loop: Loop, events: float) -> float:
        costs = loop.compiled.costs
        draws = costs.typical_draws(loop.grid.steps * (_PAIR if loop.paired else 1))
        return _stepping(loop, costs.lanes) / costs.lanes + draws

    def run(self, loop: Loop, recorder: Any, launch: Launch, events: float) -> Effort:
        engine, inputs = loop.compiled.runnable.engine, (*loop.kernel_inputs(), recorder, launch)
        if loop.paired:
            counted = engine.coupled_leaps(*inputs, loop.refinement)
        else:
            counted = engine.tau_leap(*inputs)
        return Effort(
            recorder.paths,
            _stepping(loop, recorder.paths) + loop.compiled.costs.draws(counted),
            events=counted["expected_events"] / (1 + loop.paired),
            clipped=bool(counted["clipped"]),
            last_firings=counted["last_firings"],
            overdrafts=counted["overdrafts"],
            cut_off=counted["cut_off"],
        )


def _stepping(loop: Loop, paths: int) -> float:
    steps = loop.grid.steps * (_PAIR if loop.paired else 1)
    return loop.compiled.costs.leap_steps(1 + steps, paths)


LEAP = ExplicitLeap()
