"""The actor that keeps one run's results on a worker. Dask removes it when the client has gone."""

import asyncio
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import get_worker
from threadpoolctl import threadpool_limits

from mccli.backends.dask.messages import WHOLE, ByPart, Order, Parcel, Reply, Scattered, Stored, ask
from mccli.runtime import events, threads


@dataclass(frozen=True)
class Peers:
    """All parts of a result, as a function on a worker sees them."""

    host: "Host"
    where: Scattered

    def __len__(self) -> int:
        return len(self.where.homes)

    def fetch(self, part: int, select: Callable[..., Any], *args: Any) -> Any:
        """`select(value, *args)` of one part. It must be quick, because it runs in a worker's event loop."""
        (address, actor), worker = self.where.homes[part], get_worker()
        if address == worker.address:
            return select(self.host.kept[self.where.key][part], *args)
        request = Parcel.of((self.where.key, part, select, args))
        call = ask(worker.rpc, address, actor, "lend", request, self.host.patience)
        return asyncio.run_coroutine_threadsafe(call, worker.loop.asyncio_loop).result().open()


class Host:
    def __init__(self, patience: float) -> None:
        self.patience = patience
        self.kept: dict[int, dict[int, Any]] = {}
        self._blas_held = False

    async def lend(self, request: Parcel) -> Parcel:
        """Answer `Peers.fetch`. Dask runs this beside `obey`, so two workers can fetch from each other."""
        key, part, select, args = request.open()
        return Parcel.of(select(self.kept[key][part], *args))

    def obey(self, parcel: Parcel) -> Parcel:
        """Carry out an `Order`, with kernels on as many threads as the worker has."""
        if not self._blas_held:
            threadpool_limits(1, "blas")
            self._blas_held = True
        threads.use(get_worker().state.nthreads)
        heard: list[events.Event] = []
        results, failure = [], None
        try:
            with events.listening(heard.append), np.errstate(all="ignore"):
                results = self._results(parcel.open())
        except Exception as error:
            error.add_note(f"On the worker {get_worker().address}:\n{traceback.format_exc()}")
            failure = _portable(error)
        return Parcel.of(Reply(results, [event for event in heard if event.kind != "progress"], failure))

    def _results(self, order: Order) -> list[Any]:
        for key in order.drop:
            self.kept.pop(key, None)
        results = [order.function(*(self._value(arg, part) for arg in order.args)) for part in order.parts]
        if order.keep_as is None:
            return results
        self.kept.setdefault(order.keep_as, {}).update(zip(order.parts, results, strict=True))
        return [None] * len(results)

    def _value(self, arg: Any, part: int) -> Any:
        if isinstance(arg, Stored):
            return self.kept[arg.key][WHOLE if arg.whole else part]
        if isinstance(arg, ByPart):
            return arg.values[part]
        return Peers(self, arg) if isinstance(arg, Scattered) else arg


def _portable(error: Exception) -> Exception:
    """`error` if it survives pickling, and otherwise its text."""
    with suppress(Exception):
        return Parcel.of(error).open()
    return RuntimeError("".join(traceback.format_exception_only(error)))
