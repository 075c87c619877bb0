"""Approximate search with faiss: points are clustered, and a query looks in the nearest clusters."""

from collections.abc import Iterator

import numpy as np

from mccli.runtime import Floats, Indices, threads

_POINTS_PER_CLUSTER = 256
_MOST_CLUSTERS = 4096
_TRAINING_POINTS = 40  # for each cluster
_PROBES = 24
_QUERIES_PER_BLOCK = 16_384


def candidates(points: Floats, count: int, seed: int) -> Iterator[tuple[int, Indices]]:
    """For each block of points, its first row and `count` near points for each, itself among them.

    -1 stands for none. The result depends on the seed, and not on the threads.
    """
    import faiss

    size, width = points.shape
    clusters = int(np.clip(size // _POINTS_PER_CLUSTER, 1, _MOST_CLUSTERS))
    index = faiss.IndexIVFFlat(faiss.IndexFlatL2(width), width, clusters)
    index.cp.seed = seed % 2**31
    index.cp.min_points_per_centroid, index.cp.max_points_per_centroid = 1, _TRAINING_POINTS
    index.nprobe = _PROBES + 2 * count // _POINTS_PER_CLUSTER

    # faiss's own threads could change the order of its sums, so it gets one, and ours share the queries.
    def search(queries: Floats) -> Indices:
        faiss.omp_set_num_threads(1)
        return index.search(queries, count)[1].astype(np.int32)

    theirs = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        index.train(points)
        index.add(points)
        for first in range(0, size, _QUERIES_PER_BLOCK):
            block = points[first : first + _QUERIES_PER_BLOCK]
            yield first, np.concatenate(threads.each(search, np.array_split(block, -(-len(block) // 512))))
    finally:
        faiss.omp_set_num_threads(theirs)
