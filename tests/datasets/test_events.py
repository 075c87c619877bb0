"""The datasets of plays and visits, in their publishers' layouts and as other copies."""

import pandas as pd
import pytest
from support.mirror import zipped

from mccli.datasets.catalogue import built_in_file, read_catalogue

BUILT_IN = read_catalogue(built_in_file())
FILES = {
    "lastfm": {
        "hetrec2011-lastfm-2k.zip": zipped(
            {
                "artists.dat": "id\tname\turl\tpictureURL\r\n5\tThe Made-Ups\t\t\r\n",
                "user_artists.dat": "userID\tartistID\tweight\r\n2\t5\t300\r\n2\t6\t1\r\n3\t5\t20\r\n",
                "user_friends.dat": "userID\tfriendID\r\n2\t3\r\n3\t2\r\n",
            }
        )
    },
    "gowalla": {"train.txt": b"0 5 6 7\n1 5 \r\n\n", "test.txt": b"0 8\n1\n"},
}
EVENTS = {
    "lastfm": [(2, 5, 300), (2, 6, 1), (3, 5, 20)],
    "gowalla": [(0, 5, 1), (0, 6, 1), (0, 7, 1), (0, 8, 1), (1, 5, 1)],
}


def rows(path):
    return list(pd.read_parquet(path)[["user", "item", "events"]].itertuples(index=False, name=None))


@pytest.mark.parametrize("way", ["download", "--from"])
@pytest.mark.parametrize("name", FILES)
def test_the_publishers_layout_is_read_as_events(cli, mirror, declare, tmp_path, name, way):
    entry, copy = BUILT_IN[name], tmp_path / "copy"
    copy.mkdir()
    for file, content in FILES[name].items():
        (copy / file).write_bytes(content)
    files = [{"urls": [mirror.offer(file.name, FILES[name][file.name])]} for file in entry.files]
    keys = {key: getattr(entry, key) for key in ("layout", "path", "read") if getattr(entry, key)}
    declare(files=files, **keys)
    source = copy if len(files) > 1 else copy / entry.files[0].name
    outcome = cli("data", "download", "tiny", *(["--from", source] if way == "--from" else []), "--json")
    assert outcome.code == 0, outcome.err
    assert rows(outcome.json["path"]) == EVENTS[name]
    for split in entry.splits:
        assert cli("data", "split", "tiny", "--official", split, "-o", tmp_path / "parts").code == 0
        assert rows(tmp_path / "parts/test.parquet") == [(0, 8, 1)]
        assert len(rows(tmp_path / "parts/train.parquet")) == 4


@pytest.mark.parametrize(("name", "count"), [("lastfm", 92_834), ("gowalla", 1_027_370)])
def test_real_copies_match_the_catalogue(cli, real_data, tmp_path, monkeypatch, name, count):
    monkeypatch.setenv("MCCLI_DATA_DIR", str(tmp_path))
    assert cli("data", "download", name, "--from", real_data / name, "--json").json["ratings"] == count
    assert cli("data", "info", name, "--json").json["feedback"] == "implicit"
    for split in BUILT_IN[name].splits:
        parts = cli("data", "split", name, "--official", split, "-o", tmp_path / "p", "--json").json["parts"]
        assert [part["ratings"] for part in parts.values()] == [810_128, 217_242]
