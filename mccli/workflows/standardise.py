"""From the user's data to the standard problem that a method fits, and from its fit back to a model."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from mccli import events
from mccli.arrays import Array, Indices
from mccli.data.ratings import Ratings, locate
from mccli.entries.dataset import Dataset
from mccli.entries.entries import Entries
from mccli.entries.terms import Term, column_keys, column_positions
from mccli.errors import InputError
from mccli.methods.problem import Problem, Side
from mccli.model.model import Model, Uncertainty
from mccli.solvers.losses import LOGISTIC, Loss
from mccli.solvers.solution import Solution

Scale = tuple[float, float] | Literal["data"] | None


def with_side_ids(data: Dataset, side: Side) -> Dataset:
    """`data` with the ids that only the side files name, so that those get predictions too."""
    ids = list(data.ids)
    for mode, noun in enumerate(("user", "item")):
        features, graph = side.features(mode), side.graph(mode)
        files = {"features": features.ids if features else None, "graph": graph.nodes if graph else None}
        for kind, named in files.items():
            if named is None:
                continue
            if not (data.ids[mode].find(named) >= 0).any():
                raise InputError(
                    f"No id in --{noun}-{kind} is among the {noun}s of the ratings.",
                    f"Check that the file is keyed by the same {noun} ids.",
                )
            ids[mode] = ids[mode].extended(named)
    shape = tuple(map(len, ids))
    return data if shape == data.shape else replace(data, ids=tuple(ids), entries=data.entries.resized(shape))


def stated_scale(data: Dataset, scale: Scale) -> tuple[float, float] | None:
    """The range that predictions are clipped to."""
    if scale == "data" or scale is None:
        return scale and data.value_range
    low, high = data.value_range
    if low < np.float32(scale[0]) or high > np.float32(scale[1]):
        raise InputError(
            f"The ratings run from {low:g} to {high:g}, outside --scale {scale[0]:g},{scale[1]:g}.",
            "Correct the ratings, widen the scale, or pass --scale none.",
        )
    return scale


def mean_and_std(data: Dataset) -> tuple[float, float]:
    middle = data.entries.moments()[0] / data.count
    squares = data.entries.moments(middle)[1]
    return float(middle), float(np.sqrt(squares / data.count))


def units(data: Dataset, loss: Loss, center: str, mean: float, std: float) -> tuple[float, float]:
    """(offset, unit) that bring the ratings to unit spread, or binary ones to ±1."""
    if not loss.classifies:
        offset = 0.0 if center == "none" else mean
        return offset, float(np.hypot(std, mean - offset)) or 1.0
    if data.classes is None:
        low, high = data.value_range
        raise InputError(
            f"The {loss.name} loss needs binary data, 0/1 or -1/+1, not ratings from {low:g} to {high:g}.",
            "Use --loss square.",
        )
    low, high = data.classes
    return (low + high) / 2, (high - low) / 2


def validation_entries(valid: Ratings, data: Dataset) -> Entries:
    """The user's validation ratings on the training ids, without those that name another id."""
    if len(valid.ids) != len(data.ids):
        raise InputError(
            f"--valid has {len(valid.ids)} key columns and the ratings have {len(data.ids)}.",
            "Give both files the same columns.",
        )
    coords = locate(valid, data.ids)
    known = np.flatnonzero(np.min(coords, axis=0) >= 0)
    if len(known) == 0:
        raise InputError(
            "No row of --valid has ids that are in the ratings.", "Check that both use the same ids."
        )
    order = known[np.argsort(coords[0][known], kind="stable")]
    located = Ratings(
        data.ids, tuple(coordinate[order] for coordinate in coords), valid.values[order], data.modes
    )
    return Dataset.of(located).entries


def _rows(array: Array, rows: Indices) -> Array:
    """`array[rows]`, with zeros where a row is -1."""
    return np.concatenate([array, np.zeros((1, *array.shape[1:]), array.dtype)])[rows]


def scaled(term: Term, factor: float) -> Term:
    """`factor` times a term, shared evenly between its two sides."""
    if term.right is None:
        return replace(term, left=term.left * np.float32(factor))
    root = np.float32(np.sqrt(factor))
    return replace(
        term, left=np.multiply(term.left, root, order="C"), right=np.multiply(term.right, root, order="C")
    )


def output_units(problem: Problem) -> tuple[float, float]:
    """(offset, unit) of a model's terms. Under the logistic link they stay log-odds."""
    return (0.0, 1.0) if problem.loss is LOGISTIC else (problem.offset, problem.unit)


def warm_solution(model: Model, problem: Problem) -> Solution | None:
    """An earlier model's terms on the problem's ids and in its units. New ids start at zero."""
    ids = problem.data.ids
    if len(model.ids) != len(ids) or (model.link == "logistic") != (problem.loss is LOGISTIC):
        events.warn("The model of --warm-start is of another kind of data, so its factors are not used.")
        return None
    earlier = [theirs.find(ours) for theirs, ours in zip(model.ids, ids, strict=True)]
    offset, unit = output_units(problem)
    terms = []
    for term in model.terms:
        moved = replace(term, left=_rows(term.left, earlier[term.mode]))
        if term.right is not None and term.columns is not None:
            columns = problem.entries.columns[term.mode]
            positions = _earlier_columns(term, columns, earlier, model.shape)
            moved = replace(moved, right=_rows(term.right, positions), columns=columns)
        elif term.right is not None:
            moved = replace(moved, right=_rows(term.right, earlier[1]))
        terms.append(scaled(moved, 1 / unit))
    return Solution((model.global_mean - offset) / unit, tuple(terms))


def _earlier_columns(term: Term, columns: Array, earlier: list[Indices], shape: tuple[int, ...]) -> Indices:
    """Where each column of the new unfolding stands in `term.columns`, or -1."""
    assert term.columns is not None
    sizes = [1 if mode == term.mode else len(found) for mode, found in enumerate(earlier)]
    coords = [found[index] for found, index in zip(earlier, np.unravel_index(columns, sizes), strict=True)]
    return column_positions(term.columns, column_keys(coords, shape, term.mode))


def scaled_uncertainty(uncertainty: Uncertainty, unit: float) -> Uncertainty:
    spread = np.float32(unit)
    return Uncertainty(
        uncertainty.user_noise * spread,
        uncertainty.item_noise * spread,
        uncertainty.user_variance * spread**2,
        uncertainty.item_variance * spread**2,
    )


def scaled_history(history: list[dict[str, Any]], unit: float) -> list[dict[str, Any]]:
    powers = {"objective": 2, "train_rmse": 1, "valid_rmse": 1}
    return [
        {key: value * unit ** powers[key] if key in powers else value for key, value in row.items()}
        for row in history
    ]
