"""The search that every method shares: warm-started trials against held-out entries, then a refit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar

from mccli import events
from mccli.entries.entries import Entries
from mccli.methods.method import Fit
from mccli.methods.problem import Problem
from mccli.solvers.solution import Solution, require_finite

T = TypeVar("T")
Chosen = dict[str, Any]  # settings by flag name, in the user's units
Start = Literal["last", "best", "cold"]

# solve(entries, chosen, start, final): a trial may stop early, and the final fit should not.
Solve = Callable[[Entries, Chosen, Solution | None, bool], Solution]


@dataclass(frozen=True)
class Trial:
    """One fit and its held-out RMSE, in standard units."""

    settings: Chosen
    rank: int
    error: float
    details: dict[str, Any]
    is_best: bool  # when it was made


@dataclass
class _Search:
    """All that a checkpoint needs. On resuming, the trials are replayed from here without being solved."""

    trials: list[Trial] = field(default_factory=list)
    last: Solution | None = None
    best: Solution | None = None
    remembered: dict[str, Any] = field(default_factory=dict)


class Tuner:
    """Runs trials and keeps the best.

    A method's search must branch only on `Trial`s, on `train` and on what `once` returns. A resumed search
    then takes the same turns.
    """

    def __init__(self, problem: Problem, solve: Solve) -> None:
        self._problem = problem
        self._solve = solve
        self._search: _Search = problem.checkpoints.restore("search") or _Search()
        self.trials: list[Trial] = []

    @cached_property
    def _split(self) -> tuple[Entries, Entries] | None:
        split = self._problem.split()
        if split is None:
            events.note("There are too few ratings to hold any out, so cautious settings are used untuned.")
        return split

    @property
    def possible(self) -> bool:
        """Whether there are held-out entries to tune on."""
        return self._split is not None

    @property
    def train(self) -> Entries:
        """The entries that trials are fitted on."""
        return self._split[0] if self._split else self._problem.entries

    @property
    def best(self) -> Trial:
        return next(trial for trial in reversed(self.trials) if trial.is_best)

    def once(self, name: str, compute: Callable[[Solution | None], T]) -> T:
        """`compute(the best solution so far)`, kept in checkpoints under a name that is used only here."""
        if name not in self._search.remembered:
            self._search.remembered[name] = compute(self._search.best)
        return self._search.remembered[name]

    def trial(self, chosen: Chosen, start: Start = "last", margin: float = 0.0) -> Trial:
        """Fit with these settings. To become the best, a trial must lower the error by the share `margin`.

        A negative margin lets a simpler model win although it is slightly worse.
        """
        assert self._split is not None
        search, problem = self._search, self._problem
        if len(self.trials) == len(search.trials):
            begin = {"last": search.last, "best": search.best, "cold": None}[start]
            solution = self._solve(self.train, chosen, begin, False)
            error = require_finite(problem.error(self._split[1], solution))
            is_best = not self.trials or error < self.best.error * (1 - margin)
            search.trials.append(Trial(dict(chosen), solution.rank, error, solution.details, is_best))
            search.last, search.best = solution, solution if is_best else search.best
            problem.checkpoints.offer("search", search)
        self.trials.append(search.trials[len(self.trials)])
        events.progress("tuning", len(self.trials), valid_rmse=self.best.error * problem.output_unit)
        return self.trials[-1]

    def walk(
        self, path: Iterable[Chosen], start: Start = "last", patience: int = 1, margin: float = 1e-4
    ) -> Trial:
        """Follow a path, each trial starting from the one before, until `patience` in a row fail to win."""
        misses = 0
        for chosen in path:
            misses = 0 if self.trial(chosen, start, margin).is_best else misses + 1
            if misses >= patience:
                break
            start = "last"
        return self.best

    def refine(self, name: str, factor: float, most: int = 8) -> Trial:
        """Multiply one of the best settings by `factor` while that helps, or else divide it."""
        origin = self.best
        for ratio in (factor, 1 / factor):
            values = geometric(origin.settings[name] * ratio, ratio, most)
            if self.walk(({**origin.settings, name: value} for value in values), "best") is not origin:
                break
        return self.best

    def finish(self, untuned: Chosen) -> Fit:
        """Fit on all entries with the best settings, or with `untuned` if there were no trials."""
        problem = self._problem
        # An earlier model has seen the held-out entries, so a trial never starts from it.
        if not self.trials and problem.must_validate and problem.valid is None and self.possible:
            self.trial(untuned, "cold")
        chosen = self.best.settings if self.trials else untuned
        start = problem.warm or self._search.best
        self._search.last = None
        self.__dict__.pop("_split", None)  # The tuning copy of the entries is not needed any more.
        solution = self._solve(problem.entries, chosen, start, True)
        error = self.best.error if self.trials else None
        if problem.valid is not None:
            error = problem.error(problem.valid, solution)
        trace = [
            {"settings": trial.settings, "rank": trial.rank, "valid_rmse": trial.error * problem.output_unit}
            for trial in self.trials
        ]
        return Fit(solution, dict(chosen), error, trace)


def geometric(first: float, ratio: float, count: int) -> Iterator[float]:
    """`first`, `first · ratio`, and so on."""
    return (first * ratio**step for step in range(count))
