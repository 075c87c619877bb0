"""What is known about users or items beside their ratings, and its encoding as numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccli import events
from mccli.arrays import Array, Floats, Indices
from mccli.data.arrow import from_numpy, strings, take, to_numpy, whole
from mccli.data.ids import IdIndex, canonical
from mccli.data.options import DETECT, ReadOptions
from mccli.data.read import Location, open_tables
from mccli.data.readers.collect import warn_of_formatted_numbers
from mccli.data.readers.keys import id_text
from mccli.data.readers.names import named_for, plain
from mccli.data.readers.numbers import are_missing, matching, parse_numbers
from mccli.data.readers.rows import blank_ids, describe
from mccli.data.readers.side import load
from mccli.data.readers.table import listed, shown
from mccli.errors import InputError

MAX_DESIGN_COLUMNS = 256
MISSING_GROUP = "(missing)"
_TITLES = ("title", "movietitle", "booktitle", "name", "itemname", "productname", "username")
_LABELS = re.compile(r"(zip|zipcode|postcode|postalcode|.*url|description|phone|e?mail|isbn|imdbid|tmdbid)")


@dataclass(frozen=True, eq=False)
class Features:
    """Row i of `table` describes id i. A column holds numbers, text, or lists of either; null is unknown."""

    ids: IdIndex
    table: pa.Table

    def design(self, index: IdIndex) -> Floats:
        """A row of numbers for each id of `index`, zero for an id without features.

        Numbers are standardised over those ids, and categories are one-hot. Free text and columns that do
        not vary are left out. Beyond MAX_DESIGN_COLUMNS, the rarest categories go.
        """
        found = self.ids.find(index)
        rows = np.flatnonzero(found >= 0)
        numeric: list[Array] = []
        levels: list[Array] = []
        for name, column in zip(self.table.column_names, self.table.columns, strict=True):
            column = take(whole(column), found[rows])
            if _is_numeric(column.type.value_type if _is_list(column.type) else column.type):
                numeric += _standardised(column)
            elif not _is_label(name):
                levels += _members(column)
        if len(numeric) > MAX_DESIGN_COLUMNS:
            events.warn(f"Only the first {MAX_DESIGN_COLUMNS} of {len(numeric):,} numeric features are used.")
            numeric = numeric[:MAX_DESIGN_COLUMNS]
        commonest = sorted(range(len(levels)), key=lambda at: -len(levels[at]))
        kept = sorted(commonest[: MAX_DESIGN_COLUMNS - len(numeric)])
        design = np.zeros((len(index), len(numeric) + len(kept)), np.float32)
        for position, values in enumerate(numeric):
            design[rows, position] = values
        for position, level in enumerate(kept, len(numeric)):
            design[rows[levels[level]], position] = 1
        return design

    def categories(self, index: IdIndex, columns: Sequence[str]) -> tuple[Indices, list[str]]:
        """Each id's group by its values in `columns`, and the groups' names, such as "F, 25".

        Ids that lack any of the values form a last group.
        """
        found = self.ids.find(index)
        texts = [take(_as_text(self._column(name)), found) for name in columns]
        if not texts:
            raise InputError("No column was named to form groups from.", self._choices())
        joint = pc.binary_join_element_wise(*texts, strings([", "])[0])
        names = pc.unique(joint).drop_null().sort()
        codes = np.array(to_numpy(pc.index_in(joint, names), len(names)), np.int32)
        return codes, names.to_pylist() + [MISSING_GROUP] * bool(joint.null_count)

    def titles(self, index: IdIndex) -> pa.Array | None:
        """A title or a name for each id of `index`, null where there is none; None without such a column."""
        plains = {plain(name): name for name in self.table.column_names}
        name = next((plains[title] for title in _TITLES if title in plains), None)
        return None if name is None else take(_as_text(self._column(name)), self.ids.find(index))

    def _column(self, wanted: str) -> pa.Array:
        for same in (str, plain):
            for at, name in enumerate(self.table.column_names):
                if same(name) == same(wanted):
                    return whole(self.table.column(at))
        raise InputError(f"The features have no column {shown(wanted)}.", self._choices())

    def _choices(self) -> str:
        return f"Give some of {listed([shown(name) for name in self.table.column_names], 30)}."


def _is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def _is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def _is_label(name: str) -> bool:
    """Whether a column of this name tells ids apart rather than says what they are like."""
    return plain(name) in _TITLES or _LABELS.fullmatch(plain(name)) is not None


def _as_text(column: pa.Array) -> pa.Array:
    if _is_list(column.type):
        return pc.binary_join(column.cast(pa.list_(pa.string())), strings(["|"])[0])
    return id_text(column)


def _flattened(column: pa.Array) -> tuple[pa.Array, Array]:
    """Every value of a plain or a list column, and the row that it is in."""
    if not _is_list(column.type):
        return column, np.arange(len(column))
    lengths = to_numpy(pc.list_value_length(column))
    return pc.list_flatten(column), np.repeat(np.arange(len(column)), lengths)


def _standardised(column: pa.Array) -> list[Array]:
    """A column with mean 0 and variance 1, or one for each place of a vector. Gaps get the mean."""
    cells, rows = _flattened(column)
    numbers = parse_numbers(cells)
    lengths = np.bincount(rows, minlength=len(column))
    starts = np.cumsum(lengths) - lengths
    columns = []
    for place in range(min(lengths.max(initial=0), MAX_DESIGN_COLUMNS + 1)):
        known = np.flatnonzero(lengths > place)
        known = known[np.abs(numbers[starts[known] + place]) < 1e150]
        if len(known) and np.ptp(values := numbers[starts[known] + place]) > 1e-150:
            columns.append(np.zeros(len(column), np.float32))
            columns[-1][known] = (values - values.mean()) / values.std()
    return columns


def _members(column: pa.Array) -> list[Array]:
    """The rows in each category, in the order of the categories' names. Free text has none."""
    cells, rows = _flattened(column)
    cells = cells.cast(pa.string())
    names = pc.unique(cells).drop_null().sort()
    if len(names) > max(20, (len(cells) - cells.null_count) / 2):
        return []
    codes = to_numpy(pc.index_in(cells, names), -1)
    order = np.argsort(codes, kind="stable")
    groups = np.split(rows[order], np.searchsorted(codes[order], np.arange(len(names))))[1:]
    return [group for group in groups if len(group) < len(column)]


def _typed(source: str, name: str, column: pa.Array, decimal: str | None) -> pa.Array | None:
    """A column as numbers, text or lists, or None if it can be none of these."""
    kind = column.type
    if _is_list(kind):
        if pa.types.is_integer(kind.value_type):  # tags by number; a vector has floats
            return column.cast(pa.list_(pa.string()))
        return None if pa.types.is_nested(kind.value_type) else column
    if pa.types.is_nested(kind):
        return None
    if pa.types.is_decimal(kind):
        return column.cast(pa.float64())
    is_code = _is_label(name) or re.search(r"(^|[_ ])(?i:id|code)$|[a-z](Id|ID|Code)$", name)
    if _is_numeric(kind) and not is_code:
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


def read_features(source: Location, side: Literal["user", "item"], options: ReadOptions = DETECT) -> Features:
    """Features from a table with a row for each id, or from a dataset's folder or name."""
    tables = open_tables(source, options, f"{side}_features")
    name = tables[0].name
    table = load(tables, options)
    names = dict(enumerate(table.column_names))
    names = {at: title for at, title in names.items() if not re.fullmatch(r"|Unnamed: \d+|__index.*", title)}
    keyed = {at: title for at, title in names.items() if plain(title) not in _TITLES}
    key = [*named_for(side, keyed), *(at for at in names if plain(names[at]) == "id"), 0][0]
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
