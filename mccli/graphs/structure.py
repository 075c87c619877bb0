"""The shape of a graph: its components, its strongest forest and its degrees."""

from typing import Any

import numpy as np

from mccli.data import Edges
from mccli.runtime import Indices


def components(edges: Edges) -> Indices:
    """The connected component of each node, numbered from the largest down."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(edges.adjacency(), directed=False)[1]
    by_size = np.argsort(-np.bincount(labels), kind="stable")
    return np.argsort(by_size).astype(np.int32)[labels]


def strongest_forest(edges: Edges) -> Edges:
    """The spanning forest of greatest weight. Of equal edges, the earlier is kept."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    # Each edge costs its place in the order, so that the forest is unique and its costs name its edges.
    order = np.argsort(-edges.weights, kind="stable")
    places = np.arange(1.0, len(edges) + 1)
    costs = csr_array((places, (edges.source[order], edges.target[order])), shape=(edges.size, edges.size))
    keep = np.zeros(len(edges), bool)
    keep[order[minimum_spanning_tree(costs).data.astype(np.int64) - 1]] = True
    return edges.select(keep)


def describe(edges: Edges) -> dict[str, Any]:
    """Counts of nodes, edges, degrees and components. A node without an edge is a component of its own."""
    degrees, sizes = edges.degrees(), np.bincount(components(edges))
    return {
        "nodes": edges.size,
        "edges": len(edges),
        "degree_min": int(degrees.min()),
        "degree_median": float(np.median(degrees)),
        "degree_mean": float(degrees.mean()),
        "degree_max": int(degrees.max()),
        "isolated": int(np.count_nonzero(degrees == 0)),
        "components": len(sizes),
        "largest_component": int(sizes[0]),
    }
