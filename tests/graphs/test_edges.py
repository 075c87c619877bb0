from itertools import combinations

import numpy as np
import pytest

from mccli.data import Edges
from mccli.graphs import Neighbours, components, describe, strongest_forest, weighted_edges


def edges_of(size, *links):
    source, target, weights = np.array(links).T
    return Edges.of(size, source.astype(int), target.astype(int), weights)


def test_the_laplacian_sums_weighted_squared_differences():
    edges = edges_of(5, (0, 1, 2), (3, 1, 0.5), (2, 3, 4))
    x = np.array([1.0, 3, -2, 0, 9])
    assert x @ edges.laplacian() @ x == pytest.approx(2 * 4 + 0.5 * 9 + 4 * 4)
    assert edges.laplacian().dtype == edges.adjacency().dtype == np.float32


@pytest.mark.parametrize("units", [1e-3, 1, 1e3])
@pytest.mark.parametrize(
    ("weighting", "wanted"),
    [("unit", [1, 1, 1, 1]), ("inverse", [4, 2, 1, 0.5]), ("gaussian", np.exp([0, -1 / 8, -1 / 2, -2]))],
)
def test_weights_follow_their_formulas_in_any_units(weighting, wanted, units):
    distances = units * np.array([[0], [1], [2], [4], [np.inf]], np.float32)
    edges = weighted_edges(Neighbours(np.array([[1], [2], [3], [4], [-1]]), distances**2), weighting)
    assert (edges.source.tolist(), edges.target.tolist()) == ([0, 1, 2, 3], [1, 2, 3, 4])
    np.testing.assert_allclose(edges.weights, wanted, rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_forest_is_the_heaviest_that_spans(seed):
    rng = np.random.default_rng(seed)
    edges = Edges.of(7, *rng.integers(6, size=(2, 14)), rng.integers(1, 4, 14).astype(float))
    forest, parts = strongest_forest(edges), components(edges).max() + 1
    assert len(forest) == 7 - parts
    np.testing.assert_array_equal(components(forest), components(edges))
    subsets = (np.isin(np.arange(len(edges)), kept) for kept in combinations(range(len(edges)), 7 - parts))
    spanning = (part for part in map(edges.select, subsets) if components(part).max() + 1 == parts)
    assert forest.weights.sum() == max(part.weights.sum() for part in spanning)


def test_degrees_and_components():
    edges = edges_of(6, (0, 1, 1), (2, 3, 1), (3, 4, 1))
    assert components(edges).tolist() == [1, 1, 0, 0, 0, 2]
    assert describe(edges) == {
        "nodes": 6,
        "edges": 3,
        "degree_min": 0,
        "degree_median": 1,
        "degree_mean": 1,
        "degree_max": 2,
        "isolated": 1,
        "components": 3,
        "largest_component": 3,
    }
    assert len(strongest_forest(Edges.none(3))) == 0
