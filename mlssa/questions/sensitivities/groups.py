"""Which coordinates are estimated together, by which method and with what steps."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from mlssa.errors import MlssaError
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.tuning import FEWEST_PATHS
from mlssa.questions.sensitivities.centre import Centre
from mlssa.questions.sensitivities.coordinates import FIRST_STEP, Coordinate, Coordinates
from mlssa.questions.sensitivities.differences import Differences
from mlssa.questions.sensitivities.likelihood import LikelihoodRatio, may_pay
from mlssa.questions.sensitivities.ripples import may_ripple, ripples
from mlssa.questions.sensitivities.slopes import AIMED_BIAS, Slopes
from mlssa.questions.sensitivities.solved import solving_work
from mlssa.questions.sensitivities.zeros import least_step, telling_step

Group = Differences | LikelihoodRatio

_NOISE_FREE_STEP = 0.01  # leaves a bias far under any target, and the solver's error too
# Where no step of this relative length fits between switches, or within the features of the rate
# equations, the quantity is taken to jump. A far shorter one would meet the round-off of times.
_FINEST_STEP = 1e-9
_LEAST_SHARE = 1 / 150  # of the longest step that fits. A bias that outlasts it is from a corner.
_LEAST_CUT, _MOST_CUT = 0.7, 0.25  # A smaller cut would not repay its start; nor is a larger known.
_MOST_CUTS_AT_ZERO = 1e-6  # of the least step that could be felt
_PLAN_ERROR = 30  # times the planned work, that differences may take if their steps must be short
_UNNOTICED_WORK = 5e8  # up to which scores are chosen for having no bias, whatever else costs
_SHARE_OF_DIFFERENCES = 0.25  # that scores may add, where other coordinates need those anyway
_SOLVING_SHARE = 0.5  # of the work that shorter steps would take, for the rate equations to try

_RIPPLE_CUT = 0.38  # far from any simple fraction, so that no period fits both steps
_JUMP_SHARE = 0.1  # of a slope. A jump has a correction of a seventh, however short the step.

_FAILS = "paths fail, or turn far dearer, when {id!r} changes even slightly"
_REORDERS = "{id!r} moves a switch that falls at t, or together with another. Move t or a value"
_JUMPS = "the quantity jumps, or all but jumps, at this value of {id!r}. Move t or a value"
UNMEASURED = "{id!r} is 0, and no step from there showed a steady slope. Give it a small value"


class Groups:
    """refused: why a coordinate has no slope.
    rival: scores that have a pilot, and might take over from differences.
    """

    def __init__(self, centre: Centre, typical: Coordinates, wanted: Sequence[Coordinate]) -> None:
        self._centre, self._simulator = centre, centre.simulator
        self.all: list[Group] = []
        self.refused: dict[str, str] = {}
        self._least = {
            c: least_step(self._simulator.problem, typical, c) for c in wanted if not c.value
        }
        self._zeros = [c for c, step in self._least.items() if not self._solves([c], step)]
        kinds: dict[tuple[bool, bool], list[Coordinate]] = {}
        for each in wanted:
            if each.value:
                kinds.setdefault((each.is_count, each.timed), []).append(each)
        for kind in kinds.values():
            if not self._solves(kind, _NOISE_FREE_STEP):
                self.all.append(self._differences(kind, FIRST_STEP))
        self._scored = [each for each in wanted if each.scored]
        self.rival: LikelihoodRatio | None = None

    @property
    def need_paths(self) -> bool:
        return bool(self._zeros) or not all(group.is_sampled(None) for group in self.all)

    def _differences(self, coordinates: Sequence[Coordinate], step: float) -> Differences:
        steps = [max(1, round(step * c.value)) if c.is_count else step for c in coordinates]
        return Differences(
            self._centre, coordinates, np.array(steps, float), not coordinates[0].value
        )

    def _solves(self, coordinates: Sequence[Coordinate], step: float) -> bool:
        if solved := (group := self._differences(coordinates, step)).find_without_paths():
            self.all.append(group)
        return solved

    def try_scores(self, plan: Plan) -> None:
        """Once only, after the centre's first samples."""
        if self._scored and may_pay(self._centre, max(_UNNOTICED_WORK, _PLAN_ERROR * plan.work)):
            scores = LikelihoodRatio(self._centre, self._scored)
            scores.without_scores()
            self.rival = scores if scores.coordinates else None
        self._scored = []

    def add_zeros(self, plan: Plan) -> bool:
        """The values of 0 come last, since the target says nothing of them. Were there any?"""
        found = bool(self._zeros)
        while self._zeros:
            zero = self._zeros.pop(0)
            if step := telling_step(self._centre, plan, zero, self._least[zero]):
                self.all.append(self._differences([zero], step))
            else:
                self.refused[zero.id] = UNMEASURED.format(id=zero.id)
        return found

    def weigh_scores(self, work: float, left: dict[Group, float]) -> bool:
        """Take them if their `work` is small, or is less than they spare of what is `left`."""
        assert self.rival
        taken = set(self.rival.coordinates)
        giving = [g for g in self.all if isinstance(g, Differences) and taken & {*g.coordinates}]
        spared = sum(
            left.get(g, 0.0) * (1.0 if taken >= {*g.coordinates} else _SHARE_OF_DIFFERENCES)
            for g in giving
        )
        if not work < max(_UNNOTICED_WORK, spared):
            return False
        for group in giving:
            rest = [each for each in group.coordinates if each not in taken]
            self._replace(group, [self._differences(rest, FIRST_STEP)] if rest else [])
        self.all.append(self.rival)
        self.rival = None
        return True

    def sample_first(self, plan: Plan) -> None:
        """Afterwards every group has sound samples of each of the plan's designs."""
        for scores in [group for group in self.all if isinstance(group, LikelihoodRatio)]:
            if lost := scores.without_scores():
                self._replace(scores, [scores] if scores.coordinates else [])
                self.all.append(self._differences(lost, FIRST_STEP))
        while group := next((g for g in self.all if not g.is_sampled(plan)), None):
            assert isinstance(group, Differences)
            if self.avoids_ripples(group):
                continue
            with contextlib.suppress(MlssaError):
                group.sample_first(plan)
            if not group.is_sampled(plan):
                self._replace(group, self._after_failure(group, plan))

    def _replace(self, group: Group, others: Sequence[Group]) -> None:
        place = self.all.index(group)
        self.all[place : place + 1] = others
        for each in others:
            if isinstance(each, Differences):
                each.find_without_paths()

    def avoids_ripples(self, group: Differences) -> bool:
        """Replace it if its steps pass over any. Returns whether they did."""
        centre, coordinates, step = self._centre, group.coordinates, float(group.steps[0])
        checked, group.was_screened = group.was_screened, True
        if checked or group.one_sided or coordinates[0].is_count or not may_ripple(centre):
            return False
        if not ripples(centre, coordinates, step):
            return False
        if step == FIRST_STEP and len(coordinates) > 1:
            calm = [each for each in coordinates if not ripples(centre, [each], step)]
            if 0 < len(calm) < len(coordinates):
                rest = [each for each in coordinates if each not in calm]
                parts = (calm, step), (rest, step * _RIPPLE_CUT)
                self._replace(group, [self._differences(*part) for part in parts])
                return True
        shorter = self._cut(group, _RIPPLE_CUT, to_fit=True)
        self._replace(group, [shorter] if shorter else self._at_a_jump(group))
        return True

    def _at_a_jump(self, group: Differences) -> list[Differences]:
        """Any of its coordinates may be the cause, so they start again in halves."""
        coordinates, half = group.coordinates, len(group.coordinates) // 2
        if not half:
            self.refused[coordinates[0].id] = _JUMPS.format(id=coordinates[0].id)
            return []
        step = _NOISE_FREE_STEP if group.is_known else FIRST_STEP
        return [self._differences(part, step) for part in (coordinates[:half], coordinates[half:])]

    def _after_failure(self, group: Differences, plan: Plan) -> list[Differences]:
        """The coordinates that cause it go on alone, with shorter steps or on one side."""

        def sides(coordinate: Coordinate, step: float) -> list[float]:
            probes = (
                (s, self._centre.probe(plan, coordinate, 2 * s, FEWEST_PATHS))
                for s in (step, -step)
            )
            return [side for side, level in probes if level]

        steps = dict(zip(group.coordinates, group.steps.tolist(), strict=True))
        if len(steps) > 1:
            sound = {c: step for c, step in steps.items() if len(sides(c, step)) == 2}
            if len(sound) < len(steps):
                parts = [sound, *({c: step} for c, step in steps.items() if c not in sound)]
                return [
                    Differences(self._centre, [*p], np.array([*p.values()])) for p in parts if p
                ]
        elif not (group.one_sided or group.coordinates[0].timed):
            ((only, step),) = steps.items()
            at_edge = not only.is_count and len(sides(only, step * _MOST_CUT)) == 1
            if at_edge and (side := sides(only, step)[:1]):
                return [Differences(self._centre, [only], np.array(side) / 2, one_sided=True)]
        if shorter := self._cut(group, 0.5, to_fit=group.coordinates[0].timed):
            return [shorter]
        self.refused |= {c.id: (_REORDERS if c.timed else _FAILS).format(id=c.id) for c in steps}
        return []

    def _cut(self, group: Differences, factor: float, to_fit: bool = False) -> Differences | None:
        """to_fit: the model's own time scales call for it, however short they are."""
        first, steps = group.coordinates[0], group.steps * factor
        if first.is_count:
            steps = np.maximum(np.floor(steps), 1.0)
        longest = abs(steps[0]) if to_fit else group.longest
        least = max(_LEAST_SHARE * longest, _FINEST_STEP)
        least = least if first.value else _MOST_CUTS_AT_ZERO * self._least[first]
        if (steps == group.steps).all() or abs(steps[0]) < least:
            return None
        return Differences(self._centre, group.coordinates, steps, group.one_sided, longest)

    def shorten(self, group: Differences, slopes: Slopes, bias: float, work: float) -> bool:
        """Reduce the `bias` of its steps, as a share of the tolerance. Returns whether it could.

        work: what it would take with the steps that it has.
        """
        centre, solvable = self._centre, not (group.is_known or group.coordinates[0].is_count)
        solving = solving_work(centre, group.stencil) if solvable else math.inf
        if not group.was_solved and solving < _SOLVING_SHARE * work * bias / AIMED_BIAS:
            group.solve()
            return True
        # What the rate equations leave is partly of the fourth order.
        factor = (AIMED_BIAS / bias) ** (1 / 3 if group.solved else 1 / 2)
        if shorter := self._cut(group, float(np.clip(factor, _MOST_CUT, _LEAST_CUT))):
            self._replace(group, [shorter])
            return True
        first, scales = group.coordinates[0], [abs(each.value) for each in group.coordinates]
        sure, size = (np.max(each * scales) for each in (slopes.of_steps.sure, abs(slopes.value)))
        if jumps := bool(sure > _JUMP_SHARE * size and not first.is_count):
            self._replace(group, self._at_a_jump(group))
        return jumps
