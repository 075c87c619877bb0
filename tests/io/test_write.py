import csv
import gzip
import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mccli.data import IdIndex, Ratings, id_column
from mccli.errors import InputError
from mccli.io import TableWriter, WriteOptions, write, write_ratings, write_table
from mccli.runtime import events

FORMULAS = ["=1+1", "+1+1", "-2+3", "@SUM(A1)", " =A1", "\tx", "-cmd|' /C calc'!A0", "=a\n=b", "＝1"]
PLAIN = ["-0iIx_y", "-5", "-1.5", "@name", "007", "1e3", "NA", "a=b", "[bold]", "<script>", "é"]
AWKWARD = ["a,b", 'say "x"', "two\nlines", " padded ", "#1", "tab\tbed"]


def first_column(path, **dialect):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="", encoding="utf-8") as file:
        return [row[0] for row in csv.reader(file, **dialect)][1:]


@pytest.mark.parametrize(("name", "separator"), [("a.csv", ","), ("a.TSV", "\t"), ("a.csv.gz", ",")])
def test_text_survives_delimited_files(tmp_path, name, separator):
    with TableWriter(tmp_path / name) as writer:
        for ids in (PLAIN, [], AWKWARD):
            writer.write(pa.table({"user": pa.array(ids, pa.string())}))
    assert first_column(tmp_path / name, delimiter=separator) == PLAIN + AWKWARD


def test_formulas_are_guarded_in_csv_only(tmp_path):
    table = pa.table({"user": FORMULAS + PLAIN})
    notes = []
    with events.listening(notes.append):
        write_table(table, tmp_path / "guarded.csv")
        write_table(table, tmp_path / "raw.csv", WriteOptions(formula_guard=False))
        write_table(table, tmp_path / "a.parquet")
    assert first_column(tmp_path / "guarded.csv") == ["'" + text for text in FORMULAS] + PLAIN
    assert first_column(tmp_path / "raw.csv") == FORMULAS + PLAIN
    assert pq.read_table(tmp_path / "a.parquet") == table
    assert len(notes) == 1 and f"before {len(FORMULAS)} " in notes[0].message


def test_a_dash_is_plain_csv_on_stdout(capsys):
    values = pa.array([0.1, -2], pa.float32())
    write_table(pa.table({"user": [2**53 + 1, 1], "item": ["007", "x"], "rating": values}), "-")
    assert capsys.readouterr().out == "user,item,rating\n9007199254740993,007,0.1\n1,x,-2\n"


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_failure_keeps_the_earlier_file(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(KeyboardInterrupt), TableWriter(tmp_path / name) as writer:
        writer.write(pa.table({"user": [1]}))
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.parquet, \.csv"):
        TableWriter(tmp_path / "a.xlsx")


def test_the_id_type_can_be_pinned():
    index = IdIndex(pa.array([7, 9]))
    assert id_column(index, np.array([1, 0, 1], np.int32)).to_pylist() == [9, 7, 9]
    assert id_column(index, np.array([1]), "string").to_pylist() == ["9"]


def test_ratings_keep_every_column_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "BLOCK_ROWS", 2)
    items = IdIndex(pa.array([1, 1]), np.array([0, 1], np.int32), ("book", "film"))
    coords = np.array([0, 0, 1], np.int32), np.array([0, 1, 1], np.int32)
    values = np.array([5, 0, 3], np.float32)
    ratings = Ratings(
        (IdIndex(pa.array(["a", "b"])), items), coords, values, times=np.arange(3), weights=values
    )
    write_ratings(ratings, tmp_path / "a.parquet")
    table = pq.read_table(tmp_path / "a.parquet")
    assert table.column_names == ["user", "item", "rating", "time", "weight", "domain"]
    assert table["domain"].to_pylist() == ["book", "film", "film"]
    assert table["rating"].to_pylist() == [5, 0, 3] and table["time"].type == pa.timestamp("ms")
    assert json.loads(table.schema.metadata[b"mccli"]) == {"modes": ["user", "item"], "mirrored": False}


def test_writing_does_not_import_pandas(tmp_path):
    script = """if True:
        import sys
        from mccli.io import WriteOptions, write_ratings
        from mccli.datasets import generate
        ratings, _ = generate("low-rank", users=9, items=9)
        for name in ("a.csv", "a.parquet"):
            write_ratings(ratings, name, WriteOptions(id_type="string"))
        sys.exit("pandas" in sys.modules)
    """
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0


def test_standard_output_by_its_path_is_csv(capfd):
    write_table(pa.table({"user": [1]}), "/dev/stdout")
    assert capfd.readouterr().out == "user\n1\n"


def test_excel_gets_one_byte_order_mark_and_ids_read_back_unchanged(cli, tmp_path):
    (tmp_path / "in.csv").write_text("user,item,rating\nZoë,Amélie,4\nBo,Up,2\n", encoding="utf-8")
    assert cli("data", "convert", tmp_path / "in.csv", "-o", tmp_path / "excel.csv", "--bom").code == 0
    assert cli("data", "convert", tmp_path / "excel.csv", "-o", tmp_path / "plain.csv").code == 0
    plain = (tmp_path / "plain.csv").read_bytes()
    assert plain.startswith(b"user,") and "Zoë,Amélie".encode() in plain
    assert (tmp_path / "excel.csv").read_bytes() == b"\xef\xbb\xbf" + plain


def test_a_column_name_is_guarded_like_a_cell(tmp_path):
    write_table(pa.table({"=1+1": [1], "-5": [2]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "'=1+1,-5\n1,2\n"
