"""Reading ratings, pairs, ids and side tables from whatever the user has."""

from collections.abc import Sequence
from pathlib import Path

from mccli.data import Pairs, Ratings
from mccli.errors import InputError
from mccli.io.in_memory import as_table, read_in_memory
from mccli.io.options import DETECT, ReadOptions
from mccli.io.places import Input, as_list, is_in_memory, name_of, place_of
from mccli.io.readers import side
from mccli.io.readers.collect import Collector
from mccli.io.readers.dispatch import read_path, read_source
from mccli.io.readers.folder import folder_files, table_files, zip_files
from mccli.io.readers.formats import format_of
from mccli.io.readers.parquet import open_arrow
from mccli.io.readers.source import from_path, from_standard_input
from mccli.io.readers.table import Table


def read_ratings(sources: Input | Sequence[Input], options: ReadOptions = DETECT) -> Ratings:
    """Ratings from files, folders, `-`, data in memory, or NAME=FILE for each domain.

    A dataset's name goes through `datasets.find_data` first.
    """
    return _collect(sources, options, pairs=False).ratings()


def read_pairs(sources: Input | Sequence[Input], options: ReadOptions = DETECT) -> Pairs:
    """Cells in the order of their file. A rating is optional."""
    return _collect(sources, options, pairs=True).pairs()


def _collect(sources: Input | Sequence[Input], options: ReadOptions, pairs: bool) -> Collector:
    if not (given := as_list(sources)):
        raise InputError("No data was given.", "Give a file, a folder or a dataset's name.")
    into = Collector(name_of(given), options, pairs)
    for source in given:
        if is_in_memory(source):
            into.domain, into.options = None, options
            read_in_memory(source, into)
            continue
        place = place_of(source, domains=True)
        into.domain, into.options = place.domain, place.options(options)
        if place.path is None:
            read_source(from_standard_input(), into)
        else:
            read_path(place.path, into)
    return into


def open_tables(source: Input, options: ReadOptions = DETECT, kind: str | None = None) -> list[Table]:
    """A side table, in one or more parts. In a dataset's folder, `kind` (such as user_graph) picks it."""
    if is_in_memory(source):
        return [open_arrow(as_table(source))]
    if (path := place_of(source).path) is None:
        return side.open_side_tables(from_standard_input(), options)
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
        raise InputError(f"{name_of(source)} has no {kind.replace('_', ' ')} file.", "Give the file itself.")
    parts = table_files(files, name_of(source)).values()
    return [table for part in parts for table in side.open_side_tables(part, options)]
