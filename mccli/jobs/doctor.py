"""What this installation runs on, and tiny jobs that compile its kernels."""

import os
import platform
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from contextvars import Context
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from mccli import __version__
from mccli.data import Ratings
from mccli.datasets import generate
from mccli.entries import Dataset
from mccli.evaluation import evaluate
from mccli.filling import fit_blend
from mccli.io import read_ratings, write_ratings
from mccli.jobs.list_spec import ListSpec
from mccli.jobs.publish import publish
from mccli.kernels.cache import cache_folder
from mccli.kernels.simd import LANES
from mccli.methods import SUMMARIES, find_method
from mccli.model import load_model
from mccli.ranking import TopNRanker, order_of
from mccli.runtime import available_bytes, events, threads
from mccli.training import FitSpec, train, update

_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "pyarrow", "pandas", "typer", "distributed", "h5py")


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"^model name\s*:\s*(.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return found[1]
    return platform.processor() or platform.machine()


def diagnose(compile_: bool = True) -> dict[str, Any]:
    """The figures of `mccli doctor`, after compiling the kernels if that is asked for."""
    jobs = {"jobs": rehearse()} if compile_ else {}
    return describe() | jobs


def describe() -> dict[str, Any]:
    """Versions, the machine, and where things are kept."""
    kernels = cache_folder()
    if kernels is None:
        events.warn("No folder for compiled kernels is writable, so every run compiles. Set MCCLI_CACHE_DIR.")
    return {
        "version": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "libraries": {library: _version(library) for library in _LIBRARIES},
        "cpu": _processor(),
        "vector_bits": 32 * LANES,
        "cores": threads.available(),
        "threads": threads.count(),
        "free_memory_bytes": available_bytes(),
        "kernel_cache": kernels,
        "cached_kernels": 0 if kernels is None else sum(1 for _ in kernels.rglob("*.nbc")),
        "dataset_cache": os.environ.get("MCCLI_DATA_DIR")
        or platformdirs.user_cache_path("mccli") / "datasets",
    }


def _samples() -> Iterator[tuple[str, Ratings]]:
    small: dict[str, Any] = {"users": 40, "items": 30, "rank": 2, "density": 0.5}
    plain = generate("low-rank", **small)[0]
    yield "ratings", plain
    yield "binary", replace(plain, values=(plain.values > 0).astype(np.float32))
    yield "domains", generate("aligned", **small)[0]
    yield "tensor", generate("tensor", **small)[0]


def _job(method: str, ratings: Ratings, folder: Path) -> None:
    """What a user does with a method, from reading a file to updating the model."""
    matrix = len(ratings.ids) == 2
    if matrix:
        write_ratings(ratings, folder / "ratings.csv")
        ratings = read_ratings(str(folder / "ratings.csv"))
    publish(
        train(ratings, FitSpec(method, {"effort": "fast"})),
        folder / "out",
        {},
        ListSpec(3) if matrix else None,
    )
    model = load_model(folder / "out")
    evaluate(model, ratings)
    if matrix:  # Lists as few as these would do without the kernel.
        ranker, users = TopNRanker.of(model, order_of(model, "rating")), np.arange(1)
        ranker.items.top_by_kernel(ranker.factors_of(users), 1, ranker.seen_by(users))
        update(model, ratings)


def rehearse() -> list[dict[str, Any]]:
    """Run each method on each kind of data that it takes. Returns the seconds that each method took."""
    samples = dict(_samples())
    rows: list[dict[str, Any]] = []
    Context().run(fit_blend, np.where(np.eye(8, 3), np.nan, np.arange(24.0).reshape(8, 3)), "fast")
    for method in SUMMARIES:
        events.progress("Compiling", len(rows), len(SUMMARIES), method=method)
        start = time.perf_counter()
        kinds = [
            kind for kind, data in samples.items() if not find_method(method).unsupported(Dataset.of(data))
        ]
        for kind in kinds:
            with tempfile.TemporaryDirectory() as folder:
                # An empty context has no listeners: notes on these made-up ratings would only confuse.
                Context().run(_job, method, samples[kind], Path(folder))
        rows.append({"method": method, "data": kinds, "seconds": round(time.perf_counter() - start, 2)})
    return rows
