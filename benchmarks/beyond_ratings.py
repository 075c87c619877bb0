"""The default on binary data, domains and tensors, and --loss ordinal, beside myFM."""

import argparse
import contextlib
import io
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.common import Process, command, compacted, machine, real_data, table
from mccli.data import MATRIX_MODES, IdIndex, Ratings, from_numpy, locate, split_ratings
from mccli.io import ReadOptions, read_ratings, write_ratings
from mccli.runtime import Array

HEADER = ["", "mccli", "target", "whole command", "over plain ratings (target 2)", "myFM", "its fit"]
MYFM_RANK, MYFM_SWEEPS = 32, 200
Split = tuple[Ratings, Ratings]


def split(ratings: Ratings, ratios: tuple[int, int] = (80, 20)) -> Split:
    known, test = split_ratings(ratings, ratios)
    return compacted(known), test


def u1() -> Split:
    return read_ratings(real_data("ml-100k", "u1.base")), read_ratings(real_data("ml-100k", "u1.test"))


def as_plain(ratings: Ratings) -> Ratings:
    """As many ratings, in a matrix with no domains whose items are all that follows the user."""
    kept, items = np.unique(np.ravel_multi_index(ratings.coords[1:], ratings.shape[1:]), return_inverse=True)
    ids = ratings.ids[0], IdIndex(from_numpy(np.arange(len(kept))))
    return Ratings(ids, (ratings.coords[0], items.astype(np.int32)), ratings.values, MATRIX_MODES)


def complete(folder: Path, known: Ratings, *flags: str) -> Process:
    """The quicker of two runs, since the first may compile."""
    write_ratings(known, folder / "known.parquet")
    outputs = [tempfile.mkdtemp(dir=folder) for _ in range(1 if "best" in flags else 2)]
    runs = [command("complete", folder / "known.parquet", "-o", output, *flags) for output in outputs]
    return min(runs, key=lambda run: run.seconds)


def measured(folder: Path, parts: Split, *flags: str) -> tuple[dict[str, Any], float]:
    """The test figures of `complete`, and its seconds."""
    run = complete(folder, parts[0], *flags)
    write_ratings(parts[1], folder / "test.parquet")
    return command("evaluate", run.figures["output"], folder / "test.parquet").figures, run.seconds


def times(folder: Path, known: Ratings, seconds: float) -> list[str]:
    plain = complete(folder, as_plain(known), "--method", "bpmf").seconds
    return [f"{seconds:.2f} s", f"{seconds / plain:.2f}"]


def myfm_fit(known: Ratings, test: Ratings, kind: str) -> tuple[Array, float]:
    """myFM's predictions and seconds, with one group of columns for each key and one for any domain."""
    import myfm

    def design(ratings: Ratings) -> sparse.csr_matrix:
        keys = list(zip(locate(ratings, known.ids), known.shape, strict=True))
        if (domains := ratings.ids[1].domains) is not None:
            keys.append((domains[ratings.coords[1]], len(known.ids[1].domain_names)))
        rows = np.arange(len(ratings))
        parts = [sparse.csr_matrix((1.0 * (at >= 0), (rows, at.clip(0))), (len(rows), n)) for at, n in keys]
        return sparse.hstack(parts, format="csr")

    levels, numbers = np.unique(known.values, return_inverse=True)
    model, targets = {
        "binary": (myfm.MyFMClassifier, numbers > 0),
        "square": (myfm.MyFMRegressor, known.values.astype(float)),
        "ordinal": (myfm.MyFMOrderedProbit, numbers),
    }[kind]
    groups, start = [*known.shape, *filter(None, [len(known.ids[1].domain_names)])], time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()):
        fitted = model(rank=MYFM_RANK, random_seed=0)
        fitted.fit(
            design(known), targets, n_iter=MYFM_SWEEPS, n_kept_samples=MYFM_SWEEPS - 5, group_shapes=groups
        )
    seconds = time.perf_counter() - start
    if kind == "square":
        return fitted.predict(design(test)).clip(levels[0], levels[-1]), seconds
    shares = fitted.predict_proba(design(test))
    return shares if kind == "binary" else shares @ levels, seconds


def rmse(predictions: Array, ratings: Array) -> float:
    return float(np.sqrt(np.mean((predictions - ratings) ** 2)))


def log_loss(predictions: Array, ratings: Array) -> float:
    return float(-np.log(np.where(ratings > 0, predictions, 1 - predictions).clip(1e-7)).mean())


def beside(peer: bool, parts: Split, kind: str, metric: Callable[[Array, Array], float]) -> list[str]:
    if not peer:
        return ["", ""]
    predictions, seconds = myfm_fit(*parts, kind)
    return [f"{metric(predictions, parts[1].values):.4f}", f"{seconds:.1f} s"]


def binary(folder: Path, peer: bool) -> Iterator[list[object]]:
    known, test = (replace(part, values=(part.values >= 4).astype(np.float32)) for part in u1())
    slashdot = split(read_ratings(real_data("signed", "soc-sign-Slashdot090221.txt.gz")))
    for name, parts, target in (("ML-100K u1, liked", (known, test), 0.513), ("Slashdot", slashdot, 0.278)):
        figures, seconds = measured(folder, parts)
        ours = [f"{name}: log loss", f"{figures['log_loss']:.4f}", target, *times(folder, parts[0], seconds)]
        yield [*ours, *beside(peer, parts, "binary", log_loss)]


def domains(folder: Path, peer: bool) -> Iterator[list[object]]:
    names = ("book", "music")
    parts = split(read_ratings([f"{n}={real_data('douban', f'douban_{n}', 'ratings.dat')}" for n in names]))
    codes = [part.ids[1].domains[part.coords[1]] for part in parts]  # type: ignore[index]
    alone = []
    for code in range(len(names)):
        known, test = (compacted(part.select(own == code)) for part, own in zip(parts, codes, strict=True))
        known, test = (
            replace(part, ids=(part.ids[0], IdIndex(part.ids[1].labels))) for part in (known, test)
        )
        alone.append(measured(folder, (known, test))[0]["rmse"])
    theirs, their_seconds = myfm_fit(*parts, "square") if peer else (None, 0)
    for factor in (1, 20):
        known, test = (
            replace(part, values=part.values * np.float32([1, factor])[own])
            for part, own in zip(parts, codes, strict=True)
        )
        figures, seconds = measured(folder, (known, test))
        spent = times(folder, parts[0], seconds)
        for code, name in enumerate(names):
            rows, error = codes[1] == code, figures["domains"][name]["rmse"] / factor**code
            label = f"Douban {name}{', music × 20' * (factor > 1)}: RMSE in stars"
            other = ["", ""]
            if theirs is not None and factor == 1:
                other = [f"{rmse(theirs[rows], test.values[rows]):.4f}", f"{their_seconds:.1f} s"]
            yield [label, f"{error:.4f}", f"{alone[code]:.4f}, alone", *spent, *other]


def tensors(folder: Path, peer: bool) -> Iterator[list[object]]:
    for name, path, modes, kind, target in (
        ("DePaul", ("depaul", "ratings.txt"), "userid,itemid,Time,Location,Companion", "square", "myFM's"),
        ("YouTube subset", ("youtube-subset", "links.csv.gz"), "user,item,relation", "binary", 0.285),
    ):
        parts = split(read_ratings(real_data(*path), ReadOptions.of(modes=modes)))
        figures, seconds = measured(folder, parts)
        ours = [f"{name}: RMSE", f"{figures['rmse']:.4f}", target, *times(folder, parts[0], seconds)]
        yield [*ours, *beside(peer, parts, kind, rmse)]


def ordinal(folder: Path, peer: bool) -> Iterator[list[object]]:
    dated = split(read_ratings(real_data("ml-1m-dated", "ratings.dat.gz")), (90, 10))
    for name, parts, target in (("ML-100K u1", u1(), 0.874), ("dated ML-1M, 90/10", dated, 0.812)):
        figures, seconds = measured(folder, parts, "--loss", "ordinal", "--effort", "best")
        ours = [f"{name}, ordinal, best: RMSE", f"{figures['rmse']:.4f}", target, f"{seconds:.1f} s", ""]
        yield [*ours, *beside(peer, parts, "ordinal", rmse)]


def large(folder: Path, peer: bool) -> Iterator[list[object]]:
    """myFM is left out, since it would take hours."""
    sizes = ["--users", 15_088, "--items", 15_088, "--relations", 5, "--ratings", 27_000_000]
    command("data", "generate", "tensor", *sizes, "--valid", 100_000, "-o", folder / "tensor")
    run = command("complete", folder / "tensor" / "ratings.parquet", "-o", folder / "out")
    nmse = command("evaluate", folder / "out", folder / "tensor" / "valid.parquet").figures["nmse"]
    spent = f"{run.seconds:.0f} s, {run.peak_gb:.2f} GB"
    yield ["15,088 × 15,088 × 5, 27 million entries: NMSE", f"{nmse:.4f}", "200 s, 3 GB", spent, "", "", ""]


def main() -> None:
    parts = {part.__name__: part for part in (binary, domains, tensors, ordinal, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; all if left out")
    parser.add_argument("--no-myfm", action="store_true", help="myFM takes most of the time")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print(f"{machine()}. myFM has rank {MYFM_RANK} and {MYFM_SWEEPS} sweeps, and fits on one thread.\n")
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            table(HEADER, parts[name](Path(folder), not arguments.no_myfm))


if __name__ == "__main__":
    main()
