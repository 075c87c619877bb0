"""The query in the manual reads ids and clips as `predict` does."""

import re
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from support.sample_ratings import QUICK, sample_frame


@pytest.mark.parametrize("domains", [False, True])
def test_padded_ids_and_each_domains_range(cli, tmp_path, monkeypatch, domains):
    monkeypatch.chdir(tmp_path)
    frame = sample_frame()
    if domains:
        other = sample_frame(seed=1)
        other = other.assign(domain="films", rating=other.rating.clip(2.5, 3.5) * 100)
        frame = pd.concat([frame.assign(domain="books"), other], ignore_index=True)
    frame.to_csv("ratings.csv", index=False)
    assert cli("complete", "ratings.csv", "-o", "out", "--method", "nnfn", *QUICK).code == 0
    pairs = frame.drop(columns="rating").astype(str)
    (" " + pairs + "\u00a0 ").to_csv("pairs.csv", index=False)
    assert cli("predict", "out", "pairs.csv", "-o", "p.parquet", "--json").json["unknown"] == 0
    page = (Path(__file__).parents[2] / "docs" / "nightly.md").read_text(encoding="utf-8")
    theirs = duckdb.connect().sql(re.search(r"```sql\n(.*?)```", page, re.DOTALL)[1]).df()
    ours, theirs = (
        table.astype({"user": str}).sort_values(["user", "item", "prediction"])["prediction"]
        for table in (pd.read_parquet("p.parquet"), theirs)
    )
    assert not domains or (ours == 250).any()
    np.testing.assert_allclose(theirs, ours, rtol=1e-4)
