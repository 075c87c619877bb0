"""Archives and folders copied into a folder of ours: plain files only, inside it, and within limits."""

import gzip
import lzma
import os
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mccli.datasets.catalogue import stays_inside
from mccli.errors import InputError
from mccli.io import check_unpacked
from mccli.runtime import events

MAX_FILES = 200_000
_TAR_NAME = re.compile(r"\.(tar(\.(gz|bz2|xz))?|tgz)$", re.IGNORECASE)
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, lzma.LZMAError, zlib.error, EOFError)

# A member's name, its size, and its content, which is None for a link or a device.
_Member = tuple[str, int, IO[bytes] | None]


def is_archive(path: Path) -> bool:
    """Whether to unpack `path`. Workbooks and .npz files are zips too, but are read as they are."""
    if path.suffix.lower() == ".zip" or _TAR_NAME.search(path.name):
        return True
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".ods", ".npz"):
        return False
    with path.open("rb") as file:
        head = file.read(262)
    return head.startswith(b"PK\x03\x04") or head.endswith(b"ustar")


def _zip_members(archive: Path) -> Iterator[_Member]:
    with zipfile.ZipFile(archive) as members:
        for member in members.infolist():
            if stat.S_ISLNK(member.external_attr >> 16):
                yield member.filename, 0, None
            elif not member.is_dir():
                with members.open(member) as content:
                    yield member.filename, member.file_size, content


def _tar_members(archive: Path) -> Iterator[_Member]:
    with tarfile.open(archive) as members:
        for member in members:
            if not member.isdir():
                yield member.name, member.size, members.extractfile(member) if member.isreg() else None


class Unpacker:
    """Fills `folder`, counting all that goes into it against the limits."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._packed = self._bytes = self._files = 0
        folder.mkdir(parents=True)

    def _write(self, origin: Path, size: int, content: IO[bytes], target: Path) -> None:
        self._bytes += size
        self._files += 1
        check_unpacked(self._bytes, self._packed, origin.name)
        if self._files > MAX_FILES:
            raise InputError(
                f"{origin.name} holds more than the limit of {MAX_FILES:,} files.",
                "Unpack it yourself, and give the path of the ratings as DATA.",
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            while chunk := content.read(1 << 20):
                file.write(chunk)
        events.progress("Unpacking (MiB)", self._bytes >> 20)

    def _extract(self, archive: Path, folder: Path) -> list[Path]:
        with archive.open("rb") as file:
            members = _zip_members if file.read(4) == b"PK\x03\x04" else _tar_members
        written = []
        try:
            for name, size, content in members(archive):
                if not stays_inside(name):
                    raise InputError(
                        f"{archive.name} has a member named {name!r}, which points outside its folder.",
                        "Get the archive from a source that you trust.",
                    )
                target = folder / name.replace("\\", "/")
                if content is None:
                    events.warn(f"Left out {name} of {archive.name}, which is not a plain file.")
                elif not (name.startswith("__MACOSX/") or target.name.startswith("._")):
                    self._write(archive, size, content, target)
                    written.append(target)
        except (*_DAMAGE, RuntimeError, FileExistsError, IsADirectoryError, NotADirectoryError) as error:
            raise InputError(
                f"{archive.name} is damaged, cut short, encrypted or not an archive.", "Get another copy."
            ) from error
        return written

    def _extract_inner(self, files: list[Path]) -> None:
        """Open tar files one level down, which is how the Netflix Prize packs its ratings."""
        for file in dict.fromkeys(files):
            if file.suffix == ".tar":
                self._extract(file, file.parent)
                file.unlink()

    def add_file(self, source: Path, name: str) -> None:
        """Unpack an archive where `name` would stand, or copy any other file to `name`."""
        target = self.folder / name
        self._packed += source.stat().st_size
        if is_archive(source):
            self._extract_inner(self._extract(source, target.parent))
        else:
            with source.open("rb") as content:
                self._write(source, source.stat().st_size, content, target)

    def add_folder(self, source: Path, except_under: Path) -> None:
        """Copy a folder under its own name, without hidden entries and what lies under `except_under`."""
        source, written = source.resolve(), []
        for parent, folders, names in os.walk(source):
            folders[:] = [n for n in folders if n[0] != "." and Path(parent, n) != except_under.resolve()]
            for file in (Path(parent, name) for name in names if name[0] != "."):
                if file.is_file():
                    written.append(self.folder / source.name / file.relative_to(source))
                    self._packed += (size := file.stat().st_size)
                    with file.open("rb") as content:
                        self._write(source, size, content, written[-1])
        self._extract_inner(written)
