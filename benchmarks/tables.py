"""Filling tables, beside scikit-learn's imputers: python -m benchmarks.tables [accuracy] [speed] [ROWS]

`accuracy` hides a fifth of the cells of four real tables, with several masks. The error is the RMSE in each
column's standard deviations. A peer has the setting that does best on the hidden cells: the number of
neighbours, or columns that are standardised or not. `forest` adds a random-forest imputer, and takes minutes.

`speed` fills a made-up table of 100 columns, and 100,000 rows unless ROWS is given, from and to .npy and CSV.
IterativeImputer is timed on the array in memory. It takes many minutes, so one round of it is run here, and
`speed-full` lets it finish.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from sklearn import datasets
from sklearn.ensemble import RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

import mccli
from benchmarks.common import command, machine, real_data, table
from mccli.runtime import threads

MASKS = 5


def real_tables() -> dict[str, np.ndarray]:
    return {
        "bfi, 25 answers": pd.read_csv(real_data("bfi", "bfi.csv")).loc[:, "A1":"O5"].to_numpy(float),
        "wine": datasets.load_wine().data,
        "breast cancer": datasets.load_breast_cancer().data,
        "diabetes": datasets.load_diabetes().data,
    }


def masked(truth: np.ndarray, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng(seed).random(truth.shape) < 0.2, np.nan, truth)


def error(filled: np.ndarray, truth: np.ndarray, given: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.square((filled - truth) / np.nanstd(truth, axis=0))[np.isnan(given)])))


def standardised(imputer: Any) -> Callable[[np.ndarray], np.ndarray]:
    def fill(given: np.ndarray) -> np.ndarray:
        means, stds = np.nanmean(given, axis=0), np.nanstd(given, axis=0)
        return imputer.fit_transform((given - means) / stds) * stds + means

    return fill


def accuracy(with_forest: bool) -> None:
    forest = RandomForestRegressor(50, max_features=1 / 3, n_jobs=threads.count(), random_state=0)
    imputers = {
        "column mean": [SimpleImputer().fit_transform],
        "KNNImputer": [standardised(KNNImputer(n_neighbors=k, weights="distance")) for k in (5, 10, 20)],
        **({"random forest": [standardised(IterativeImputer(forest, max_iter=4))]} if with_forest else {}),
        "IterativeImputer": [IterativeImputer().fit_transform, standardised(IterativeImputer())],
    }
    rows, gains = [], []
    for name, truth in real_tables().items():
        masks = [masked(truth, seed) for seed in range(100, 100 + MASKS)]
        *peers, ours = (
            min(([error(fill(given), truth, given) for given in masks] for fill in fills), key=sum)
            for fills in [*imputers.values(), [mccli.fill]]
        )
        gains.append(1 - np.mean(ours) / np.mean(peers[-1]))
        won = f"{np.less(ours, peers[-1]).sum()} of {MASKS}"
        rows.append([name, *(f"{np.mean(errors):.3f}" for errors in (*peers, ours)), f"{gains[-1]:.1%}", won])
    table(["table", *imputers, "mccli", "below IterativeImputer", "masks won"], rows)
    print(f"On average {np.mean(gains):.1%} below IterativeImputer.\n")


def made_up(rows: int) -> np.ndarray:
    """Ten factors and noise, in units from 0.01 to 1,000, with every fourth column skewed."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(rows, 10)) @ rng.normal(size=(10, 100)) + rng.normal(size=(rows, 100))
    truth[:, ::4] = np.exp(truth[:, ::4] / 6)
    return ((truth + 20) * 10.0 ** rng.integers(-2, 4, 100)).round(4)


def speed(rows: int, rounds: int) -> None:
    given, results = masked(truth := made_up(rows), 1), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "small.npy", given[:500, :8])
        command("fill", folder / "small.npy", "-o", folder / "out.npy")  # compiles the kernels
        np.save(folder / "in.npy", given)
        columns = {f"x{at}": pa.array(column, from_pandas=True) for at, column in enumerate(given.T)}
        pyarrow.csv.write_csv(pa.table(columns), folder / "in.csv")
        for kind, read in (("npy", np.load), ("csv", lambda path: pd.read_csv(path).to_numpy())):
            done = command("fill", folder / f"in.{kind}", "-o", folder / f"out.{kind}")
            rmse = error(read(folder / f"out.{kind}"), truth, given)
            results.append((f"`mccli fill`, .{kind}", done.seconds, f"{done.peak_gb:.2f}", rmse))
    start, imputer = time.perf_counter(), IterativeImputer(max_iter=rounds)
    filled = standardised(imputer)(given)
    label = f"IterativeImputer, {imputer.n_iter_} of its 10 rounds"
    results.append((label, time.perf_counter() - start, "", error(filled, truth, given)))
    table(
        [f"{rows:,} x 100", "seconds", "peak GB", "RMSE"],
        ([label, f"{seconds:.1f}", peak, f"{rmse:.4f}"] for label, seconds, peak, rmse in results),
    )


def main(arguments: list[str]) -> None:
    warnings.simplefilter("ignore")
    parts = [part for part in arguments if not part.isdigit()] or ["accuracy", "speed"]
    print(machine(), "\n")
    if {"accuracy", "forest"} & set(parts):
        accuracy("forest" in parts)
    if {"speed", "speed-full"} & set(parts):
        speed(int(next(filter(str.isdigit, arguments), 100_000)), 10 if "speed-full" in parts else 1)


if __name__ == "__main__":
    main(sys.argv[1:])
