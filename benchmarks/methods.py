"""Each method with no flags on ML-1M, tuning included, beside the default."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.common import machine, ml_1m, table, timed
from mccli.data import IdIndex, Ratings
from mccli.evaluation import evaluate
from mccli.methods import SUMMARIES
from mccli.training import FitSpec, train


def in_two_domains(ratings: Ratings) -> Ratings:
    """Aligned MC needs domains, so the items are dealt into two by their id."""
    labels = ratings.ids[1].labels
    domains = (labels.to_numpy() % 2).astype(np.int32)
    return replace(ratings, ids=(ratings.ids[0], IdIndex(labels, domains, ("even", "odd"))))


def rows() -> Iterator[list[object]]:
    plain, default = ml_1m(), 0.0
    for method in SUMMARIES:
        known, test = map(in_two_domains, plain) if method == "aligned" else plain
        train(known.select(known.coords[0] < 50), FitSpec(method, {"effort": "fast"}))  # Loads the kernels.
        time, model = timed(lambda known=known, method=method: train(known, FitSpec(method)), 2)
        default = default or time.median
        yield [
            method,
            f"{evaluate(model, test)['rmse']:.4f}",
            model.rank,
            time,
            f"{time.median / default:.1f}",
        ]


def main() -> None:
    print(f"{machine()}. ML-1M, 90/10.\n")
    table(["method", "test RMSE", "rank", "fit", "over the default's (target: at most 5)"], rows())


if __name__ == "__main__":
    main()
