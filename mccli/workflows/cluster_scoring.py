"""`evaluate` and `recommend` on a cluster. Their results are those of a local run."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mccli import events
from mccli.cluster.cluster import Cluster
from mccli.cluster.evaluation import ClusterTest
from mccli.cluster.loading import load_ratings
from mccli.cluster.ranking import ClusterRanker
from mccli.data.ids import IdIndex
from mccli.data.options import ReadOptions
from mccli.data.ratings import Ratings
from mccli.evaluation.metrics import summarize
from mccli.evaluation.ranking import default_relevant, tally_lists
from mccli.model.model import Model
from mccli.model.recommend import RANKINGS, require_matrix
from mccli.workflows.evaluate import measure
from mccli.workflows.recommend import Listing, allowed_items, ranked_tables, write_tables


def measure_on(
    cluster: Cluster,
    model: Model,
    sources: Sequence[str],
    options: ReadOptions,
    truth: Model | None = None,
    top: int | None = None,
    relevant: float | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """The figures of `evaluate.measure`, for test ratings that the workers read."""
    if relevant is not None and (top is None or not math.isfinite(relevant)):
        return measure(model, relevant=relevant)  # which refuses it
    if top is not None:
        require_matrix(model)
    data = load_ratings(cluster, sources, options.like(model.modes))
    test = ClusterTest(model, data)
    figures = summarize(model, test.tally())
    if truth is not None:
        events.note("The figures against --truth come from the factors alone, on this machine.")
        true = measure(model, truth=truth)
        for name, own in true.pop("domains", {}).items():
            figures.setdefault("domains", {}).setdefault(name, {}).update(own)
        figures |= true
    if top is not None:
        if relevant is None:
            relevant = default_relevant(model, Ratings(data.ids, (), np.array(data.value_range, np.float32)))
        figures |= _list_figures(cluster, model, test, top, relevant, seed)
    return figures


def _list_figures(
    cluster: Cluster, model: Model, test: ClusterTest, top: int, relevant: float, seed: int
) -> dict[str, Any]:
    liked = test.liked(relevant)
    if len(liked.users) == 0:
        events.warn(f"No list can be scored: no new test rating reaches {relevant:g}. Lower --relevant.")
    rankings = {
        name: tally_lists(
            ClusterRanker.on(cluster, model, name, seed=seed), liked, top, model.shape[1]
        ).figures()
        for name in RANKINGS
    }
    return {"top": top, "relevant": relevant, "ranked_users": len(liked.users), "rankings": rankings}


def recommendation_tables_on(
    cluster: Cluster, model: Model, listing: Listing, users: IdIndex | None = None
) -> Iterator[pa.Table]:
    """The tables of `recommend.recommendation_tables`."""
    ranker = ClusterRanker.on(cluster, model, listing.rank_by, allowed_items(model, listing), listing.seed)
    return ranked_tables(model, ranker, listing, users)


def write_recommendations_on(
    cluster: Cluster, model: Model, path: Path, top: int, id_type: str, rank_by: str
) -> None:
    """Write every user's `top` best unseen items as Parquet."""
    write_tables(recommendation_tables_on(cluster, model, Listing(top, rank_by, id_type=id_type)), path)
