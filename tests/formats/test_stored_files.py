"""What a release wrote must open whole in every later one. Never regenerate the files: add a folder."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mccli.data.graph import read_graph
from mccli.model.store import FORMAT_VERSION

V1 = Path(__file__).with_name("v1")


def read(path):
    return pd.read_csv(path, dtype={"user": str})


def test_the_current_version_has_its_files():
    assert V1.with_name(f"v{FORMAT_VERSION}").is_dir()


@pytest.mark.parametrize("name", ["bpmf", "omic", "aligned", "tensor"])
def test_a_model_predicts_what_it_did(cli, tmp_path, name):
    model = V1 / f"{name}.mcm"
    assert cli("predict", model, V1 / f"{name}.csv", "-o", tmp_path / "now.csv").code == 0
    pd.testing.assert_frame_equal(read(tmp_path / "now.csv"), read(V1 / f"{name}.csv"), atol=1e-5)
    assert cli("explain", model).code == 0
    assert cli("export", model, "-o", tmp_path / "export").code == 0


def test_a_model_keeps_its_seen_pairs_and_groups_and_can_be_updated(cli, tmp_path):
    assert cli("recommend", V1 / "omic.mcm", "--top", "9", "-o", tmp_path / "top.csv").code == 0
    listed, rated = read(tmp_path / "top.csv"), read(V1 / "ratings.csv")
    assert len(listed) == 8 * 6 - len(rated)
    assert listed.merge(rated, on=["user", "item"]).empty
    (tmp_path / "new.csv").write_text("user,item,rating\ngus,101,5\n")
    assert cli("update", V1 / "omic.mcm", tmp_path / "new.csv", "-o", tmp_path / "new.mcm").code == 0
    assert cli("export", tmp_path / "new.mcm", "-o", tmp_path / "export").code == 0
    groups = pd.read_parquet(tmp_path / "export" / "users.parquet").set_index("user")["community"]
    assert groups[["ann", "bo", "gus"]].tolist() == ["a", "b", "unassigned"]


def test_an_export_is_read_by_the_formula_and_written_again_the_same(cli, tmp_path):
    summary, wanted = json.loads((V1 / "export" / "model.json").read_text()), read(V1 / "bpmf.csv")
    user, item = (
        pd.read_parquet(V1 / "export" / f"{side}s.parquet").set_index(side).loc[wanted[side]]
        for side in ("user", "item")
    )
    products = (np.stack(user["factors"]) * np.stack(item["factors"])).sum(axis=1)
    scores = summary["global_mean"] + user["bias"].to_numpy() + item["bias"].to_numpy() + products
    np.testing.assert_allclose(scores.clip(*summary["scale"]), wanted["prediction"], atol=1e-5)
    folder = shutil.copytree(V1 / "export", tmp_path / "export")
    assert cli("export", V1 / "bpmf.mcm", "-o", folder).code == 0
    for name in ("users.parquet", "items.parquet"):
        pd.testing.assert_frame_equal(pd.read_parquet(folder / name), pd.read_parquet(V1 / "export" / name))
    del summary["mccli_version"]
    assert summary.items() <= json.loads((folder / "model.json").read_text()).items()


def test_a_model_of_ordered_levels_predicts_what_it_did_and_what_its_export_says(cli, tmp_path):
    folder = V1.with_name("v2")
    wanted, summary = read(folder / "ordinal.csv"), json.loads((folder / "export" / "model.json").read_text())
    wanted[["user", "item"]].to_csv(tmp_path / "pairs.csv", index=False)
    assert (
        cli("predict", folder / "ordinal.mcm", tmp_path / "pairs.csv", "-o", tmp_path / "now.csv").code == 0
    )
    pd.testing.assert_frame_equal(read(tmp_path / "now.csv"), wanted, atol=1e-5)
    user, item = (
        pd.read_parquet(folder / "export" / f"{side}s.parquet").set_index(side).loc[wanted[side]]
        for side in ("user", "item")
    )
    products = (np.stack(user["factors"]) * np.stack(item["factors"])).sum(axis=1)
    scores = summary["global_mean"] + user["bias"].to_numpy() + item["bias"].to_numpy() + products
    above = 1 / (1 + np.exp(summary["cutpoints"] - scores[:, None]))
    expected = summary["levels"][0] + above @ np.diff(summary["levels"])
    np.testing.assert_allclose(expected, wanted["prediction"], atol=1e-5)
    np.testing.assert_allclose(above[:, -1], wanted["probability_5"], atol=1e-5)


def test_a_split_opens_and_its_seed_makes_it_again(cli, tmp_path):
    assert cli("data", "split", V1 / "ratings.csv", "-o", tmp_path / "again").code == 0
    parts = json.loads((V1 / "split" / "split.json").read_text())["parts"]
    assert len(parts) == 3
    for name, listed in parts.items():
        stored = V1 / "split" / name
        assert hashlib.sha256(stored.read_bytes()).hexdigest() == listed["sha256"]
        assert cli("data", "info", stored, "--json").json["ratings"] == listed["ratings"]
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "again" / name), pd.read_parquet(stored))


def test_a_graph_opens_whole():
    graph, stored = read_graph(V1 / "graph.parquet"), pd.read_parquet(V1 / "graph.parquet")
    labels, edges = graph.nodes.labels.to_pylist(), graph.edges
    found = {
        frozenset((labels[s], labels[t])): w
        for s, t, w in zip(edges.source, edges.target, edges.weights, strict=True)
    }
    assert found == pytest.approx({frozenset((s, t)): w for s, t, w in stored.itertuples(index=False)})
    assert len(found) == 9
