"""Folding new ratings into a model: their users are refitted, and so are items that had no ratings."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from mccli.data import IdIndex, Ratings, locate
from mccli.entries import Dataset, Entries, sorted_distinct
from mccli.errors import InputError
from mccli.kernels.coordinates import pair_values
from mccli.kernels.gram import table_width
from mccli.kernels.simd import aligned_zeros
from mccli.methods import regressors, spread
from mccli.model import Groups, Model, SeenRows, Term, Uncertainty, stacked_factors, total_bias
from mccli.runtime import Array, Floats
from mccli.solvers import require_finite
from mccli.training.row_fit import fit_rows, learn_prior
from mccli.training.standardise import stated_scale

_ROUNDS = 4
_FEATURES, _POWER_STEPS = 96, 3


@dataclass(frozen=True, eq=False)
class _Cells:
    """The model's seen cells and the new ones together. `fresh` lists where the new ones stand."""

    ratings: Ratings
    fresh: Array
    wanted: Floats
    weights: Floats

    def scores(self, tables: list[Floats], rank: int, cells: Array | slice) -> Floats:
        users, items = (coordinate[cells] for coordinate in self.ratings.coords)
        products = pair_values(tables[0][:, :rank], tables[1][:, :rank], users, items)
        return products + tables[0][users, rank] + tables[1][items, rank]

    def entries(self, values: Floats, weights: Floats) -> Entries:
        return Dataset.of(replace(self.ratings, values=values, weights=weights)).entries


def update(model: Model, ratings: Ratings) -> Model:
    """The model after `ratings`. A rating of a cell that it has seen replaces the earlier one."""
    scale = _checked_scale(model, ratings)
    assert model.seen is not None
    seen = SeenRows.gather(model.seen)
    ids = tuple(ours.extended(theirs) for ours, theirs in zip(model.ids, ratings.ids, strict=True))
    cells = _cells(seen, ratings, ids)
    shape, rank = cells.ratings.shape, model.rank
    unit = model.likelihood.score_unit(model.training.rating_std)
    tables = _tables(model, shape, unit)
    counts = np.diff(seen.indptr), np.bincount(seen.indices, minlength=model.shape[1])
    trained = [np.flatnonzero(count) for count in counts]
    rows = [np.unique(coordinate[cells.fresh]) for coordinate in cells.ratings.coords]
    rows[1] = np.setdiff1d(rows[1], trained[1])
    variances = _fold(model, cells, tables, unit, trained, rows)
    require_finite(float(tables[0].sum() + tables[1].sum()))
    merged = Dataset.of(cells.ratings)
    fingerprint = hashlib.sha256((model.training.fingerprint + Dataset.of(ratings).fingerprint).encode())
    return replace(
        model,
        ids=ids,
        terms=_terms(model, tables, rank, unit, rows),
        scale=scale,
        seen=merged,
        rated=None,
        uncertainty=model.uncertainty and _uncertainty(model.uncertainty, variances, trained, rows, unit),
        groups=tuple(_extended(groups, shape[groups.mode]) for groups in model.groups),
        training=replace(model.training, ratings=merged.count, fingerprint=fingerprint.hexdigest()),
    )


def _checked_scale(model: Model, ratings: Ratings) -> tuple[float, float] | None:
    """Refuse ratings of another kind than the model's, and widen a scale that was only the training range."""
    if model.seen is None or len(ratings.ids) != 2:
        raise InputError(
            "update takes a matrix, not a tensor.",
            "Run complete on all the entries, with --warm-start MODEL.",
        )
    if (model.ids[1].domains is None) != (ratings.ids[1].domains is None):
        having = "The model has domains, and the new ratings have none."
        lacking = "The new ratings have domains, and the model has none."
        raise InputError(lacking if model.ids[1].domains is None else having, "Give both the same columns.")
    model.likelihood.targets(ratings.values)
    if "scale" in model.training.settings:
        return stated_scale(Dataset.of(ratings), model.scale)
    low, high = float(ratings.values.min()), float(ratings.values.max())
    return model.scale and (min(model.scale[0], low), max(model.scale[1], high))


def _cells(seen: SeenRows, ratings: Ratings, ids: tuple[IdIndex, ...]) -> _Cells:
    users, items = locate(ratings, ids)
    width = len(ids[1])
    new = users.astype(np.int64) * width + items
    keys = np.repeat(np.arange(len(seen.indptr) - 1) * width, np.diff(seen.indptr)) + seen.indices
    keys = sorted_distinct(np.concatenate([keys, new]))
    coords = (keys // width).astype(np.int32), (keys % width).astype(np.int32)
    weights = np.ones_like(ratings.values) if ratings.weights is None else ratings.weights
    weights = weights / np.float32(weights.mean() or 1)
    return _Cells(
        Ratings(ids, coords, np.zeros(len(keys), np.float32)),
        np.searchsorted(keys, new),
        ratings.values,
        weights,
    )


def _tables(model: Model, shape: tuple[int, ...], unit: float) -> list[Floats]:
    """Each side's factors, bias and noise precision in standard units, with rows of zeros for new ids."""
    rank, tables = model.rank, []
    noise = model.likelihood.noise_and_curvature((model.training.valid_rmse or 0.8 * unit) / unit)[0]
    for side, factors in enumerate(stacked_factors(model.terms, model.shape)):
        table, known = aligned_zeros(shape[side], table_width(rank)), len(factors)
        table[:known, :rank] = factors / np.sqrt(unit)
        table[:known, rank] = total_bias(model.terms, side, known) / unit
        table[:, rank + 1] = 1 / np.sqrt(max(noise, 1e-4))
        if model.uncertainty is not None:
            levels = (model.uncertainty.user_noise, model.uncertainty.item_noise)[side]
            table[:, rank + 1] = unit / _longer(levels, shape[side])[:-1]
        tables.append(table)
    return tables


def _fold(
    model: Model, cells: _Cells, tables: list[Floats], unit: float, trained: list[Array], rows: list[Array]
) -> list[Array]:
    """Refit `rows` of each table in place, and give the variance that every row adds to a prediction."""
    rank, likelihood, mean = model.rank, model.likelihood, model.global_mean
    size = rank + any(term.right is None for term in model.terms)
    variances = [np.zeros(len(table)) for table in tables]
    sides = [side for side in (0, 1) if len(rows[side]) and size]
    values = cells.scores(tables, rank, slice(None))
    weights = likelihood.curvature(values + mean)
    weights[cells.fresh] = 0
    earlier = cells.entries(values, weights)
    items = cells.ratings.ids[1]
    domains = (
        [] if items.domains is None else [np.eye(len(items.domain_names), dtype=np.float32)[items.domains]]
    )
    features = regressors(earlier, [[], domains], _FEATURES, _POWER_STEPS, 0)
    priors = {
        side: learn_prior(earlier, side, tables, rank, size, features[side], trained[side]) for side in sides
    }
    for side in sides:
        tables[side][rows[side], :size] = priors[side].means[rows[side], :size]
    for step, side in enumerate(sides * _ROUNDS):
        scores = cells.scores(tables, rank, cells.fresh)
        values[cells.fresh] = likelihood.working_response(scores, cells.wanted, mean, unit)
        weights[cells.fresh] = cells.weights * likelihood.curvature(scores + mean)
        entries = cells.entries(values, weights)
        deviations = fit_rows(entries, side, tables, rank, priors[side], rows[side], step << 48)
        variances[side] += spread(deviations, tables[1 - side][:, :rank], earlier.sizes[1 - side]) / _ROUNDS
    return variances


def _terms(model: Model, tables: list[Floats], rank: int, unit: float, rows: list[Array]) -> tuple[Term, ...]:
    """The model's terms with the refitted rows. A change of bias goes to the side's last bias term."""

    def changed(old: Floats, side: int, new: Array) -> Floats:
        array = np.concatenate([old, np.zeros((len(tables[side]) - len(old), *old.shape[1:]), np.float32)])
        array[rows[side]] = new
        return array

    terms: list[Term] = []
    column = 0
    for position, term in enumerate(model.terms):
        if term.right is None:
            side, size = term.mode, len(tables[term.mode])
            padded = np.pad(term.left, (0, size - len(term.left)))
            if not any(later.right is None and later.mode == side for later in model.terms[position + 1 :]):
                padded[rows[side]] = (unit * tables[side][:, rank] - total_bias(terms, side, size))[
                    rows[side]
                ]
            terms.append(replace(term, left=padded))
        else:
            left, right = (
                changed(old, side, tables[side][rows[side], column : column + term.rank] * np.sqrt(unit))
                for side, old in enumerate((term.left, term.right))
            )
            terms.append(replace(term, left=left, right=right))
            column += term.rank
    return tuple(terms)


def _longer(values: Floats, size: int) -> Floats:
    """An array of `Uncertainty` for `size` ids. The new ones get the last value, that of an unknown id."""
    return np.pad(values, (0, size + 1 - len(values)), "edge")


def _uncertainty(
    old: Uncertainty, variances: list[Array], trained: list[Array], rows: list[Array], unit: float
) -> Uncertainty:
    sizes = [len(variance) for variance in variances]
    noise = [
        _longer(array, size) for array, size in zip((old.user_noise, old.item_noise), sizes, strict=True)
    ]
    spreads = [
        _longer(array, size)
        for array, size in zip((old.user_variance, old.item_variance), sizes, strict=True)
    ]
    for side in (0, 1):
        new = np.setdiff1d(rows[side], trained[side])
        spreads[side][new] = variances[side][new] * unit**2
    return Uncertainty(*noise, *spreads)


def _extended(groups: Groups, size: int) -> Groups:
    if size == len(groups.codes):
        return groups
    names = tuple(dict.fromkeys((*groups.names, "unassigned")))
    codes = np.pad(groups.codes, (0, size - len(groups.codes)), constant_values=names.index("unassigned"))
    return replace(groups, codes=codes, names=names)
