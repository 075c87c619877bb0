"""The best unseen items for users, and the items most like a given one, in the model's indices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from mccli.errors import InputError
from mccli.model import (
    Model,
    Seen,
    SeenRows,
    contains,
    in_common_unit,
    item_counts,
    require_matrix,
    rows_of,
    seen_rows,
    spectrum,
    stacked_factors,
    total_bias,
)
from mccli.ranking.item_table import ItemTable, best_cells
from mccli.runtime import Array, Floats, Indices

RankBy = Literal["rating", "likely", "popular"]
RANKINGS: tuple[RankBy, ...] = get_args(RankBy)

_BLOCK_ROWS = 1 << 18
_BLOCK_USERS = 1 << 14
_GATHERED_VALUES = 1 << 18


def blocks_of(count: int, top: int) -> Iterator[slice]:
    """Runs of `count` lists that are small enough to hold at once. There is at least one."""
    step = min(max(_BLOCK_ROWS // max(top, 1), 1), _BLOCK_USERS)
    return (slice(start, start + step) for start in range(0, max(count, 1), step))


def row_numbers(cells: SeenRows) -> Array:
    """The row of each cell."""
    return np.repeat(np.arange(len(cells.indptr) - 1), np.diff(cells.indptr))


def as_rows(rows: Array, items: Array, count: int) -> SeenRows:
    """Cells in any order, which may repeat, as `count` rows."""
    keys = np.sort(rows.astype(np.int64) << 32 | items)
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return SeenRows(np.searchsorted(keys >> 32, np.arange(count + 1)), keys.astype(np.int32))


def united(first: SeenRows, second: SeenRows | None) -> SeenRows:
    """The cells of either, row by row."""
    if second is None or len(second.indices) == 0:
        return first
    rows = np.concatenate([row_numbers(first), row_numbers(second)])
    return as_rows(rows, np.concatenate([first.indices, second.indices]), len(first.indptr) - 1)


def _all_tied(model: Model) -> bool:
    """Whether the model's own scores give no order of the items: they are equal, or differ by noise alone."""
    model = in_common_unit(model)
    if model.training.rating_std == 0 and not model.ranks_only:
        return True
    terms = [term for term in model.terms if (term.rank or term.mode == 1) and term.left.any()]
    sides = (term.left if term.right is None else term.right for term in terms)
    return not any((side[:64] != side[:1]).any() or (side != side[:1]).any() for side in sides)


def order_of(model: Model, rank_by: str) -> str:
    """The ranking that lists follow for `rank_by`. Tied scores give way to the next best order."""
    if rank_by not in RANKINGS:
        raise InputError(f"--rank-by cannot be {rank_by!r}.", f"Give one of {', '.join(RANKINGS)}.")
    if model.ranks_only:
        return "popular" if rank_by == "popular" or _all_tied(model) else "likely"
    if rank_by == "popular" or (rank_by == "rating" and (model.seen is None or not _all_tied(model))):
        return rank_by
    has_cells = model.ranking is not None or model.training.ratings or len(seen_rows(model).indices)
    return "likely" if model.seen is not None and has_cells else "rating"


def _popularity(model: Model) -> Floats:
    """Each item's place among the numbers of ratings, which float32 holds exactly."""
    counts = item_counts(seen_rows(model), model.shape[1])
    return np.unique(counts, return_inverse=True)[1].astype(np.float32)


@dataclass(frozen=True, eq=False)
class TopNRanker:
    """One order of the items for every user. Build it once, then ask for any users in any parts.

    A score is a user's factors, followed by a 1 if `items` has a column of biases, times an item's. It is
    taken before link and clip. Where `items` has neighbours, the lifts from the user's seen items are added.
    """

    seen: Seen
    user_factors: Floats
    new_user: Floats
    items: ItemTable
    popular_in: Model | None = None  # if given, users whose factors are all zero get its most popular items

    @staticmethod
    def of(model: Model, rank_by: str = "rating", allowed: Array | None = None) -> "TopNRanker":
        """Rank the items under the mask `allowed`, or all of them. `rank_by` comes from `order_of`."""
        require_matrix(model := in_common_unit(model))
        seen, (users, items) = model.seen or seen_rows(model), model.shape
        indices = np.arange(items) if allowed is None else np.flatnonzero(allowed)
        if rank_by == "popular":
            table = ItemTable(_popularity(model)[:, None], indices)
            return TopNRanker(seen, np.zeros((users, 0), np.float32), np.zeros(0, np.float32), table)
        if rank_by == "likely":
            term = model.ranking_term
            assert model.ranking is not None and term is not None and term.right is not None
            table = ItemTable(term.right, indices, model.ranking.neighbours)
            return TopNRanker(seen, term.left, term.left[0] * 0, table, model)
        (left, right), bias = stacked_factors(model.terms, model.shape), total_bias(model.terms, 1, items)
        # Without item biases a new user's predictions are all equal, so the average user orders them.
        new_user = np.zeros(left.shape[1], np.float32) if bias.any() else left.mean(axis=0)
        return TopNRanker(seen, left, new_user, ItemTable(np.column_stack([right, bias]), indices))

    def factors_of(self, users: Array) -> Floats:
        """What the items' factors are multiplied by, for each user. The user -1 is a new one."""
        rank = self.user_factors.shape[1]
        left = np.ones((len(users), self.items.factors.shape[1]), np.float32)
        left[:, :rank] = self.user_factors[users]
        left[(users < 0) | ~left[:, :rank].any(axis=1), :rank] = self.new_user
        return left

    def seen_by(self, users: Array) -> SeenRows:
        """A row of seen items for each user."""
        return rows_of(self.seen, users)

    def best(self, left: Floats, top: int, skipped: SeenRows, seen: SeenRows) -> Indices:
        """The lists of rows from `factors_of` and `seen_by`."""
        return self.items.top(left, top, skipped, seen)[0]

    def top(
        self, users: Array, top: int, excluded: SeenRows | None = None, offered: SeenRows | None = None
    ) -> Indices:
        """A row of items for each user, best first, filled with -1.

        `excluded` and `offered` have a row for each of `users`: items to leave out, and the only ones
        to list.
        """
        left, seen = self.factors_of(users), self.seen_by(users)
        skipped = united(seen, excluded)
        if offered is None:
            lists = self.best(left, top, skipped, seen)
        else:
            rows, items = self.open_cells(offered, skipped)
            scores = _pair_scores(left, self.items.factors, rows, items)
            if self.items.neighbours is not None:
                scores += self.items.neighbours.at(seen.indptr, seen.indices, rows, items)
            lists = best_cells(rows, items, scores, len(users), min(top, len(self.items.indices)))[0]
        if self.popular_in is not None and len(blank := np.flatnonzero(~left.any(axis=1))):
            own = (cells and rows_of(cells, blank) for cells in (skipped, offered))
            lists[blank] = self._popular.top(np.full(len(blank), -1), top, *own)
        return lists

    @cached_property
    def _popular(self) -> "TopNRanker":
        assert self.popular_in is not None
        ranker = TopNRanker.of(self.popular_in, "popular")
        return replace(ranker, items=ItemTable(ranker.items.factors, self.items.indices))

    def open_cells(self, offered: SeenRows, skipped: SeenRows) -> tuple[Array, Indices]:
        """The rows and items of the `offered` cells that a list may hold."""
        rows, allowed = row_numbers(offered), np.zeros(len(self.items.factors), bool)
        allowed[self.items.indices] = True
        keep = allowed[offered.indices] & ~contains(skipped, rows, offered.indices)
        return rows[keep], offered.indices[keep]


def _pair_scores(left: Floats, right: Floats, rows: Array, items: Array) -> Floats:
    scores, step = np.empty(len(rows), np.float32), max(_GATHERED_VALUES // max(left.shape[1], 1), 1)
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        scores[part] = np.multiply(left[rows[part]], right[items[part]], dtype=np.float64).sum(axis=1)
    return scores


def _item_vectors(model: Model) -> Floats:
    left, right = stacked_factors(model.terms, model.shape)
    if model.ranks_only:  # Its penalty already balances the two sides.
        return right.copy()
    values, transform = spectrum(left, right)
    return right @ (transform / np.sqrt(values)).astype(np.float32)


def similar_items(
    model: Model, items: Array, top: int, allowed: Array | None = None
) -> Iterator[tuple[slice, Indices, Floats]]:
    """For each run of `items`, rows of the most similar other items, filled with -1, and their cosines.

    An item's vector is its row of V √S, where U S Vᵀ is the sum of the product terms, so it does not depend
    on how a method splits the product between its factors. An item with no factors is like no other.
    """
    require_matrix(model := in_common_unit(model))
    vectors = _item_vectors(model)
    lengths = np.sqrt(np.einsum("ik,ik->i", vectors, vectors))
    placed = lengths > 0
    vectors /= np.where(placed, lengths, 1)[:, None]
    table = ItemTable(vectors, np.flatnonzero(placed if allowed is None else placed & allowed))
    for block in blocks_of(len(items), min(top, len(table.indices))):
        own = items[block]
        found, cosines = table.top(vectors[own], top, SeenRows(np.arange(len(own) + 1), own))
        found[~placed[own]] = -1
        yield block, found, cosines.clip(-1, 1)
