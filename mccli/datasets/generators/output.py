"""Generated ratings written to a folder as they are drawn, so that memory does not grow with their number."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa

from mccli.datasets.generators.source import Source
from mccli.errors import InputError
from mccli.io import DEFAULTS, TableWriter, WriteOptions, ratings_tables
from mccli.model import save_model
from mccli.runtime import atomic_folder, check_folder

MAX_PARTS = 10_000


class _PartWriter(ExitStack):
    """Spreads `total` rows evenly over the files `paths`, in order."""

    def __init__(self, paths: list[Path], total: int) -> None:
        super().__init__()
        self._pending = [(path, (total + n) // len(paths)) for n, path in enumerate(paths)][::-1]
        self._room = 0

    def write(self, table: pa.Table) -> None:
        while len(table):
            if self._room == 0:
                self.close()
                path, self._room = self._pending.pop()
                self._writer = self.enter_context(TableWriter(path))
            rows = table.slice(0, self._room)
            self._writer.write(rows)
            self._room -= len(rows)
            table = table.slice(len(rows))


def write_generated(
    kind: str,
    output: Path | str,
    seed: int = 0,
    parts: int | None = None,
    options: WriteOptions = DEFAULTS,
    **parameters: Any,
) -> dict[str, Any]:
    """Write ratings.parquet, truth.mcm and, with `valid`, valid.parquet. Returns what was generated.

    With `parts`, ratings.parquet is a folder of that many files.
    """
    check_folder(output)
    source = Source(kind, seed, parameters)
    if parts is not None and not 1 <= parts <= (most := min(source.count, MAX_PARTS)):
        raise InputError(f"--parts cannot be {parts}.", f"Give a number from 1 to {most}.")
    # An earlier run's validation ratings would belong to another truth.
    stale = ["valid.parquet"] if Path(output, "truth.mcm").exists() else []
    with atomic_folder(output, stale) as folder:
        whole = folder / "ratings.parquet"
        paths = [whole] if parts is None else [whole / f"part-{n:05}.parquet" for n in range(parts)]
        with (
            _PartWriter(paths, source.count) as train_writer,
            _PartWriter([folder / "valid.parquet"], source.valid_count) as valid_writer,
        ):
            for blocks in source.blocks():
                for writer, block in zip((train_writer, valid_writer), blocks, strict=True):
                    for table in ratings_tables(block, options.id_type):
                        writer.write(table)
        save_model(source.observed_truth(), folder / "truth.mcm")
    return {"kind": kind, "seed": seed, **source.parameters, "output": str(output)}
