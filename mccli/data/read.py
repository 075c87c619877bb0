"""Reading ratings, pairs, ids and side tables from whatever the user has."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from mccli.data.arrow import from_numpy, whole
from mccli.data.ids import IdIndex, canonical
from mccli.data.options import DETECT, ReadOptions
from mccli.data.ratings import Pairs, Ratings
from mccli.data.readers import side
from mccli.data.readers.collect import Collector
from mccli.data.readers.delimited import DelimitedTable, open_delimited
from mccli.data.readers.dialect import STAND_IN
from mccli.data.readers.dispatch import read_path, read_source, read_table_rows
from mccli.data.readers.folder import folder_files, table_files, zip_files
from mccli.data.readers.formats import format_of
from mccli.data.readers.keys import id_text
from mccli.data.readers.names import is_id_name
from mccli.data.readers.parquet import open_arrow
from mccli.data.readers.rows import blank_ids, describe
from mccli.data.readers.source import from_path, from_standard_input
from mccli.data.readers.table import Table, listed
from mccli.errors import InputError

Location = str | os.PathLike[str]


def read_ratings(sources: Location | Sequence[Location], options: ReadOptions = DETECT) -> Ratings:
    """Ratings from files, folders, `-`, datasets' names, or NAME=FILE for each domain."""
    return _collect(sources, options, pairs=False).ratings()


def read_pairs(source: Location | Sequence[Location], options: ReadOptions = DETECT) -> Pairs:
    """Cells in the order of their file. A rating is optional."""
    return _collect(source, options, pairs=True).pairs()


def ratings_from_table(table: pa.Table, options: ReadOptions = DETECT) -> Ratings:
    read_table_rows(open_arrow(table), into := Collector("the table", options))
    return into.ratings()


def pairs_from_table(table: pa.Table, options: ReadOptions = DETECT) -> Pairs:
    read_table_rows(open_arrow(table), into := Collector("the table", options, pairs=True))
    return into.pairs()


def existing_path(source: Location) -> Path | None:
    """The path that `source` names, if there is anything there."""
    for path in (os.fspath(source), os.path.expanduser(source)):  # noqa: PTH111  (this one never raises)
        try:
            Path(path).stat()
        except PermissionError:
            raise InputError(f"{source} may not be read.", "Check its folder's permissions.") from None
        except (OSError, ValueError):
            continue
        if path:
            return Path(path)
    return None


def _collect(sources: Location | Sequence[Location], options: ReadOptions, pairs: bool) -> Collector:
    given = [os.fspath(s) for s in ([sources] if isinstance(sources, str | os.PathLike) else sources)]
    if not given:
        raise InputError("No data was given.", "Give a file, a folder or a dataset's name.")
    into = Collector(listed(given, 3) if given != ["-"] else "standard input", options, pairs)
    for source in given:
        name, _, location = source.partition("=")
        named = name and location and "/" not in name and existing_path(source) is None
        into.domain, source = (name, location) if named else (None, source)
        into.options = options
        if source == "-":
            read_source(from_standard_input(), into)
        elif (path := existing_path(source)) is not None:
            read_path(path, into)
        else:
            from mccli.data.download import resolve

            into.options = replace(options, format=None)  # The cache holds Parquet, whatever the layout.
            read_path(resolve(source), into)
    return into


def open_tables(source: Location, options: ReadOptions = DETECT, kind: str | None = None) -> list[Table]:
    """A side table, in one or more parts. In a dataset's folder, `kind` (such as user_graph) picks it."""
    if source == "-":
        return side.open_side_tables(from_standard_input(), options)
    if (path := existing_path(source)) is None:
        from mccli.data.download import resolve_folder

        path = resolve_folder(os.fspath(source))
    if path.is_dir():
        files = folder_files(path)
    elif format_of(file := from_path(path), options) == "zip":
        files = zip_files(file)
    else:
        return side.open_side_tables(file, options)
    known = side.side_sources(files)
    if kind in known:
        return side.open_side_tables(known[kind], options)
    if kind is not None and (known or any(Path(name).stem == "ratings" for name in files)):
        raise InputError(f"{source} has no {kind.replace('_', ' ')} file.", "Give the file itself.")
    parts = table_files(files, str(source)).values()
    return [table for part in parts for table in side.open_side_tables(part, options)]


def read_table(source: Location, options: ReadOptions = DETECT, kind: str | None = None) -> pa.Table:
    """A side table, whole. Cells of text files stay text; without a header, columns are named 1, 2, ..."""
    return side.load(open_tables(source, options, kind), options)


def read_ids(source: Location) -> IdIndex:
    """The distinct ids of a list, in its order: one on each line, or the first column of a table."""
    tables = open_tables(source)
    for at, part in enumerate(tables):
        if isinstance(part, DelimitedTable) and part.dialect.sep == " ":  # Blanks belong to the ids.
            tables[at] = open_delimited(part.text, STAND_IN)
    table = side.load(tables, DETECT)
    column = next((at for at, name in enumerate(table.column_names) if is_id_name(name)), 0)
    if tables[0].has_header or table.num_columns > 1:
        describe(tables[0], f"ids in column {tables[0].label(column)}")
    labels = whole(table.column(column))
    if pa.types.is_nested(labels.type):
        raise InputError(f"{source} does not hold a list of ids.", "Give one id on each line.")
    labels = id_text(labels.filter(from_numpy(~blank_ids(labels))))
    if len(labels) == 0:
        raise InputError(f"{source} holds no ids.", "Give one id on each line.")
    return IdIndex(canonical(pc.unique(labels)))
