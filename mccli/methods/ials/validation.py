"""The NDCG of lists for a sample of the users who have held-out entries."""

from dataclasses import dataclass, replace

import numpy as np

from mccli.entries import Block, Entries, fetch_rows
from mccli.evaluation import Liked, tally_block
from mccli.model import SeenRows, contains, rows_of
from mccli.ranking import ItemTable, blocks_of
from mccli.runtime import Array, Floats

TOP = 10
DEEP = 50  # Longer lists cost no more to find, and chance moves their NDCG far less, so they decide a search.


def _relevant(block: Block, lowest: float) -> Block:
    return replace(block, weights=(block.values >= np.float32(lowest)).astype(np.float32)).with_weight()


@dataclass(frozen=True, eq=False)
class Validation:
    """Row r of `seen` and of `liked` is that of the user `users[r]`."""

    users: Array
    seen: SeenRows
    liked: Liked
    counts: Floats  # the training entries of each item

    @staticmethod
    def of(train: Entries, held: Entries, lowest: float, keys: Array, most: int) -> "Validation | None":
        """For up to `most` users with a held-out value of at least `lowest`: those with the least `keys`."""
        held = replace(held, blocks=held.blocks.derive(_relevant, lowest))
        users = np.flatnonzero(held.sizes[0] * train.sizes[0])
        users = np.sort(users[np.argsort(keys[users], kind="stable")[:most]])
        seen, cells = fetch_rows(train, users), fetch_rows(held, users)
        rows = np.repeat(np.arange(len(users)), np.diff(cells.indptr))
        new = ~contains(seen, rows, cells.indices)
        rows, items = rows[new], cells.indices[new]
        kept, counts = np.unique(rows, return_counts=True)
        if len(kept) == 0:
            return None
        liked = SeenRows(np.append(0, np.cumsum(counts)), items[np.lexsort((items, rows))])
        sample = Liked(np.arange(len(kept)), counts, liked)
        return Validation(users[kept], rows_of(seen, kept), sample, train.sizes[1])

    def _ndcg(self, users: Floats, items: Floats) -> list[float]:
        """At `TOP` and at `DEEP`."""
        table, totals = ItemTable(items, np.arange(len(items))), np.zeros(2)
        for block in blocks_of(len(users), DEEP):
            lists = table.top(users[block], DEEP, rows_of(self.seen, self.liked.users[block]))[0]
            totals += [
                tally_block(lists, self.liked, block.start, top, len(items)).sums[2] for top in (TOP, DEEP)
            ]
        return (totals / len(users)).tolist()

    def figures(self, users: Floats, items: Floats) -> dict[str, float]:
        """Of the lists of these factors."""
        return dict(zip(("valid_ndcg", "deep_ndcg"), self._ndcg(users[self.users], items), strict=True))

    def popular_ndcg(self) -> float:
        """Of listing the items with the most entries."""
        return self._ndcg(np.ones((len(self.users), 1), np.float32), self.counts[:, None])[0]
