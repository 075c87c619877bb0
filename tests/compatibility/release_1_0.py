"""A program written against the manual of release 1.0.0. Every later release must pass it unchanged.

    python tests/compatibility/release_1_0.py [PART...]

It needs only an installed mccli. release_1_0.json lists the flags, JSON keys and columns that 1.0.0 had, and
was written by running this with --record on that release. Later releases may add to them.
"""

import io
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd

import mccli
import mccli.errors

RECORD = Path(__file__).resolve().with_suffix(".json")
RECORDING = "--record" in sys.argv
KNOWN = {} if RECORDING else json.loads(RECORD.read_text())
METHODS = ("bpmf", "nnfn", "ais-impute", "omic", "aligned", "llfmc")
COMMANDS = (
    *("complete", "evaluate", "predict", "recommend", "explain", "update", "export", "report"),
    *("compare", "graph", "reproduce", "doctor"),
    *(f"train {method}" for method in METHODS),
    *(f"data {name}" for name in ("list", "download", "info", "convert", "split", "generate")),
)
BREAKS = []


def require(condition, message):
    if not condition:
        BREAKS.append(message)


def run(line, code=0):
    """The output of `python -m mccli LINE`. One interpreter runs them all, which saves a minute."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    sys.argv, ended = ["mccli", *shlex.split(line)], 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            runpy.run_module("mccli", run_name="__main__")
        except SystemExit as stop:
            ended = stop.code
    assert ended == code, f"`mccli {line}` exits with {ended}, not {code}: {err.getvalue()}"
    out.seek(0)
    return out.read()


def outline(value, path=""):
    """Each key in a JSON value, with its type. Null and empty values promise only the key."""
    found = {path} if path else set()
    if isinstance(value, dict):
        return found.union(*(outline(item, f"{path}.{key}") for key, item in value.items()))
    if isinstance(value, list):
        return found.union(*(outline(item, f"{path}[]") for item in value))
    kind = {bool: "boolean", str: "text", int: "number", float: "number"}.get(type(value))
    return found | {f"{path}:{kind}"} if kind else found


def promised(name, found):
    """`found` must have all that it had in 1.0.0."""
    if RECORDING:
        KNOWN[name] = " ".join(sorted(found))
    missing = set(KNOWN[name].split()) - set(found)
    require(not missing, f"`{name}` has lost {' '.join(sorted(missing))}")


def result(line, code=0, unless=()):
    """The JSON of a command. The keys in `unless` hold what may differ between releases."""
    figures = json.loads(run(f"{line} --json", code))
    promised(line, outline(figures | dict.fromkeys(unless)))
    return figures


def table(path):
    """A Parquet file, whose columns keep their names, places and types."""
    frame = pd.read_parquet(path)
    promised(path, [f"{at}:{name}:{frame[name].dtype.kind}" for at, name in enumerate(frame)])
    return frame


def make_files():
    rng = np.random.default_rng(0)
    user, item = np.nonzero(rng.random((60, 40)) < 0.6)
    score = (rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40)))[user, item] + rng.normal(0, 0.3, len(user))
    ratings = pd.DataFrame({"user": user, "item": item, "rating": np.clip(np.round(3 + score), 1, 5)})
    ratings.assign(timestamp=1_600_000_000 + rng.permutation(len(user))).to_csv("all.csv", index=False)
    ratings[ratings.index % 10 > 0].to_csv("train.csv", index=False)
    ratings[ratings.index % 10 == 0].to_csv("test.csv", index=False)
    ratings[::3].to_csv("fewer.csv", index=False)
    ratings.assign(rating=(score > 0) * 1).to_csv("binary.csv", index=False)
    ratings.assign(domain=np.where(item < 20, "books", "films")).to_csv("domains.csv", index=False)
    ratings.assign(relation=rng.integers(3, size=len(user))).to_csv("tensor.csv", index=False)
    films = {"item": range(40), "title": [f"Film {n}" for n in range(40)], "genre": ["drama", "comedy"] * 20}
    pd.DataFrame(films).to_csv("films.csv", index=False)
    Path("pairs.csv").write_text("user,item\n7,12\n3,5\n999,5\n7,999\n")
    Path("ids.txt").write_text("1\n2\n3\n")
    Path("new.csv").write_text("user,item,rating\n100,1,5\n100,2,1\n")


def check_export(folder, pairs, options=""):
    """The formula in the manual gives what `predict` does."""
    model = json.loads(Path(folder, "model.json").read_text())
    promised(f"{folder}/model.json", outline({key: model[key] for key in model.keys() - {"run", "settings"}}))
    require(model["format_version"] == 1 and model["link"] in ("identity", "logistic"), f"{folder}: format")
    run(f"predict {folder} {pairs} -o {folder}.parquet {options}")
    cells = pd.read_parquet(f"{folder}.parquet")

    def rows(name):
        frame = table(f"{folder}/{name}.parquet")
        return cells.merge(frame, how="left", on=[key for key in frame if key in cells]).itertuples()

    sides = [("users", "items")]
    if len(model["modes"]) > 2:
        sides = [(f"mode{mode}_rows", f"mode{mode}_columns") for mode in range(len(model["modes"]))]
    score = np.full(len(cells), model["global_mean"])
    for left, right in sides:
        for at, (one, other) in enumerate(zip(rows(left), rows(right), strict=True)):
            product = np.dot(one.factors, other.factors).sum()
            score[at] += np.nansum([one.bias, getattr(other, "bias", 0), product])
    if model["link"] == "logistic":
        score = 1 / (1 + np.exp(-score))
    prediction = np.clip(score, *model["scale"]) if model["scale"] else score
    require(
        np.allclose(prediction, cells.prediction, atol=1e-4), f"{folder}: the formula differs from predict"
    )
    return model


def flags():
    require(run("--version").split() == ["mccli", mccli.__version__], "--version")
    for command in COMMANDS:
        options = re.split(r"(?m)^\w.*:$", run(f"{command} --help"), maxsplit=1)[1]  # after the description
        lines = re.findall(r"^  (-\S.*?)(?:  |$)", options, re.MULTILINE)
        found = {flag for line in lines for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", line)}
        for line in lines:
            if "|" in (last := line.split()[-1]):
                found |= {f"{line.split()[-2]}={choice}" for choice in last.strip("<>[]").split("|")}
        promised(f"{command} --help", found)


def data():
    require(result("data info all.csv")["users"] == 60, "data info: users")
    result("data info films=train.csv books=test.csv --sep , --user-col 1 --item-col item --duplicates mean")
    result("data convert all.csv -o all.parquet")
    table("all.parquet")
    for cut in ("--ratios 90,10 --by time", "--folds 2 --by user", "--leave-last 1,1"):
        require(
            result(f"data split all.csv -o parts {cut}") == json.loads(Path("parts/split.json").read_text()),
            cut,
        )
    table("parts/valid.parquet")
    for kind in ("low-rank", "tensor", "biases", "aligned", "subgroups", "netflix-like", "image"):
        result(f"data generate {kind} -o {kind} --users 30 --items 30 --density 0.4")
    result("evaluate low-rank/truth.mcm --truth low-rank/truth.mcm")
    result("data list ml-100k")
    promised("datasets", [entry["name"] for entry in json.loads(run("data list --json"))["datasets"]])
    result("data download ml-latest-small --from all.csv")
    result("data info ml-latest-small")
    result("graph train.csv --side items --neighbours 3 --distance d2 -o graph.parquet")
    table("graph.parquet")
    result("doctor --no-compile", unless=["libraries", "free_memory_bytes"])


def main_job():
    made = result("complete train.csv -o out --top 3")
    require(set(made["files"]) <= {path.name for path in Path("out").iterdir()}, "complete: files")
    require(len(table("out/recommendations.parquet")) == 180, "complete --top: rows")
    check_export("out", "pairs.csv")
    require(table("out.parquet").known.tolist() == [True, True, False, False], "predict: known")
    require(run("predict out pairs.csv").startswith("user,item,prediction,std,known\n7,12,"), "predict: CSV")
    require(result("evaluate out/model.mcm test.csv --top 5")["rmse"] < 0.7, "evaluate: rmse")
    result("evaluate out")
    listed = result("recommend out --user 7 --top 5 --item-features films.csv")["recommendations"]
    require(np.all(np.diff([row["prediction"] for row in listed]) <= 0), "recommend: ordered by rating")
    for order in ("likely", "popular"):
        result(f"recommend out --users ids.txt --rank-by {order} --exclude ids.txt -o {order}.parquet")
        require(not table(f"{order}.parquet")["item"].isin([1, 2, 3]).any(), "recommend --exclude")
    listed = result("recommend out --candidates ids.txt --min-ratings 1")["recommendations"]
    require({row["item"] for row in listed} == {1, 2, 3}, "recommend --candidates")
    result("recommend out --similar-to 5")
    result("explain out --user 7 --item 12")
    result("explain out")
    result("report out test.csv -o report.html")
    result("update out/model.mcm new.csv -o updated.mcm")
    require(result("recommend updated.mcm --user 100")["recommendations"][0]["known"], "update: a new user")
    result("export updated.mcm -o factors --id-type string")
    table("factors/users.parquet")
    result("compare train.csv --method bpmf --effort fast -o compared.parquet")
    table("compared.parquet")


def methods():
    for method, own in {
        "bpmf": "--item-features films.csv --valid test.csv",
        "nnfn": "--lambda 2 --bias-lambda 5 --solver factored --tol 1e-3",
        "ais-impute": "--lambda 2 --penalty truncated --keep 2 --refit no --scale none",
        "omic": "--lambda 2 --item-features films.csv --item-community genre",
        "aligned": "--lambda 2 --penalty nuclear --own-ratio 1",
        "llfmc": "--lambda 2 --gamma 0.5 --penalty mcp --neighbours 3 --distance d2 --no-adaptive",
    }.items():
        source = "domains.csv" if method == "aligned" else "train.csv"
        result(f"train {method} {source} -o {method}.mcm --rank 3 --effort fast {own}")
        run(f"export {method}.mcm -o {method}")
        Path(f"{method}.mcm").rename(f"{method}/model.mcm")
        check_export(method, source)


def other_data():
    for kind, options in (("binary", ""), ("domains", ""), ("tensor", "--modes user,item,relation")):
        result(f"complete {kind}.csv -o {kind}-out --effort fast {options}", unless=["settings"])
        model = check_export(f"{kind}-out", f"{kind}.csv", options)
        require(model["link"] == ("logistic" if kind == "binary" else "identity"), f"{kind}: link")
        result(f"evaluate {kind}-out {kind}.csv {options}")
    kept = result("complete binary.csv -o kept --effort fast --penalty truncated")
    require(kept["method"] == "ais-impute", "a flag of the method that 1.0.0 chose keeps that method")


def nightly():
    Path("night.yaml").write_text("top: 2\neffort: fast\nskip-unchanged: true\nlog-file: log.jsonl\n")
    night = "complete train.csv -o night --config night.yaml --warm-start night --resume --max-rmse 2"
    require(run(f"{night} --quiet") == "", "--quiet prints nothing")
    require(result(night)["skipped"], "--skip-unchanged")
    log = [json.loads(line) for line in Path("log.jsonl").read_text().splitlines()]
    require((log[0]["event"], log[-1]["event"]) == ("start", "result"), "--log-file: events")
    require(all({"time", "command", "pid"} <= record.keys() for record in log), "--log-file: keys")
    before = Path("night/model.mcm").read_bytes()
    for code, line in (
        (1, "data download ml-100k"),
        (2, "complete absent.csv -o night"),
        (2, "complete train.csv -o night --no-such-flag"),
        (2, "evaluate train.csv"),
        (3, "complete train.csv -o night --effort fast --max-rmse 0.01"),
        (3, "complete fewer.csv -o night --max-ratings-drop 10%"),
        (3, "complete fewer.csv -o night --effort fast --max-rmse-rise 1%"),
    ):
        require(result(line, code)["exit_code"] == code, f"{line}: exit_code")
    holder = [sys.executable, "-m", "mccli", "complete", "-", "-o", "night"]
    with subprocess.Popen(holder, stdin=subprocess.PIPE, bufsize=0) as first:
        first.stdin.write(b"1,1,1\n" * 200_000)  # This returns once the run is reading, and holds the folder.
        try:
            result("complete train.csv -o night", 4)
        finally:
            first.kill()
    require(Path("night/model.mcm").read_bytes() == before, "a failed run leaves the output as it was")


def python_api():
    ratings = mccli.read("all.csv", user_col="user", sep=",", duplicates="mean")
    test = ratings.sample(frac=0.1, random_state=0)
    model = mccli.train(ratings.drop(test.index), effort="fast")
    predicted = model.predict(test)
    require(predicted.index.equals(test.index), "predict keeps a frame's index")
    require(np.sqrt(np.mean((predicted.prediction - test.rating) ** 2)) < 0.7, "train: accuracy")
    top = model.recommend([7, 8], top=5)
    require((len(top), len(model.recommend(7, 2)), len(model.recommend(top=1))) == (10, 2, 60), "recommend")
    for name, frame in (("read", ratings), ("predict", predicted), ("recommend", top)):
        promised(f"mccli.{name}", [f"{at}:{column}" for at, column in enumerate(frame)])
    promised("model.info", outline(model.info))
    model.save("api.mcm")
    loaded = mccli.load("api.mcm")
    require(
        isinstance(loaded, mccli.TrainedModel) and loaded.predict(test).equals(predicted), "save and load"
    )
    loaded.export("api", id_type="string")
    table("api/items.parquet")
    other = mccli.train("train.csv", "nnfn", valid="test.csv", seed=1, scale=(1, 5), rank=2, lambda_=2.0)
    require(other.info["method"] == "nnfn" and other.info["settings"]["lambda"] == 2, "train: settings")
    try:
        mccli.read("absent.csv")
    except mccli.errors.InputError as error:
        require(isinstance(error, mccli.errors.MccliError) and error.cause and error.fix, "InputError")
    else:
        require(False, "reading a missing file raises no InputError")


def main():
    assert not RECORDING or mccli.__version__ == "1.0.0", "only 1.0.0 can say what it promised"
    asked = [word for word in sys.argv[1:] if word != "--record"]
    parts = {
        part.__name__: part for part in (flags, data, main_job, methods, other_data, nightly, python_api)
    }
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.environ.update(MCCLI_OFFLINE="1", MCCLI_DATA_DIR=str(Path("downloads").absolute()))
        make_files()
        for name in asked or parts:
            try:
                parts[name]()
            except AssertionError as error:
                BREAKS.append(str(error))
    if RECORDING:
        RECORD.write_text(json.dumps(KNOWN, indent=1) + "\n")
    sys.exit("\n".join(BREAKS) or None)


if __name__ == "__main__":
    main()
