"""Every method that fits the data, beside two baselines, on the same test ratings."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.data import Ratings, fold_labels, split_ratings
from mccli.datasets import find_data
from mccli.entries import Dataset
from mccli.errors import InputError, MccliError
from mccli.io import check_table_output, read_ratings, write_table
from mccli.jobs.inputs import Sources, read_side
from mccli.methods import SUMMARIES, Side, find_method
from mccli.model import Model, Term, cell_domains, coordinates, predict
from mccli.runtime import Array, events
from mccli.training import FitSpec, train, with_best_loss

BASELINES = ("mean", "biases")
_RATIOS = (90, 10)
_BIAS_SWEEPS = 10


def baseline(ratings: Ratings, biases: bool, scale: Any = "data") -> Model:
    """The mean, and with `biases` a ridge-fitted bias for each id.

    Each mode's ridge weight is the noise variance over the variance of its biases, estimated as the fit goes.
    """
    weights = np.ones(len(ratings)) if ratings.weights is None else ratings.weights / ratings.weights.mean()
    mean = float(np.average(ratings.values, weights=weights))
    residuals = ratings.values.astype(np.float64) - mean
    fitted: list[Array] = [np.zeros(size) for size in ratings.shape]
    counts = [
        np.bincount(part, weights, size) for part, size in zip(ratings.coords, ratings.shape, strict=True)
    ]
    ridges = [5.0] * len(fitted)
    for _ in range(_BIAS_SWEEPS if biases else 0):
        for mode, coordinate in enumerate(ratings.coords):
            residuals += fitted[mode][coordinate]
            precision = counts[mode] + ridges[mode]
            fitted[mode] = np.bincount(coordinate, weights * residuals, len(precision)) / precision
            residuals -= fitted[mode][coordinate]
            if noise := np.average(residuals**2, weights=weights):
                ridges[mode] = noise / np.mean((fitted[mode] ** 2 + noise / precision)[counts[mode] > 0])
    terms = tuple(Term("bias", bias.astype(np.float32), mode=mode) for mode, bias in enumerate(fitted))
    if scale == "data":
        scale = (float(ratings.values.min()), float(ratings.values.max()))
    return Model(BASELINES[biases], ratings.ids, mean, terms, ratings.modes, scale)


def splits(
    ratings: Ratings, test: Ratings | None, folds: int | None, seed: int
) -> Iterator[Sequence[Ratings]]:
    """Training and test ratings: those given, each fold in turn, or one random split."""
    if test is not None:
        if all(part.max() < 0 for part in coordinates(Model("", ratings.ids, 0, (), ratings.modes), test)):
            raise InputError("The test ratings have no id in common with DATA.", "Check the file in --test.")
        yield ratings, test
    elif folds is not None:
        labels = fold_labels(ratings, folds, seed)
        yield from ((ratings.select(labels != fold), ratings.select(labels == fold)) for fold in range(folds))
    else:
        parts = split_ratings(ratings, _RATIOS, seed=seed)
        if len(parts[1]) == 0:
            raise InputError("There are too few ratings to hold any out.", "Give test ratings with --test.")
        yield parts


def _measure(model: Model, test: Ratings, seconds: float) -> dict[str, float]:
    """Errors in the ratings' own units, so that a probability is comparable with any other prediction."""
    predictions = model.likelihood.expected_ratings(
        predict(model, coordinates(model, test), cell_domains(model, test)).astype(np.float64)
    )
    errors = predictions - test.values
    rmse = math.sqrt(np.mean(errors**2))
    return {
        "rmse": rmse,
        "rmse_std": float(np.std(errors**2)) / (2 * rmse * math.sqrt(len(errors))) if rmse else 0.0,
        "mae": float(np.abs(errors).mean()),
        "rank": model.rank,
        "fit_seconds": seconds,
    }


def _row(method: str, trials: list[dict[str, float]]) -> dict[str, Any]:
    row: dict[str, Any] = {name: float(np.mean([trial[name] for trial in trials])) for name in trials[0]}
    if len(trials) > 1:
        row["rmse_std"] = float(np.std([trial["rmse"] for trial in trials], ddof=1))
    return {"method": method, **row, "rank": round(row["rank"])}


def compare_methods(
    sources: Sources,
    spec: FitSpec,
    methods: Sequence[str] = (),
    folds: int | None = None,
    output: str | None = None,
) -> dict[str, Any]:
    """`results`, best first, and the reason for each method that is `left_out`.

    The `methods`, or all that suit the data, get the settings of `spec` and the side files that they can use.
    They are tested on `sources.valid`, on `folds`, or on one split. `rmse_std` is the spread of the
    RMSE between test sets of this size: measured over folds, or else estimated from the spread of the errors.
    """
    if folds is not None and sources.valid:
        raise InputError("--folds and --test both say what to test on.", "Give one of them.")
    specs = {name: replace(spec, method=name) for name in methods or SUMMARIES}
    if output is not None:
        check_table_output(output, sources.paths())
    side, ratings = read_side(sources), read_ratings(find_data(sources.data), sources.reading)
    test = (
        read_ratings(find_data(sources.valid), sources.reading.like(ratings.modes, ratings.implicit))
        if sources.valid
        else None
    )
    figures = _compare(splits(ratings, test, folds, spec.seed), specs, side, spec.scale)
    if output is not None:
        write_table(pa.Table.from_pylist(figures["results"]), output)
    return figures


def _compare(
    parts: Iterable[Sequence[Ratings]], specs: Mapping[str, FitSpec], files: Mapping[str, Any], scale: Any
) -> dict[str, Any]:
    trials: dict[str, list[dict[str, float]]] = {name: [] for name in (*BASELINES, *specs)}
    left_out: dict[str, str] = {}
    tested = []
    for ratings, test in parts:
        dataset = Dataset.of(ratings)
        tested.append(len(test))
        for name in list(trials):
            start = time.perf_counter()
            try:
                if name in BASELINES:
                    model = baseline(ratings, name == "biases", scale)
                elif unsupported := find_method(name).unsupported(dataset):
                    raise InputError(unsupported)
                else:
                    events.note(f"Fitting {name}" + (f" on fold {len(tested)}." if len(tested) > 1 else "."))
                    side = Side(**{key: file for key, file in files.items() if key in find_method(name).side})
                    model = train(dataset, with_best_loss(specs[name], dataset), side=side)
            except MccliError as error:
                left_out[name] = str(error)
                del trials[name]
                events.note(f"Left out {name}: {error}")
            else:
                trials[name].append(_measure(model, test, time.perf_counter() - start))
        if len(trials) == len(BASELINES):
            raise InputError(f"No method could be fitted. {next(iter(left_out.values()))}")
    results = sorted((_row(name, own) for name, own in trials.items()), key=lambda row: row["rmse"])
    return {"folds": len(tested), "count": sum(tested), "results": results, "left_out": left_out}
