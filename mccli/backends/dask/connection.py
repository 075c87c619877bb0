"""Starting a local cluster, or joining one."""

import logging
import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster

from mccli.errors import InputError, MccliError
from mccli.runtime import threads

_LOOPBACK = "127.0.0.1"
_DASK_PATIENCE = "30s"
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's low threshold would hand every temporary array back to the system, and fault it in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def patience(seconds: float) -> float:
    """How long to wait for a connection: what Dask's configuration sets, or else `seconds`."""
    configured = dask.config.get("distributed.comm.timeouts.connect")
    return seconds if configured == _DASK_PATIENCE else dask.utils.parse_timedelta(configured)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for what we recover from, or explain ourselves."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado", "asyncio")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Threads started here, and the processes that they start, ignore Ctrl-C. We stop them ourselves."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # Started later, it would lift the mask.
            stack.callback(
                signal.pthread_sigmask,
                signal.SIG_SETMASK,
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]),
            )
        yield


def _close(closable: Any) -> None:
    with suppress(Exception):
        closable.close(timeout=5)


@contextmanager
def started(workers: int) -> Iterator[Any]:
    """A client of `workers` new processes that share this run's threads, and listen on loopback alone."""
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="mccli-", ignore_cleanup_errors=True))
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS | {"temporary-directory": folder}))
        for name in dask.config.get("distributed.nanny.pre-spawn-environ"):
            if name not in os.environ:  # Dask sets these in our own process, for the workers to inherit.
                stack.callback(os.environ.pop, name, None)
        try:
            with _deaf_to_interrupts():
                local = LocalCluster(
                    n_workers=0,
                    threads_per_worker=max(1, threads.count() // workers),
                    host=_LOOPBACK,
                    dashboard_address=f"{_LOOPBACK}:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL + 1,
                )
                stack.callback(_close, local)
            client = Client(local, set_as_default=False)
            stack.callback(_close, client)
            local.scale(workers)
            client.wait_for_workers(workers, timeout=60 + 5 * workers)
        except (OSError, RuntimeError) as error:
            raise MccliError(
                f"The local workers did not start: {error}", "Try fewer --workers, or leave the flag out."
            ) from error
        yield client


@contextmanager
def joined(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, set up by Dask's own configuration."""
    with _quiet():
        try:
            client = Client(address, timeout=patience(4), set_as_default=False)
        except OSError as error:
            reason = f" ({error.__cause__})" if "SSL" in str(error.__cause__) else ""
            raise MccliError(
                f"Cannot reach a scheduler at {address}{reason}.",
                "Check --scheduler against the address that `dask scheduler` prints, and any TLS settings.",
            ) from error
        except (ValueError, TypeError, RuntimeError, AssertionError) as error:
            raise InputError(
                f"--scheduler cannot be {address!r}: {str(error).rstrip('.')}.",
                "Give tcp://HOST:PORT, or tls://HOST:PORT with the certificates in Dask's configuration.",
            ) from error
        try:
            yield client
        finally:
            _close(client)
