import numpy as np
import pyarrow.parquet as pq
import pytest


@pytest.fixture
def ratings(tmp_path):
    """Two camps of ten users, who rate their own camp's items 5 and a few of the other's 1."""
    rng = np.random.default_rng(0)
    rows = [
        f"u{user},i{item},{(5 if user // 10 == item // 8 else 1) + rng.normal(0, 0.1):.2f}"
        for user in range(20)
        for item in range(16)
        if user // 10 == item // 8 or item % 8 < 2
    ]
    (tmp_path / "ratings.csv").write_text("\n".join(["user,item,rating", *rows]))
    return tmp_path / "ratings.csv"


def camps(path):
    table = pq.read_table(path).to_pydict()
    return {
        (int(a[1:]) // 10, int(b[1:]) // 10) for a, b in zip(table["source"], table["target"], strict=True)
    }


@pytest.mark.parametrize(
    "flags", [[], ["--distance", "d1"], ["--distance", "choices"], ["--search", "approximate"]]
)
def test_users_are_joined_within_their_camps(cli, ratings, tmp_path, flags):
    output = tmp_path / "graph.parquet"
    figures = cli("graph", ratings, "--side", "users", "--neighbours", 5, "-o", output, "--json", *flags).json
    assert camps(output) == {(0, 0), (1, 1)}
    assert (figures["nodes"], figures["components"], figures["largest_component"]) == (20, 2, 10)
    assert figures["edges"] == pq.read_metadata(output).num_rows
    assert figures["degree_min"] >= 5
    assert figures["recall"] == (1 if "approximate" in flags else None)
    assert pq.read_schema(output).metadata[b"format_version"] == b"1"


def test_a_graph_of_factors_trains_and_can_be_cut_to_a_forest(cli, ratings, tmp_path):
    model, output = tmp_path / "model.mcm", tmp_path / "graph.parquet"
    assert cli("train", "llfmc", ratings, "--lambda", 1, "--gamma", 0, "-o", model).code == 0
    assert cli("graph", model, "--neighbours", 6, "-o", output, "--json").json["using"] == "factors"
    assert camps(output) == {(0, 0), (1, 1)}
    assert cli("graph", output, "--using", "edges", "--forest", "--json").json["edges"] == 18
    assert cli("graph", model, "--side", "items", "--json").json["nodes"] == 16
    assert cli("train", "llfmc", ratings, "--user-graph", output, "-o", model).code == 0


def test_a_graph_of_features_goes_to_standard_output(cli, tmp_path):
    (tmp_path / "items.csv").write_text("item,year,kind\n007,1960,spy\nb,1961,spy\nc,2000,cat\nd,2001,cat\n")
    flags = ["--side", "items", "--using", "features", "--neighbours", 1, "--weights", "unit"]
    result = cli("graph", tmp_path / "items.csv", *flags, "-o", "-")
    assert result.out.splitlines() == ["source,target,weight", "007,b,1", "c,d,1"]


def test_one_user_makes_an_empty_graph(cli, tmp_path):
    (tmp_path / "one.csv").write_text("user,item,rating\na,x,1\na,y,2\n")
    for distance in ("d2", "choices"):
        result = cli("graph", tmp_path / "one.csv", "--distance", distance, "-o", tmp_path / "graph.csv")
        assert (result.code, (tmp_path / "graph.csv").read_text()) == (0, "source,target,weight\n")
        assert "no edges" in result.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--neighbours", 0], "--neighbours"),
        (["--side", "both"], "--side"),
        (["--using", "features", "--distance", "d1"], "--distance"),
        (["--using", "factors"], ".mcm"),
        (["-o", "graph.xyz"], ".parquet"),
    ],
)
def test_mistakes_name_their_fix(cli, ratings, flags, message):
    result = cli("graph", ratings, *flags)
    assert result.code == 2
    assert message in result.err


def test_the_input_is_never_overwritten(cli, ratings):
    before = ratings.read_text()
    assert cli("graph", ratings, "-o", ratings).code == 2
    assert ratings.read_text() == before
