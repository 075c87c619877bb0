"""Graphs of places, and holding whole places out."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat
from support.problems import low_rank, ratings_of

from mccli.data import split, split_ratings
from mccli.errors import InputError
from mccli.io import read_ratings

# A degree along the equator is 111.195 km. The first two places lie on either side of the date line.
PLACES = "station,Lat,Lon\na,0,179.5\nb,0,-179.5\nc,0,176.5\npole,90,0\nnear,88,120\nlost,,\n"


def test_the_haversine_distance_is_in_kilometres(cli, tmp_path):
    (tmp_path / "places.csv").write_text(PLACES)
    flags = ["--distance", "haversine", "--neighbours", 1, "--weights", "exponential", "--bandwidth", 222.39]
    result = cli("graph", tmp_path / "places.csv", *flags, "-o", tmp_path / "graph.parquet", "--json")
    assert result.json["median_km"] == pytest.approx(222.39, rel=1e-4)
    assert (result.json["isolated"], "lack a coordinate" in result.err) == (1, True)
    rows = pq.read_table(tmp_path / "graph.parquet").to_pylist()
    degrees = {" ".join(sorted((row["source"], row["target"]))): -np.log(row["weight"]) for row in rows}
    assert degrees == pytest.approx({"a b": 1, "a c": 3, "near pole": 2}, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("id,x,y\n1,2,3\n2,3,4\n", [], "needs a column latitude"),
        ("id,lat,lon\n1,120,3\n2,3,4\n", [], "120, which is no latitude"),
        (PLACES, ["--using", "ratings"], "compares features"),
        (PLACES, ["--bandwidth", 0], "--bandwidth cannot be 0"),
    ],
)
def test_bad_places_are_refused(cli, tmp_path, text, flags, message):
    (tmp_path / "places.csv").write_text(text)
    result = cli("graph", tmp_path / "places.csv", "--distance", "haversine", *flags)
    assert (result.code, message in result.err) == (2, True)


def test_whole_users_stay_in_one_part_or_fold():
    ratings = ratings_of(*low_rank((50, 8), density=0.9))
    users = [set(part.coords[0]) for part in split_ratings(ratings, (20, 20, 60), "whole-user")]
    assert ([len(part) for part in users], len(set.union(*users))) == ([10, 10, 30], 50)
    for known, test in split.folds(ratings, 5, by="whole-user"):
        assert len(set(test.coords[0]) - set(known.coords[0])) == 10


def test_whole_users_of_symmetric_data_cannot_be_held_out():
    values = low_rank((9, 9))[0]
    with pytest.raises(InputError, match="mirror images"):
        split_ratings(ratings_of(values + values.T, np.ones((9, 9), bool)), (1, 1), "whole-user")


@pytest.mark.parametrize("published", [True, False])
def test_a_climate_set_gives_its_readings_and_its_places(cli, tmp_path, monkeypatch, published):
    monkeypatch.setenv("MCCLI_DATA_DIR", str(tmp_path / "cache"))
    (copy := tmp_path / "copy").mkdir()
    series = np.random.default_rng(0).normal(size=(4, 125, 156)).round(2)
    places = np.column_stack([np.arange(125) / 4, np.full(125, -100)])
    if published:
        cells = np.empty((4, 1), object)
        cells[:, 0] = list(series)
        savemat(copy / "climateP17.mat", {"series": cells, "locations": places[:, ::-1]})
    else:
        readings = "".join(f"{row},{month},{value}\n" for (row, month), value in np.ndenumerate(series[3]))
        (copy / "gas-h2.csv").write_text("location,month,value\n" + readings)
        rows = "".join(f"{row},{north},{east}\n" for row, (north, east) in enumerate(places))
        (copy / "gas-locations.csv").write_text("location,latitude,longitude\n" + rows)
    imported = cli("data", "download", "gas-h2", "--from", copy, "--json")
    assert imported.code == 0, imported.err
    np.testing.assert_allclose(read_ratings(imported.json["path"]).values, series[3].ravel(), atol=1e-6)
    graph = cli("graph", "gas-h2", "--distance", "haversine", "--neighbours", 1, "--json")
    assert graph.json["median_km"] == pytest.approx(111.195 / 4, rel=1e-3)
