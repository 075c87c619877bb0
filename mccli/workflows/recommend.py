"""Top-N lists as tables, with the user's own ids."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from mccli import events
from mccli.arrays import Array, Indices
from mccli.data.arrow import from_numpy
from mccli.data.ids import IdIndex
from mccli.data.write import DEFAULTS, TableWriter, WriteOptions, id_column
from mccli.errors import InputError
from mccli.model.matching import domain_code
from mccli.model.model import Model
from mccli.model.recommend import Ranker, blocks_of, require_matrix, similar_items
from mccli.model.scoring import predict, predictive_std
from mccli.model.seen import item_counts, seen_rows


@dataclass(frozen=True, eq=False)
class Listing:
    """What goes into each list. The fields are the flags of `mccli recommend`."""

    top: int = 10
    rank_by: str = "rating"
    candidates: IdIndex | None = None
    exclude: IdIndex | None = None
    min_ratings: int = 0
    domain: str | None = None
    titles: pa.Array | None = None  # one for each item of the model
    seed: int = 0
    id_type: str = "auto"


def allowed_items(model: Model, listing: Listing) -> Array:
    """A mask of the items that a list may hold. An id in a list of ids stands for it in every domain."""
    require_matrix(model)
    if listing.top < 1:
        raise InputError(f"--top cannot be {listing.top}.", "Give a whole number of at least 1.")
    items = model.ids[1]
    allowed = np.ones(len(items), bool)
    if listing.domain is not None:
        allowed &= items.domains == domain_code(items, listing.domain)
    for flag, ids in (("--candidates", listing.candidates), ("--exclude", listing.exclude)):
        if ids is None:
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


def _item_columns(model: Model, items: Indices, id_type: str, prefix: str = "") -> dict[str, pa.Array]:
    columns = {f"{prefix}item": id_column(model.ids[1], items, id_type)}
    if (domains := model.ids[1].domain_labels()) is not None:
        columns[f"{prefix}domain"] = domains.take(from_numpy(items))
    return columns


def _table(columns: dict[str, pa.Array], items: Indices, listing: Listing) -> pa.Table:
    if listing.titles is not None:
        columns["title"] = listing.titles.take(from_numpy(items))
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def ranked_tables(
    model: Model, ranker: Ranker, listing: Listing, users: IdIndex | None
) -> Iterator[pa.Table]:
    """The lists of `users`, or of all users, in blocks. One `ranker` can serve many parts of the users."""
    if users is None:
        users, indices = model.ids[0], np.arange(model.shape[0], dtype=np.int32)
    else:
        indices = model.ids[0].find(users)
    if unknown := int((indices < 0).sum()):
        events.note(
            f"The model does not know {unknown:,} of the {len(users):,} users. "
            "They get the list for a new user, with `known` false."
        )
    user_type = "string" if pa.types.is_string(model.ids[0].labels.type) else listing.id_type
    for block in blocks_of(len(users), min(listing.top, model.shape[1])):
        lists = ranker.top(indices[block], listing.top)
        rows, places = np.nonzero(lists >= 0)
        coords = (indices[block][rows], lists[rows, places])
        columns = {
            "user": id_column(users, block.start + rows, user_type),
            **_item_columns(model, coords[1], listing.id_type),
            "rank": from_numpy(places.astype(np.int32) + 1),
            "prediction": from_numpy(predict(model, coords)),
        }
        if model.uncertainty is not None:
            columns["std"] = from_numpy(predictive_std(model, coords))
        columns["known"] = from_numpy(coords[0] >= 0)
        yield _table(columns, coords[1], listing)
        events.progress("Recommending", block.start + len(lists), len(users))


def recommendation_tables(model: Model, listing: Listing, users: IdIndex | None = None) -> Iterator[pa.Table]:
    """The best unseen items of `users`, or of all users, as at least one table."""
    ranker = Ranker.of(model, listing.rank_by, allowed_items(model, listing), listing.seed)
    return ranked_tables(model, ranker, listing, users)


def similar_tables(model: Model, listing: Listing, items: IdIndex) -> Iterator[pa.Table]:
    """The items most like each of `items`, as at least one table."""
    allowed = allowed_items(model, listing)
    if len(unknown := np.flatnonzero(model.ids[1].find(items) < 0)):
        raise InputError(
            f'The model does not know the item "{items.labels[int(unknown[0])].as_py()}".',
            f'Give --similar-to an item id such as "{model.ids[1].labels[0].as_py()}".',
        )
    asked = items.find(model.ids[1])
    sources = np.flatnonzero(asked >= 0)[np.argsort(asked[asked >= 0], kind="stable")].astype(np.int32)
    for block, lists, cosines in similar_items(model, sources, listing.top, allowed):
        rows, places = np.nonzero(lists >= 0)
        if empty := len(lists) - len(np.unique(rows)):
            events.note(f"{empty:,} of the items have no factors, or no candidate has, so they get no list.")
        columns = {
            **_item_columns(model, sources[block][rows], listing.id_type, "source_"),
            **_item_columns(model, lists[rows, places], listing.id_type),
            "rank": from_numpy(places.astype(np.int32) + 1),
            "similarity": from_numpy(cosines[rows, places]),
        }
        yield _table(columns, lists[rows, places], listing)


def recommendations(model: Model, listing: Listing, users: IdIndex | None = None) -> pa.Table:
    """The best unseen items of `users`, or of all users, as one table."""
    return pa.concat_tables(recommendation_tables(model, listing, users))


def write_tables(tables: Iterable[pa.Table], path: Path | str, options: WriteOptions = DEFAULTS) -> int:
    """Write blocks of lists to one file, and count the rows."""
    with TableWriter(path, options) as writer:
        for table in tables:
            writer.write(table)
    return writer.rows


def write_recommendations(
    model: Model, path: Path | str, top: int, write_options: WriteOptions = DEFAULTS, rank_by: str = "rating"
) -> int:
    """Write every user's `top` best unseen items, and count the rows."""
    listing = Listing(top, rank_by, id_type=write_options.id_type)
    return write_tables(recommendation_tables(model, listing), path, write_options)
