"""From a matrix's entries to a sampler, and from its result to a model's terms."""

import numpy as np

from mccli.entries import Entries
from mccli.methods.bpmf.averaging import unknown_variances
from mccli.methods.bpmf.gibbs import Sampler
from mccli.methods.bpmf.observations import Observed
from mccli.methods.bpmf.planner import Budget, Plan
from mccli.methods.bpmf.priors import Regressors
from mccli.methods.bpmf.regressors import regressors, side_features, time_features
from mccli.methods.problem import Problem
from mccli.model import Uncertainty
from mccli.solvers import Solution


class Matrix:
    """Users by items. It keeps the regressors that `prepare` last made, since all trials share them."""

    def __init__(self, problem: Problem, with_biases: bool) -> None:
        self._problem, self._with_biases = problem, with_biases
        self._side = [side_features(problem, mode) for mode in (0, 1)]
        self._regressors: tuple[Regressors, ...] = ()
        self.whole = problem.entries

    def prepare(self, entries: Entries, plan: Plan, timed: bool) -> Entries:
        """The matrix of some of the problem's entries, for which samplers are wanted next."""
        self._regressors = ()
        self._regressors = self._regressors_of(entries, plan, timed)
        return entries

    def _regressors_of(self, matrix: Entries, plan: Plan, timed: bool) -> tuple[Regressors, Regressors]:
        times = [time_features(self._problem, mode) if timed else [] for mode in (0, 1)]
        width = plan.features
        if self._problem.loss.classifies:  # With a feature for each row, probabilities are too sure.
            width = min(width, max(matrix.shape) // 10 + 1)
        return regressors(matrix, self._side, width, plan.power_steps, self._problem.seed, times)

    def sampler(self, observed: Observed, rank: int) -> Sampler:
        return Sampler(observed, self._regressors, rank, self._with_biases, self._problem.seed)

    def budget(self, budget: Budget) -> Budget:
        """The budget of plain ratings, changed to suit these."""
        return budget

    def from_model(self, solution: Solution) -> Solution:
        """An earlier model's terms as those of the matrix."""
        return solution

    def for_trial(self, solution: Solution) -> Solution:
        """The sampler's result as terms that the problem's entries can be scored with."""
        return solution

    def for_model(self, solution: Solution) -> tuple[Solution, Uncertainty]:
        """The final terms, from the last result of `for_trial`."""
        unknown = unknown_variances(solution.factors(self.whole.shape), self.whole.sizes)
        noise = [np.append(rows, rows.mean()) for rows in solution.state["noise"]]
        variance = [
            np.append(rows, rows.mean() + more)
            for rows, more in zip(solution.state["variance"], unknown, strict=True)
        ]
        return solution, Uncertainty(*(array.astype(np.float32) for array in noise + variance))
