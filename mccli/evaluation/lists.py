"""How well top-N lists find the items that users went on to like."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mccli.data import Ratings
from mccli.evaluation.held_out import HeldOut
from mccli.evaluation.metrics import ratio
from mccli.model import Model, SeenRows, contains, coordinates, require_matrix, seen_rows
from mccli.ranking import RANKINGS, TopNRanker, blocks_of
from mccli.runtime import Array, events


@dataclass(frozen=True, eq=False)
class Liked:
    """The test users who liked something new: their model indices, and those items.

    `counts` includes items that the model does not know. No list can hold them, so they are misses.
    """

    users: Array
    counts: Array
    items: SeenRows

    @staticmethod
    def of(model: Model, test: Ratings, relevant: float) -> "Liked":
        users, items = coordinates(model, test)
        keep = (test.values >= np.float32(relevant)) & ~contains(seen_rows(model), users, items)
        _, first, rows = np.unique(test.coords[0][keep], return_index=True, return_inverse=True)
        counts, items = np.bincount(rows), items[keep]
        cells = SeenRows(np.append(0, np.cumsum(counts)), items[np.lexsort((items, rows))])
        return Liked(users[keep][first], counts, cells)

    @staticmethod
    def joined(parts: Sequence["Liked"]) -> "Liked":
        """Parts that share no user, as one."""
        users, counts, items = map(
            np.concatenate, zip(*((p.users, p.counts, p.items.indices) for p in parts), strict=True)
        )
        return Liked(users, counts, SeenRows(np.append(0, np.cumsum(counts)), items))


@dataclass(frozen=True, eq=False)
class ListTally:
    """Sums over users. Those of parts add up to that of the whole, if no user is split between parts."""

    users: int
    sums: Array  # precision, recall and NDCG
    listed: Array  # for each item, whether some list holds it

    def __add__(self, other: "ListTally") -> "ListTally":
        return ListTally(self.users + other.users, self.sums + other.sums, self.listed | other.listed)

    def figures(self) -> dict[str, float | None]:
        means = [ratio(total, self.users) for total in self.sums]
        coverage = float(self.listed.mean()) if self.users else None
        return dict(zip(("precision", "recall", "ndcg", "coverage"), [*means, coverage], strict=True))


def tally_lists(ranker: TopNRanker, liked: Liked, top: int, items: int) -> ListTally:
    """Score the lists of `ranker`, which has `items` items. NDCG's ideal list is cut at `top` too."""
    sums, listed = np.zeros(3), np.zeros(items, bool)
    discounts = 1 / np.log2(2 + np.arange(min(top, max(items, liked.counts.max(initial=0)))))
    for block in blocks_of(len(liked.users), min(top, items)):
        lists, counts = ranker.top(liked.users[block], top), liked.counts[block]
        rows, places = np.nonzero(lists >= 0)
        listed[lists[rows, places]] = True
        hits = contains(liked.items, block.start + rows, lists[rows, places])
        rows, places = rows[hits], places[hits]
        ideal = np.cumsum(discounts)[counts.clip(max=top) - 1]
        sums += (len(rows) / top, (1 / counts[rows]).sum(), (discounts[places] / ideal[rows]).sum())
        events.progress("Ranking", block.start + len(counts), len(liked.users))
    return ListTally(len(liked.users), sums, listed)


def default_relevant(model: Model, value_range: tuple[float, float]) -> float:
    """The high value of binary data; otherwise the start of the scale's top quarter, which is 4 of 1 to 5."""
    if model.likelihood.classes is not None:
        return model.likelihood.classes[1]
    low, high = model.scale or value_range
    return low + 0.75 * (high - low)


def list_figures(test: HeldOut, top: int, relevant: float | None = None, seed: int = 0) -> dict[str, Any]:
    """The figures of `mccli evaluate --top`. A test rating of at least `relevant` is one to find."""
    require_matrix(model := test.model)
    relevant = default_relevant(model, test.value_range) if relevant is None else relevant
    liked = Liked.joined(test.gather(Liked.of, relevant))
    if len(liked.users) == 0:
        events.warn(
            f"No new test rating is {relevant:g} or more, so no list can be scored. Lower --relevant."
        )
    rankings = {
        name: tally_lists(test.ranker(name, seed), liked, top, model.shape[1]).figures() for name in RANKINGS
    }
    return {"top": top, "relevant": relevant, "ranked_users": len(liked.users), "rankings": rankings}
