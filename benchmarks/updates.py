"""`update` between full fits. The parts are replay, batching, work and kills; name some to run only those."""

import hashlib
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial, reduce
from pathlib import Path

import numpy as np

from benchmarks.common import MCCLI, command, compacted, machine, real_data, table, timed
from mccli.cli.common import hold_blas
from mccli.data import Ratings, locate
from mccli.datasets import generate_with_valid
from mccli.io import read_ratings, write_ratings
from mccli.model import Model, load_model, predict, save_model
from mccli.runtime import Array
from mccli.training import FitSpec, train, update

BATCHES, KILLS = 30, 50
BPMF = FitSpec("bpmf")


@cache
def dated() -> Ratings:
    return read_ratings(real_data("ml-1m-dated", "ratings.dat.gz"))


def part(ratings: Ratings, mask: Array) -> Ratings:
    return compacted(ratings.select(mask))


def errors(model: Model, test: Ratings) -> Array:
    return predict(model, locate(test, model.ids)) - test.values


def rmse(*parts: Array) -> float:
    return float(np.sqrt(np.mean(np.square(np.concatenate(parts)))))


def replay_steps(ratings: Ratings) -> Array:
    """Each rating's batch in the last tenth of time, or -1 for the earlier ones."""
    assert ratings.times is not None
    return (
        np.searchsorted(np.quantile(ratings.times, np.linspace(0.9, 1, BATCHES + 1)[:-1]), ratings.times) - 1
    )


def replay() -> None:
    """The last tenth of dated ML-1M. Each batch is scored before any model has seen it."""
    ratings = dated()
    steps = replay_steps(ratings)
    first = folded = train(part(ratings, steps < 0), BPMF)
    found: dict[str, list[Array]] = {"never updated": [], "update after each batch": [], "fitted afresh": []}
    for step in range(BATCHES):
        batch, fresh = (
            part(ratings, steps == step),
            train(part(ratings, steps < step), BPMF) if step else first,
        )
        for scored, model in zip(found.values(), (first, folded, fresh), strict=True):
            scored.append(errors(model, batch))
        folded = update(folded, batch)
    best = rmse(*found["fitted afresh"])
    rows = ([name, f"{rmse(*parts):.4f}", f"{rmse(*parts) - best:+.4f}"] for name, parts in found.items())
    table(["model", "RMSE", "against a fresh fit (target: within 0.01)"], rows)


def batching() -> None:
    """A third of ML-1M folded into a model of the rest, in several ways, and scored on a held-out tenth."""
    ratings, random = dated(), np.random.default_rng(0)
    assert ratings.times is not None
    held = random.random(len(ratings)) < 0.1
    late = ratings.times > np.quantile(ratings.times, 2 / 3)
    old, new, test = part(ratings, ~held & ~late), part(ratings, ~held & late), ratings.select(held)
    model = train(old, BPMF)
    assert new.times is not None
    cuts = {
        "10 batches, by time": np.argsort(np.argsort(new.times)) * 10 // len(new),
        "10 batches, at random": random.integers(10, size=len(new)),
        "10 batches, by user": new.coords[0] % 10,
    }
    wrong = replace(new, values=6 - new.values)
    ways = {"one batch": [new], "twice, and the training ratings again": [new, new, old]}
    ways["wrong, and then corrected"] = [wrong, new]
    ways |= {name: [part(new, cut == step) for step in range(10)] for name, cut in cuts.items()}
    found = {name: rmse(errors(reduce(update, batches, model), test)) for name, batches in ways.items()}
    rows = ([name, f"{error:.4f}", f"{error - found['one batch']:+.4f}"] for name, error in found.items())
    table(["the same ratings", "test RMSE", "against one batch (target: within 0.003)"], rows)


def _work_rows(folder: Path, count: int) -> Iterator[list[object]]:
    size = {"users": count // 150, "items": count // 1000, "ratings": count}
    ratings, new, _ = generate_with_valid("netflix-like", 10_000, **size)
    save_model(train(ratings, FitSpec("bpmf", {"rank": 32, "iterations": 4})), file := folder / "model.mcm")
    for added in (100, 10_000):
        batch = part(new, np.arange(len(new)) % (len(new) // added) == 0)
        write_ratings(batch, folder / "new.csv")
        model = load_model(file)
        folded = update(model, batch)
        folding = timed(partial(update, model, batch))[0]
        files = timed(lambda: save_model(load_model(file), folder / "copy.mcm"))[0]
        whole = command("update", file, folder / "new.csv", "-o", folder / "new.mcm")
        assert folded.training.ratings == len(ratings) + len(batch)
        yield [
            f"{count:,}",
            f"{len(batch):,}",
            folding,
            files,
            f"{whole.seconds:.2f} s",
            f"{whole.peak_gb:.2f} GB",
        ]


def work() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = (row for count in (1_000_000, 10_000_000) for row in _work_rows(Path(folder), count))
        table(["model's ratings", "new", "folding in", "reading and writing", "whole command", "peak"], rows)


def _content(folder: Path) -> dict[str, str]:
    return {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in folder.iterdir()}


def kills() -> None:
    """SIGKILL at even steps through the time in which `update DIR -o DIR` writes."""
    ratings, new, _ = generate_with_valid("netflix-like", 500, users=2000, items=500, ratings=100_000)
    with tempfile.TemporaryDirectory() as name:
        start, out = Path(name, "start"), Path(name, "out")
        write_ratings(ratings, Path(name, "old.parquet"))
        write_ratings(new, Path(name, "new.parquet"))
        command("complete", Path(name, "old.parquet"), "-o", start, "--top", 10, "--effort", "fast")

        def run(delay: float | None) -> float:
            shutil.rmtree(out, ignore_errors=True)
            shutil.rmtree(work := Path(name, ".out.mccli-work"), ignore_errors=True)
            shutil.copytree(start, out)
            line = [*MCCLI, "update", str(out), f"{name}/new.parquet", "-o", str(out), "--quiet"]
            with subprocess.Popen(line) as process:
                while not work.exists() and process.poll() is None:
                    time.sleep(0.001)
                began = time.perf_counter()
                if delay is not None:
                    time.sleep(delay)
                    process.kill()
                while work.exists() and process.poll() is None:
                    time.sleep(0.001)
                return time.perf_counter() - began

        writing = min(run(None), run(None))
        states, found = [_content(start), _content(out)], []
        assert states[0] != states[1]
        for delay in np.linspace(0, 1.3 * writing, KILLS):
            run(delay)
            found.append([*states, _content(out)].index(_content(out)))
    table(
        ["kills", "the old folder", "the new folder", "neither (target: 0)"],
        [[KILLS, *np.bincount(found, minlength=3)]],
    )


def main() -> None:
    hold_blas()
    parts = {run.__name__: run for run in (replay, batching, work, kills)}
    print(machine(), end="\n\n")
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
