"""Bayesian matrix factorisation (Salakhutdinov and Mnih), with priors regressed on features as in Macau."""

from dataclasses import dataclass, replace

import numpy as np

from mccli.entries import Entries
from mccli.methods.bpmf.averaging import unknown_variances
from mccli.methods.bpmf.gibbs import Sampler, sample
from mccli.methods.bpmf.priors import Regressors
from mccli.methods.bpmf.regressors import regressors, side_features, time_features
from mccli.methods.method import Fit, Method
from mccli.methods.problem import Problem
from mccli.methods.settings import Settings
from mccli.methods.tuning import Chosen, Tuner
from mccli.model import Uncertainty
from mccli.runtime import MAX_RANK
from mccli.solvers import Solution


@dataclass(frozen=True)
class _Budget:
    ranks: tuple[int, int]  # for sparse data, and for data with many ratings for each id
    sweeps: int  # at a million ratings
    trial_sweeps: int
    features: int
    power_steps: int
    chains: int = 1
    uses_times: bool = False


_BUDGETS = {
    "fast": _Budget((16, 16), 24, 8, 48, 2),
    "normal": _Budget((16, 32), 72, 12, 96, 3, chains=2),
    "best": _Budget((32, 64), 400, 24, 192, 6, chains=4, uses_times=True),
}
_MANY_RATINGS = 48
# A trial that lowers the error by this share has met either too low a rank or a chain that is still moving.
_LARGE_GAIN = 0.03
_SMALL_GAIN = 0.005
_MOST_TRIALS = 12
_SHORTEST_CHAIN = 30


def _sweeps(budget: _Budget, entries: Entries) -> int:
    """Larger data gets fewer sweeps: each costs more, and its draws are less noisy."""
    work = entries.count + 10 * sum(entries.shape)
    return round(budget.sweeps * min(max((1e6 / work) ** 0.4, 0.4), 3))


class _Solver:
    """Keeps the regressors of the entries that it last saw, since all trials share them."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings, self._budget = problem, settings, _BUDGETS[settings.effort]
        self._side = [side_features(problem, mode) for mode in (0, 1)]
        self.settles_quickly = False  # whether trials have shown that a short chain is enough
        self._known: dict[Entries, tuple[Regressors, Regressors]] = {}

    def __call__(self, entries: Entries, chosen: Chosen, start: Solution | None, final: bool) -> Solution:
        problem, settings, budget = self._problem, self._settings, self._budget
        sweeps = _sweeps(budget, entries) if final else budget.trial_sweeps
        if settings.iterations is not None:
            sweeps = settings.iterations if final else min(sweeps, settings.iterations)
        if entries not in self._known:
            self._known.clear()
            # A handful of sweeps would take less time than the larger embedding.
            brief = _BUDGETS["fast"] if final and sweeps <= _BUDGETS["fast"].sweeps else budget
            # The times are those of all entries, so a fit that holds some out does without them.
            timed = budget.uses_times and entries is problem.entries
            times = [time_features(problem, mode) if timed else [] for mode in (0, 1)]
            self._known[entries] = regressors(
                entries, self._side, brief.features, brief.power_steps, problem.seed, times
            )
        rank = min(chosen["rank"], *entries.shape)
        sampler = Sampler(entries, self._known[entries], rank, settings.center == "biases", problem.seed)
        chains = (
            min(budget.chains, max(sweeps // _SHORTEST_CHAIN, 1)) if final and self.settles_quickly else 1
        )
        if chains > 1 and problem.warm is None:
            start = None  # Fresh chains average to a better model than the trials' widened one.
        burn_in = (3 if start and chains == 1 else 4 + sweeps // chains // 10) if final else sweeps
        return sample(sampler, start, sweeps, chains, min(burn_in, sweeps // 2), problem.checkpoints)


def _uncertainty(solution: Solution, entries: Entries) -> Uncertainty:
    unknown = unknown_variances(solution.factors(entries.shape), entries.sizes)
    noise = [np.append(rows, rows.mean()) for rows in solution.state["noise"]]
    variance = [
        np.append(rows, rows.mean() + more)
        for rows, more in zip(solution.state["variance"], unknown, strict=True)
    ]
    return Uncertainty(*(array.astype(np.float32) for array in noise + variance))


def _fit(problem: Problem, settings: Settings) -> Fit:
    solver = _Solver(problem, settings)
    tuner = Tuner(problem, solver)
    per_id = problem.entries.count / sum(np.count_nonzero(sizes) for sizes in problem.entries.sizes)
    rank = min(settings.rank or _BUDGETS[settings.effort].ranks[int(per_id >= _MANY_RATINGS)], *problem.shape)
    if (settings.rank is None or (problem.must_validate and problem.valid is None)) and tuner.possible:
        # Half the rank gets the chain under way at less cost, and shows what the other half gains.
        before, trial = tuner.trial({"rank": max(rank // 2, 1)}), tuner.restart({"rank": rank})
        while trial.error < before.error * (1 - _LARGE_GAIN) and len(tuner.trials) < _MOST_TRIALS:
            if settings.rank is None and before.settings["rank"] < rank <= per_id:
                rank = min(2 * rank, MAX_RANK, *problem.shape)
            before, trial = trial, tuner.trial({"rank": rank}, margin=_SMALL_GAIN)
        solver.settles_quickly = len(tuner.trials) == 2
    fit = tuner.finish({"rank": rank})
    return replace(fit, uncertainty=_uncertainty(fit.solution, problem.entries))


METHOD = Method(
    _fit,
    side=("user_features", "item_features", "user_graph", "item_graph"),
    entry_bytes=20,
    factor_bytes=110,
)
