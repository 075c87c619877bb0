"""Top-N lists on the workers. Each keeps the items' factors, and is sent a run of users at a time."""

from dataclasses import dataclass, replace

import numpy as np

from mccli.backends.dask.cluster import Cluster, Kept
from mccli.backends.dask.messages import ByPart
from mccli.entries import Block, Dataset
from mccli.model import Model, Seen, SeenRows, cells_of
from mccli.ranking import TopNRanker
from mccli.runtime import Array, Floats, Indices

_NO_ROWS = SeenRows(np.zeros(1, np.int64), np.zeros(0, np.int32))


def rows_of(seen: SeenRows, users: Array) -> SeenRows:
    """The rows of `users`, in their order. That of the user -1 is empty."""
    rows, items = cells_of(seen, users)
    return SeenRows(np.searchsorted(rows, np.arange(len(users) + 1)), items)


def _cells_in(block: Block, users: Array) -> tuple[Array, Indices]:
    return cells_of(SeenRows(block.indptr, block.others[0]), block.own_rows(users))


def _fetched_rows(seen: Seen, users: Array) -> SeenRows:
    """`rows_of`, for seen cells that may be on the workers."""
    if not isinstance(seen, Dataset):
        return rows_of(SeenRows.gather(seen), users)
    rows, items = map(np.concatenate, zip(*seen.entries.blocks.gather(_cells_in, users), strict=True))
    order = np.argsort(rows, kind="stable")
    return SeenRows(np.searchsorted(rows[order], np.arange(len(users) + 1)), items[order])


def _top(ranker: TopNRanker, run: tuple[Array, Floats, SeenRows], top: int) -> Indices:
    known, factors, seen = run
    return replace(ranker, seen=seen, user_factors=factors).top(
        np.where(known, np.arange(len(known)), -1), top
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterRanker(TopNRanker):
    """A `TopNRanker` whose lists are made on a cluster."""

    cluster: Cluster
    shared: Kept  # the ranker without its users
    rated: Seen

    @staticmethod
    def on(
        cluster: Cluster, model: Model, rank_by: str = "rating", allowed: Array | None = None, seed: int = 0
    ) -> "ClusterRanker":
        # After a fit the seen cells are on the workers, and ordering by rating can leave them there.
        stays = model.seen if isinstance(model.seen, Dataset) and rank_by == "rating" else None
        here = TopNRanker.of(replace(model, seen=None) if stays else model, rank_by, allowed, seed)
        shared = cluster.share(replace(here, seen=_NO_ROWS, user_factors=here.user_factors[:0]))
        return ClusterRanker(**vars(here), cluster=cluster, shared=shared, rated=stays or here.seen)

    def top(self, users: Array, top: int) -> Indices:
        runs = np.array_split(users, min(self.cluster.size, max(len(users), 1)))
        jobs = [(run >= 0, self.user_factors[run], _fetched_rows(self.rated, run)) for run in runs]
        return np.concatenate(self.cluster.gather(range(len(jobs)), _top, self.shared, ByPart(jobs), top))
