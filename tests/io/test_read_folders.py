"""Folders as Spark and Delta Lake write them, and files that are refused before they are parsed."""

import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import entries, read, refusal, saved

from mccli.io import from_path, limits

TABLE = pa.table({"user": [7, 7, 8], "item": ["x/1", "y", "y"], "rating": [5, 3, 5], "size": [10, 20, 30]})
EXPECTED = {("7", "x/1"): 5, ("7", "y"): 3, ("8", "y"): 5}


@pytest.mark.parametrize("keys", [["rating"], ["user"], ["item", "rating"], ["size"]])
def test_partition_keys_are_columns(tmp_path, keys):
    pq.write_to_dataset(TABLE, tmp_path, keys)
    assert entries(read(tmp_path)) == EXPECTED


def test_partition_keys_beside_files_without_a_header(tmp_path):
    saved(tmp_path / "user=7/part-0.csv", "x/1,5\ny,3\n")
    saved(tmp_path / "user=8/part-0.csv", "y,5\n")
    assert entries(read(tmp_path)) == EXPECTED


def commit(folder, version, *actions):
    saved(folder / f"_delta_log/{version:020}.json", "\n".join(map(json.dumps, actions)))


def test_only_the_live_rows_of_a_delta_table_are_read(tmp_path):
    pq.write_table(TABLE, tmp_path / "part-0.parquet")
    pq.write_table(TABLE.slice(1), tmp_path / "part-1.parquet")
    commit(tmp_path, 0, {"add": {"path": "part-0.parquet"}})
    assert entries(read(tmp_path)) == EXPECTED
    commit(tmp_path, 1, {"remove": {"path": "part-0.parquet"}}, {"add": {"path": "part-1.parquet"}})
    assert entries(read(tmp_path)) == {("7", "y"): 3, ("8", "y"): 5}
    commit(tmp_path, 2, {"add": {"path": "part-1.parquet", "deletionVector": {"cardinality": 1}}})
    assert "deletion vectors" in refusal(tmp_path)
    commit(tmp_path, 2, {"add": {"path": "gone.parquet"}})
    assert "not in it" in refusal(tmp_path)
    (tmp_path / f"_delta_log/{0:020}.json").unlink()
    assert "does not go back" in refusal(tmp_path)


def test_other_tables_with_a_log_are_refused(tmp_path):
    pq.write_table(TABLE, tmp_path / "part-0.parquet")
    saved(tmp_path / "metadata/v1.metadata.json", "{}")
    assert "Iceberg" in refusal(tmp_path)


def test_a_file_past_the_packing_ratio_is_refused_before_most_of_it_is_handed_out(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 16 << 20)
    path, handed = saved(tmp_path / "r.gz", gzip.compress(b"1,1,1\n" * (4 << 20))), []
    with pytest.raises(Exception, match="unpacks to more than"):
        handed.extend(len(chunk) for chunk in from_path(path).chunks(1 << 20))
    assert sum(handed) <= 4 << 20


def test_a_json_array_past_the_limit_is_refused_by_its_size(tmp_path):
    with (path := saved(tmp_path / "r.json", '[{"user": 1},' + " " * 5000)).open("r+b") as file:
        file.truncate(limits.MAX_WHOLE_BYTES + 1)
    assert "2 GiB" in refusal(path)
