import os
import re
from pathlib import Path

import pytest

from mccli.datasets import load_catalogue
from mccli.datasets.catalogue import find_entry, read_catalogue
from mccli.errors import InputError


def test_tests_run_offline():
    assert os.environ["MCCLI_OFFLINE"] == "1"


def test_every_built_in_entry_is_complete_and_documented():
    page = (Path(__file__).parents[2] / "docs/datasets.md").read_text()
    for name, entry in load_catalogue().items():
        assert (
            entry.title and entry.licence and entry.citation and entry.read_options().format == entry.layout
        )
        assert entry.files and all(url.startswith("https://") for file in entry.files for url in file.urls)
        is_checked = bool(entry.counts) or all(file.checksum for file in entry.files)
        assert is_checked == (name != "douban-movie")  # Nothing is published to check that one against.
        assert f"`{re.sub(r'^(amazon-[0-9]+)-.*', lambda match: match[1] + '-CATEGORY', name)}`" in page


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ml100k", "Did you mean ml-100k?"),
        ("MovieLens-1M", "Did you mean ml-1m?"),
        ("amazon-electronics", "amazon-2014-electronics or amazon-2018-electronics"),
        ("qqq", "no such file, folder or dataset. `mccli data list`"),
        ("ml-100k.csv", "no such file or folder"),
        ("data/ml-100k", "no such file or folder"),
    ],
)
def test_an_unknown_name_suggests_the_nearest(name, message):
    with pytest.raises(InputError, match=re.escape(message)):
        find_entry(name, may_be_path=True)


def test_own_files_add_and_replace_entries(tmp_path, monkeypatch):
    (tmp_path / "a.yaml").write_text("datasets: {shop: {title: first}, ml-1m: {title: ours}}")
    (tmp_path / "b.yaml").write_text("datasets: {shop: {read: {sep: ';', skip-bad-rows: true}}}")
    monkeypatch.setenv("MCCLI_CATALOGUE", f"{tmp_path / 'a.yaml'}{os.pathsep}{tmp_path / 'b.yaml'}")
    entries = load_catalogue()
    assert entries["ml-1m"].title == "ours" and "ml-100k" in entries
    assert entries["shop"].read_options().sep == ";" and entries["shop"].read_options().skip_bad_rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must be keys"),
        ("datasets:\n  a: [", "line"),
        ("format_version: 2\nother: 1", "format_version must be 1"),
        ("datasets: {../a: {}}", "must be a name"),
        ("datasets: {a: {license: x}}", "datasets.a has the unknown key 'license'"),
        ("datasets: {a: {layout: nope}}", "layout must be one of"),
        ("datasets: {a: {scale: [5, 1]}}", "lowest and the highest"),
        ("datasets: {a: {counts: {users: many}}}", "whole number"),
        ("datasets: {a: {read: {colour: red}}}", "user-col"),
        ("datasets: {a: {files: [{name: a}]}}", "files.1 needs a list of urls"),
        ("datasets: {a: {files: [{urls: [a.zip]}]}}", "--from"),
        ("datasets: {a: {files: [{urls: ['http://127.0.0.1/']}]}}", "name must be a path"),
        ("datasets: {a: {files: [{urls: ['http://127.0.0.1/a'], name: ../a}]}}", "inside"),
        ("datasets: {a: {files: [{urls: ['http://127.0.0.1/a'], checksum: abc}]}}", "sha256:"),
    ],
)
def test_a_bad_catalogue_names_the_place(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        read_catalogue(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("name", "copy", "ratings"),
    [
        ("ml-100k", "ml-100k", 100_000),
        ("ml-1m", "ml-1m", 1_000_209),
        ("ml-latest-small", "ml-latest-small", 100_836),
        ("jester-1", "jester/jester-data-1.csv.zip", 1_810_455),
        ("douban-book", "douban", 96_041),
        ("douban-music", "douban/douban_music", 69_709),
        ("douban-3000", "douban-3000", 136_891),
        ("epinions", "signed", 841_372),
        ("slashdot", "signed/soc-sign-Slashdot090221.txt.gz", 549_202),
        ("filmtrust", "filmtrust", 35_494),
        ("douban", "douban", None),
        ("youtube", "YouTube-dataset", None),
        ("netflix", "netflix", None),
        ("ml-1m", "ml-100k", None),
    ],
)
def test_real_copies_are_imported_only_if_complete(
    cli, real_data, tmp_path, monkeypatch, name, copy, ratings
):
    monkeypatch.setenv("MCCLI_DATA_DIR", str(tmp_path))
    outcome = cli("data", "download", name, "--from", real_data / copy, "--json")
    if ratings is None:
        assert outcome.code == 2 and "complete copy" in outcome.err
    else:
        assert outcome.code == 0, outcome.err
        assert outcome.json["ratings"] == ratings
        assert outcome.json["side_files"].keys() == find_entry(name).side_files.keys()


def test_repeatable_reading_flags_take_one_value_or_a_list(tmp_path):
    (tmp_path / "a.yaml").write_text("datasets: {a: {read: {missing: [-99, '?'], ignore-col: remarks}}}")
    options = read_catalogue(tmp_path / "a.yaml")["a"].read_options()
    assert (options.missing, options.ignore_col) == (("-99", "?"), ("remarks",))


def test_a_copy_of_amazon_2023_may_hold_a_rating_of_zero(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("MCCLI_DATA_DIR", str(tmp_path / "cache"))
    (tmp_path / "a.csv").write_text("user_id,parent_asin,rating,timestamp\nA,B1,0.0,1\nA,B2,5.0,2\n")
    assert cli("data", "download", "amazon-2023-books", "--from", tmp_path / "a.csv").code == 0
