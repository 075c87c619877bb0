"""The flags that move a command's work to a Dask cluster."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from mccli.errors import InputError

if TYPE_CHECKING:
    from mccli.cluster.cluster import Cluster


@dataclass(frozen=True)
class ClusterFlags:
    """Where the work is done."""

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

    def cluster(self) -> "AbstractContextManager[Cluster | None]":
        """The cluster that the flags ask for, if any. Dask is imported only then."""
        if self.workers is None and self.scheduler is None:
            return nullcontext()
        if self.workers is not None and self.scheduler is not None:
            raise InputError("--workers starts a cluster, and --scheduler joins one.", "Give one of the two.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("--scheduler is empty.", "Give the address that `dask scheduler` prints.")
        try:
            from mccli.cluster import connection
        except ModuleNotFoundError as error:
            raise InputError(
                f"A cluster needs Dask, and {error.name} is not installed.",
                "Run `pip install 'mccli[dask]'`.",
            ) from error
        from mccli.cluster.cluster import Cluster

        return Cluster(
            connection.joined(self.scheduler) if self.scheduler else connection.started(self.workers or 1)
        )
