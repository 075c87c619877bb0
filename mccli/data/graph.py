"""Weighted, undirected graphs of users or items, and the edge lists that they come from."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pyarrow as pa

from mccli import events
from mccli.arrays import Array, Floats, Indices, Offsets
from mccli.data.ids import IdIndex
from mccli.data.options import DETECT, ReadOptions
from mccli.errors import InputError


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
        from mccli.data.arrow import from_numpy
        from mccli.data.edge_list import FORMAT_VERSION
        from mccli.data.write import id_column

        _require_distinct(self.nodes)
        ends = [id_column(self.nodes, end, id_type) for end in (self.edges.source, self.edges.target)]
        return pa.Table.from_arrays(
            [*ends, from_numpy(self.edges.weights)],
            ["source", "target", "weight"],
            metadata={"format_version": str(FORMAT_VERSION)},
        )


def _require_distinct(index: IdIndex) -> None:
    if index.domains is not None and len(index.labels.unique()) < len(index):
        raise InputError(
            "Some item ids occur in several domains, so an edge list cannot tell those items apart.",
            "Give the items ids that differ between the domains, or use one domain at a time.",
        )


def read_graph(source: str | PathLike[str], side: str = "user", options: ReadOptions = DETECT) -> Graph:
    """A graph from an edge list, or the graph of a `side` that comes with a dataset's folder or name."""
    from mccli.data.edge_list import read_links

    nodes, first, second, weights = read_links(source, options, f"{side}_graph")
    edges = Edges.of(len(nodes), first, second, weights)
    if len(edges) == 0:
        raise InputError(
            f"Every edge in {source} joins an id to itself or has the weight 0.",
            "Check that its first two columns hold the two ends.",
        )
    idle = np.count_nonzero((first == second) | (weights == 0))
    changes = {
        "repeats or reversals merged": len(first) - idle - len(edges),
        "self-loops or zero weights left out": idle,
    }
    said = "".join(f"; {what}: {count:,}" for what, count in changes.items() if count)
    events.note(f"{source}: {len(edges):,} edges between {len(nodes):,} ids{said}.")
    return Graph(nodes, edges)
