"""Which coordinates are estimated together, by which method and with what steps."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Container, Sequence

import numpy as np

from mlssa.budgets import BRIEF_WORK, NEGLIGIBLE_WORK, ROUND_OFF, SURE_ERRORS
from mlssa.errors import MlssaError
from mlssa.estimation.level import Level
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.tuning import CLEAR_GAIN, FEWEST_PATHS
from mlssa.estimation.problem import Problem
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbols_in
from mlssa.model.network import MAX_COUNT
from mlssa.questions.sensitivities.coordinates import FIRST_STEP, Coordinate, Coordinates
from mlssa.questions.sensitivities.differences import Differences
from mlssa.questions.sensitivities.likelihood import LikelihoodRatio, may_pay
from mlssa.questions.sensitivities.points import Centre
from mlssa.questions.sensitivities.rate_equations import aliases
from mlssa.questions.sensitivities.slopes import AIMED_BIAS, JUMP_SHARE, SIDE_SHARE, Slopes
from mlssa.questions.sensitivities.stencil import REACH, Stencil

Group = Differences | LikelihoodRatio

_NOISE_FREE_STEP = 0.01  # Both its bias and the solver's error are then far under any target.
# Steps are cut to no less than this share at a time, since their bias is known no further. It is
# far from any simple fraction, so that no period fits both the old step and the new.
_MOST_CUT = 0.38
_LEAST_SHARE = 1 / 150  # A bias that remains at this share of the longest step comes from a corner.
_TRIED = 10.0 ** np.arange(-30, 31)  # in place of a value of 0. They span any units.

_FAILS = "paths fail, or cost far more, when {id!r} changes even slightly"
_REORDERS = "{id!r} moves a switch that falls at t, or together with another. Move t or a value"
_JUMPS = "the quantity jumps, or all but jumps, at this value of {id!r}. Move t or a value"
_UNSETTLED = (
    "once {id!r} changes, however little, paths take far longer to settle, or never do. So the "
    "long run may jump there. Give a finite time, or move that value"
)
UNMEASURED = "{id!r} is 0, and no step from there showed a steady slope. Give it a small value"


class Groups:
    """refused: why a coordinate has no slope.
    rival: scores that have a pilot, and might take over from differences.
    """

    def __init__(
        self, centre: Centre, typical: Coordinates, wanted: Sequence[Coordinate],
        unsettled: Container[str],
    ) -> None:  # fmt: skip
        self._centre = centre
        self.all: list[Group] = []
        self.refused = {each: _UNSETTLED for each in wanted if each.id in unsettled}
        wanted = [each for each in wanted if each not in self.refused]
        self.rival: LikelihoodRatio | None = None
        self._scored = [each for each in wanted if each.scored]
        self._zeros: dict[Coordinate, float] = {}  # those that await a step, with the least one
        kinds: dict[tuple[bool, bool], list[Coordinate]] = {}
        for each in wanted:
            if each.value:
                kinds.setdefault((each.is_count, each.timed), []).append(each)
                continue
            least = least_step(centre.problem, typical, each)
            if (group := self._differences([each], least)).known:
                self.all.append(group)
            else:
                self._zeros[each] = least
        for kind in kinds.values():
            group = self._differences(kind, _NOISE_FREE_STEP)
            self.all.append(group if group.known else self._differences(kind, FIRST_STEP))

    @property
    def need_paths(self) -> bool:
        return bool(self._zeros) or not all(group.is_sampled(None) for group in self.all)

    @property
    def differences(self) -> list[Differences]:
        return [group for group in self.all if isinstance(group, Differences)]

    def _differences(self, coordinates: Sequence[Coordinate], step: float) -> Differences:
        steps = [max(1, round(step * c.value)) if c.is_count else step for c in coordinates]
        if coordinates[0].value:
            return Differences(self._centre, coordinates, np.array(steps, float))
        return Differences(self._centre, coordinates, np.array(steps), True, longest=step)

    def _replace(self, group: Group, *others: Group) -> None:
        place = self.all.index(group)
        self.all[place : place + 1] = others

    def try_scores(self, plan: Plan) -> None:
        """Once only, after the centre's first samples."""
        if self._scored and may_pay(self._centre, plan):
            scores = LikelihoodRatio(self._centre, self._scored)
            scores.drop_unscored()
            self.rival = scores if scores.coordinates else None
        self._scored = []

    def add_zeros(self, plan: Plan) -> bool:
        """Values of 0 come last, since the target says nothing of them. Returns if any did."""
        found = list(self._zeros)
        for zero in found:
            if step := _sampled_step(self._centre, plan, zero, self._zeros.pop(zero)):
                self.all.append(self._differences([zero], step))
            else:
                self.refused[zero] = UNMEASURED
        return bool(found)

    def takes_scores(self, work: float, left: dict[Group, float]) -> bool:
        """Take the rival if its `work` is brief, or is less than it spares of the work `left`."""
        assert self.rival
        taken = set(self.rival.coordinates)
        rests = {
            group: [each for each in group.coordinates if each not in taken]
            for group in self.differences
            if not taken.isdisjoint(group.coordinates)
        }
        # Scores have no bias, which is worth a little even where others still need differences.
        spared = sum(left.get(g, 0.0) * (SIDE_SHARE if rest else 1.0) for g, rest in rests.items())
        if not work < max(BRIEF_WORK, spared):
            return False
        self.all = [group for group in self.all if group not in rests]
        self.all += [self._differences(rest, FIRST_STEP) for rest in rests.values() if rest]
        self.all.append(self.rival)
        self.rival = None
        return True

    def sample_first(self, plan: Plan) -> None:
        """Afterwards every group has sound samples of each of the plan's designs."""
        for scores in [group for group in self.all if isinstance(group, LikelihoodRatio)]:
            if lost := scores.drop_unscored():
                self.all.append(self._differences(lost, FIRST_STEP))
        self.all = [group for group in self.all if group.coordinates]
        while group := next((g for g in self.differences if not g.is_sampled(plan)), None):
            if self.avoids_aliasing(group):
                continue
            with contextlib.suppress(MlssaError):
                group.sample_first(plan)
            if not group.is_sampled(plan):
                self._replace(group, *self._after_failure(group, plan))

    def avoids_aliasing(self, group: Differences) -> bool:
        """Replace it if its steps pass over finer features. Returns whether they did."""
        centre, coordinates, step = self._centre, group.coordinates, float(group.steps[0])
        unchecked, group.may_alias = group.may_alias, False
        if not (unchecked and aliases(centre, coordinates, step)):
            return False
        is_first = step == FIRST_STEP and len(coordinates) > 1
        smooth = [each for each in coordinates if is_first and not aliases(centre, [each], step)]
        if 0 < len(smooth) < len(coordinates):
            rest = [each for each in coordinates if each not in smooth]
            parts = [self._differences(smooth, step), self._differences(rest, step * _MOST_CUT)]
        else:
            parts = self._cut(group, _MOST_CUT, to_fit=True) or self._at_a_jump(group)
        self._replace(group, *parts)
        return True

    def _at_a_jump(self, group: Differences) -> list[Differences]:
        """Any of its coordinates may be the cause, so they start again in halves."""
        coordinates, half = group.coordinates, len(group.coordinates) // 2
        if not half:
            self.refused[coordinates[0]] = _JUMPS
            return []
        step = _NOISE_FREE_STEP if group.known else FIRST_STEP
        return [self._differences(part, step) for part in (coordinates[:half], coordinates[half:])]

    def _after_failure(self, group: Differences, plan: Plan) -> list[Differences]:
        """The coordinates that cause it go on alone, with shorter steps or on one side."""
        centre, first = self._centre, group.coordinates[0]

        def sound_sides(each: Coordinate, step: float) -> list[float]:
            return [s for s in (step, -step) if centre.probe(plan, each, REACH * s, FEWEST_PATHS)]

        steps = dict(zip(group.coordinates, group.steps.tolist(), strict=True))
        if len(steps) > 1:
            sound = {c: step for c, step in steps.items() if len(sound_sides(c, step)) == 2}
            if len(sound) < len(steps):
                parts = [sound, *({c: step} for c, step in steps.items() if c not in sound)]
                return [Differences(centre, [*p], np.array([*p.values()])) for p in parts if p]
        elif not (group.stencil.is_one_sided or first.timed or first.is_count):
            at_edge = len(sound_sides(first, steps[first] * _MOST_CUT)) == 1
            if at_edge and (side := sound_sides(first, steps[first])[:1]):
                return [Differences(centre, [first], np.array(side) / REACH, one_sided=True)]
        if not (shorter := self._cut(group, 0.5, to_fit=first.timed)):
            self.refused |= dict.fromkeys(steps, _REORDERS if first.timed else _FAILS)
        return shorter

    def _cut(self, group: Differences, factor: float, to_fit: bool = False) -> list[Differences]:
        """The group with shorter steps, unless they can be no shorter.

        to_fit: the model's own time scales call for it, so only round-off sets a limit.
        """
        first, steps = group.coordinates[0], group.steps * factor
        if first.is_count:
            steps = np.maximum(np.floor(steps), 1.0)
        longest = abs(steps[0]) if to_fit else group.longest
        # A step from 0 may have begun many orders of magnitude too long.
        least = max(_LEAST_SHARE * longest, ROUND_OFF) if first.value else ROUND_OFF * longest
        if (steps == group.steps).all() or abs(steps[0]) < least:
            return []
        one_sided = group.stencil.is_one_sided
        return [Differences(self._centre, group.coordinates, steps, one_sided, longest)]

    def reduces_bias(self, group: Differences, slopes: Slopes, bias: float, work: float) -> bool:
        """Reduce the `bias` of its steps, as a share of the tolerance. Returns whether it could.

        work: what it would take with the steps that it has.
        """
        if group.solves(work * (bias / AIMED_BIAS - 1)):  # Shorter steps would add so much work.
            return True
        # The bias that the rate equations leave is partly of the fourth order.
        factor = (AIMED_BIAS / bias) ** (1 / 3 if group.solved else 1 / 2)
        if shorter := self._cut(group, float(np.clip(factor, _MOST_CUT, 1 / CLEAR_GAIN))):
            self._replace(group, *shorter)
            return True
        first, jumps = group.coordinates[0], slopes.of_steps.sure.max() / np.abs(slopes.value).max()
        if refused := bool(jumps > JUMP_SHARE and first.value and not first.is_count):
            self._replace(group, *self._at_a_jump(group))
        return refused


def least_step(problem: Problem, typical: Coordinates, coordinate: Coordinate) -> float:
    """For a value of 0, which has no size of its own. It is a tenth of the least value that adds a
    firing or a molecule, or that changes a formula by as much as a first step would.
    """
    system, span = problem.runnable.system, problem.timeline.end
    states = typical.states.copy()
    states[: system.species] = np.maximum(states[: system.species], 1)
    values = problem.runnable.values_at(states) | {coordinate.id: np.append(0.0, _TRIED)[:, None]}
    rates = {*system.network.laws, *system.network.flows.values()}
    formulas = [
        each for each in typical.readers[coordinate.id] if values.keys() >= set(symbols_in(each))
    ]
    felt = np.zeros(len(_TRIED), bool)
    for formula, found in zip(formulas, evaluate(formulas, values, typical.times), strict=True):
        before, change = np.abs(found[0]), np.abs(found[1:] - found[0])
        large = change * (span if formula in rates else 1.0) >= 1
        felt |= (large | ((change > FIRST_STEP * before) & (before > 0))).any(axis=1)
    return float(_TRIED[max(int(felt.argmax()) - 1, 0)]) if felt.any() else 1.0


def _sampled_step(centre: Centre, plan: Plan, coordinate: Coordinate, least: float) -> float | None:
    """A step from 0 whose outermost point changes the paths as much as other first steps do.

    If no value changes them so much, it is the least that surely moves the quantity, or None.
    """
    base, seen = centre.level(plan.levels[0]), None
    usual, usual_error = centre.value_of([base])
    # These paths show a move that is small beside a first step, if they are cheap enough.
    ample = base.paths * np.divide(SURE_ERRORS * usual_error, FIRST_STEP**2 * usual) ** 2
    paths = max(int(np.fmin(ample, NEGLIGIBLE_WORK / base.cost)), FEWEST_PATHS)
    at_zero = centre.probe(plan, coordinate, 0.0, paths) if paths > base.paths else None
    at_zero = at_zero or base
    usual, usual_error = centre.value_of([at_zero])
    for value in _TRIED[(least <= _TRIED) & (least * MAX_COUNT > _TRIED)].tolist():
        if not (level := centre.probe(plan, coordinate, value, paths)):
            break
        moved, error = centre.value_of([level])
        move, noise = abs(moved - usual), math.hypot(usual_error, error)
        # The noise counts too, so that few paths cannot hide a large move.
        change = np.fmax((move + noise) / abs(usual or math.inf), _change(centre, at_zero, level))
        if change > FIRST_STEP:
            return float(value * REACH * FIRST_STEP / change / Stencil.one_sided().offsets.max())
        seen = seen or (value if move > SURE_ERRORS * noise else None)
    return seen


def _change(centre: Centre, usual: Level, moved: Level) -> float:
    """The largest relative change in the paths' firings or in the observables' means.

    A statistic such as a spread may hardly move while these change greatly.
    """
    quantities, before = centre.problem.quantities, usual.summary.sides
    first = quantities.first_moments
    means, spreads = before.mean[0, 0, first], np.sqrt(before.variance[0, 0, first])
    sizes = np.maximum(np.abs(means + quantities.centres[0]), spreads)
    shifts = np.abs(moved.summary.sides.mean[0, 0, first] - means)
    # What was always 0 has no size, so any shift in it counts as just large enough.
    shares = np.nan_to_num(shifts / sizes, posinf=REACH * FIRST_STEP)
    return float(max(*shares, abs(moved.events - usual.events) / max(usual.events, 1.0)))
