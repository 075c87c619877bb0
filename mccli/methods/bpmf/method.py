"""Bayesian matrix factorisation (Salakhutdinov and Mnih), with priors regressed on features as in Macau."""

from dataclasses import replace

import numpy as np

from mccli.entries import Entries
from mccli.methods.bpmf.averaging import unknown_variances
from mccli.methods.bpmf.gibbs import Sampler, sample
from mccli.methods.bpmf.observations import Binary, Observed
from mccli.methods.bpmf.priors import Regressors
from mccli.methods.bpmf.regressors import regressors, side_features, time_features
from mccli.methods.bpmf.schedule import BUDGETS, Schedule
from mccli.methods.bpmf.settings import BpmfSettings
from mccli.methods.method import Fit, Method
from mccli.methods.problem import Problem
from mccli.methods.tuning import Chosen, Tuner
from mccli.model import Uncertainty
from mccli.runtime import events
from mccli.solvers import Solution

_OBSERVED = {"square": Observed, "logistic": Binary}


class _Solver:
    """Keeps the regressors of the entries that it last saw, since all trials share them."""

    def __init__(self, problem: Problem, settings: BpmfSettings, schedule: Schedule) -> None:
        self._problem, self._settings, self._schedule = problem, settings, schedule
        self._side = [side_features(problem, mode) for mode in (0, 1)]
        self._known: dict[Entries, tuple[Regressors, Regressors]] = {}

    def __call__(self, entries: Entries, chosen: Chosen, start: Solution | None, final: bool) -> Solution:
        problem, plan = self._problem, self._schedule.plan(entries, start is not None, final)
        if entries not in self._known:
            self._known.clear()
            # The times are those of all entries, so a fit that holds some out does without them.
            timed = self._schedule.budget.uses_times and entries is problem.entries
            times = [time_features(problem, mode) if timed else [] for mode in (0, 1)]
            self._known[entries] = regressors(
                entries, self._side, plan.features, plan.power_steps, problem.seed, times
            )
        rank = min(chosen["rank"], *entries.shape)
        observed = _OBSERVED[problem.loss.name](entries, problem.intercept)
        sampler = Sampler(
            observed, self._known[entries], rank, self._settings.center == "biases", problem.seed
        )
        start = start if plan.continues else None
        return sample(sampler, start, plan.sweeps, plan.chains, plan.burn_in, problem.checkpoints)


def _uncertainty(solution: Solution, entries: Entries) -> Uncertainty:
    unknown = unknown_variances(solution.factors(entries.shape), entries.sizes)
    noise = [np.append(rows, rows.mean()) for rows in solution.state["noise"]]
    variance = [
        np.append(rows, rows.mean() + more)
        for rows, more in zip(solution.state["variance"], unknown, strict=True)
    ]
    return Uncertainty(*(array.astype(np.float32) for array in noise + variance))


def _fit(problem: Problem, settings: BpmfSettings) -> Fit:
    if problem.data.classes is not None and not problem.loss.classifies:
        events.note("The data is binary. With --loss logistic, the predictions are calibrated probabilities.")
    schedule = Schedule(problem, settings, BUDGETS[settings.effort])
    tuner = Tuner(problem, _Solver(problem, settings, schedule))
    fit = tuner.finish({"rank": schedule.choose_rank(tuner)})
    return replace(fit, uncertainty=_uncertainty(fit.solution, problem.entries))


METHOD = Method(
    _fit,
    side=("user_features", "item_features", "user_graph", "item_graph"),
    entry_bytes=20,
    factor_bytes=110,
)
