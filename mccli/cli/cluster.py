"""The flags that move a command's work to a Dask cluster."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Annotated

import typer

from mccli import backends


@dataclass(frozen=True)
class ClusterFlags:
    """Clusters."""

    workers: Annotated[
        int | None,
        typer.Option(min=1, max=256, metavar="N", help="Work on N Dask processes on this machine."),
    ] = None
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Work on the Dask cluster with this scheduler: tcp://HOST:PORT."
        ),
    ] = None

    def backend(self) -> "AbstractContextManager[backends.Backend]":
        return backends.open_backend(self.workers, self.scheduler)
