"""Formats other than delimited text, and what they come wrapped in."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import sys
import tempfile
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from support.reading import cells, entries, messages, milliseconds, read, refusal, saved

from mccli.errors import InputError
from mccli.io import limits, read_pairs, read_ratings

CSV = b"user,item,rating\n0,1,4.5\n2,0,0\n2,1,3\n"
COLUMNS = {"user": [0, 2, 2], "item": [1, 0, 1], "rating": [4.5, 0, 3]}
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]
EXPECTED = {("0", "1"): 4.5, ("2", "0"): 0, ("2", "1"): 3}
DENSE = np.array([[np.nan, 4.5], [np.nan, np.nan], [0, 3]])
SPARSE = scipy.sparse.coo_array((COLUMNS["rating"], (COLUMNS["user"], COLUMNS["item"])))


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def parquet(columns, metadata=None):
    return written(lambda stream: pq.write_table(pa.table(columns, metadata=metadata), stream))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


FILES = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"d/r.csv": CSV, "d/README.txt": "Hello", "__MACOSX/d/._r.csv": "\0"}),
    "parquet": parquet(COLUMNS),
    "parquet in a zip": zipped({"r.parquet": parquet(COLUMNS)}),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS).encode(),
    "json array": json.dumps(RECORDS, indent=1).encode(),
    "json object": json.dumps({"version": 1, "ratings": RECORDS}).encode(),
    "excel": workbook(a=[["Title"], [], list(COLUMNS), *(list(record.values()) for record in RECORDS)]),
    "wide excel": workbook(a=[[None, 0, 1], [0, None, 4.5], [2, 0, 3]]),
    "npy": written(lambda stream: np.save(stream, DENSE)),
    "fortran npy": written(lambda stream: np.save(stream, np.asfortranarray(DENSE, ">f4"))),
    "dense npz": written(lambda stream: np.savez(stream, DENSE)),
    **{
        kind: written(lambda stream, kind=kind: scipy.sparse.save_npz(stream, SPARSE.asformat(kind)))
        for kind in ("csr", "csc", "coo")
    },
}


@pytest.fixture
def file(tmp_path):
    return lambda content: saved(tmp_path / "data", content)


@pytest.mark.parametrize("kind", FILES)
def test_a_format_is_told_from_its_bytes(file, kind, monkeypatch, tmp_path):
    assert entries(read(file(FILES[kind]))) == EXPECTED
    (spool := tmp_path / "spool").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spool))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES[kind])))
    assert entries(read("-")) == EXPECTED
    assert list(spool.iterdir()) == []


@pytest.mark.parametrize("kind", FILES)
def test_a_file_cut_short_is_refused(file, kind):
    assert "data" in refusal(file(FILES[kind][:-9]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", FILES)
def test_damage_never_ends_in_a_traceback(file, kind):
    random = np.random.default_rng(len(kind))
    for _ in range(20):
        data = bytearray(FILES[kind])
        for at in random.integers(len(data), size=random.integers(1, 4)):
            data[at] = random.integers(256)
        try:
            assert np.isfinite(read(file(bytes(data))).values).all()
        except InputError as error:
            assert error.fix


@pytest.mark.parametrize(
    "kind", [pa.uint8(), pa.float64(), pa.string(), pa.large_string(), pa.binary(), "dictionary"]
)
def test_types_of_ids(kind):
    users = pa.array(["0", "2", "2"])
    users = users.dictionary_encode() if kind == "dictionary" else users.cast(kind)
    ratings = read_ratings(pa.table({**COLUMNS, "user": users}))
    assert (entries(ratings), ratings.ids[0].labels.type) == (EXPECTED, pa.int64())


def test_typed_times_gaps_and_faults(file):
    times = pa.array([1_000_000, 2_000_000, 3_000_000], pa.timestamp("ns", "Asia/Tokyo"))
    ratings = read(file(parquet({**COLUMNS, "rating": [1, None, np.nan], "time": times})))
    assert (len(ratings), ratings.skipped) == (1, 2)
    assert read_ratings(pa.table({**COLUMNS, "time": times})).times.tolist() == [1, 2, 3]
    assert 'row 2: column "user" is empty' in refusal(file(parquet({**COLUMNS, "user": [1, None, 2]})))
    assert 'row 3: column "rating" holds "inf"' in refusal(
        file(parquet({**COLUMNS, "rating": [1, 2, np.inf]}))
    )
    assert "cannot be the item" in refusal(file(parquet({**COLUMNS, "item": [[1], [2], [3]]})))
    assert cells(read_pairs(pa.table({"item": [2, 1], "user": ["b", "a"]}))) == [("b", "2"), ("a", "1")]


def test_our_own_metadata_makes_a_tensor(file):
    columns = {"user": [1, 2], "item": [2, 1], "kind": ["a", "a"], "rating": [3, 3]}
    recorded = json.dumps({"modes": ["user", "item", "kind"], "mirrored": True})
    ratings = read(file(parquet(columns, {"mccli": recorded})))
    assert (ratings.modes, ratings.mirrored) == (("user", "item", "kind"), True)
    assert read(file(parquet(columns, {"mccli": "[1"}))).modes == ("user", "item")


def test_a_folder_of_parts(tmp_path):
    saved(
        tmp_path / "part-10-0a1b2c3d4e.parquet",
        parquet({"user": ["x", "0"], "item": [1, 1], "rating": [1, 2]}),
    )
    saved(tmp_path / "part-9-ffeeddccbb.parquet", parquet(COLUMNS))
    saved(tmp_path / "_SUCCESS", "")
    assert entries(read(tmp_path)) == {**EXPECTED, ("x", "1"): 1, ("0", "1"): 2}


def test_folders_named_for_their_domain(tmp_path):
    for name in ("book", "film"):
        saved(tmp_path / f"domain={name}" / "part-0.parquet", parquet(COLUMNS))
    assert (len(ratings := read(tmp_path)), ratings.ids[1].domain_names) == (6, ("book", "film"))


def test_a_split_is_never_read_as_one_table(tmp_path):
    assert "no data files" in refusal(tmp_path)
    for name in ("train", "test"):
        saved(tmp_path / f"{name}.parquet", parquet(COLUMNS))
    assert "test.parquet, train.parquet" in refusal(tmp_path)


def test_json_with_mixed_types_and_a_bad_line(file):
    lines = '{"user": 9007199254740993, "item": "007", "rating": "4"}\n\n'
    lines += '{"user": "b", "item": 7.0, "rating": 1}\n'
    assert entries(read(file(lines))) == {("9007199254740993", "007"): 4, ("b", "7"): 1}
    assert "line 4" in refusal(file(lines + '{"user": \n'))


def test_sheets_dates_and_rows_of_a_workbook(file):
    days = [datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 3, 12)]
    path = file(
        workbook(notes=[[], ["a", "x", 1], ["a", "y", "?"]], data=[[7, n, 1, days[n]] for n in (0, 1)])
    )
    with messages("warning") as warnings:
        assert read(path).times.tolist() == [milliseconds(2024, 1, 2), milliseconds(2024, 1, 3, 12)]
    assert "--sheet" in warnings[0]
    assert 'row 3: column 3 holds "?"' in refusal(path, sheet="notes")
    assert '"notes", "data"' in refusal(path, sheet="other")


def test_a_stray_cell_far_away_is_refused(file):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    assert "column XFD" in refusal(file(written(book.save)))


def test_matrix_market(file):
    from_one = {(str(int(user) + 1), str(int(item) + 1)): value for (user, item), value in EXPECTED.items()}
    for matrix in (SPARSE, DENSE):
        assert entries(read(file(written(lambda out, m=matrix: scipy.io.mmwrite(out, m))))) == from_one
    start = "%%MatrixMarket matrix coordinate pattern symmetric\n% note\n2 2 2\n1 1\n"
    ratings = read(file(start + "2 1\n"))
    assert (entries(ratings), ratings.mirrored) == ({("1", "1"): 1, ("1", "2"): 1, ("2", "1"): 1}, True)
    assert "declares 2 entries and has 1" in refusal(file(start))
    assert 'line 5: column 1 holds "3"' in refusal(file(start + "3 1\n"))


def test_repeats_in_a_sparse_matrix_are_not_summed(file):
    matrix = scipy.sparse.coo_array(([2, 5], ([0, 0], [1, 1])))
    assert entries(read(file(written(lambda out: scipy.sparse.save_npz(out, matrix))))) == {("0", "1"): 5}


def test_arrays(file):
    def array(values):
        return file(written(lambda stream: np.save(stream, values)))

    assert entries(read(array(DENSE[:, :, None]))) == {
        (*cell, "0"): value for cell, value in EXPECTED.items()
    }
    assert "objects" in refusal(array(np.array([[{}]])))
    assert "shape (3,)" in refusal(array(np.ones(3)))
    assert "entry (0, 1) holds inf" in refusal(array(np.array([[1, np.inf]])))
    with messages("warning") as warnings:
        read(array(np.eye(2)))
    assert "zeros included" in warnings[0]


def test_the_limit_on_unpacked_size(file, monkeypatch):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 1 << 20)
    data = CSV + b"1,1,1\n" * 1_000_000
    for packed in (gzip.compress(data), zipped({"r.csv": data})):
        assert "unpacks to more than" in refusal(file(packed))
