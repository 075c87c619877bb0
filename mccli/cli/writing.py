"""The flags of every command that writes a table."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mccli.data.write import WriteOptions


class IdType(StrEnum):
    AUTO = "auto"
    STRING = "string"


@dataclass(frozen=True)
class ParquetFlags:
    """For a command that writes only Parquet."""

    id_type: Annotated[
        IdType, typer.Option(help="auto writes ids as int64 where all are integers; string never does.")
    ] = IdType.AUTO

    def options(self) -> "WriteOptions":
        from mccli.data.write import WriteOptions

        return WriteOptions(str(self.id_type))


@dataclass(frozen=True)
class WritingFlags(ParquetFlags):
    """For a command that writes Parquet or CSV."""

    formula_guard: Annotated[
        bool, typer.Option(help="In CSV, put ' before a cell that a spreadsheet would run.")
    ] = True

    def options(self) -> "WriteOptions":
        from mccli.data.write import WriteOptions

        return WriteOptions(str(self.id_type), self.formula_guard)
