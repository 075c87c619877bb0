"""One writer for each output. The lock dies with its process, and its file is removed on the way out."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from mccli.errors import BusyError
from mccli.runtime.files import PathLike, beside, check_creatable, lock_file, naming_failures, resolved

_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


@contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Hold the output `path` for the block, or raise BusyError. Nested blocks share the lock."""
    file = beside(resolved(path), "lock")
    if file in _held.get():
        yield
        return
    check_creatable(file.parent, path)
    with ExitStack() as stack:
        with naming_failures(path):
            file.parent.mkdir(parents=True, exist_ok=True)
            if not stack.enter_context(lock_file(file)):
                raise BusyError(
                    f"Another run is writing {path}.", "Wait for it to finish, or choose another output."
                )
        stack.callback(_held.reset, _held.set(_held.get() | {file}))
        yield
