"""The datasets known by name: those in datasets.yaml, and those in the files that MCCLI_CATALOGUE lists."""

import difflib
import hashlib
import json
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path, PurePosixPath
from typing import Any, NoReturn
from urllib.parse import unquote, urlsplit

import yaml

from mccli.errors import InputError
from mccli.io import FORMATS, ReadOptions

FORMAT_VERSION = 1
COUNTS = ("ratings", "users", "items", "domains", "relations")
SIDE_ROLES = ("user_features", "item_features", "user_graph", "item_graph")
_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,99}")
_CHECKSUM = re.compile(r"sha256:[0-9a-f]{64}|sha1:[0-9a-f]{40}|md5:[0-9a-f]{32}")
_MAX_BYTES = 10_000_000


@dataclass(frozen=True)
class RemoteFile:
    """One file of a dataset, and the mirrors that hold it."""

    name: str  # its path in the dataset's folder
    urls: tuple[str, ...]
    checksum: str | None = None  # ALGORITHM:HEX


@dataclass(frozen=True)
class Entry:
    """A dataset. docs/datasets.md describes each key."""

    name: str
    title: str = ""
    layout: str | None = None
    files: tuple[RemoteFile, ...] = ()
    path: str | None = None
    read: dict[str, Any] = field(default_factory=dict)
    scale: tuple[float, float] | None = None
    counts: dict[str, int] = field(default_factory=dict)
    side_files: dict[str, str] = field(default_factory=dict)
    splits: tuple[str, ...] = ()
    licence: str = ""
    citation: str = ""

    def read_options(self) -> ReadOptions:
        return ReadOptions(format=self.layout, **self.read)

    def content_key(self) -> str:
        """A hash of all that decides the ratings, so that a changed entry is not served from the cache."""
        parts = [[file.checksum or file.urls for file in self.files], self.layout, self.path, self.read]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def shown_url(url: str) -> str:
    """`url` without a user name and password."""
    return re.sub(r"(?<=://)[^/]*@", "", url, count=1)


def stays_inside(path: str) -> bool:
    """Whether `path` names something under a folder, on every system."""
    portable = PurePosixPath(path.replace("\\", "/"))
    return not (portable.is_absolute() or ".." in portable.parts or re.match(r"\w:", path) or "\0" in path)


@dataclass(frozen=True)
class _Value:
    """A value in a catalogue file. Each check returns it, or raises an error that says where it stands."""

    value: Any
    source: Path
    keys: tuple[str, ...] = ()

    def refuse(self, problem: str) -> NoReturn:
        place = ".".join(self.keys) or "the file"
        raise InputError(
            f"{self.source}: {place} {problem}.", "Mend it; docs/datasets.md describes catalogue files."
        )

    def mapping(self, known: Collection[str] | None = None) -> dict[str, "_Value"]:
        if not isinstance(self.value, dict):
            self.refuse("must be keys with values")
        for key in self.value:
            if known is not None and key not in known:
                self.refuse(f"has the unknown key {key!r}; it takes " + ", ".join(known))
        return {str(k): _Value(v, self.source, (*self.keys, str(k))) for k, v in self.value.items()}

    def items(self) -> list["_Value"]:
        if not isinstance(self.value, list):
            self.refuse("must be a list")
        return [_Value(item, self.source, (*self.keys, str(n))) for n, item in enumerate(self.value, 1)]

    def of(self, kind: type, noun: str) -> Any:
        if type(self.value) is not kind:
            self.refuse(f"must be {noun}")
        return self.value

    def text(self) -> str:
        return self.of(str, "text")

    def relative_path(self) -> str:
        if not stays_inside(self.text()) or not PurePosixPath(self.value).parts:
            self.refuse("must be a path inside the dataset's folder")
        return self.value

    def url(self) -> str:
        if not re.fullmatch(r"https?://[^\s/]+(/\S*)?", self.text()):
            self.refuse("must be an http or https address; for a file on disk, use --from")
        try:
            urlsplit(self.value)
        except ValueError:
            self.refuse("is not a valid address")
        return self.value


def _remote_file(value: _Value) -> RemoteFile:
    given = value.mapping(("name", "urls", "checksum"))
    if not value.value.get("urls"):
        value.refuse("needs a list of urls")
    urls = tuple(url.url() for url in given["urls"].items())
    last_part = unquote(PurePosixPath(urlsplit(urls[0]).path).name)
    name = given.get("name", _Value(last_part, value.source, (*value.keys, "name"))).relative_path()
    checksum = given["checksum"].text().lower() if "checksum" in given else None
    if checksum is not None and not _CHECKSUM.fullmatch(checksum):
        given["checksum"].refuse("must be sha256:, sha1: or md5: and then the hexadecimal digits")
    return RemoteFile(name, urls, checksum)


def _remote_files(value: _Value) -> tuple[RemoteFile, ...]:
    files = tuple(map(_remote_file, value.items()))
    if len({file.name for file in files}) < len(files):
        value.refuse("has two files of one name; give each its own name")
    return files


def _scale(value: _Value) -> tuple[float, float]:
    ends = [item.value for item in value.items()]
    if len(ends) != 2 or any(type(end) not in (int, float) for end in ends) or not ends[0] < ends[1]:
        value.refuse("must be the lowest and the highest rating, such as [1, 5]")
    return ends[0], ends[1]


def _layout(value: _Value) -> str:
    if value.text() not in FORMATS:
        value.refuse("must be one of " + ", ".join(FORMATS))
    return value.value


def _word(value: _Value) -> str:
    return str(value.value) if type(value.value) is int else value.text()


def _read_flags(value: _Value) -> dict[str, Any]:
    defaults = {item.name.replace("_", "-"): item.default for item in fields(ReadOptions)}
    del defaults["format"]
    flags: dict[str, Any] = {}
    for flag, given in value.mapping(defaults).items():
        if flag == "modes" or defaults[flag] == ():
            several = given.items() if isinstance(given.value, list) else [given]
            flags[flag.replace("-", "_")] = tuple(map(_word, several))
        elif isinstance(defaults[flag], bool):
            flags[flag.replace("-", "_")] = given.of(bool, "true or false")
        else:
            flags[flag.replace("-", "_")] = _word(given)
    return flags


_PARSERS: dict[str, Callable[[_Value], Any]] = {
    "title": _Value.text,
    "layout": _layout,
    "files": _remote_files,
    "path": _Value.relative_path,
    "read": _read_flags,
    "scale": _scale,
    "counts": lambda value: {key: n.of(int, "a whole number") for key, n in value.mapping(COUNTS).items()},
    "side_files": lambda value: {
        key: path.relative_path() for key, path in value.mapping(SIDE_ROLES).items()
    },
    "splits": lambda value: tuple(item.text() for item in value.items()),
    "licence": _Value.text,
    "citation": _Value.text,
}


def _parsed(source: Path) -> Any:
    try:
        with source.open("rb") as file:
            text = file.read(_MAX_BYTES + 1)
        if len(text) > _MAX_BYTES:
            raise InputError(f"{source} is too large for a catalogue.", "Check MCCLI_CATALOGUE.")
        return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except OSError as error:
        raise InputError(
            f"Cannot read the catalogue {source}: {error.strerror}.", "Check MCCLI_CATALOGUE."
        ) from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{source}, line {mark.line + 1}" if mark else source
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{place}: not valid YAML ({problem}).", "Mend the catalogue file.") from error


def read_catalogue(source: Path) -> dict[str, Entry]:
    """The entries of one catalogue file, checked."""
    document = _Value(_parsed(source), source)
    version = document.mapping().get("format_version")
    if version is not None and version.value != FORMAT_VERSION:
        version.refuse(f"must be {FORMAT_VERSION} for this version of mccli")
    top = document.mapping(("format_version", "templates", "datasets"))
    if "datasets" not in top:
        document.refuse("needs the key datasets")
    entries = {}
    for name, value in top["datasets"].mapping().items():
        if not _NAME.fullmatch(name):
            value.refuse("must be a name of small letters, digits, - and _")
        entries[name] = Entry(name, **{k: _PARSERS[k](v) for k, v in value.mapping(_PARSERS).items()})
    return entries


def built_in_file() -> Path:
    """datasets.yaml: beside this module in a wheel, and at the top of a checkout."""
    packaged = Path(__file__).with_name("datasets.yaml")
    return packaged if packaged.exists() else Path(__file__).parents[2] / "datasets.yaml"


def load_catalogue() -> dict[str, Entry]:
    """Every known dataset. An entry in a later file replaces one of the same name."""
    own = [
        Path(path).expanduser() for path in os.environ.get("MCCLI_CATALOGUE", "").split(os.pathsep) if path
    ]
    return {name: entry for path in (built_in_file(), *own) for name, entry in read_catalogue(path).items()}


def nearest_names(name: str, catalogue: Mapping[str, Entry]) -> list[str]:
    """The names that `name` may have been meant for."""
    wanted = name.lower().replace("_", "-").replace("movielens", "ml")[:100]
    if wanted in catalogue:
        return [wanted]
    words = set(wanted.split("-"))
    containing = [known for known in catalogue if words <= set(known.split("-"))]
    return containing[:3] or difflib.get_close_matches(wanted, catalogue, n=1, cutoff=0.7)


def find_entry(name: str, may_be_path: bool = False) -> Entry:
    """The entry called `name`. With `may_be_path`, the error also covers a file that is missing."""
    if may_be_path and re.search(r"[./\\]", name):
        raise InputError(f"{name}: no such file or folder.", "Check the path.")
    catalogue = load_catalogue()
    if name in catalogue:
        return catalogue[name]
    nearest = nearest_names(name, catalogue)
    raise InputError(
        f"{name}: no such file, folder or dataset." if may_be_path else f"No dataset is called {name}.",
        (f"Did you mean {' or '.join(nearest)}? " if nearest else "") + "`mccli data list` shows the names.",
    )
