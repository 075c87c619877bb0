"""The `kernel` decorator: numba compilation with a disk cache that is safe under cron.

numba's own cache misses edits to a callee in another file, raises when it has nowhere to write, takes no
lock and fails on a file that was cut short. Each of those is handled here.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from mccli.errors import InputError
from mccli.runtime import probe_folder

if numba.config.DISABLE_JIT:  # The vector types have no meaning in plain Python.
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and mccli's kernels only run compiled.", "Unset it before Python starts."
    )

# No "nnan" or "ninf": a diverged fit must stay visible as NaN.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def _usable(folder: Path, private: bool = False) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
        # The cache holds code, so a folder in a shared place must be ours alone.
        if private and hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
            return False
        probe_folder(folder)
    except OSError:
        return False
    return True


@cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept: MCCLI_CACHE_DIR, the user's cache, a temporary folder, or nowhere."""
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("MCCLI_CACHE_DIR") or platformdirs.user_cache_dir("mccli")) / "kernels"
        if _usable(folder):
            return folder
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"mccli-kernels-{getattr(os, 'getuid', str)()}"
        if _usable(folder, private=True):
            return folder
    return None


@cache
def _source_key(module: str) -> str:
    """A hash of a kernel module, of the kernel modules that it imports, and of the compiler."""
    source = Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8")
    imported = re.findall(r"^from mccli\.kernels\.(\w+) import", source, re.MULTILINE)
    parts = [source, numba.__version__, sys.version, *map(_source_key, imported)]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


@cache
def _lock(folder: Path) -> FileLock:
    return FileLock(folder / "compile.lock", thread_local=False)


class _ForgivingCache(FunctionCache):
    """A damaged or unwritable cache costs a compilation and nothing else."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)


def _attach_cache(dispatcher: Any, folder: Path) -> None:
    module = dispatcher.py_func.__module__.rpartition(".")[2]
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / f"{module}-{_source_key(module)}")
    try:
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    except (OSError, RuntimeError):
        return
    finally:
        numba.config.CACHE_DIR = theirs
    compile_signature = dispatcher.compile

    def compile_under_lock(signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as stack:
            with suppress(OSError):
                stack.enter_context(_lock(folder))
            return compile_signature(signature)

    dispatcher.compile = compile_under_lock


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that neither allocates nor returns an array."""
    return numba.njit(function, _nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def _cached(dispatcher: Any) -> Any:
    if (folder := cache_folder()) is not None:
        _attach_cache(dispatcher, folder)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a top-level function of arrays and scalars on first use. It runs without the GIL."""
    return _cached(numba.njit(function, nogil=True, **_OPTIONS))


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that allocates nothing, and so can slice arrays without counting references atomically."""
    return _cached(numba.njit(function, nogil=True, _nrt=False, **_OPTIONS))
