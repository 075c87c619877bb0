"""Feature files: a row for each user or item, whose columns become numbers, categories or lists."""

import re
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccli.data import (
    TITLES,
    Features,
    IdIndex,
    canonical,
    from_numpy,
    id_text,
    is_label,
    is_list,
    is_numeric,
    take,
    to_numpy,
    whole,
)
from mccli.errors import InputError
from mccli.io.options import DETECT, ReadOptions
from mccli.io.places import Input
from mccli.io.read import open_tables
from mccli.io.readers.collect import warn_of_formatted_numbers
from mccli.io.readers.names import named_for
from mccli.io.readers.numbers import are_missing, matching, parse_numbers
from mccli.io.readers.problems import blank_ids
from mccli.io.readers.rows import describe
from mccli.io.readers.side import load
from mccli.runtime import Array, events, plain_name, shown


def _typed(source: str, name: str, column: pa.Array, decimal: str | None) -> pa.Array | None:
    """A column as numbers, text or lists, or None if it can be none of these."""
    kind = column.type
    if is_list(kind):
        if pa.types.is_integer(kind.value_type):  # tags by number; a vector has floats
            return column.cast(pa.list_(pa.string()))
        return None if pa.types.is_nested(kind.value_type) else column
    if pa.types.is_nested(kind):
        return None
    if pa.types.is_decimal(kind):
        return column.cast(pa.float64())
    is_code = is_label(name) or re.search(r"(^|[_ ])(?i:id|code)$|[a-z](Id|ID|Code)$", name)
    if is_numeric(kind) and not is_code:
        return column
    texts = id_text(column)
    known = ~blank_ids(texts) if is_code else ~are_missing(texts)
    numbers = parse_numbers(texts, decimal)
    wrong = np.isinf(numbers)
    if not is_code and wrong.sum() <= known.sum() / 3 and not matching(texts, "^0[0-9]").any():
        if wrong.any():
            events.warn(
                f"{source}: column {shown(name)} holds numbers, and {wrong.sum():,} other values such as "
                f"{shown(texts[int(wrong.argmax())])}, which count as unknown."
            )
        return from_numpy(numbers, np.isfinite(numbers))
    known |= matching(texts, "(?i)^none$")  # no number, but a category like any other
    texts = take(texts, np.where(known, np.arange(len(texts)), -1))
    for mark in () if is_code else "|;,":
        if matching(texts, f"[{mark}]").any():
            lists = pc.split_pattern_regex(texts, rf"\s*[{mark}]\s*")
            # Lists reuse a few words, while splitting prose or "Paris, France" only makes more of them.
            if mark == "|" or len(pc.unique(pc.list_flatten(lists))) < len(pc.unique(texts).drop_null()):
                return lists
    return texts


def _last_rows(labels: pa.Array, domains: Array) -> Array:
    """For each distinct id, its last row."""
    codes = to_numpy(pc.dictionary_encode(labels).indices) + domains.astype(np.int64) * len(labels)
    return np.sort(len(codes) - 1 - np.unique(codes[::-1], return_index=True)[1])


def read_features(source: Input, side: Literal["user", "item"], options: ReadOptions = DETECT) -> Features:
    """Features from a table with a row for each id, or from a dataset's folder or name."""
    tables = open_tables(source, options, f"{side}_features")
    name = tables[0].name
    table = load(tables, options)
    names = dict(enumerate(table.column_names))
    names = {at: title for at, title in names.items() if not re.fullmatch(r"|Unnamed: \d+|__index.*", title)}
    keyed = {at: title for at, title in names.items() if plain_name(title) not in TITLES}
    key = [*named_for(side, keyed), *(at for at in names if plain_name(names[at]) == "id"), 0][0]
    labels = whole(table.column(key))
    if pa.types.is_nested(labels.type) or blank_ids(labels).all() or not names.keys() - {key}:
        raise InputError(
            f"{name} holds no {side} features.", f"Give a table with a column of {side} ids, and others."
        )
    describe(tables[0], f"{side} ids in column {tables[0].label(key)}")
    rows = np.flatnonzero(~blank_ids(labels))
    labels = id_text(take(labels, rows))
    warn_of_formatted_numbers(side, labels)
    domain = named_for("domain", names)[:1] if side == "item" else []
    domains, domain_names = np.zeros(len(rows), np.int32), ()
    if domain:
        encoded = pc.dictionary_encode(id_text(take(whole(table.column(domain[0])), rows)))
        domains, domain_names = to_numpy(encoded.indices), tuple(encoded.dictionary.to_pylist())
    last = _last_rows(labels, domains)
    if len(last) < len(rows):
        events.warn(f"{name} repeats {len(rows) - len(last):,} ids; the last row of each is used.")
    columns = {
        title: _typed(name, title, take(whole(table.column(at)), rows[last]), options.decimal)
        for at, title in names.items()
        if at != key and at not in domain
    }
    ids = IdIndex(canonical(take(labels, last)), domains[last] if domain else None, domain_names)
    return Features(ids, pa.table({title: cells for title, cells in columns.items() if cells is not None}))
