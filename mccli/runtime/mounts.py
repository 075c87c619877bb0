"""Linux's table of mounts. It is empty on other systems."""

import os
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

TABLE = Path("/proc/self/mountinfo")


@dataclass(frozen=True)
class Mount:
    point: Path
    root: PurePosixPath  # the part of the file system that shows at `point`
    kind: str
    options: tuple[str, ...]


def _unescaped(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda match: bytes([int(match[1], 8)]), field))


def mounts() -> list[Mount]:
    """Every mount that this process sees."""
    try:
        lines = TABLE.read_bytes().splitlines()
    except OSError:
        return []
    found = []
    for line in lines:
        place, _, system = (list(map(_unescaped, part.split(b" "))) for part in line.partition(b" - "))
        if len(place) > 4:
            found.append(Mount(Path(place[4]), PurePosixPath(place[3]), system[0], (*system[-1].split(","),)))
    return found


def is_mount(path: Path) -> bool:
    """`os.path.ismount` misses what is bound from the same disk, as a container's volumes often are."""
    return any(mount.point == path for mount in mounts()) or (path.is_dir() and os.path.ismount(path))
