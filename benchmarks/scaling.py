"""Time and memory as generated, skewed ratings grow to Netflix's size, and a tensor of YouTube's size."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from benchmarks.common import command, in_domains, machine, table, timed
from benchmarks.rivals import Rival
from mccli.data import Ratings
from mccli.evaluation import evaluate
from mccli.io import read_ratings, write_ratings
from mccli.runtime import events
from mccli.training import FitSpec, train

# With nothing to tune, and a penalty weak enough that every method uses the whole rank.
FIXED = {
    "bpmf": {"rank": 32},
    "nnfn": {"rank": 32, "lambda": 10, "tol": 0},
    "ais-impute": {"rank": 32, "lambda": 10, "tol": 0},
    "omic": {"rank": 32, "lambda": 10, "tol": 0},
    "aligned": {"rank": 16, "lambda": 10, "penalty": "nuclear", "tol": 0},
    "llfmc": {"rank": 32, "lambda": 10, "gamma": 0.5, "tol": 0},
}
LIBMF = [
    {"rank": 32, "passes": passes, "step": 0.1, "l2": l2}
    for passes, l2 in ((10, 0.03), (20, 0.03), (20, 0.05))
]


def generated(folder: Path, count: int, *more: object) -> Path:
    command("data", "generate", "netflix-like", "--ratings", count, "-o", folder / str(count), *more)
    return folder / str(count) / "ratings.parquet"


def iteration_seconds(ratings: Ratings, method: str) -> float:
    """The median of the last iterations, by which time the rank has grown to its cap."""
    stamps: list[float] = []
    with events.listening(
        lambda event: stamps.append(time.perf_counter()) if event.kind == "progress" else None
    ):
        train(ratings, FitSpec(method, FIXED[method] | {"iterations": 10 if method == "bpmf" else 30}))
    return statistics.median(later - earlier for earlier, later in pairwise(stamps[-8:]))


def growth(folder: Path) -> None:
    paths = [generated(folder, count) for count in (10**6, 10**7)]
    plain = [read_ratings(path) for path in paths]
    print(
        " and ".join(f"{len(each):,} ratings, {each.shape[0]:,} × {each.shape[1]:,}" for each in plain), "\n"
    )

    def rows() -> Iterator[list[object]]:
        for method, settings in FIXED.items():
            sizes = list(map(in_domains, plain)) if method == "aligned" else plain
            small, large = (iteration_seconds(ratings, method) for ratings in sizes)
            source = paths[1]
            if method == "aligned":
                write_ratings(sizes[1], source := folder / "domains.parquet")
            flags = [part for name, value in settings.items() for part in (f"--{name}", value)]
            peak = command(
                "train", method, source, "-o", folder / "m.mcm", *flags, "--iterations", 25
            ).peak_gb
            yield [
                method,
                f"{small * 1e3:.0f} ms",
                f"{large * 1e3:.0f} ms",
                f"{large / small:.1f}",
                f"{peak:.2f} GB",
            ]

    header = ["method", "an iteration at 1 million", "at 10 million", "ratio (target 13)"]
    table([*header, "peak at 10 million (target 1.5 GB)"], rows())


def netflix_size(folder: Path) -> None:
    path = generated(folder, 10**8, "--valid", 10**6)
    test_path = path.with_name("valid.parquet")
    whole = command("complete", path, "-o", folder / "out")
    rmse = command("evaluate", folder / "out" / "model.mcm", test_path).figures["rmse"]
    fit = f"{whole.figures['fit_seconds']:.0f} s"
    print(f"`complete` on 100 million: {whole.seconds:.0f} s, peak {whole.peak_gb:.2f} GB (target 3).\n")
    known, test = read_ratings(path), read_ratings(test_path)

    def rows() -> Iterator[list[object]]:
        yield ["mccli", "no flags", f"{rmse:.4f}", fit]
        rival, best = Rival.named("LIBMF", known), float("inf")
        for settings in LIBMF:
            seconds, predict = timed(lambda settings=settings: rival.fit(settings), 1)
            best = min(best, error := rival.rmse(predict, test))
            yield [
                "LIBMF",
                ", ".join(f"{name} {value}" for name, value in settings.items()),
                f"{error:.4f}",
                seconds,
            ]
        for rank, sweeps in ((16, 6), (16, 10), (32, 10), (32, 16), (32, 24)):
            settings = {"rank": rank, "iterations": sweeps}
            seconds, model = timed(lambda settings=settings: train(known, FitSpec("bpmf", settings)), 1)
            error = evaluate(model, test)["rmse"]
            yield ["mccli", f"rank {rank}, iterations {sweeps}", f"{error:.4f}", seconds]
            if error <= best:
                return

    table(["", "settings", "test RMSE", "fit"], rows())


def tensor(folder: Path) -> None:
    sizes = [
        "--users",
        15_088,
        "--items",
        15_088,
        "--relations",
        5,
        "--ratings",
        27_000_000,
        "--valid",
        100_000,
    ]
    command("data", "generate", "tensor", *sizes, "-o", folder / "tensor")
    line = [
        "train",
        "ais-impute",
        folder / "tensor" / "ratings.parquet",
        "-o",
        folder / "m.mcm",
        "--effort",
        "fast",
    ]
    run = command(*line)
    nmse = command("evaluate", folder / "m.mcm", folder / "tensor" / "valid.parquet").figures["nmse"]
    row = [f"{run.seconds:.0f} s", f"{run.peak_gb:.2f} GB", run.figures["rank"], f"{nmse:.4f}"]
    table(
        [
            "15,088 × 15,088 × 5, 27 million entries, `--effort fast`",
            "peak (target 6 GB)",
            "rank",
            "test NMSE",
        ],
        [row],
    )


def main() -> None:
    parts = {"growth": growth, "netflix": netflix_size, "tensor": tensor}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    print(f"{machine()}.\n")
    for name in [only] if only else parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
