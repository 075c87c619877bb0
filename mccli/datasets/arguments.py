"""Arguments that may name a dataset. The catalogue loads only for one that is no path."""

from collections.abc import Sequence
from pathlib import Path

from mccli.io import Input, as_list, is_in_memory, place_of


def _ratings(name: str) -> Path:
    from mccli.datasets.names import resolve

    return resolve(name)


def _folder(name: str) -> Path:
    from mccli.datasets.names import resolve_folder

    return resolve_folder(name)


def find_data(sources: Input | Sequence[Input]) -> list[Input]:
    """DATA arguments as the readers take them: a dataset's name leads to its cached ratings."""
    return [one if is_in_memory(one) else place_of(one, _ratings, domains=True) for one in as_list(sources)]


def find_side(source: Input) -> Input:
    """A side file as the readers take it: a dataset's name leads to the folder of its files."""
    return source if is_in_memory(source) else place_of(source, _folder)
