"""What goes into top-N lists: the choices, and the items that they allow."""

import codecs
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mccli.data import IdIndex, canonical, strings
from mccli.datasets import find_side
from mccli.errors import InputError
from mccli.io import Input, is_in_memory, read_ids
from mccli.model import Model, domain_code, item_counts, require_matrix, seen_rows
from mccli.runtime import COUNT, SEED, Array, Flag, events

# Ids, as a file or a table of them, or as the ids themselves in a list.
Ids: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class ListSpec:
    """What goes into each list. The fields are the flags of `mccli recommend`."""

    top: int = 10
    rank_by: str = "rating"
    candidates: Ids | None = None
    exclude: Ids | None = None
    min_ratings: int = 0
    domain: str | None = None
    item_features: Input | None = None
    seed: int = 0
    id_type: str = "auto"

    def __post_init__(self) -> None:
        COUNT.checked("top", self.top)
        Flag(int, "", low=0).checked("min-ratings", self.min_ratings)
        SEED.checked("seed", self.seed)


def is_blank(source: Ids) -> bool:
    """Whether `source` is a file of nothing but blanks: a nightly list may have nothing to exclude."""
    if (
        is_in_memory(source)
        or not (path := Path(source).expanduser()).is_file()
        or path.stat().st_size > 4096
    ):
        return False
    return not path.read_bytes().removeprefix(codecs.BOM_UTF8).strip()


def id_index(*sources: Ids | None) -> IdIndex | None:
    """The ids of all `sources` in their order, each once. None if none is given."""
    indices = []
    for source in sources:
        if isinstance(source, list):
            indices.append(IdIndex(canonical(strings(list(dict.fromkeys(map(str, source)))))))
        elif source is not None:
            indices.append(source if isinstance(source, IdIndex) else read_ids(find_side(source)))
    return reduce(IdIndex.extended, indices) if indices else None


def allowed_items(model: Model, listing: ListSpec) -> Array:
    """A mask of the items that a list may hold. An id in a list of ids stands for it in every domain."""
    require_matrix(model)
    items = model.ids[1]
    allowed = np.ones(len(items), bool)
    if listing.domain is not None:
        allowed &= items.domains == domain_code(items, listing.domain)
    exclude = None if is_blank(listing.exclude) else listing.exclude
    for flag, source in (("--candidates", listing.candidates), ("--exclude", exclude)):
        if (ids := id_index(source)) is None:
            continue
        named = ids.find(items) >= 0
        if flag == "--candidates" and not named.any():
            raise InputError(
                "The model knows none of the ids in --candidates.",
                f'List item ids such as "{items.labels[0].as_py()}", one on each line.',
            )
        if unknown := int((items.find(ids) < 0).sum()):
            events.warn(f"The model does not know {unknown:,} of the {len(ids):,} items in {flag}.")
        allowed &= named if flag == "--candidates" else ~named
    if listing.min_ratings:
        allowed &= item_counts(seen_rows(model), len(items)) >= listing.min_ratings
    if not allowed.any():
        events.warn("No item is left to list. Loosen --candidates, --exclude, --domain or --min-ratings.")
    return allowed
