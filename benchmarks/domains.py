"""The time of Aligned MC on ML-1M as its items are dealt into more and more domains."""

from collections.abc import Iterator
from functools import partial

from benchmarks.common import in_domains, machine, ml_1m, table, timed
from mccli.data import Ratings
from mccli.training import FitSpec, train


def domain_rows(known: Ratings) -> Iterator[list[object]]:
    spec = FitSpec("aligned", {"lambda": 20, "rank": 16, "penalty": "nuclear", "iterations": 20, "tol": 0})
    train(in_domains(known.select(known.coords[0] < 50)), spec)
    for count in (2, 8, 32):
        time, model = timed(partial(train, in_domains(known, count), spec), 2)
        yield [count, model.rank, time]


def main() -> None:
    print(f"{machine()}. ML-1M, 90/10.\n")
    table(["domains", "rank of all parts", "20 iterations of `aligned`"], domain_rows(ml_1m()[0]))


if __name__ == "__main__":
    main()
