"""`Backend` on the workers of a cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from mccli.backends.dask.cluster import Cluster
from mccli.backends.dask.evaluation import ClusterHeldOut
from mccli.backends.dask.loading import load_ratings
from mccli.backends.dask.predicting import predict_shares
from mccli.backends.dask.ranking import ClusterRanker
from mccli.backends.local import Backend
from mccli.entries import Dataset
from mccli.io import Input, ReadOptions
from mccli.model import Coverage, Model
from mccli.runtime import Array, events


@dataclass(frozen=True)
class DaskBackend(Backend):
    cluster: Cluster

    def load(self, sources: Sequence[Input], options: ReadOptions, with_times: bool = False) -> Dataset:
        return load_ratings(self.cluster, sources, options, with_times)

    def hold_out(self, model: Model, sources: Sequence[Input], options: ReadOptions) -> ClusterHeldOut:
        return ClusterHeldOut(model, self.load(sources, options))

    def predict(
        self, model: Model, sources: Sequence[Input], options: ReadOptions, id_type: str
    ) -> tuple[Coverage, Iterator[pa.Table]]:
        return predict_shares(self.cluster, model, sources, options, id_type)

    def ranker(self, model: Model, rank_by: str, allowed: Array | None) -> ClusterRanker:
        return ClusterRanker.on(self.cluster, model, rank_by, allowed)

    def note_unshared(self, message: str) -> None:
        events.note(message)
