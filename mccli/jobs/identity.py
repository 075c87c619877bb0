"""Whether two runs of `complete` are the same command. The default gates hold only between such runs."""

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from mccli.errors import InputError
from mccli.io import DETECT, Input, is_in_memory, place_of
from mccli.jobs.inputs import SIDE_FILES, Sources
from mccli.runtime import PathLike, digest, resolved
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


def _respelled(sources: Sources, spell: Callable[[str], str]) -> Sources:
    """`sources` with each path that exists spelled anew. Datasets' names and standard input stay."""

    def one(source: Input, domains: bool = False) -> Input:
        with suppress(InputError, ValueError):  # On Windows, no relative path leads to another drive.
            if not is_in_memory(source) and (place := place_of(source, domains=domains)).path is not None:
                return f"{place.domain}=" * (place.domain is not None) + spell(os.fspath(place.path))
        return source

    lists = {name: [one(source, True) for source in getattr(sources, name)] for name in ("data", "valid")}
    changed: dict[str, Any] = lists | {name: one(file) for name, file in sources.side.items()}
    return replace(sources, **changed)


def command_record(sources: Sources, spec: FitSpec, output: PathLike) -> dict[str, Any]:
    """The hash of a command as it was typed, and those that do not depend on how its paths are spelled."""
    folder = resolved(output)
    spellings = (
        os.path.relpath,
        os.path.abspath,
        lambda path: os.path.relpath(os.path.realpath(path), folder),
    )
    aliases = {command_hash(_respelled(sources, spell), spec) for spell in spellings}
    return {"command": command_hash(sources, spec), "aliases": sorted(aliases)}


def is_same_command(run: Mapping[str, Any], sources: Sources, spec: FitSpec, output: PathLike) -> bool:
    """Whether `run` is what this or an earlier release recorded for this command, however it is spelled."""
    record = command_record(sources, spec, output)
    spellings = (os.path.relpath, os.path.abspath, lambda path: f"./{os.path.relpath(path)}")
    typed = [sources, *(_respelled(sources, spell) for spell in spellings)]
    ours = [record["command"], *record["aliases"], *(_first_release_hash(one, spec) for one in typed)]
    if spec.canonical().keys() > {"method", "settings", "seed", "scale"}:  # Release 1.0.0 had no such flag.
        ours = ours[: -len(typed)]
    return any(stored in ours for stored in (run.get("command"), *(run.get("aliases") or ())))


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
