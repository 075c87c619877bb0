"""Weighted, undirected graphs of users or items."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.data.arrow import from_numpy
from mccli.data.ids import IdIndex, id_column
from mccli.errors import InputError
from mccli.runtime import Array, Floats, Indices, Offsets

GRAPH_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Edges:
    """Edge e joins the indices `source[e] < target[e]`, of `size` nodes. Sorted, with no repeats."""

    size: int
    source: Indices
    target: Indices
    weights: Floats

    def __len__(self) -> int:
        return len(self.source)

    @staticmethod
    def of(size: int, source: Array, target: Array, weights: Array) -> "Edges":
        """Edges from links in any direction and order.

        A pair that is listed more than once keeps its largest weight. Self-loops, links of weight 0 and
        links with an index of -1 are left out.
        """
        low, high = np.minimum(source, target), np.maximum(source, target)
        keep = (low >= 0) & (low != high) & (weights > 0)
        keys = low[keep].astype(np.int64) * size + high[keep]
        order = np.argsort(keys)
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        largest = np.maximum.reduceat(weights[keep][order], starts)
        low, high = np.divmod(keys[starts], max(size, 1))
        return Edges(size, low.astype(np.int32), high.astype(np.int32), largest.astype(np.float32))

    @staticmethod
    def none(size: int) -> "Edges":
        """`size` nodes with no edge."""
        return Edges(size, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32))

    def select(self, keep: Array) -> "Edges":
        """The edges under a boolean mask."""
        return Edges(self.size, self.source[keep], self.target[keep], self.weights[keep])

    def degrees(self) -> Array:
        """The number of edges at each node."""
        return np.bincount(self.source, minlength=self.size) + np.bincount(self.target, minlength=self.size)

    def strengths(self) -> Array:
        """The total weight at each node."""
        return np.add(*(np.bincount(end, self.weights, self.size) for end in (self.source, self.target)))

    @cached_property
    def incidence(self) -> tuple[Offsets, Indices, Indices]:
        """Compressed rows (indptr, others, edges): a node's neighbours, and the edge to each."""
        order = np.argsort(np.concatenate([self.target, self.source]), kind="stable")
        others = np.concatenate([self.source, self.target])[order]
        return np.append(0, np.cumsum(self.degrees())), others, (order % max(len(self), 1)).astype(np.int32)

    def adjacency(self) -> Any:
        """The symmetric weights, as a scipy CSR array of float32."""
        from scipy import sparse

        upper = sparse.csr_array((self.weights, (self.source, self.target)), shape=(self.size, self.size))
        return (upper + upper.T).tocsr()

    def laplacian(self) -> Any:
        """L with xᵀLx = Σ w (x_source − x_target)², as a scipy CSR array of float32."""
        from scipy import sparse

        adjacency = self.adjacency()
        return (sparse.diags_array(adjacency.sum(axis=1), dtype=np.float32) - adjacency).tocsr()


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges between the user's own ids."""

    nodes: IdIndex
    edges: Edges

    def on(self, index: IdIndex) -> Edges:
        """The edges between ids of `index`, in its indices. Edges to other ids are left out."""
        _require_distinct(index)
        found = index.find(self.nodes)
        return Edges.of(len(index), found[self.edges.source], found[self.edges.target], self.edges.weights)

    def table(self, id_type: str = "auto") -> pa.Table:
        """The edge list, with each edge once."""

        _require_distinct(self.nodes)
        ends = [id_column(self.nodes, end, id_type) for end in (self.edges.source, self.edges.target)]
        return pa.Table.from_arrays(
            [*ends, from_numpy(self.edges.weights)],
            ["source", "target", "weight"],
            metadata={"format_version": str(GRAPH_FORMAT_VERSION)},
        )


def _require_distinct(index: IdIndex) -> None:
    if index.domains is not None and len(index.labels.unique()) < len(index):
        raise InputError(
            "Some item ids occur in several domains, so an edge list cannot tell those items apart.",
            "Give the items ids that differ between the domains, or use one domain at a time.",
        )
