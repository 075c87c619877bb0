"""Test ratings that stay on the workers, which send back tallies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mccli.backends.dask.blocks import ClusterBlocks
from mccli.backends.dask.messages import ByPart
from mccli.backends.dask.ranking import ClusterRanker
from mccli.data import IdIndex, Ratings
from mccli.entries import Block, Dataset
from mccli.model import Model, SeenRows, rows_of, seen_rows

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


class ClusterHeldOut:
    """`HeldOut` ratings from `load_ratings`, with a part for each block."""

    def __init__(self, model: Model, test: Dataset) -> None:
        assert isinstance(test.entries.blocks, ClusterBlocks)
        self.model, self.value_range = model, test.value_range
        self.implicit, self.mean = (
            test.implicit,
            float(test.entries.moments()[0] / test.entries.counts(0).sum()),
        )
        self._blocks = blocks = test.entries.blocks
        self._setting = blocks.cluster.share(
            _Setting(replace(model, seen=None, rated=None, ranking=None), test.ids, test.modes)
        )
        users = np.split(np.arange(test.shape[0]), blocks.firsts[1:])
        self._seen = ByPart([_seen_of(model, test.ids[0].take(own)) for own in users])

    def gather(self, function: Callable[..., T], *args: Any) -> list[T]:
        return self._blocks.gather(_on_block, self._setting, self._seen, function, *args)

    def ranker(self, model: Model, rank_by: str) -> ClusterRanker:
        return ClusterRanker.on(self._blocks.cluster, model, rank_by)
