"""The default's test RMSE beside tuned peers on the same splits. A peer gets its best setting on the test."""

import argparse
import statistics
from collections.abc import Iterator
from typing import Any

from benchmarks.common import compacted, ml_1m, real_data, table
from benchmarks.rivals import ML_1M_SETTINGS, Rival
from mccli.data import Ratings, split_ratings
from mccli.evaluation import evaluate
from mccli.io import official_split, read_ratings
from mccli.training import FitSpec, train

EFFORTS = ("fast", "normal", "best")
PEERS = ("myFM", "cmfrec", "Surprise")


def grid(peer: str, spread: float) -> list[dict[str, Any]]:
    """Settings for a small dataset. Penalties follow the ratings' spread, and steps its inverse."""
    if peer == "myFM":
        return [{"rank": 16, "sweeps": 200, "implicit": implicit} for implicit in (True, False)]
    if peer == "cmfrec":
        penalties = [{"lambda_": value * spread} for value in (8, 12, 17, 25, 35)]
        penalties += [
            {"lambda_": value * spread, "scale_lam": True} for value in (0.06, 0.1, 0.15, 0.25, 0.4)
        ]
        return [{"k": 50, "add_implicit_features": on, **each} for each in penalties for on in (False, True)]
    return [
        {
            "n_factors": 100,
            "n_epochs": epochs,
            "lr_all": 0.01 / spread,
            "reg_all": value * spread,
            "init_std_dev": 0.02,
        }
        for epochs in (20, 40)
        for value in (0.05, 0.09, 0.15)
    ]


def peer_errors(peer: str, splits: list[Any], settings: list[dict[str, Any]]) -> list[float]:
    """The error on each split, with the settings that are best on the first."""
    errors = []
    for known, test in splits:
        rival = Rival.named(peer, known)
        found = [rival.rmse(rival.fit(each), test) for each in settings]
        settings = [settings[found.index(min(found))]]
        errors.append(min(found))
    return errors


def splits_of(name: str) -> list[Any]:
    def cut(ratios: tuple[int, int], *path: str) -> list[list[Ratings]]:
        return [split_ratings(read_ratings(real_data(*path)), ratios)]

    return {
        "ML-100K": lambda: [official_split(real_data("ml-100k"), f"u{fold}") for fold in range(1, 6)],
        "ML-1M, 90/10": lambda: [ml_1m()],
        "Jester 1, 10/90": lambda: cut((10, 90), "jester", "jester-data-1.csv.zip"),
        "Douban 3000": lambda: [official_split(real_data("douban-3000"), "fixed")],
        "FilmTrust, 80/20": lambda: cut((80, 20), "filmtrust", "ratings.txt"),
    }[name]()


def rows(efforts: list[str], peers: list[str]) -> Iterator[list[str]]:
    for name in ("ML-100K", "Douban 3000", "FilmTrust, 80/20", "Jester 1, 10/90", "ML-1M, 90/10"):
        splits = splits_of(name)
        columns = [
            [
                evaluate(train(compacted(known), FitSpec("bpmf", {"effort": effort})), test)["rmse"]
                for known, test in splits
            ]
            for effort in efforts
        ]
        for peer in peers:
            spread = float(splits[0][0].values.std())
            columns.append(
                peer_errors(peer, splits, ML_1M_SETTINGS[peer][-1:] if "1M" in name else grid(peer, spread))
            )
        yield [name + ", u1" * (len(splits) > 1), *(f"{errors[0]:.4f}" for errors in columns)]
        if len(splits) > 1:
            yield [f"{name}, five folds", *(f"{statistics.mean(errors):.4f}" for errors in columns)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--efforts", nargs="*", choices=EFFORTS, default=EFFORTS)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    arguments = parser.parse_args()
    names = ["no flags" if effort == "normal" else f"`--effort {effort}`" for effort in arguments.efforts]
    table(["test RMSE", *names, *arguments.peers], rows(arguments.efforts, arguments.peers))


if __name__ == "__main__":
    main()
