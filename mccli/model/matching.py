"""Finding other ids in a model's, where a label may stand in several domains."""

import numpy as np

from mccli.data import IdIndex, Pairs, Ratings, locate
from mccli.errors import InputError
from mccli.model.model import Model
from mccli.runtime import Indices


def domain_code(items: IdIndex, domain: str) -> int:
    """The position of the domain that --domain names."""
    if domain not in items.domain_names:
        fix = f"Choose one of {', '.join(items.domain_names)}." if items.domain_names else "Drop --domain."
        raise InputError(f'The model has no domain "{domain}".', fix)
    return items.domain_names.index(domain)


def require_one_domain(items: IdIndex, wanted: IdIndex, fix: str) -> None:
    """Refuse an id of `wanted` that names no domain, where `items` has it in several."""
    if items.domains is None or wanted.domains is not None:
        return
    matches = wanted.find(items)
    if len(shared := np.flatnonzero(np.bincount(matches[matches >= 0]) > 1)):
        homes = " and ".join(items.domain_names[code] for code in items.domains[matches == shared[0]])
        raise InputError(f'There is an item "{wanted.labels[int(shared[0])].as_py()}" in {homes}.', fix)


def coordinates(model: Model, cells: Ratings | Pairs) -> tuple[Indices, ...]:
    """`cells` in the model's indices, with -1 for an unknown id."""
    if len(cells.ids) != len(model.ids):
        raise InputError(
            f"The model has the keys {', '.join(model.modes)}, and the file has {', '.join(cells.modes)}.",
            f"Name {len(model.ids)} key columns with --modes.",
        )
    require_one_domain(model.ids[1], cells.ids[1], "Add a `domain` column, or give the file as NAME=FILE.")
    return locate(cells, model.ids)


def cell_domains(model: Model, cells: Ratings | Pairs) -> Indices | None:
    """The model's code for each cell's domain, or -1. None unless domains have their own units or ranges."""
    if model.units is None or model.units.by != "domain":
        return None
    return model.units.find(model.ids[1], cells.ids[1])[cells.coords[1]]


def require_matrix(model: Model) -> None:
    """Refuse a tensor, which has no one list for a user."""
    if len(model.ids) != 2:
        raise InputError(
            f"Top-N lists need a matrix model, and this one is a tensor over {', '.join(model.modes)}.",
            "List a user's items with `mccli recommend --at MODE=ID`, or score cells with `mccli predict`.",
        )
