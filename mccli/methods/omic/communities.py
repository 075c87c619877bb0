"""Communities of users or items: the categories of named columns, or clusters of all the features."""

import warnings

import numpy as np

from mccli.data import Features, IdIndex
from mccli.model import Groups
from mccli.runtime import events

DEFAULT_CLUSTERS = 16


def find_communities(
    features: Features | None, ids: IdIndex, mode: int, columns: str | None, clusters: int | None, seed: int
) -> Groups | None:
    """`columns` is a comma-separated list. Without it, a file with one column gives its categories."""
    if features is None:
        return None
    named = [name.strip() for name in columns.split(",")] if columns else []
    if not named and clusters is None and features.table.num_columns == 1:
        codes, names = features.categories(ids, features.table.column_names)
        if len(names) <= 4 * DEFAULT_CLUSTERS:
            return Groups("community", mode, codes, tuple(names))
    if named:
        codes, names = features.categories(ids, named)
        return Groups("community", mode, codes, tuple(names))
    from scipy.cluster.vq import kmeans2

    design = features.design(ids).astype(np.float64)
    distinct, labels = np.unique(design, axis=0, return_inverse=True)
    if len(distinct) > (clusters := clusters or DEFAULT_CLUSTERS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An empty cluster is dropped below.
            labels = kmeans2(design, clusters, iter=20, minit="++", seed=np.random.default_rng(seed))[1]
    codes = np.unique(labels, return_inverse=True)[1].astype(np.int32)
    count = int(codes.max()) + 1
    events.note(f"The {('users', 'items')[mode]}' features form {count} communities.")
    return Groups("community", mode, codes, tuple(f"cluster {n + 1}" for n in range(count)))
