"""The workers of a run: checking them, giving each a `Host`, and noticing when one has gone."""

import asyncio
import pickle
import pkgutil
import time
import uuid
from collections.abc import Mapping
from typing import Any

from mccli import __version__
from mccli.backends.dask.connection import patience
from mccli.backends.dask.host import Host
from mccli.backends.dask.messages import Order, Parcel, Reply, WorkerLost, ask
from mccli.errors import MccliError

_SECONDS_FOR_WORKERS = 10
_SECONDS_FOR_HOSTS = 60
_SECONDS_BETWEEN_CHECKS = 1.0


class WorkerPool:
    """`sent` and `received` count the bytes between this process and the workers."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.sent = self.received = 0
        self._hosts: dict[str, Any] = {}  # by address, the future that keeps an actor alive
        self._lost: set[str] = set()
        self._patience = patience(10)

    @property
    def addresses(self) -> list[str]:
        return list(self._hosts)

    def actor(self, address: str) -> str:
        return self._hosts[address].key

    def dismiss(self, address: str) -> None:
        self._lost.add(address)
        self._hosts.pop(address, None)

    async def _listed(self) -> set[str]:
        """The workers that the scheduler knows."""
        try:
            # A client that has lost its scheduler has None in its place.
            return set(await asyncio.wait_for(self.client.scheduler.ncores(), 3 * self._patience))
        except (OSError, AttributeError, RuntimeError) as error:
            raise MccliError(
                "The connection to the scheduler was lost.", "Start it again. --resume continues a long fit."
            ) from error

    def enlist(self) -> None:
        """Take on every worker that is new, and wait a little if there is none at all."""
        deadline = time.monotonic() + _SECONDS_FOR_WORKERS
        while True:
            if new := sorted(self.client.sync(self._listed) - self._lost - self._hosts.keys()):
                self._start_hosts(self._checked(new))
            if self._hosts:
                return
            if time.monotonic() > deadline:
                raise MccliError(
                    "No worker is left that answers." if self._lost else "The scheduler has no workers.",
                    "Start some with `dask worker ADDRESS`. This machine must be able to reach their ports.",
                )
            time.sleep(0.1)

    def _checked(self, addresses: list[str]) -> list[str]:
        """Those that answer, all with our version. Even a worker without mccli can run the check."""
        found = self.client.run(
            pkgutil.resolve_name, "mccli:__version__", workers=addresses, on_error="return"
        )
        for address, version in found.items():
            if version != __version__ and not isinstance(version, OSError):
                theirs = f"mccli {version}" if isinstance(version, str) else "no mccli"
                raise MccliError(
                    f"The worker {address} has {theirs}, and this is mccli {__version__}.",
                    "Install mccli for every worker from the same clone or wheel as here, and restart them.",
                )
        return [address for address in addresses if found.get(address) == __version__]

    def _start_hosts(self, addresses: list[str]) -> None:
        host = pickle.dumps(Host(self._patience))  # As bytes, so that the scheduler needs no mccli.
        futures = {
            address: self.client.submit(
                pickle.loads, host, key=f"mccli-{uuid.uuid4().hex}", workers=[address], actor=True
            )
            for address in addresses
        }
        deadline = time.monotonic() + _SECONDS_FOR_HOSTS
        while waiting := [address for address, future in futures.items() if not future.done()]:
            if time.monotonic() > deadline:
                raise MccliError(
                    f"The worker {waiting[0]} has taken no task for {_SECONDS_FOR_HOSTS} seconds.",
                    "Check whether it is busy with other work, or paused for lack of memory.",
                )
            time.sleep(0.02)
            futures = {
                address: futures[address] for address in futures.keys() & self.client.sync(self._listed)
            }
        for address, future in sorted(futures.items()):
            if future.status == "error":
                raise MccliError(
                    f"The worker {address} cannot run mccli: {future.exception()!r}.",
                    "Install the same packages for every worker as here, and restart them.",
                )
            self._hosts[address] = future

    def exchange(self, orders: Mapping[str, Order]) -> dict[str, Reply]:
        """Give each worker its order, and wait until each has replied or is lost."""
        parcels = {address: Parcel.of(order) for address, order in orders.items()}
        self.sent += sum(parcel.size for parcel in parcels.values())
        calls = self.client.sync(self._exchange, parcels)
        replies = {}
        while calls:
            address, parcel = calls.popitem()
            self.received += parcel.size if parcel else 0
            replies[address] = parcel.open() if parcel else Reply([], [], WorkerLost(address))
        return {address: replies[address] for address in orders}

    async def _call(self, address: str, parcel: Parcel, answers: dict[str, Parcel | None]) -> None:
        try:
            answers[address] = await ask(
                self.client.rpc, address, self.actor(address), "obey", parcel, self._patience
            )
        except WorkerLost:
            answers[address] = None

    async def _exchange(self, parcels: Mapping[str, Parcel]) -> dict[str, Parcel | None]:
        """A machine that vanishes closes no connection, so during a long call the scheduler is asked too."""
        answers: dict[str, Parcel | None] = dict.fromkeys(parcels)
        calls = {asyncio.create_task(self._call(*item, answers)): item[0] for item in parcels.items()}
        pending = set(calls)
        try:
            while pending:
                done, pending = await asyncio.wait(pending, timeout=_SECONDS_BETWEEN_CHECKS)
                for call in done:
                    call.result()
                if pending:
                    listed = await self._listed()
                    pending = {call for call in pending if calls[call] in listed}
        finally:
            for call in calls:
                call.cancel()
        return answers
