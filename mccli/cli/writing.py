"""The flags of every command that writes a table."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

import typer

from mccli import io


class IdType(StrEnum):
    AUTO = "auto"
    STRING = "string"


@dataclass(frozen=True)
class ParquetFlags:
    """Writing."""

    id_type: Annotated[
        IdType, typer.Option(help="auto writes ids as int64 where all are integers; string never does.")
    ] = IdType.AUTO

    def options(self) -> "io.WriteOptions":
        return io.WriteOptions(str(self.id_type))


@dataclass(frozen=True)
class WritingFlags(ParquetFlags):
    """Writing."""

    formula_guard: Annotated[
        bool, typer.Option(help="In CSV, put ' before a cell that a spreadsheet would run.")
    ] = True
    bom: Annotated[
        bool,
        typer.Option("--bom", help="Start CSV with a byte-order mark, so that Excel shows accents right."),
    ] = False

    def options(self) -> "io.WriteOptions":
        return io.WriteOptions(str(self.id_type), self.formula_guard, self.bom)
