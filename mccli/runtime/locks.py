"""One writer for each output. The lock dies with its process, and its file is removed on the way out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from mccli.errors import BusyError
from mccli.runtime.files import PathLike, beside, check_creatable, naming_failures, resolved, try_lock

_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


def _open(file: Path) -> int:
    try:
        return os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:  # Another user's run made it.
        return os.open(file, os.O_RDONLY)


def _acquire(file: Path, shown: PathLike) -> int:
    while True:
        descriptor = _open(file)
        if not try_lock(descriptor):
            os.close(descriptor)
            raise BusyError(
                f"Another run is writing {shown}.", "Wait for it to finish, or choose another output."
            )
        # The last holder removes the file, so ours may no longer be the one under that name.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)


@contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Hold the output `path` for the block, or raise BusyError. Nested blocks share the lock."""
    file = beside(resolved(path), "lock")
    if file in _held.get():
        yield
        return
    check_creatable(file.parent, path)
    with naming_failures(path):
        file.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(file, path)
    token = _held.set(_held.get() | {file})
    try:
        yield
    finally:
        _held.reset(token)
        with suppress(OSError):
            file.unlink()
        os.close(descriptor)
