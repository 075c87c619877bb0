"""`mccli data download`."""

from pathlib import Path
from typing import Annotated

import typer

from mccli import datasets
from mccli.cli.common import Result, command
from mccli.cli.display import listing


@command
def download(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `mccli data list`.")],
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="PATH", help="Import an archive, file or folder that you have."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Download it again even if it is cached.")] = False,
    timeout: Annotated[
        int, typer.Option(min=1, max=3600, metavar="SECONDS", help="How long a server may stay silent.")
    ] = 30,
) -> Result:
    """Download a dataset, check it, and cache it as Parquet.

    Its name then works wherever DATA does. MCCLI_DATA_DIR moves the cache.

    Example:
      mccli data download ml-100k
      mccli data download netflix --from nf_prize_dataset.tar.gz
    """
    figures = datasets.download(name, Path(source).expanduser() if source else None, force, timeout)
    shown = {key: value for key, value in figures.items() if key != "side_files" and value != ""}
    return Result(figures, listing({**shown, **figures["side_files"]}))
