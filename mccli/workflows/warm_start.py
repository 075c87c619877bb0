"""Starting from an earlier model: its settings, and its terms under today's ids."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mccli import events
from mccli.arrays import Array, Indices
from mccli.entries.dataset import Dataset
from mccli.entries.terms import Term, column_keys, column_positions
from mccli.errors import InputError
from mccli.methods.problem import Problem
from mccli.methods.registry import find_method
from mccli.model.model import Model
from mccli.solvers.losses import LOGISTIC
from mccli.solvers.solution import Solution
from mccli.workflows.standardise import output_units, scaled

# These say how long to work, which is for each run to decide.
_NOT_INHERITED = ("iterations", "tol", "effort")


def _obstacle(earlier: Model, method: str, data: Dataset, std: float) -> str | None:
    """Why the earlier settings would not suit, as a clause."""
    training = earlier.training
    if earlier.method != method:
        return f"it is from {earlier.method}"
    if earlier.classes != data.classes or not std / 1.5 <= (training.rating_std or 0) <= 1.5 * std:
        return "its ratings were on another scale"
    if not data.count / 3 <= training.ratings <= 3 * data.count:
        return f"it had {training.ratings:,} ratings, against {data.count:,} now"
    return None


def earlier_settings(
    earlier: Model | None, method: str, given: Mapping[str, Any], data: Dataset, std: float
) -> dict[str, Any]:
    """The settings to take over, if they still suit the data and the flags that are `given`."""
    if earlier is None:
        return {}
    declared, obstacle = find_method(method).settings, _obstacle(earlier, method, data, std)
    names = declared.flags().keys() - _NOT_INHERITED
    inherited = {name: value for name, value in earlier.training.settings.items() if name in names}
    if inherited.get("rank") == 0:  # No factors paid last time, so the rank is searched for again.
        del inherited["rank"]
    try:
        declared.parse(method, {**inherited, **given})
    except InputError:
        obstacle = obstacle or "they do not go with the flags given"
    if obstacle:
        events.warn(f"The settings of --warm-start are not used: {obstacle}.")
    return {} if obstacle else inherited


def _rows(array: Array, rows: Indices) -> Array:
    """`array[rows]`, with zeros where a row is -1."""
    return np.concatenate([array, np.zeros((1, *array.shape[1:]), array.dtype)])[rows]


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
