"""Where each named dataset comes from: the user's own copy, the cache, or a download."""

import hashlib
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from mccli.data import Ratings
from mccli.datasets import is_cached, is_offline, load_catalogue, member_of, resolve, resolve_folder
from mccli.io import ReadOptions, read_ratings
from mccli.reproduce.experiments import Recipe


def _content_hash(path: Path) -> str:
    digest = hashlib.sha256()
    for file in sorted(path.rglob("[!.]*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


class Sources:
    """`own` gives the paths of the user's copies, by name."""

    def __init__(self, own: Mapping[str, Path], may_download: bool) -> None:
        self._own = {name: path.absolute() for name, path in own.items()}
        self._hashes = {name: _content_hash(path) for name, path in own.items()}
        offline = is_offline()
        self._may_download = may_download and not offline
        self._catalogue = load_catalogue()
        self._last: tuple[object, Ratings] | None = None

    def identity(self, recipe: Recipe) -> dict[str, str]:
        """The hashes of the user's copies that it reads, so that another copy makes another run."""
        return {name: self._hashes[name] for name in recipe.datasets if name in self._hashes}

    def missing(self, recipe: Recipe) -> list[str]:
        """The datasets that it cannot get."""

        def can_get(name: str) -> bool:
            listed = name in self._catalogue and bool(self._catalogue[name].files)
            return name in self._own or (listed and self._may_download) or is_cached(name)

        return [name for name in recipe.datasets if not can_get(name)]

    def flags(self, names: Sequence[str]) -> list[str]:
        """What a command needs for those of these datasets that the catalogue lacks."""
        return [f"--data {shlex.quote(name)}=PATH" for name in names if name not in self._catalogue]

    def folder(self, name: str) -> Path:
        """Where its side files and official splits are."""
        return self._own.get(name) or resolve_folder(name)

    def places(self, name: str) -> Path:
        """The coordinates of its users. With the user's own file of ratings, they must lie beside it."""
        folder = self.folder(name)
        found = member_of(folder.parent if folder.is_file() else folder, name, "user_features")
        return found if found.is_file() else folder

    def _ratings_file(self, name: str) -> Path:
        if (own := self._own.get(name)) is None:
            return resolve(name)
        return member_of(own, name) if own.is_dir() else own

    def ratings(self, recipe: Recipe) -> Ratings:
        """Its ratings. The last ones read are kept, because the rows of a table share them."""
        named = recipe.data if isinstance(recipe.data, dict) else {"": str(recipe.data)}
        wanted = (named, recipe.read)
        if self._last is None or self._last[0] != wanted:
            self._last = None
            paths = {domain: self._ratings_file(name) for domain, name in named.items()}
            arguments = [f"{domain}={path}" if domain else str(path) for domain, path in paths.items()]
            options = {key: tuple(v) if isinstance(v, list) else v for key, v in recipe.read.items()}
            if recipe.places and recipe.data in self._own:
                options = self._catalogue[str(recipe.data)].read | options
            self._last = wanted, read_ratings(arguments, ReadOptions(**options))  # type: ignore[arg-type]
        return self._last[1]
