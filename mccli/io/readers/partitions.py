"""Folders such as `rating=5/`, in which Spark, Hive and Arrow keep a column out of the files."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from urllib.parse import unquote

import pyarrow as pa

from mccli.data import strings
from mccli.io.options import ReadOptions
from mccli.io.readers.table import Batch, Kind, Table

_NULL = "__HIVE_DEFAULT_PARTITION__"


def folder_keys(path: str, domain: str | None, options: ReadOptions) -> tuple[str | None, dict[str, str]]:
    """What the folders of a relative path name: a domain, unless `domain` is given, and other columns."""
    pairs = re.findall(r"([^/=]+)=([^/]*)/", path)
    keys = {unquote(key): "" if value == _NULL else unquote(value) for key, value in pairs}
    named = keys.pop("domain", None) if options.domain_col is None else None
    return domain or named or None, keys


@dataclass(kw_only=True, eq=False)
class _Partition(Table):
    file: Table
    constants: dict[int, str]

    def batches(self, wanted: Mapping[int, Kind], padded: bool = False) -> Iterator[Callable[[], Batch]]:
        def completed(job: Callable[[], Batch]) -> Batch:
            batch = job()
            added = {
                at: pa.repeat(strings([self.constants[at]])[0], len(batch.lines))
                for at in wanted
                if at in self.constants
            }
            return replace(batch, columns={**batch.columns, **added})

        own = {at: kind for at, kind in wanted.items() if at not in self.constants} or {0: "text"}
        self.file.metadata.update(self.metadata)
        return (partial(completed, job) for job in self.file.batches(own, padded))


def with_keys(table: Table, keys: Mapping[str, str]) -> Table:
    """`table` with a last column for each of the `keys` that it lacks."""
    if not (keys := {key: value for key, value in keys.items() if key not in table.names}):
        return table
    width = len(table.names)
    common = {item.name: getattr(table, item.name) for item in fields(Table)}
    common["names"] = [*table.names, *keys]
    common["sample"] = [[*(row + [""] * width)[:width], *keys.values()] for row in table.sample]
    common["from_folders"] = range(width, width + len(keys))
    return _Partition(**common, file=table, constants=dict(enumerate(keys.values(), width)))
