"""Choosing and fitting a model for an array, and filling arrays from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mccli.data import IdIndex, take
from mccli.entries import Dataset
from mccli.errors import InputError
from mccli.filling import factors
from mccli.filling.blend import Blend, HeldOutErrors, fit_blend
from mccli.filling.spec import MIXTURE, FillSpec
from mccli.io import Sheet, numbered
from mccli.model import Model
from mccli.runtime import Array, events, listed, shown
from mccli.training import find_units

# The mixture has a covariance for each pair of columns, and a row costs the cube of its blanks.
MOST_COLUMNS = 300
_MOST_CHOSEN_COLUMNS, _FEW_COLUMNS, _MOST_BLANKS = 200, 12, 50
# The rows that have a given pair of columns, for each column. Stars are better served by factors for longer.
_LEAST_OVERLAP, _RATINGS_OVERLAP, _MOST_LEVELS = 3, 30, 21
_LEAST_DENSITY = 0.3
_FEWEST_VALUES = 5


@dataclass(frozen=True, eq=False)
class TableModel:
    """A blend of mixtures over some `columns`, which are positions unless they are `named`."""

    blend: Blend
    columns: IdIndex
    named: bool
    one_scale: bool  # so that a column with no values can be filled from the others


class Filled(NamedTuple):
    """The array with its blanks filled, their standard deviations if asked for, and what filled them."""

    values: Array
    std: Array | None
    model: TableModel | Model
    held_out: HeldOutErrors | None = None

    @property
    def method(self) -> str:
        return self.model.method if isinstance(self.model, Model) else MIXTURE


def _suits_mixture(values: Array, one_scale: bool) -> bool:
    """Whether enough rows have each pair of columns, and rows have few enough blanks to be quick."""
    given = ~np.isnan(values)
    (rows, columns), density = given.shape, given.mean()
    if columns > _MOST_CHOSEN_COLUMNS or np.mean((columns - given.sum(axis=1)) ** 3.0) > _MOST_BLANKS**3:
        return False
    overlap = rows * density**2 / columns
    if one_scale and density < 1 and len(np.unique(values[given][:10_000])) <= _MOST_LEVELS:
        return overlap >= _RATINGS_OVERLAP and density >= _LEAST_DENSITY
    if columns <= _FEW_COLUMNS:
        return not one_scale or density == 1 or given.sum(axis=0).min() >= _FEWEST_VALUES
    return overlap >= _LEAST_OVERLAP and density >= _LEAST_DENSITY


def _names(ids: IdIndex, chosen: Array) -> str:
    first = [shown(label) for label in take(ids.labels, chosen[:3]).to_pylist()]
    return listed(first + [""] * (len(chosen) - len(first)), 3)


def _note_empty_rows(sheet: Sheet) -> None:
    if len(empty := np.flatnonzero(np.isnan(sheet.values).reshape(len(sheet.values), -1).all(axis=1))):
        names = _names(sheet.rows or numbered(len(sheet.values)), empty)
        where = "" if sheet.rows else ", counted from 0,"
        events.note(f"Rows that have no values{where} get each column's typical value: {names}.")


def _widened(sheet: Sheet, result: Filled, used: Array, one_scale: bool) -> Filled:
    """The result for the columns `used`, with the others added. Empty ones are filled on one scale."""
    if len(used) == sheet.values.shape[1]:
        return result
    values = sheet.values.copy()
    std = None if result.std is None else np.where(np.isnan(values), np.nan, 0)
    values[:, used] = result.values
    rest, ids = np.setdiff1d(np.arange(values.shape[1]), used), sheet.ids()[1]
    empty = rest[np.isnan(values[:, rest]).all(axis=0)]
    if std is not None:
        std[:, used] = result.std
    if len(unknown := np.setdiff1d(rest, empty)):
        events.warn(f"Columns that the model does not have stay as they are: {_names(ids, unknown)}.")
    if len(empty) and not one_scale:
        events.note(
            f"Columns that have no values stay blank, since their unit is unknown: {_names(ids, empty)}."
        )
    elif len(empty):
        events.note(f"Columns that have no values get the mean of each row: {_names(ids, empty)}.")
        values[:, empty] = result.values.mean(axis=1, keepdims=True)
        if std is not None and result.std is not None:
            std[:, empty] = np.sqrt(result.values.var(axis=1) + np.square(result.std).mean(axis=1))[:, None]
    return result._replace(values=values, std=std)


def _narrowed(sheet: Sheet, used: Array) -> tuple[Array, list[IdIndex]]:
    rows, columns, *others = sheet.ids()
    values = sheet.values if len(used) == len(columns) else sheet.values[:, used]
    return values, [rows, columns.take(used), *others]


def _on_one_scale(values: Array, ids: list[IdIndex], spec: FillSpec, heard: list[events.Event]) -> bool:
    with events.listening(heard.append):
        data = Dataset.of(factors.given_cells(values, ids))
        return find_units(data, replace(spec.fit, method="bpmf")) is None


def _fit_mixture(
    values: Array, ids: list[IdIndex], sheet: Sheet, spec: FillSpec
) -> tuple[TableModel, HeldOutErrors] | None:
    """None where a factor model should be fitted instead."""
    if spec.mixture and (values.ndim != 2 or values.shape[1] > MOST_COLUMNS):
        raise InputError(
            f"The mixture takes a table of up to {MOST_COLUMNS} columns, not the shape {values.shape}.",
            "Leave out --method.",
        )
    if not spec.mixture and (spec.factor_flags() or values.ndim != 2 or not _suits_mixture(values, False)):
        return None
    heard: list[events.Event] = []
    one_scale = events.silently(_on_one_scale, values, ids, spec, heard)
    if not spec.mixture:
        if not _suits_mixture(values, one_scale):
            return None
        events.note("Using mixture: the table has few columns, and enough rows. --method chooses another.")
    for event in heard:
        events.note(event.message)
    blend, held_out = fit_blend(values, spec.fit.given.get("effort", "normal"), spec.fit.seed)
    return TableModel(blend, ids[1], sheet.columns is not None, one_scale), held_out


def fit_and_fill(sheet: Sheet, spec: FillSpec, with_std: bool = False) -> Filled:
    """Fit the model that suits `sheet`, and fill its blanks."""
    blank = np.isnan(sheet.values)
    if blank.all():
        raise InputError(
            f"{sheet.name} has no values to fill its blanks from.", "Check the file and --missing."
        )
    used = np.flatnonzero(~blank.all(axis=0)) if blank.ndim == 2 else np.arange(blank.shape[1])
    values, ids = _narrowed(sheet, used)
    _note_empty_rows(sheet)
    held_out: HeldOutErrors | None
    if (fitted := _fit_mixture(values, ids, sheet, spec)) is not None:
        (table_model, held_out), one_scale = fitted, fitted[0].one_scale
        result = Filled(*table_model.blend.fill(values, with_std), table_model)
    else:
        ratings = factors.given_cells(values, ids, sheet.modes)
        model, held_out = factors.fit_factors(ratings, spec.fit, spec.check)
        result, one_scale = (
            Filled(*factors.predicted(model, values, ids, with_std), model),
            model.units is None,
        )
        if with_std and result.std is None:
            result = result._replace(std=blank[:, used] * _typical_errors(model, held_out, values.shape))
    held_out = held_out._replace(columns=used[held_out.columns]) if held_out and spec.check else None
    return _widened(sheet, result._replace(held_out=held_out), used, one_scale)


def _typical_errors(model: Model, held_out: HeldOutErrors | None, shape: tuple[int, ...]) -> Array:
    """Each column's held-out RMSE, for a method with no uncertainty. That of all counts as 5 cells."""
    if held_out is None:
        raise no_std(model)
    events.note(f"{model.method} has no uncertainty of its own, so --std holds each column's held-out error.")
    units = np.ones(shape[1]) if model.units is None else model.units.units
    squares = np.square(held_out.errors / units[held_out.columns])
    sums, counts = (np.bincount(held_out.columns, weights, shape[1]) for weights in (squares, None))
    errors = units * np.sqrt((sums + 5 * squares.mean()) / (counts + 5))
    return errors.reshape(-1, *[1] * (len(shape) - 2))


def no_std(model: Model) -> InputError:
    """The refusal of --std."""
    return InputError(f"This {model.method} model has no uncertainty for --std.", "Drop --std, or use bpmf.")


def _matched(sheet: Sheet, columns: IdIndex, named: bool) -> Sheet:
    """`sheet` with the model's ids for its columns. Where either has no names, they match by position."""
    width = sheet.values.shape[1]
    if sheet.columns is not None and (columns.find(sheet.columns) >= 0).any():
        return sheet
    if sheet.columns is None and not named and (numbered(width).find(columns) >= 0).all():
        return sheet
    if sheet.columns is None and named and width == len(columns):
        return replace(sheet, columns=columns)
    if not named and width == len(columns):
        return replace(sheet, columns=None)
    raise InputError(
        f"The {width:,} columns of {sheet.name} are not those of the model. "
        f"Its {len(columns):,} are {_names(columns, np.arange(len(columns)))}.",
        "Check that this is the right model, and give the table the same header.",
    )


def fill_from(model: TableModel | Model, sheet: Sheet, with_std: bool = False) -> Filled:
    """Fill `sheet` from a fitted model. A row is new unless it has an id that a factor model knows."""
    order = len(model.ids) if isinstance(model, Model) else 2
    if sheet.values.ndim != order:
        raise InputError(
            f"The model has {order} modes, and {sheet.name} has {sheet.values.ndim}.",
            "Check that this is the right model.",
        )
    if isinstance(model, Model):
        return _fill_from_factors(model, sheet, with_std)
    sheet = _matched(sheet, model.columns, model.named)
    found = model.columns.find(sheet.ids()[1])
    used = np.flatnonzero(found >= 0)
    if len(absent := np.setdiff1d(np.arange(len(model.columns)), found)):
        events.note(
            f"Columns of the model that {sheet.name} lacks count as blank: {_names(model.columns, absent)}."
        )
    _note_empty_rows(sheet)
    table = np.full((len(sheet.values), len(model.columns)), np.nan)
    table[:, found[used]] = sheet.values[:, used]
    values, std = model.blend.fill(table, with_std)
    result = Filled(values[:, found[used]], None if std is None else std[:, found[used]], model)
    return _widened(sheet, result, used, model.one_scale)


def _fill_from_factors(model: Model, sheet: Sheet, with_std: bool) -> Filled:
    if with_std and model.uncertainty is None:
        raise no_std(model)
    items = model.ids[1]
    if items.domains is not None:
        raise InputError(
            f"The model has domains, and the columns of {sheet.name} have none.",
            "Give the ratings as a list with a column of domains, or as NAME=FILE for each domain.",
        )
    if sheet.columns is None and not (items.find(sheet.ids()[1]) >= 0).any():
        # A reader sorts the ids, so the model does not know which column came first.
        raise InputError(
            f"The columns of {sheet.name} have no names, and the model's are like {shown(items.labels[0])}.",
            "Give the table a header.",
        )
    sheet = _matched(sheet, items, sheet.columns is not None)
    used = np.flatnonzero(items.find(sheet.ids()[1]) >= 0)
    if sheet.values.ndim > 2:
        used = np.arange(sheet.values.shape[1])
    elif model.units is None:  # A new column of ratings is placed by its values.
        used = np.union1d(used, np.flatnonzero(~np.isnan(sheet.values).all(axis=0)))
    values, ids = _narrowed(sheet, used)
    ids[0] = sheet.rows or factors.new_rows(model, len(values))
    model = factors.folded_in(model, values, ids)
    return _widened(
        sheet, Filled(*factors.predicted(model, values, ids, with_std), model), used, model.units is None
    )
