"""NDCG at 10 of each ranking on the validation part of real datasets, and of other weights for `likely`."""

import os
import sys
from pathlib import Path

from mccli.data import split_ratings
from mccli.evaluation import Liked, default_relevant, tally_lists
from mccli.io import read_ratings
from mccli.ranking import TopNRanker
from mccli.ranking.top_n import RATING_WEIGHT
from mccli.training import FitSpec, train

DATASETS = {
    "ML-100K": "ml-100k/u.data",
    "ML-1M": "ml-1m/ratings.dat",
    "ML-latest-small": "ml-latest-small/ratings.csv",
    "FilmTrust": "filmtrust/ratings.txt",
    "Douban books": "douban/douban_book/ratings.dat",
    "Jester": "jester",
}
WEIGHTS = sorted({0, 0.25, 0.5, 0.75, 1, 1.5, RATING_WEIGHT})
TOP = 10


def scores(path: Path, method: str) -> list[float | None]:
    """Train on 80%, and score lists on the next 10%. The last 10% is never looked at."""
    training, valid, _ = split_ratings(read_ratings(str(path)), (80, 10, 10))
    model = train(training, FitSpec(method, {"effort": "fast"}))
    liked = Liked.of(model, valid, default_relevant(model, valid))
    rankers = [TopNRanker.of(model, "rating"), TopNRanker.of(model, "popular")]
    rankers += [TopNRanker.of(model, "likely", rating_weight=weight) for weight in WEIGHTS]
    return [tally_lists(ranker, liked, TOP, model.shape[1]).figures()["ndcg"] for ranker in rankers]


def main(method: str = "bpmf") -> None:
    if not (folder := os.environ.get("MCCLI_TEST_DATA")):
        print("Skipped: set MCCLI_TEST_DATA to a folder of real datasets.")
        return
    print(f"NDCG at {TOP} with {method}. Target: likely at {RATING_WEIGHT}, the default, beats popular.\n")
    print("| data | rating | popular |", " | ".join(f"likely {weight}" for weight in WEIGHTS), "|")
    print("|---" * (3 + len(WEIGHTS)) + "|")
    for name, file in DATASETS.items():
        print(
            f"| {name} |",
            " | ".join(f"{ndcg:.3f}" for ndcg in scores(Path(folder, file), method)),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
