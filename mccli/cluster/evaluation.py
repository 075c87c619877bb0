"""Test ratings that stay on the workers, which send back tallies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mccli.cluster.blocks import ClusterBlocks
from mccli.cluster.messages import ByPart
from mccli.cluster.ranking import rows_of
from mccli.data.ids import IdIndex
from mccli.data.ratings import Ratings
from mccli.entries.block import Block
from mccli.entries.dataset import Dataset
from mccli.evaluation.ranking import Liked
from mccli.evaluation.tally import Tally, merge, tally
from mccli.model.model import Model, SeenRows
from mccli.model.seen import seen_rows

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class _Setting:
    """What every worker needs: the model without its seen cells, and the test ratings' ids."""

    model: Model
    ids: tuple[IdIndex, ...]
    modes: tuple[str, ...]


def _on_block(
    block: Block, setting: _Setting, seen: SeenRows | None, function: Callable[..., T], *args: Any
) -> T:
    ids = (setting.ids[0].take(block.first + np.arange(block.users)), *setting.ids[1:])
    test = Ratings(ids, (block.coordinate(0), *block.others), block.values, setting.modes)
    return function(replace(setting.model, seen=seen), test, *args)


def _seen_of(model: Model, users: IdIndex) -> SeenRows | None:
    """The model's seen cells, with every row emptied but those of `users`."""
    if model.seen is None:
        return None
    found = model.ids[0].find(users)
    found = np.sort(found[found >= 0])
    rows, counts = rows_of(seen_rows(model), found), np.zeros(model.shape[0] + 1, np.int64)
    counts[found + 1] = np.diff(rows.indptr)
    return SeenRows(np.cumsum(counts), rows.indices)


class ClusterTest:
    """A model and test ratings from `load_ratings`. No user is split between blocks."""

    def __init__(self, model: Model, test: Dataset) -> None:
        assert isinstance(test.entries.blocks, ClusterBlocks)
        self._blocks = blocks = test.entries.blocks
        self._setting = blocks.cluster.share(_Setting(replace(model, seen=None), test.ids, test.modes))
        users = np.split(np.arange(test.shape[0]), blocks.firsts[1:])
        self._seen = ByPart([_seen_of(model, test.ids[0].take(own)) for own in users])

    def _gather(self, function: Callable[..., T], *args: Any) -> list[T]:
        return self._blocks.gather(_on_block, self._setting, self._seen, function, *args)

    def tally(self) -> Tally:
        return merge(self._gather(tally))

    def liked(self, relevant: float) -> Liked:
        parts = self._gather(Liked.of, relevant)
        users, counts, items = map(
            np.concatenate, zip(*((p.users, p.counts, p.items.indices) for p in parts), strict=True)
        )
        return Liked(users, counts, SeenRows(np.append(0, np.cumsum(counts)), items))
