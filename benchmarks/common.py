"""What the benchmarks share: real data, timing, whole processes, and Markdown tables."""

import json
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mccli.data import IdIndex, Ratings, split_ratings
from mccli.io import read_ratings
from mccli.runtime import threads

MCCLI = [sys.executable, "-m", "mccli"]

# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_MEASURE = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
out = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE, text=True).stdout
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([time.perf_counter() - start, peak / 1e9, out]))
"""


def real_data(*parts: str) -> Path:
    if not (folder := os.environ.get("MCCLI_TEST_DATA")):
        sys.exit("Set MCCLI_TEST_DATA to the folder of real datasets that docs/performance.md describes.")
    return Path(folder, *parts)


def compacted(ratings: Ratings) -> Ratings:
    """Without the ids that have no entries, as if the ratings had been written to a file and read again."""
    used = [np.unique(coordinate, return_inverse=True) for coordinate in ratings.coords]
    ids = tuple(index.take(kept) for index, (kept, _) in zip(ratings.ids, used, strict=True))
    return replace(ratings, ids=ids, coords=tuple(coordinate.astype(np.int32) for _, coordinate in used))


def ml_1m() -> list[Ratings]:
    """The split that `mccli data split ml-1m --ratios 90,10` makes."""
    known, test = split_ratings(read_ratings(real_data("ml-1m", "ratings.dat")), (90, 10))
    return [compacted(known), test]


def in_domains(ratings: Ratings, count: int = 2) -> Ratings:
    """Aligned MC needs domains, so the items are dealt into some by their id."""
    labels = ratings.ids[1].labels
    domains = (labels.to_numpy() % count).astype(np.int32)
    return replace(ratings, ids=(ratings.ids[0], IdIndex(labels, domains, tuple(map(str, range(count))))))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    family = f" (family {facts['cpu family']}, model {facts['model']})" if "cpu family" in facts else ""
    return f"{facts.get('model name', platform.processor())}{family}, {threads.count()} threads"


@dataclass(frozen=True)
class Timing:
    """Repeated times in seconds, shown as their median and range."""

    seconds: list[float]

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def __str__(self) -> str:
        scale, unit = (1000, "ms") if self.median < 0.1 else (1, "s")
        low, middle, high = (f"{scale * s:.3g}" for s in (min(self.seconds), self.median, max(self.seconds)))
        return f"{middle} {unit}" + (f" ({low}–{high})" if len(self.seconds) > 1 else "")


def timed(run: Callable[[], Any], repeats: int = 3) -> tuple[Timing, Any]:
    """The times of `run`, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - start)
    return Timing(seconds), result


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_gb: float
    figures: dict[str, Any]


def command(*arguments: object, **environment: str) -> Process:
    """Run `mccli ARGUMENTS --json` as a process of its own."""
    line = [sys.executable, "-c", _MEASURE, *MCCLI, *map(str, arguments), "--json", "--quiet"]
    seconds, peak, out = json.loads(subprocess.check_output(line, env=os.environ | environment))
    return Process(seconds, peak, json.loads(out))


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    header = list(header)
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
