"""What the client and the workers send each other. It goes straight to a worker, not by the scheduler."""

import asyncio
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed.core import send_recv
from distributed.protocol import to_serialize

from mccli.runtime import Array, Event

# The part number of a value that each worker keeps whole.
WHOLE = -1
_SMALLEST_FRAME = 1 << 16


@dataclass(frozen=True)
class Stored:
    """An argument that the worker already has: the same part of an earlier result, or a whole value."""

    key: int
    whole: bool = False


@dataclass(frozen=True)
class ByPart:
    """An argument with a value for each part. A worker is sent those of its own parts."""

    values: Sequence[Any] | Mapping[int, Any]


@dataclass(frozen=True)
class Scattered:
    """An argument that stands for all parts of an earlier result: the worker and the actor of each."""

    key: int
    homes: list[tuple[str, str]]


@dataclass(frozen=True)
class Order:
    """Forget the results in `drop`, call `function` for each part, and keep its results or send them back."""

    function: Callable[..., Any]
    args: list[Any]
    parts: list[int]
    keep_as: int | None
    drop: list[int]


@dataclass(frozen=True)
class Reply:
    results: list[Any]
    events: list[Event]
    error: Exception | None = None


class WorkerLost(Exception):
    """The worker at the address `args[0]` does not answer."""


def _aligned(frame: Any) -> Array:
    """A copy that starts on a cache line. Frames arrive at any offset, where NumPy and kernels are slow."""
    source = np.frombuffer(frame, np.uint8)
    memory = np.empty(len(source) + 64, np.uint8)
    copy = memory[-memory.ctypes.data % 64 :][: len(source)]
    copy[:] = source
    return copy


@dataclass(frozen=True)
class Parcel:
    """A pickled value whose large arrays stay outside the pickle, so that sending them copies nothing."""

    head: bytes
    frames: list[Any]

    @staticmethod
    def of(value: Any) -> "Parcel":
        buffers: list[pickle.PickleBuffer] = []
        head = pickle.dumps(value, 5, buffer_callback=buffers.append)
        views = (buffer.raw() for buffer in buffers)
        return Parcel(head, [bytes(view) if len(view) < _SMALLEST_FRAME else view for view in views])

    def __reduce__(self) -> tuple[Any, ...]:
        frames = [frame if isinstance(frame, bytes) else pickle.PickleBuffer(frame) for frame in self.frames]
        return Parcel, (self.head, frames)

    @property
    def size(self) -> int:
        return len(self.head) + sum(memoryview(frame).nbytes for frame in self.frames)

    def open(self) -> Any:
        return pickle.loads(self.head, buffers=map(_aligned, self.frames))


async def ask(pool: Any, address: str, actor: str, method: str, parcel: Parcel, patience: float) -> Parcel:
    """Call a method of an actor, waiting at most `patience` seconds to connect.

    Dask's own `Actor` would wait for a lost worker to come back, where we want to know at once.
    """
    try:
        comm = await asyncio.wait_for(pool.connect(address), patience)
        try:
            call = {"actor": actor, "function": method, "args": [to_serialize(parcel)]}
            reply = await send_recv(comm, op="actor_execute", **call)
        finally:
            pool.reuse(address, comm)
    except (OSError, KeyError) as error:  # With KeyError, the worker no longer has the actor.
        raise WorkerLost(address) from error
    if reply["status"] != "OK":
        raise reply["exception"]
    return reply["result"]
