"""Helpers for tests that read files."""

from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from mccli.errors import InputError
from mccli.io import ReadOptions, read_ratings
from mccli.runtime import events


def saved(path, content, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def read(source, **options):
    return read_ratings(source, ReadOptions(**options))


def cells(data):
    """The ids of each entry, as text."""
    labels = [[str(label) for label in index.labels.to_pylist()] for index in data.ids]
    columns = [[own[at] for at in coordinate] for own, coordinate in zip(labels, data.coords, strict=True)]
    return list(zip(*columns, strict=True))


def entries(ratings):
    """{(user, item, ...): rating}"""
    return dict(zip(cells(ratings), ratings.values.tolist(), strict=True))


def refusal(source, **options):
    """The message that reading ends in."""
    with pytest.raises(InputError) as caught:
        read(source, **options)
    return str(caught.value)


def milliseconds(*date):
    return round(1000 * datetime(*date, tzinfo=UTC).timestamp())


@contextmanager
def messages(kind):
    """The notes or the warnings of a block."""
    heard = []
    with events.listening(lambda event: event.kind == kind and heard.append(event.message)):
        yield heard
