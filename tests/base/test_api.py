import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support.sample_ratings import QUICK, sample_file, sample_frame

import mccli
from mccli.errors import InputError

SETTINGS = {"rank": 2, "lambda_": 1, "bias_lambda": 2}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_importing_the_package_loads_nothing():
    script = "import sys, mccli; print([m for m in sys.modules if m.startswith(('mccli.', 'numpy'))])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_it_gives_what_the_commands_give(cli):
    frame = mccli.read(sample_file(Path("r.csv")))
    model = mccli.train(frame, "nnfn", **SETTINGS)
    model.save("api.mcm")
    cli("complete", "r.csv", "-o", "out", "--method", "nnfn", "--top", 3, *QUICK)
    assert Path("api.mcm").read_bytes() == Path("out/model.mcm").read_bytes()
    pd.testing.assert_frame_equal(model.recommend(top=3), pd.read_parquet("out/recommendations.parquet"))
    cli("predict", "out", "r.csv", "-o", "p.parquet")
    pd.testing.assert_frame_equal(mccli.load("out").predict(sample_frame()), pd.read_parquet("p.parquet"))


def test_frames_as_people_have_them():
    frame = sample_frame().rename(columns={"user": "who"}).astype({"item": "category"})
    edges = pd.DataFrame({"source": [100], "target": [999]})
    model = mccli.train(
        frame.set_index(["who", "item"]), "nnfn", user_col="who", user_graph=edges, **SETTINGS
    )
    assert (model.info["ratings"], model.info["shape"]) == (len(frame), [61, 40])
    pairs = pd.DataFrame({"user": [100, "100", "new"], "item": "i1"}, index=[9, 4, 7])
    assert model.predict(pairs).known.to_dict() == {9: True, 4: True, 7: False}
    assert model.recommend(100, top=2).equals(model.recommend(["100", 100], top=2))


def test_mistakes_name_their_cause():
    with pytest.raises(InputError, match="no reading option seperator"):
        mccli.read("r.csv", seperator=";")
    with pytest.raises(InputError, match="no setting --rnak"):
        mccli.train(sample_frame(), "nnfn", rnak=2)


def test_the_python_in_the_docs_runs(cli):
    cli("data", "generate", "netflix-like", "-o", "data", "--users", 200, "--items", 100, "--ratings", 5000)
    names = {}
    for page in ("python-api.md", "model-format.md"):
        text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
        exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    expected = mccli.load("model.mcm").predict(pd.DataFrame({"user": [7], "item": [12]})).prediction[0]
    assert names["prediction"] == pytest.approx(expected, abs=1e-4)
    assert len(names["top"]) == 10 and names["test"].prediction.notna().all()
