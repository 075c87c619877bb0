"""Questions about the cells that a model was trained on."""

import numpy as np

from mccli.data import index_counts, ranges, search_rows
from mccli.model.model import Model, Seen, SeenRows
from mccli.model.stored_ratings import StoredRatings
from mccli.runtime import Array, Indices, Offsets


def seen_rows(model: Model) -> SeenRows:
    """A matrix model's seen cells in memory; none if it does not list them."""
    if model.seen is None:
        return SeenRows(np.zeros(model.shape[0] + 1, np.int64), np.zeros(0, np.int32))
    return SeenRows.gather(model.seen)


def row_ranges(seen: SeenRows, users: Array) -> tuple[Offsets, Offsets]:
    """Where each user's items start and stop in `seen.indices`. The user -1 has none."""
    known = users >= 0
    return seen.indptr[users] * known, seen.indptr[users + 1] * known


def cells_of(seen: SeenRows, users: Array) -> tuple[Offsets, Indices]:
    """The seen cells of `users`, as positions in `users` and items."""
    starts, stops = row_ranges(seen, users)
    counts = stops - starts
    return np.repeat(np.arange(len(users)), counts), seen.indices[ranges(stops, counts)]


def rows_of(seen: Seen, users: Array) -> SeenRows:
    """A row for each of `users`, in their order. That of the user -1 is empty."""
    if isinstance(seen, StoredRatings) and (few := seen.few_rows(users)) is not None:
        return SeenRows(*few)
    seen = SeenRows.gather(seen)
    if len(users) and users[0] >= 0 and (np.diff(users) == 1).all():
        indptr = seen.indptr[users[0] : users[-1] + 2]
        return SeenRows(indptr - indptr[0], seen.indices[indptr[0] : indptr[-1]])
    rows, items = cells_of(seen, users)
    return SeenRows(np.searchsorted(rows, np.arange(len(users) + 1)), items)


def contains(seen: SeenRows, users: Array, items: Array) -> Array:
    """Whether each cell is seen."""
    return search_rows(*row_ranges(seen, users), items, lambda at: seen.indices.take(at, mode="clip"))[1]


def item_counts(seen: SeenRows, items: int) -> Offsets:
    """The number of ratings of each item."""
    return index_counts(seen.indices, items)
