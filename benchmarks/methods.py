"""Each method with no flags on ML-1M (`fits`), and Aligned MC on many domains (`domains`)."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import machine, ml_1m, table, timed
from mccli.data import IdIndex, Ratings
from mccli.evaluation import evaluate
from mccli.training import FitSpec, train

# The test RMSEs of release 1.0.0, which the published methods must keep within 0.001.
RELEASED = {"nnfn": 0.8438, "ais-impute": 0.8513, "omic": 0.8512, "aligned": 0.8504, "llfmc": 0.8351}


def in_domains(ratings: Ratings, count: int = 2) -> Ratings:
    """Aligned MC needs domains, so the items are dealt into some by their id."""
    labels = ratings.ids[1].labels
    domains = (labels.to_numpy() % count).astype(np.int32)
    return replace(ratings, ids=(ratings.ids[0], IdIndex(labels, domains, tuple(map(str, range(count))))))


def fit_rows(plain: list[Ratings]) -> Iterator[list[object]]:
    for method in ("bpmf", *RELEASED):
        known, test = map(in_domains, plain) if method == "aligned" else plain
        train(known.select(known.coords[0] < 50), FitSpec(method, {"effort": "fast"}))  # Loads the kernels.
        time, model = timed(partial(train, known, FitSpec(method)), 2)
        yield [method, f"{evaluate(model, test)['rmse']:.4f}", RELEASED.get(method, ""), model.rank, time]


def domain_rows(known: Ratings) -> Iterator[list[object]]:
    spec = FitSpec("aligned", {"lambda": 20, "rank": 16, "penalty": "nuclear", "iterations": 20, "tol": 0})
    train(in_domains(known.select(known.coords[0] < 50)), spec)
    for count in (2, 8, 32):
        time, model = timed(partial(train, in_domains(known, count), spec), 2)
        yield [count, model.rank, time]


def main() -> None:
    parts, split = sys.argv[1:] or ["fits", "domains"], ml_1m()
    print(f"{machine()}. ML-1M, 90/10.\n")
    if "fits" in parts:
        table(["method", "test RMSE", "in release 1.0.0", "rank", "fit"], fit_rows(split))
    if "domains" in parts:
        table(["domains", "rank of all parts", "20 iterations of `aligned`"], domain_rows(split[0]))


if __name__ == "__main__":
    main()
