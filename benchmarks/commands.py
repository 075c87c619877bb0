"""Whole commands on ML-1M beside two yardsticks, in about a minute. Run it before and after a change."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import mccli
from benchmarks.common import MCCLI, Timing, command, machine, ml_1m, table
from mccli.io import write_ratings
from mccli.runtime import threads

# The test RMSEs of release 1.0.0, which the published methods must keep within 0.001.
RELEASED = {"nnfn": 0.8438, "ais-impute": 0.8513, "omic": 0.8512, "aligned": 0.8504, "llfmc": 0.8351}
Line = Sequence[object]


def seconds(line: Line, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run([*map(str, line)], check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def in_turns(lines: dict[str, Line], turns: int) -> dict[str, Timing]:
    """They take turns, so that a slow spell of the machine falls on all. The first turn does not count."""
    rounds = [[seconds(line) for line in lines.values()] for _ in range(turns + 1)]
    return {name: Timing([times[at] for times in rounds[1:]]) for at, name in enumerate(lines)}


def first_run(line: Line, folder: Path) -> float:
    shutil.rmtree(folder / "cache", ignore_errors=True)
    return seconds(line, MCCLI_CACHE_DIR=str(folder / "cache"))


def rmse(model: Path, test: Path) -> str:
    return f"{command('evaluate', model, test).figures['rmse']:.4f}"


def fits(folder: Path) -> None:
    train, test, out = folder / "train.csv", folder / "test.csv", folder / "out"
    script = [sys.executable, Path(__file__).with_name("libmf_script.py"), train, folder, threads.count()]
    complete = [*MCCLI, "complete", train, "-o", out]
    times = in_turns({"script": script, "complete": complete}, 7)
    first, unit = Timing([first_run(complete, folder) for _ in range(3)]), times["script"].median
    rows = [
        ["pandas, one LIBMF fit and Parquet", times["script"], "", ""],
        ["`mccli complete`", times["complete"], rmse(out, test), 1],
        ["the same with an empty kernel cache", first, "", 3],
    ]
    for method, released in RELEASED.items():
        name = "domains" if method == "aligned" else "train"
        line = ("train", method, folder / f"{name}.csv", "-o", model := folder / "model.mcm")
        command(*line, "--effort", "fast")  # Compiles its kernels.
        fit = Timing([command(*line).figures["fit_seconds"] for _ in range(2)])
        error = f"{rmse(model, test)} (1.0.0: {released})"
        rows.append([f"the fit of `{method}`, tuning included", fit, error, 2])
    header = ["", "time", "test RMSE", "over the script's time", "target"]
    table(header, ([name, own, error, f"{own.median / unit:.2f}", most] for name, own, error, most in rows))


def lookups(folder: Path) -> None:
    pairs = folder / "pairs.csv"
    pairs.write_text("".join((folder / "test.csv").read_text().splitlines(keepends=True)[:101]))
    lines: dict[str, Line] = {
        "importing NumPy and Arrow": [sys.executable, "-c", "import numpy, pyarrow.parquet"],
        "`recommend --user`": [*MCCLI, "recommend", folder / "out", "--user", 1],
        "`predict` of 100 pairs": [*MCCLI, "predict", folder / "out", pairs],
    }
    times = in_turns(lines, 15)
    unit = next(iter(times.values())).median
    rows = ([name, own, f"{own.median / unit:.2f}"] for name, own in times.items())
    table(["", "time", "over the import's time (target 2)"], rows)


def main() -> None:
    print(f"{machine()}. ML-1M, split 90/10; `aligned` gets the odd and the even items as two domains.\n")
    compileall.compile_dir(Path(mccli.__file__).parent, quiet=1)  # as pip does for an install
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, ratings in zip(("train", "test"), ml_1m(), strict=True):
            write_ratings(ratings, folder / f"{name}.csv")
        header, *rows = (folder / "train.csv").read_text().splitlines()
        domains = (f"{row},{'even' if row.split(',')[1][-1] in '02468' else 'odd'}\n" for row in rows)
        (folder / "domains.csv").write_text("".join([f"{header},domain\n", *domains]))
        fits(folder)
        lookups(folder)


if __name__ == "__main__":
    main()
