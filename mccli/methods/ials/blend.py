"""Each item's nearest items by co-occurrence, which catch the narrow tastes that factors blur."""

import numpy as np

from mccli.entries import Block, Entries
from mccli.errors import InputError
from mccli.methods.ials.budget import BUDGETS
from mccli.methods.ials.settings import IalsSettings
from mccli.methods.problem import Problem
from mccli.model import Neighbours
from mccli.runtime import Array

NEAREST = 50
LONGEST_HISTORY = 1000  # A user's pairs grow as the square of their items, and say ever less.
_WEIGHTS = (0.0, *(2 ** (step / 2) for step in range(-16, 7)))


def _has_weights(block: Block) -> bool:
    return len(block.weights) > 0


def weights_to_try(settings: IalsSettings, problem: Problem) -> tuple[float, ...]:
    """The values of `--blend` to choose from, in ascending order. It is empty where there will be no blend.

    Entries that are held out at random cannot judge a blend: they lie so close to the training entries that
    they favour it even where it makes the lists worse.
    """
    tunes = BUDGETS[settings.effort].blends and (problem.by_time or problem.valid is not None)
    if settings.blend == 0 or (settings.blend is None and not tunes):
        return ()
    if not any(problem.entries.blocks.gather(_has_weights)):
        return (settings.blend,) if settings.blend else _WEIGHTS
    if settings.blend:
        raise InputError(
            "--blend counts all of a user's ratings alike, and these have weights.",
            "Give --blend 0, or leave the weights out.",
        )
    return ()


def nearest_in_rows(indptr: Array, history: Array, size: int) -> Neighbours:
    """The similarity of items i and j is Σ 1 / √(a shared user's entries), over √(i's entries × j's)."""
    from scipy.sparse import csr_array

    from mccli.kernels.cooccurrence import most_shared

    lengths = np.diff(indptr)
    by_user = csr_array((np.ones(len(history), bool), history, indptr), shape=(len(lengths), size))
    by_item, voting = by_user.tocsc(), lengths <= LONGEST_HISTORY
    votes, scales = (
        (np.maximum(counts, 1) ** -0.5).astype(np.float32) for counts in (lengths, np.diff(by_item.indptr))
    )
    voters = np.append(0, np.cumsum(lengths * voting)), history[np.repeat(voting, lengths)]
    items, sums = most_shared((by_item.indptr, by_item.indices), voters, votes, scales, NEAREST)
    return Neighbours(items, sums * scales[:, None])


def _nearest_in(block: Block) -> Neighbours:
    return nearest_in_rows(block.indptr, block.others[0], block.shape[1])


def nearest_items(entries: Entries) -> Neighbours:
    """With their similarities as the lifts."""
    return entries.on_one_machine(_nearest_in)
