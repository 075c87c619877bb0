"""`fill`: a table, an array or a list of ratings, written with its blanks filled."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mccli.data import IdIndex, Ratings
from mccli.datasets import find_data
from mccli.errors import InputError
from mccli.filling import (
    FillSpec,
    HeldOutErrors,
    TableModel,
    fill_from,
    fit_and_fill,
    fit_factors,
    full_blocks,
    full_ids,
    load_filler,
    no_std,
    only_ranks,
    save_filler,
)
from mccli.io import (
    Dense,
    Input,
    ReadOptions,
    Sheet,
    WriteOptions,
    check_output,
    check_size,
    item_names,
    paths_of,
    read_fillable,
    sheet_format,
    write_dense,
    write_sheet,
)
from mccli.model import Model
from mccli.runtime import Array, PathLike, check_not_input, check_writable, events, locked, resolved
from mccli.training import update


@dataclass(frozen=True, eq=False)
class Filling:
    """Data and its model. A sheet has its filled `values`, and a list's matrix is made as it is asked for."""

    data: Sheet | Ratings
    model: TableModel | Model
    held_out: HeldOutErrors | None = None
    values: Array | None = None
    std: Array | None = None

    def dense(self, std: bool = False) -> Dense:
        """The full array of a list of ratings."""
        assert isinstance(self.data, Ratings) and isinstance(self.model, Model)
        blocks = full_blocks(self.model, self.data, std)
        return Dense(blocks, full_ids(self.model, self.data), self.data.modes, True, np.float32)

    def write(self, path: str, options: WriteOptions, std: bool = False) -> None:
        """Write the filled data, or its standard deviations in the same shape."""
        values = self.std if std else self.values
        if isinstance(self.data, Sheet) and values is not None:
            write_sheet(self.data, values, path, options, blanks_only=not std)
        else:
            write_dense(self.dense(std), path, options)

    def _units(self, columns: IdIndex) -> Array:
        """What each column's errors are divided by, so that large numbers do not drown the others."""
        model = self.model
        if not isinstance(model, Model):
            return np.append(model.blend.warp.stds, 1)[model.columns.find(columns)]
        if model.units is None:
            return np.ones(len(columns))
        return np.append(model.units.units, 1)[model.units.find(model.ids[1], columns)]

    def figures(self) -> dict[str, Any]:
        """What `mccli fill` reports. `relative_rmse` is the error over that of the columns' means."""
        if isinstance(self.data, Sheet) and self.values is not None:
            ids = self.data.ids()
            axes = (0, *range(2, len(ids)))
            filled = (np.isnan(self.data.values) & ~np.isnan(self.values)).sum(axis=axes)
        else:
            assert isinstance(self.data, Ratings)
            ids = list(self.dense().ids)
            rated = np.bincount(ids[1].find(self.data.ids[1])[self.data.coords[1]], minlength=len(ids[1]))
            filled = math.prod(map(len, ids)) // len(ids[1]) - rated
        return {
            "method": self.model.method if isinstance(self.model, Model) else "mixture",
            "shape": [len(index) for index in ids],
            "filled": int(filled.sum()),
            **_errors(ids[1], filled, self.held_out, self._units(ids[1])),
        }


def _errors(columns: IdIndex, filled: Array, held_out: HeldOutErrors | None, units: Array) -> dict[str, Any]:
    held = held_out or HeldOutErrors(np.zeros(0, int), np.zeros(0), np.zeros(0))
    counts, ours, theirs = (
        np.bincount(held.columns, weights, len(columns))
        for weights in (None, held.errors**2, held.mean_errors**2)
    )
    weights = 1 / np.square(units)
    total = (weights * theirs).sum()
    return {
        "relative_rmse": math.sqrt((weights * ours).sum() / total) if total else None,
        "columns": [
            {
                "column": name,
                "filled": int(filled[at]),
                "held_out": int(counts[at]),
                "rmse": math.sqrt(ours[at] / counts[at]) if counts[at] else None,
                "mean_rmse": math.sqrt(theirs[at] / counts[at]) if counts[at] else None,
            }
            for at, name in enumerate(item_names(columns))
        ],
    }


def _fill_list(
    ratings: Ratings, spec: FillSpec, model: TableModel | Model | None, with_std: bool, outputs: Sequence[str]
) -> Filling:
    if ratings.implicit:
        raise InputError(
            "These rows are events, which have no ratings to fill in.",
            "Run `mccli complete DATA --top N -o DIR` for lists, or pass --format wide if this is a sheet.",
        )
    if isinstance(model, TableModel) or spec.mixture:
        raise InputError(
            "The mixture fills sheets, and this is a list of ratings.",
            "Use another model or method, or pass --format wide if this is a sheet.",
        )
    others = model.ids[1:] if model and len(model.ids) == len(ratings.ids) else ratings.ids[1:]
    sizes = [len(known.extended(new)) for known, new in zip(others, ratings.ids[1:], strict=True)]
    shape = (ratings.shape[0], *sizes)
    check_size(shape, outputs[0] if outputs else None)
    for path in outputs:
        check_output(shape, path)
    events.note("This is a list of ratings, so the result is the whole array, with its ids in sorted order.")
    model, held_out = (update(model, ratings), None) if model else fit_factors(ratings, spec.fit, spec.check)
    if with_std and model.uncertainty is None:
        raise no_std(model)
    return Filling(ratings, model, held_out)


def fill_data(
    sources: Sequence[Input],
    spec: FillSpec,
    reading: ReadOptions,
    model: TableModel | Model | PathLike | None = None,
    with_std: bool = False,
    outputs: Sequence[str] = (),
) -> Filling:
    """Read, and fit unless there is a `model`. What the `outputs` cannot hold is refused first."""
    if model is not None and (flags := spec.factor_flags() + ["method"] * spec.mixture):
        raise InputError(f"--{flags[0]} says how to fit, and --model is fitted already.", "Give one of them.")
    fitted = load_filler(model) if isinstance(model, str | os.PathLike) else model
    if isinstance(fitted, Model):
        if fitted.ranks_only:
            raise only_ranks(fitted.method)
        reading = reading.like(fitted.modes)
    data = read_fillable(find_data(sources), reading)
    if isinstance(data, Ratings):
        return _fill_list(data, spec, fitted, with_std, outputs)
    for path in outputs:
        check_output(data, path)
    result = fit_and_fill(data, spec, with_std) if fitted is None else fill_from(fitted, data, with_std)
    return Filling(data, result.model, result.held_out, result.values, result.std)


@dataclass(frozen=True)
class FillFiles:
    """Where the filled data goes, and perhaps its standard deviations and its model."""

    output: str | None
    std: str | None = None
    save_model: str | None = None

    def tables(self) -> list[str]:
        return [path for path in (self.output, self.std) if path is not None]

    def check(self, inputs: Sequence[PathLike | None]) -> None:
        """Refuse, before any work, files that cannot be written or that would replace an input."""
        paths = self.tables() + ([] if self.save_model is None else [self.save_model])
        if len({resolved(path) for path in paths}) < len(paths):
            raise InputError("Two of -o, --std and --save-model name one file.", "Give each its own.")
        for path in self.tables():
            sheet_format(path)
        for path in paths:
            check_writable(path, table=path == self.output)
            check_not_input(path, inputs)

    def write(self, filling: Filling, options: WriteOptions) -> None:
        """Each file appears whole or not at all, and the output last."""
        if self.save_model is not None:
            with locked(self.save_model):
                save_filler(filling.model, self.save_model)
        if self.std is not None:
            filling.write(self.std, options, std=True)
        if self.output is not None:
            filling.write(self.output, options)


def fill_file(
    sources: Sequence[Input],
    files: FillFiles,
    spec: FillSpec,
    reading: ReadOptions,
    writing: WriteOptions,
    model: TableModel | Model | PathLike | None = None,
) -> dict[str, Any]:
    """Run the job and return its figures."""
    files.check(paths_of(sources, [model]))
    filling = fill_data(sources, spec, reading, model, files.std is not None, files.tables())
    files.write(filling, writing)
    return filling.figures() | {"output": files.output}
