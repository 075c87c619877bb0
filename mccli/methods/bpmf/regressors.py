"""The features that the Bayesian priors are regressed on."""

from collections.abc import Sequence

import numpy as np

from mccli.data import Edges
from mccli.entries import Block, Entries, dense, mask_embedding
from mccli.methods.bpmf.priors import Regressors
from mccli.methods.problem import Problem
from mccli.runtime import Floats

_GRAPH_WIDTH = 32
# The intercept is a constant feature. A large one keeps its coefficient's prior from mattering.
_INTERCEPT = 3.0


def _graph_embedding(edges: Edges, seed: int) -> Floats:
    """Leading eigenvectors of the adjacency, and the degree. Damping keeps tiny components from leading."""
    adjacency = edges.adjacency()
    degrees = np.asarray(adjacency.sum(axis=1), np.float32).reshape(-1, 1)
    scale = 1 / np.sqrt(degrees + degrees.mean() + np.float32(1e-12))

    def smooth(matrix: Floats) -> Floats:
        return adjacency @ (matrix * scale) * scale + matrix * degrees * scale**2

    start = np.random.default_rng(seed).standard_normal(
        (edges.size, min(_GRAPH_WIDTH, edges.size)), np.float32
    )
    return np.hstack([dense.leading_svd(smooth, smooth, start, 6)[0], degrees * scale**2])


def _standardise(features: Floats, rated: np.ndarray) -> None:
    """Give each column mean 0 and spread 1 over the rated rows, in place. A constant column becomes zero."""
    share = (rated / max(rated.sum(), 1)).astype(np.float32)
    level = share @ features
    features -= level
    spread = np.sqrt(np.einsum("i,ij,ij->j", share, features, features))
    features *= np.where(spread > 1e-4 * np.abs(level) + 1e-12, 1 / (spread + 1e-30), 0).astype(np.float32)


def row_regressors(behaviour: list[Floats], sizes: Floats, side: list[Floats]) -> Regressors:
    rated, activity = sizes > 0, sizes[:, None]
    features = np.hstack(
        [*behaviour, np.log1p(activity), 1 / np.sqrt(activity + 1), *side, np.zeros_like(activity)]
    )
    _standardise(features, rated)
    features[:, -1] = _INTERCEPT
    if not rated.all():
        # A row without ratings has no behaviour. Zeros would read as "very unpopular", so it gets what a
        # rating's row with the same side features has on average.
        own, root = sum(part.shape[1] for part in behaviour) + 2, np.sqrt(activity / sizes.sum())
        known = features[:, own:] * root
        gram, products = dense.crosses((known, features[:, :own] * root), known)
        features[~rated, :own] = features[~rated, own:] @ np.linalg.solve(
            gram + 0.1 * np.eye(len(gram)), products.T
        )
    return Regressors.of(features, sizes)


def _time_summary(block: Block, days: Floats, mode: int) -> Floats:
    index, size = block.coordinate(mode), block.shape[mode]
    counts = np.bincount(index, minlength=size).clip(min=1)
    mean = np.bincount(index, days, size) / counts
    spread = np.sqrt(np.bincount(index, np.square(days - mean[index]), size) / counts)
    first, last = mean.astype(np.float32), mean.astype(np.float32)
    np.minimum.at(first, index, days)
    np.maximum.at(last, index, days)
    return np.column_stack([mean, first, last, np.log1p(spread)]).astype(np.float32)


def time_features(problem: Problem, mode: int) -> list[Floats]:
    """When each row was rated: the mean, first and last day, and the spread. Nothing, without times."""
    days = problem.data.days
    return [] if days is None else [problem.entries.on_one_machine(_time_summary, days, mode)]


def side_features(problem: Problem, mode: int) -> list[Floats]:
    """The columns that one side's feature file and graph add."""
    features, edges = problem.side.features(mode), problem.edges(mode)
    columns = [] if features is None else [features.design(problem.data.ids[mode])]
    return columns if edges is None else [*columns, _graph_embedding(edges, problem.seed)]


def regressors(
    entries: Entries,
    side: Sequence[list[Floats]],
    width: int,
    steps: int,
    seed: int,
    times: Sequence[list[Floats]] = ([], []),
) -> tuple[Regressors, Regressors]:
    """For users and for items: what they were rated with, when and how often, and their side features."""
    embedding = mask_embedding(entries, width, steps, seed)
    users, items = (row_regressors([embedding[m], *times[m]], entries.sizes[m], side[m]) for m in (0, 1))
    return users, items
