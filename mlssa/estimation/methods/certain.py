"""The answer without paths, where no chance reaches the quantities."""

from __future__ import annotations

import numpy as np

from mlssa.deterministic.noise_free import VISIBLE_ERROR
from mlssa.estimation.planning.method import Method, Plan, Solved
from mlssa.estimation.planning.pilots import Budget


class Certain(Method):
    samples = False

    def applies(self, asked: str) -> bool:
        return not np.isnan(self.job.problem.certain).any()

    def propose(self, budget: Budget) -> Plan:
        problem = self.job.problem
        values, errors = problem.certain, problem.solver_errors()
        # If the one value is unsure, then so is the whole of its distribution function.
        unsure = (problem.certain_errors > VISIBLE_ERROR * np.abs(values)).any()
        solved = Solved(values[:, None], np.ones((len(values), 1)), errors, float(unsure))
        return Plan(self, self.job.request.method.replace("auto", "direct"), solved=solved)

    def describe(self, plan: Plan, controlled: int) -> str:
        return "No paths were needed, since the answer cannot vary."
