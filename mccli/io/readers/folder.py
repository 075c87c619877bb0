"""The files of a folder or a zip, by their relative paths."""

import os
import re
from functools import partial
from pathlib import Path, PurePosixPath

from mccli.errors import InputError
from mccli.io.readers.delta import LOG, live_files, refuse_logged
from mccli.io.readers.source import Source, is_clutter, zip_members
from mccli.runtime import listed

Files = dict[str, Source]
_MOST_FILES = 200_000
_NOT_DATA = re.compile(
    r"(?i)(^|/)(readme|licen[cs]e|thumbs\.db|desktop\.ini)[^/]*$|\.(md|pdf|mcm|crc|ya?ml)$"
)


def folder_files(folder: Path, deepest: int = 6) -> Files:
    files: Files = {}

    live: dict[Path, set[Path]] = {}  # the files that count in each Delta Lake table

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.", "Check its permissions.")

    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        inside = Path(parent).relative_to(folder)
        if deepest:
            refuse_logged(
                folder,
                [
                    *(name for name in folders if name != LOG),
                    *(f"{Path(parent).name}/{name}" for name in names),
                ],
            )
            if LOG in folders:
                live[Path(parent)] = live_files(Path(parent))
        counted = [kept for table, kept in live.items() if Path(parent).is_relative_to(table)]
        folders[:] = [name for name in folders if len(inside.parts) < deepest and not is_clutter(name)]
        for name in names:
            if (
                not is_clutter(name)
                and (path := Path(parent, name)).is_file()
                and all(path in kept for kept in counted)
            ):
                source = Source(str(path), partial(path.open, "rb"), path.stat().st_size, path)
                files[(inside / name).as_posix()] = source
        if len(files) > _MOST_FILES:
            raise InputError(f"{folder} holds more than {_MOST_FILES:,} files.", "Give the ratings file.")
    return _unwrapped(files)


def zip_files(source: Source) -> Files:
    return _unwrapped(zip_members(source))


def _unwrapped(files: Files) -> Files:
    """The data files in natural order, without the folders that all of them are in."""
    names = [name for name in files if not _NOT_DATA.search(name)]
    names.sort(key=lambda name: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name))
    cut = 0
    for folders in zip(*(name.split("/")[:-1] for name in names), strict=False):
        if len(set(folders)) > 1 or "=" in folders[0]:
            break
        cut += len(folders[0]) + 1
    return {name[cut:]: files[name] for name in names}


def matching(files: Files, pattern: str) -> Files:
    """The files whose path is `pattern`, compressed or not."""
    whole = re.compile(rf"(?i)(?:{pattern})(?:\.(?:gz|bz2|xz|zip))?")
    return {name: source for name, source in files.items() if whole.fullmatch(name)}


def table_files(files: Files, name: str) -> Files:
    """The one table of a folder: its only file, the file called ratings, or parts that differ by a number."""
    if not files:
        raise InputError(f"{name} holds no data files.", "Give the ratings file.")
    if len(named := matching(files, r"ratings\.\w+")) == 1:
        return named
    tables = {path: source for path, source in files.items() if not path.endswith(".json")} or files
    # Parts are numbered or carry a UUID, and may be in folders such as day=7.
    stems = {re.sub(r"[^/]*=[^/]*/|[0-9a-f]{8,}(-[0-9a-f]{4,})*|[0-9]+", "", path) for path in tables}
    if len(stems) == 1:
        return tables
    tops = list(dict.fromkeys(PurePosixPath(path).parts[0] for path in files))
    raise InputError(
        f"Cannot tell which file of {name} holds the ratings: {listed(tops)}.", "Give that file."
    )
