import numpy as np
import pytest

from mccli.errors import InputError
from mccli.graphs import nearest_points, nearest_rows, neighbours, points, rows
from mccli.runtime import events, threads


@pytest.fixture(autouse=True)
def _default_threads():
    yield
    threads.use(None)


def ratings(size, width, density, seed=0):
    """A matrix with a few kinds of row, and NaN for missing."""
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(8, width))[rng.integers(8, size=size)] + 0.3 * rng.normal(size=(size, width))
    dense[rng.random(dense.shape) > density] = np.nan
    return dense


def search(dense, count, *options):
    row, column = (index.astype(np.int32) for index in np.nonzero(~np.isnan(dense)))
    return nearest_rows(row, column, dense[row, column].astype(np.float32), dense.shape, count, *options)


def dense_distances(dense, distance):
    """Equations 22 and 23 of the paper, squared, one row at a time."""
    seen = ~np.isnan(dense)
    filled = np.where(seen, dense, np.nansum(dense, axis=0) / np.maximum(seen.sum(axis=0), 1))
    result = np.full((len(dense), len(dense)), np.inf)
    for row in np.flatnonzero(seen.any(axis=1)):
        used = seen & seen[row] if distance == "d1" else seen | seen[row]
        usable = used.any(axis=1) & seen.any(axis=1)
        result[row, usable] = ((filled - filled[row]) ** 2 * used).sum(axis=1)[usable] / used.sum(axis=1)[
            usable
        ]
    np.fill_diagonal(result, np.inf)
    return result


def point_distances(cloud):
    result = np.square(cloud[:, None] - cloud[None]).sum(axis=2)
    np.fill_diagonal(result, np.inf)
    return result


def assert_nearest(lists, distances):
    wanted = np.sort(distances, axis=1)[:, : lists.found.shape[1]]
    np.testing.assert_allclose(lists.squared, wanted, rtol=1e-3, atol=1e-6)
    np.testing.assert_array_equal(lists.found < 0, np.isinf(wanted))
    of_found = np.take_along_axis(distances, lists.found, axis=1)[lists.found >= 0]
    np.testing.assert_allclose(of_found, wanted[lists.found >= 0], rtol=1e-3, atol=1e-6)
    assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in lists.found)


@pytest.mark.parametrize("distance", ["d1", "d2"])
@pytest.mark.parametrize(("density", "count"), [(0.5, 7), (0.04, 12), (0.3, 500)])
def test_rating_neighbours_match_a_dense_computation(distance, density, count):
    dense = ratings(150, 40, density)
    dense[[0, 77]] = np.nan
    dense[:, 5] = np.nan
    assert_nearest(search(dense, count, distance), dense_distances(dense, distance))


@pytest.mark.parametrize(("size", "width", "count"), [(2, 1, 5), (17, 3, 16), (300, 20, 10), (131, 70, 1)])
def test_point_neighbours_match_a_dense_computation(size, width, count):
    cloud = np.random.default_rng(1).normal(size=(size, width)) + 1000
    assert_nearest(nearest_points(cloud, count), point_distances(cloud))


def test_tight_clusters_far_apart_are_searched_exactly():
    rng = np.random.default_rng(2)
    cloud = np.repeat([[-64.0] * 8, [64.0] * 8], 100, axis=0) + rng.integers(-99, 99, (200, 8)) / 2**13
    lists = nearest_points(cloud, 3)
    np.testing.assert_allclose(lists.squared, np.sort(point_distances(cloud), axis=1)[:, :3], rtol=5e-3)


def test_equal_rows_choose_those_that_follow_them():
    following = (np.arange(100)[:, None] + [1, 2, 3]) % 100
    np.testing.assert_array_equal(nearest_points(np.ones((100, 2)), 3).found, following)
    for distance in ("d1", "d2"):
        np.testing.assert_array_equal(search(np.ones((100, 4)), 3, distance).found, following)


def test_a_lone_row_has_no_neighbour():
    assert nearest_points(np.ones((1, 3)), 10).found.tolist() == [[-1]]
    assert search(np.array([[1.0, 2.0], [np.nan, np.nan]]), 10).found.tolist() == [[-1], [-1]]


@pytest.mark.parametrize("how", ["exact", "approximate"])
def test_threads_do_not_change_the_neighbours(how):
    dense = np.round(ratings(1500, 60, 0.2))
    results = []
    for count in (1, 3):
        threads.use(count)
        results.append([search(dense, 5, "d2", how), nearest_points(np.nan_to_num(dense), 5, how)])
    for one, three in zip(*results, strict=True):
        np.testing.assert_array_equal(one.found, three.found)
        np.testing.assert_array_equal(one.squared, three.squared)


def test_batches_do_not_change_the_neighbours(monkeypatch):
    cloud = np.random.default_rng(3).integers(3, size=(2500, 4))
    whole = nearest_points(cloud, 4)
    monkeypatch.setattr(neighbours, "_BATCH_WORK", 1)
    np.testing.assert_array_equal(nearest_points(cloud, 4).found, whole.found)


@pytest.mark.parametrize("distance", ["d1", "d2"])
def test_approximate_rating_search_reports_true_distances_and_its_recall(distance):
    dense = ratings(700, 60, 0.4)
    lists, distances = search(dense, 10, distance, "approximate"), dense_distances(dense, distance)
    np.testing.assert_allclose(lists.squared, np.take_along_axis(distances, lists.found, 1), rtol=1e-3)
    recall = np.mean(lists.squared <= np.sort(distances, axis=1)[:, 9:10] * 1.0001)
    assert recall > 0.8
    assert lists.recall == pytest.approx(recall, abs=0.03)


def test_approximate_point_search_reports_its_recall():
    cloud = np.random.default_rng(4).normal(size=(12_000, 24))
    lists, truth = nearest_points(cloud, 10, "approximate"), nearest_points(cloud, 10, "exact")
    recall = np.mean((lists.found[:, :, None] == truth.found[:, None, :]).any(axis=2))
    assert 0.8 < recall < 1
    assert lists.recall == pytest.approx(recall, abs=0.02)
    assert truth.recall is None


def test_counted_work_chooses_the_search_and_faiss_is_optional(monkeypatch):
    dense = ratings(100, 20, 0.5)
    for module in (points, rows):
        monkeypatch.setattr(module, "MOST_EXACT_WORK", 100)
    assert search(dense, 3).recall is not None
    assert nearest_points(np.nan_to_num(dense), 3).recall is not None

    monkeypatch.setattr(neighbours, "find_spec", lambda name: None)
    heard = []
    with events.listening(heard.append):
        assert_nearest(search(dense, 3), dense_distances(dense, "d2"))
    assert "faiss-cpu" in heard[0].message
    with pytest.raises(InputError, match="--search exact"):
        search(dense, 3, "d2", "approximate")


def test_too_many_links_are_refused():
    with pytest.raises(InputError, match="--neighbours 666 or fewer"):
        nearest_points(np.zeros((300_000, 1)), 1000, "exact")
