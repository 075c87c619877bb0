import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mccli.datasets import KINDS, generate_with_valid
from mccli.datasets.generators import sampling
from mccli.io import read_ratings
from mccli.model import load_model

ROWS = [f"u{u},{i},{(u * i) % 5 + 1},{10**9 + (u * 7 + i * 3) % 50}" for u in range(20) for i in range(10)]


@pytest.fixture(autouse=True)
def _in_a_folder_with_ratings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("\n".join(["user,item,rating,time", *ROWS]))


def rows(path):
    return pq.read_table(path).to_pylist()


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_info_counts_after_merging(cli, tmp_path):
    (tmp_path / "a.csv").write_text("user,item,rating\na,x,2\na,y,0\nb,x,0.1\na,x,5\nb,y,\n")
    info = cli("data", "info", "a.csv", "--json").json
    wanted = {"ratings": 3, "users": 2, "items": 2, "min": 0, "max": 5, "duplicates": 1, "skipped": 1}
    assert {key: info[key] for key in wanted} == wanted
    assert (info["density"], info["mean"], info["cold_users"]) == (0.75, pytest.approx(1.7), 2)
    assert [(row["low"], row["count"]) for row in info["histogram"]] == [(0, 1), (0.1, 1), (5, 1)]
    assert "####" in cli("data", "info", "a.csv").out


def test_info_bins_continuous_ratings_and_lists_domains(cli):
    cli("data", "generate", "aligned", "-o", "g", "--users", 10, "--items", 6, "--density", 1)
    info = cli("data", "info", "g/ratings.parquet", "--json").json
    assert len(info["histogram"]) == 10 and sum(row["count"] for row in info["histogram"]) == 120
    assert info["domains"] == {name: {"ratings": 60, "users": 10, "items": 6} for name in ("d1", "d2")}


@pytest.mark.parametrize("name", ["b.parquet", "b.csv", "b.tsv", "b.csv.gz"])
def test_convert_keeps_ids_ratings_and_times(cli, tmp_path, name):
    users = [1, 4294967297, 9007199254740992, 9007199254740993, 1, 1, 1]
    items = ["007", "7", "034545104X", "1e3", "NA", '"a,b"', "é"]
    body = "".join(
        f"{u},{i},{n / 10},{10**12 + n}\n" for n, (u, i) in enumerate(zip(users, items, strict=True))
    )
    (tmp_path / "a.csv").write_text("user,item,rating,time\n" + body, encoding="utf-8")
    assert cli("data", "convert", "a.csv", "-o", name).code == 0
    assert cli("data", "convert", name, "-o", "back.parquet").code == 0
    back = sorted(rows("back.parquet"), key=lambda row: row["time"])
    assert [(row["user"], row["item"]) for row in back] == [
        (u, i.strip('"')) for u, i in zip(users, items, strict=True)
    ]
    assert [row["rating"] for row in back] == [np.float32(n / 10) for n in range(7)]
    assert np.array_equal(read_ratings(name).times, read_ratings("a.csv").times)


def test_convert_takes_the_writing_flags(cli, tmp_path):
    (tmp_path / "a.csv").write_text("user,item,rating\n=1+1,7,5\n")
    guarded = cli("data", "convert", "a.csv", "-o", "-")
    assert guarded.out == "user,item,rating\n'=1+1,7,5\n" and "--no-formula-guard" in guarded.err
    assert cli("data", "convert", "a.csv", "-o", "-", "--no-formula-guard").out.endswith("\n=1+1,7,5\n")
    cli("data", "convert", "a.csv", "-o", "b.parquet", "--id-type", "string")
    assert rows("b.parquet") == [{"user": "=1+1", "item": "7", "rating": 5}]


def test_an_input_is_never_overwritten(cli):
    cli("data", "split", "a.csv", "-o", "parts")
    for arguments in (("convert", "a.csv", "-o", "./a.csv"), ("split", "parts/train.parquet", "-o", "parts")):
        outcome = cli("data", *arguments)
        assert outcome.code == 2 and "is also an input" in outcome.err
    assert len(rows("parts/train.parquet")) == 160


@pytest.mark.parametrize("flags", ["", "--by user", "--by time", "--folds 3", "--leave-last 1,2"])
def test_a_split_ignores_row_order_and_threads(cli, tmp_path, flags):
    shuffled = np.random.default_rng(0).permutation(ROWS)
    (tmp_path / "b.csv").write_text("\n".join(["user,item,rating,time", *shuffled]))
    first = cli("data", "split", "a.csv", "-o", "a", *flags.split(), "--threads", 1, "--json").json
    cli("data", "split", "b.csv", "-o", "b", *flags.split(), "--threads", 2)
    assert names(tmp_path / "a") == sorted([*first["parts"], "split.json"])
    for name, part in first["parts"].items():
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
        assert part["ratings"] == len(rows(f"a/{name}"))
    assert json.loads((tmp_path / "a/split.json").read_text()) == first and first["format_version"] == 1


def test_a_repeated_pair_lands_on_one_side_with_its_last_value(cli, tmp_path):
    (tmp_path / "a.csv").write_text("user,item,rating\na,x,2\nb,y,1\na,x,5\n")
    parts = cli("data", "split", "a.csv", "-o", "p", "--ratios", "1,1", "--json").json["parts"]
    assert sorted(row["rating"] for row in rows("p/train.parquet") + rows("p/test.parquet")) == [1, 5]
    assert [part["unknown"] for part in parts.values()] == [0, 1]


def test_a_new_split_removes_only_the_earlier_parts(cli, tmp_path):
    cli("data", "split", "a.csv", "-o", "p", "--folds", 4)
    for name in ("notes.txt", "fold-1/model.mcm", "fold-3/model.mcm"):
        (tmp_path / "p" / name).write_text("mine")
    cli("data", "split", "a.csv", "-o", "p", "--folds", 2)
    cli("data", "split", "a.csv", "-o", "p")
    cli("data", "split", "a.csv", "-o", "p", "--ratios", "90,10")
    mine = ["fold-1/model.mcm", "fold-3/model.mcm", "notes.txt"]
    assert names(tmp_path / "p") == [*mine, "split.json", "test.parquet", "train.parquet"]


def test_the_filters_apply_before_the_cut(cli, tmp_path):
    (tmp_path / "a.csv").write_text("\n".join(["user,item,rating,time", *ROWS, "new,1,1,1000000000"]))
    manifest = cli("data", "split", "a.csv", "-o", "p", "--min-user-ratings", 2, "--json").json
    assert manifest["dropped"] == 1 and [part["ratings"] for part in manifest["parts"].values()] == [
        160,
        20,
        20,
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ratios 80/20", "--ratios cannot"),
        ("--ratios 1,1,1,1", "two or three"),
        ("--ratios 9999,1", "would be empty"),
        ("--ratios 9,1 --folds 5", "--ratios and --folds"),
        ("--folds 1", "--folds cannot"),
        ("--folds 2 --by time", "--by time"),
        ("--leave-last 0", "at least 1"),
        ("--leave-last 1 --by user", "--leave-last and --by"),
        ("--official u1 --min-item-ratings 3", "--official and --min-item-ratings"),
        ("--official u1", "split"),
        ("--min-user-ratings 11", "No rating is left"),
    ],
)
def test_a_bad_split_writes_nothing(cli, tmp_path, flags, message):
    outcome = cli("data", "split", "a.csv", "-o", "p", *flags.split())
    assert outcome.code == 2 and message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_real_splits(cli, real_data):
    parts = cli("data", "split", real_data / "ml-100k", "-o", "p", "--official", "u1", "--json").json["parts"]
    assert [part["ratings"] for part in parts.values()] == [80_000, 20_000]
    published = np.loadtxt(real_data / "ml-100k/u1.test", int)[:, :2]
    assert {(row["user"], row["item"]) for row in rows("p/test.parquet")} == set(map(tuple, published))
    assert "time" in (timeless := cli("data", "split", real_data / "ml-1m", "-o", "q", "--by", "time")).err
    assert timeless.code == 2
    assert cli("data", "split", real_data / "YouTube-dataset", "-o", "y").code == 0
    tested = {(row["user"], row["item"]) for row in rows("y/test.parquet")}
    assert tested == {(item, user) for user, item in tested}


@pytest.mark.parametrize("kind", KINDS)
def test_generated_files_equal_the_ratings_in_memory(cli, kind, monkeypatch):
    monkeypatch.setattr(sampling, "BLOCK_RATINGS", 70)
    flags = "--users 20 --items 15 --ratings 200 --valid 30 --parts 3 --seed 5 --json"
    assert cli("data", "generate", kind, "-o", "g", *flags.split()).json["ratings"] == 200
    train, valid, truth = generate_with_valid(kind, 30, seed=5, users=20, items=15, ratings=200)
    assert [len(rows(f"g/ratings.parquet/part-0000{n}.parquet")) for n in range(3)] == [66, 67, 67]
    for name, wanted in (("ratings", train), ("valid", valid)):
        written = read_ratings(f"g/{name}.parquet")
        assert written.modes == wanted.modes and np.array_equal(written.values, wanted.values)
    loaded = load_model("g/truth.mcm")
    assert loaded.shape == truth.shape and np.array_equal(loaded.terms[-1].right, truth.terms[-1].right)


def test_generating_again_leaves_nothing_of_the_earlier_run(cli, tmp_path):
    cli("data", "generate", "biases", "-o", "g", "--valid", 10, "--parts", 2)
    assert cli("data", "generate", "biases", "-o", "g", "--id-type", "string").code == 0
    assert names(tmp_path / "g") == ["ratings.parquet", "truth.mcm"]
    assert pq.read_schema("g/ratings.parquet").field("user").type == pa.string()


def test_list_filters_by_a_word(cli):
    listed = cli("data", "list", "Electronics", "--json").json["datasets"]
    assert [row["name"] for row in listed] == [f"amazon-{year}-electronics" for year in (2014, 2018, 2023)]
    assert "MovieLens 100K" in cli("data", "list").out


def test_a_folder_of_parts_replaces_a_file_in_the_working_directory(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("data", "generate", "biases", "-o", ".").code == 0
    assert cli("data", "generate", "biases", "-o", ".", "--parts", "2").code == 0
    assert len(list((tmp_path / "ratings.parquet").iterdir())) == 2
