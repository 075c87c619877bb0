"""Folders whose files are governed by a log, so that not every file in them is part of the table."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from mccli.errors import InputError

LOG = "_delta_log"
_OTHER_LOGS = {
    r"(^|/)\.hoodie(/|$)": "a Hudi table",
    r"(^|/)metadata/[^/]*\.metadata\.json$": "an Iceberg table",
    rf"(^|/){LOG}/": "a Delta Lake table in an archive",
}


def _unreadable(name: object, what: str) -> InputError:
    return InputError(
        f"{name} is {what}, so its files may hold rows that were deleted.",
        "Export the table's rows as plain Parquet or CSV, and give that.",
    )


def refuse_logged(name: object, paths: Iterable[str]) -> None:
    """Refuse a folder or an archive if one of its `paths` belongs to a log that we do not follow."""
    joined = "\n".join(paths)
    for pattern, what in _OTHER_LOGS.items():
        if re.search(pattern, joined, re.MULTILINE):
            raise _unreadable(name, what)


def live_files(folder: Path) -> set[Path]:
    """The files of the latest version of the Delta Lake table in `folder`."""
    commits = sorted((folder / LOG).glob("[0-9]" * 20 + ".json"))
    if not commits or int(commits[-1].stem) != len(commits) - 1:
        raise _unreadable(folder, "a Delta Lake table whose log does not go back to its start")
    live: dict[str, bool] = {}  # whether all of a file's rows count
    mapped = False
    try:
        for commit in commits:
            actions = [json.loads(line) for line in commit.read_bytes().splitlines() if line.strip()]
            for action in actions:
                if "remove" in action:
                    live.pop(unquote(action["remove"]["path"]), None)
                if "metaData" in action:
                    settings = action["metaData"].get("configuration") or {}
                    mapped = settings.get("delta.columnMapping.mode", "none") != "none"
            for added in (action["add"] for action in actions if "add" in action):
                live[unquote(added["path"])] = not added.get("deletionVector")
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise _unreadable(folder, "a Delta Lake table with a damaged log") from None
    if mapped or not all(live.values()):
        raise _unreadable(folder, "a Delta Lake table with deletion vectors or mapped columns")
    files = {folder / name for name in live}
    if not all(
        file.is_relative_to(folder) and ".." not in file.relative_to(folder).parts and file.is_file()
        for file in files
    ):
        raise InputError(
            f"The log of {folder} names files that are not in it.", "Copy the whole table again."
        )
    return files
