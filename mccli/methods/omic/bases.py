"""The general model's levels: orthonormal bases made from columns of a feature file."""

from dataclasses import replace

import numpy as np

from mccli.data import Features, IdIndex
from mccli.errors import InputError
from mccli.methods.omic.blocks import Level, constant_level
from mccli.runtime import Array, events, listed, plain_name, shown
from mccli.solvers import BasisProjector

# A direction this much weaker than its columns is already spanned by the earlier bases.
_DEPENDENT = 1e-4


def _groups(features: Features, given: str | None) -> dict[str, list[str]]:
    """Each basis's name and columns, from text such as "age,height;country"."""
    titles = features.table.column_names
    if given is None:
        return {"features": titles}
    known = {plain_name(title): title for title in titles} | {title: title for title in titles}
    groups = {}
    for group in given.split(";"):
        names = [name.strip() for name in group.split(",")]
        found = [known.get(name) or known.get(plain_name(name), "") for name in names]
        if "" in found:
            raise InputError(
                f"The features have no column {shown(names[found.index('')])}.",
                f"Give some of {listed([shown(title) for title in titles], 30)}.",
            )
        groups["+".join(found)] = found
    return groups


def basis_levels(features: Features, ids: IdIndex, rated: Array, given: str | None) -> list[Level]:
    """The constant, a basis for each group of columns, and all that they leave.

    Each basis is made orthogonal to those before it over the rated ids. The same linear map gives the
    coordinates of an id without ratings.
    """
    levels, spanned = [constant_level(rated)], np.full((len(ids), 1), rated.sum() ** -0.5)
    for name, columns in _groups(features, given).items():
        design = replace(features, table=features.table.select(columns)).design(ids).astype(np.float64)
        design /= np.linalg.norm(design[rated], axis=0).clip(min=1e-30)
        design -= spanned @ (spanned[rated].T @ design[rated])
        squares, vectors = np.linalg.eigh(design[rated].T @ design[rated])
        kept = squares > _DEPENDENT**2
        if not kept.any():
            events.warn(f"The basis {shown(name)} is left out: it adds no direction to those before it.")
            continue
        basis = design @ (vectors[:, kept] / np.sqrt(squares[kept]))
        levels.append(Level("side", BasisProjector(rated, basis.astype(np.float32)), name))
        spanned = np.hstack([spanned, basis])
    return [*levels, Level("individual", BasisProjector(rated, spanned.astype(np.float32), complement=True))]
