"""Finished runs, each kept in a file that is named after all that decides it."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mccli import __version__
from mccli.reproduce.cases import prepare
from mccli.reproduce.experiments import Recipe
from mccli.reproduce.fitting import run_once
from mccli.reproduce.sources import Sources
from mccli.runtime import atomic_file, plain

Run = dict[str, Any]


@dataclass(frozen=True)
class Runs:
    """Repeat r of any recipe has the seed `seed + r`, so a method and its baseline get the same data."""

    folder: Path
    sources: Sources
    seed: int

    def _specification(self, recipe: Recipe, repeat: int) -> dict[str, Any]:
        return {
            **asdict(recipe),
            "official": recipe.official and recipe.official[repeat],
            "curve": recipe.curve and repeat == 0,
            "copies": self.sources.identity(recipe),
            "seed": self.seed + repeat,
            "version": __version__,
        }

    def _file(self, recipe: Recipe, repeat: int) -> Path:
        key = hashlib.sha256(json.dumps(self._specification(recipe, repeat), sort_keys=True).encode())
        return self.folder / f"{recipe.method}-{key.hexdigest()[:20]}.json"

    def finished(self, recipe: Recipe, repeat: int) -> Run | None:
        """The run, unless it has yet to be made or its file is damaged."""
        with suppress(OSError, ValueError):
            run = json.loads(self._file(recipe, repeat).read_bytes())
            if isinstance(run, dict) and {"figures", "settings", "converged", "curve"} <= set(run):
                return run
        return None

    def make(self, recipe: Recipe, repeat: int) -> None:
        specification = self._specification(recipe, repeat)
        case = prepare(recipe, self.sources, repeat, specification["seed"])
        run = run_once(recipe, case, specification["seed"], specification["curve"])
        with atomic_file(self._file(recipe, repeat)) as temporary:
            temporary.write_text(json.dumps(plain({"specification": specification, **run})) + "\n")
