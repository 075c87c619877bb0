"""Whether two runs of `complete` are the same command. The default gates hold only between such runs."""

import hashlib
import os
from dataclasses import asdict

from mccli.io import DETECT
from mccli.jobs.inputs import SIDE_FILES, Sources
from mccli.runtime import digest
from mccli.training import FitSpec

# Release 1.0.0 hashed the `repr` of its classes. These were their fields, and must never change.
_FIRST_READING = (
    "user_col item_col rating_col time_col weight_col domain_col sep encoding format duplicates modes "
    "skip_bad_rows decimal date_order sheet"
)


def command_hash(sources: Sources, spec: FitSpec) -> str:
    """A hash of what was asked for. Flags that were left out do not count, so new flags change nothing."""
    reading = {
        name: value for name, value in asdict(sources.reading).items() if value != getattr(DETECT, name)
    }
    return digest(sources.data, sources.valid, sources.side, reading, spec.canonical())


def is_same_command(stored: object, sources: Sources, spec: FitSpec) -> bool:
    """Whether `stored` is the hash that this or an earlier release gave this command."""
    return stored in (command_hash(sources, spec), _first_release_hash(sources, spec))


def _first_release_hash(sources: Sources, spec: FitSpec) -> str:
    reading = ", ".join(f"{name}={getattr(sources.reading, name)!r}" for name in _FIRST_READING.split())
    side = ", ".join(f"{name}={getattr(sources, name)!r}" for name in SIDE_FILES[:4])
    data, valid = ([*map(os.fspath, paths)] or () for paths in (sources.data, sources.valid))
    settings = dict(sorted(spec.given.items(), key=lambda pair: pair[0].replace("-", "_") + "_"))
    text = (
        f"(Sources(data={data!r}, reading=ReadOptions({reading}), valid={valid!r}, {side}), "
        f"Request(method={spec.method!r}, settings={settings!r}, seed={spec.seed}, scale={spec.scale!r}))"
    )
    return hashlib.sha256(text.encode("ascii", "backslashreplace")).hexdigest()[:32]
