"""How much work each `--effort` spends. Everything follows from counts, except a rank that memory cuts."""

from dataclasses import dataclass

from mccli.entries import Entries
from mccli.methods.ials.settings import IalsSettings
from mccli.runtime import available_bytes, events

ENTRY_BYTES = 28
FACTOR_BYTES = 12
_LEAST_RANK = 16
_FEWEST_USERS = 2000
_LONGEST_TRIAL = 8


@dataclass(frozen=True)
class Budget:
    rank: int
    most_factors: int  # the rank is halved until all ids together have no more than these
    sweeps: int  # of a last fit that starts from a trial or from an earlier model
    trial_sweeps: int
    search_work: float  # see `trials`
    list_work: float  # the multiply-adds of one validation
    blends: bool = False  # whether validation may add each item's nearest items to the scores

    def trials(self, entries: Entries, rank: int) -> int:
        """After this many trials, only the search for λ goes on. An entry costs as much as 8 factors."""
        return int(self.search_work / (rank * (rank * sum(entries.shape) + 8 * entries.count)))

    def sweeps_of_a_trial(self, entries: Entries, rank: int) -> int:
        """More where they cost little, since too strong a penalty empties the factors only gradually."""
        return min(max(self.trials(entries, rank) // 8, self.trial_sweeps), _LONGEST_TRIAL)

    def users(self, items: int, rank: int) -> int:
        """How many users' lists a validation scores."""
        return max(int(self.list_work / (items * rank)), _FEWEST_USERS)


BUDGETS = {
    "fast": Budget(64, 50_000_000, 2, 2, 0, 2e9),
    "normal": Budget(256, 100_000_000, 3, 2, 1.5e10, 2e10),
    "best": Budget(1024, 400_000_000, 3, 2, 8e11, 4e11, blends=True),
}


def choose_rank(settings: IalsSettings, entries: Entries) -> int:
    """The rank that was given, or else the effort's, halved while the factors would be too large."""
    budget, ids = BUDGETS[settings.effort], sum(entries.shape)
    rank = wanted = min(settings.rank or budget.rank, *entries.shape)
    if settings.rank is not None:
        return rank
    most: float = budget.most_factors
    if (free := available_bytes()) is not None:
        most = min(most, (free - ENTRY_BYTES * entries.count * entries.blocks.share_here) / FACTOR_BYTES)
    while rank * ids > most and rank > _LEAST_RANK:
        rank = max(rank // 2, _LEAST_RANK)
    if rank < wanted:
        events.note(
            f"With {ids:,} users and items, the rank is {rank} in place of {wanted}, to save memory. "
            "--rank chooses another."
        )
    return rank
