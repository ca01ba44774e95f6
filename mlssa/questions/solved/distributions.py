"""Distributions of one quantity, and joint ones of two, from the master equation."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlssa.budgets import MOST_NUMBERS
from mlssa.deterministic.rate_equations import Floats
from mlssa.estimation.estimands.diagnostics import cut_off_notice
from mlssa.master_equation.limits import Steps, Unsolvable
from mlssa.master_equation.stepping import Accuracy
from mlssa.questions.solved.law import Law
from mlssa.questions.solved.passes import Excess, Passes
from mlssa.questions.solved.posed import Posed

_MOST_LOSS = 1e-7  # whatever the target, since the tails are what an exact distribution is for
_NO_CHANCE = 1e-250  # The kernels keep a trace of probability in every state.
_MOST_CELLS = 4 * MOST_NUMBERS  # of a joint table


class SolvedDistribution(Passes[Any]):
    """estimand: the class whose `tabulated` makes outcomes into the fields of its result."""

    def __init__(self, posed: Posed, estimand: Any) -> None:
        self._goal = posed.request.target.half_width or 0.0
        super().__init__(posed, self._goal, posed.long_run)
        self.accuracy = Accuracy(min(self.accuracy.lost, _MOST_LOSS), self.accuracy.step)
        self._estimand = estimand
        self._earlier: tuple[Floats, Floats] | None = None

    def _pass(self) -> Steps[Excess]:
        posed, laws = self.posed, list[Law]()
        yield from posed.solve(posed.course(self.accuracy), laws.append)
        law = self._defined(laws[0], self.request.times[0])
        held = law.chances > _NO_CHANCE
        outcomes, chances = law.observed[held], law.chances[held] / law.chances[held].sum()
        if np.prod([len(np.unique(column)) for column in outcomes.T]) > _MOST_CELLS:
            raise Unsolvable(f"the table of the distribution would have over {_MOST_CELLS:,} cells")
        causes = law.lost, 2 * law.error + law.round_off, law.cdf_error
        self.is_estimated = posed.long_run and not (posed.is_whole or posed.passage_times)
        gap = self._gap(outcomes, chances) if self.is_estimated else 0.0
        half_width = min(sum(causes) + gap, 1.0)
        self.converged = half_width <= self._goal
        self.fields = self._estimand.tabulated(posed.quantities, outcomes, chances)
        solved = self.request.shaped(posed.by_rate_equations)
        self.fields |= {"half_width": half_width, "rate_equations": solved}
        self.notices = [*cut_off_notice(posed.problem, posed.waiting[None])]
        return Excess(*(cause / self._goal for cause in causes))

    def refine_bins(self, factor: float) -> bool:
        passages = self.posed.passage_times
        return bool(passages and passages.refine(np.empty((2, 0)), np.empty(0), factor))

    def _gap(self, outcomes: Floats, chances: Floats) -> float:
        """The total variation from the last pass, which bounds that of any probability."""
        earlier, self._earlier = self._earlier, (outcomes, chances)
        if earlier is None:
            return 1.0
        keys = np.zeros(len(chances) + len(earlier[1]), np.int64)
        for column in np.concatenate([outcomes, earlier[0]]).T:
            keys = keys * len(keys) + np.unique(column, return_inverse=True)[1]
        places = np.unique(keys, return_inverse=True)[1]
        return float(np.abs(np.bincount(places, np.append(chances, -earlier[1]))).sum() / 2)
