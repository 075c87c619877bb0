"""A zip of Parquet tables and JSON, which is the same byte for byte whenever its content is."""

import json
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mccli.data import from_numpy, to_numpy
from mccli.runtime import Array, plain

_GROUP_VALUES = 1 << 21


def json_bytes(content: Any) -> bytes:
    return json.dumps(plain(content), indent=2).encode() + b"\n"


def _regrouped(pieces: Iterable[Array]) -> Iterator[Array]:
    """The same values in groups of one size, so that the file does not depend on how they arrived."""
    waiting: list[Array] = []
    room = _GROUP_VALUES
    for piece in pieces:
        while len(piece) >= room:
            yield np.concatenate([*waiting, piece[:room]])
            piece, waiting, room = piece[room:], [], _GROUP_VALUES
        waiting.append(piece)
        room -= len(piece)
    if room < _GROUP_VALUES:
        yield np.concatenate(waiting)


class ArchiveWriter(zipfile.ZipFile):
    """Members are stored as they are, with no time stamp."""

    def _member(self, name: str) -> IO[bytes]:
        member = zipfile.ZipInfo(name)
        member.create_system, member.external_attr = 3, 0o100644 << 16
        return self.open(member, "w", force_zip64=True)

    def write_json(self, name: str, content: Any) -> None:
        with self._member(name) as file:
            file.write(json_bytes(content))

    def write_table(self, name: str, table: pa.Table) -> None:
        with self._member(f"{name}.parquet") as file:
            pq.write_table(table, file, use_dictionary=False, write_statistics=False)

    def write_values(self, name: str, dtype: Any, pieces: Iterable[Array]) -> None:
        """One column, `value`, from consecutive pieces, which are never all in memory."""
        schema = pa.schema([pa.field("value", pa.from_numpy_dtype(dtype), nullable=False)])
        encoding = "PLAIN" if np.dtype(dtype).kind == "f" else "DELTA_BINARY_PACKED"
        settings = {"compression": "none", "use_dictionary": False, "write_statistics": False}
        with (
            self._member(f"{name}.parquet") as file,
            pq.ParquetWriter(file, schema, column_encoding=encoding, **settings) as writer,
        ):
            for group in _regrouped(piece.reshape(-1) for piece in pieces):
                column = from_numpy(group.astype(dtype, copy=False))
                writer.write_table(pa.Table.from_arrays([column], schema=schema), _GROUP_VALUES)


def parse_table(content: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)


def parse_values(content: bytes, dtype: Any) -> Array:
    """What `write_values` wrote, as a writable array."""
    file = pq.ParquetFile(pa.BufferReader(content))
    values = np.empty(file.metadata.num_rows, dtype)
    start = 0
    for group in range(file.num_row_groups):
        for chunk in file.read_row_group(group, use_threads=False)["value"].chunks:
            values[start : start + len(chunk)] = to_numpy(chunk)
            start += len(chunk)
    return values
