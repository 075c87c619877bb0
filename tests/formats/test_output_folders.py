"""Output folders that release 1.0.0 wrote keep their default gates. Never regenerate them."""

import shutil
from pathlib import Path

import pytest

FLAGS = {
    "plain": "--top 2",
    "flags": "--method nnfn --rank 2 --lambda 1 --bias-lambda 2 --scale 1,5 --seed 3 --sep ,",
}


@pytest.mark.parametrize("name", FLAGS)
def test_the_default_gates_fire_on_the_first_night_after_an_upgrade(cli, tmp_path, monkeypatch, name):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("v1") / "outputs", tmp_path / "job"))
    command = ["complete", "ratings.csv", "-o", name, *FLAGS[name].split()]
    whole, before = Path("ratings.csv").read_text(), Path(name, "model.mcm").read_bytes()
    Path("ratings.csv").write_text("".join(whole.splitlines(keepends=True)[:60]))
    refused = cli(*command)
    assert refused.code == 3 and "fewer than the previous output's" in refused.err
    assert Path(name, "model.mcm").read_bytes() == before
    Path("ratings.csv").write_text(whole)
    assert cli(*command).code == 0
