"""Checkpoints: the named states of a fit in progress, written now and then to one file.

A fit is deterministic, so one that starts again from these states ends with the same result. The file is a
NumPy archive with a JSON outline and no pickle. It serves one job and one version, and is not a format.
"""

import json
import sys
import time
import zipfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mccli import __version__
from mccli.runtime import Array, atomic_file, events

_INTERVAL_SECONDS = 60.0


def _outline(value: Any, arrays: dict[int, Array]) -> Any:
    """`value` as JSON. Its arrays go to `arrays`, once each."""
    if isinstance(value, np.ndarray):
        arrays[id(value)] = value
        return {"array": str(id(value))}
    if isinstance(value, np.generic):
        return {"scalar": value.dtype.name, "value": value.item()}
    if is_dataclass(value) or hasattr(value, "_fields"):
        names = getattr(value, "_fields", None) or [item.name for item in fields(value) if item.init]
        parts = {name: _outline(getattr(value, name), arrays) for name in names}
        return {"class": [type(value).__module__, type(value).__name__], "fields": parts}
    if isinstance(value, dict):
        return {"dict": [[key, _outline(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_outline(item, arrays) for item in value]}
    return value


def _filled(outline: Any, arrays: dict[str, Array]) -> Any:
    match outline:
        case {"array": name}:
            return arrays[name]
        case {"scalar": dtype, "value": value}:
            return np.dtype(dtype).type(value)
        case {"class": [module, name], "fields": parts}:
            kind: Any = getattr(sys.modules[module], name)
            if not (module.startswith("mccli.") and (is_dataclass(kind) or hasattr(kind, "_fields"))):
                raise ValueError(name)
            return kind(**{key: _filled(item, arrays) for key, item in parts.items()})
        case {"dict": pairs}:
            return {key: _filled(item, arrays) for key, item in pairs}
        case {"list": items}:
            return [_filled(item, arrays) for item in items]
        case {"tuple": items}:
            return tuple(_filled(item, arrays) for item in items)
    return outline


class Checkpoints:
    """A loop calls `restore(name)` before it starts, `offer(name, state)` after each step, and then `drop`.

    A state is made of dataclasses, containers, arrays and scalars, and must be whole whenever any state
    is offered. Without a path nothing is written.
    """

    def __init__(self, path: Path | None = None, resume: bool = False, interval: float | None = None) -> None:
        self._path = path
        self._resume = resume
        self._interval = _INTERVAL_SECONDS if interval is None else interval
        self._job = ""
        self._states: dict[str, Any] = {}
        self._restored: dict[str, Any] = {}
        self._written = time.monotonic()

    def begin(self, job: str) -> None:
        """Start the job with this fingerprint of its data and settings, from its checkpoint if asked to."""
        self._job, self._states, self._restored = f"{__version__} {job}", {}, {}
        if not self._resume or self._path is None:
            return
        if not self._path.exists():
            events.note("There is no checkpoint to resume, so the fit starts afresh.")
            return
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                saved = json.loads(archive["outline"].tobytes())
                if saved["job"] != self._job:
                    events.note("The checkpoint is of other data or settings, so the fit starts afresh.")
                    return
                self._restored = _filled(saved["states"], dict(archive))
        except (OSError, EOFError, ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile):
            events.warn(f"The checkpoint {self._path} is damaged, so the fit starts afresh.")
            return
        self._states = dict(self._restored)
        events.note(f"Resuming from {self._path}.")

    def restore(self, name: str) -> Any:
        """The saved state of that name, once, or None."""
        return self._restored.pop(name, None)

    def offer(self, name: str, state: Any) -> None:
        """Take a state, and write all states if a checkpoint is due."""
        if self._path is None:
            return
        self._states[name] = state
        if time.monotonic() - self._written >= self._interval:
            arrays: dict[int, Array] = {}
            outline = json.dumps({"job": self._job, "states": _outline(self._states, arrays)})
            named: dict[str, Any] = {str(key): array for key, array in arrays.items()}
            with atomic_file(self._path) as temporary, temporary.open("wb") as file:
                np.savez(file, outline=np.frombuffer(outline.encode(), np.uint8), **named)
            self._written = time.monotonic()

    def drop(self, name: str) -> None:
        """Forget the state of a loop that has ended."""
        self._states.pop(name, None)

    def discard(self) -> None:
        """Remove the file, once the job's output is safe."""
        if self._path is not None:
            self._path.unlink(missing_ok=True)
