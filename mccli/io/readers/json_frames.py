"""JSON that holds a whole table in one value, as each `orient` of pandas' `to_json` does."""

from typing import Any

from mccli.io.readers.names import names_roles
from mccli.runtime import events

Records = list[Any]


def _by_column(columns: dict[str, dict[str, Any]]) -> Records:
    labels = next(iter(columns.values()))
    return [{"": label, **{name: cells[label] for name, cells in columns.items()}} for label in labels]


def _from_objects(name: str, outer: dict[str, dict[str, Any]]) -> Records:
    """An object of objects: columns, rows, or each user's ratings."""
    first = next(iter(outer.values()))
    if names_roles(list(first)):
        return list(outer.values())
    if any(inner.keys() != first.keys() for inner in outer.values()):
        return [
            {"user": user, "item": item, "rating": value}
            for user, inner in outer.items()
            for item, value in inner.items()
        ]
    numbered = list(first) == [str(at) for at in range(len(first))]
    if not (numbered or names_roles(list(outer))):
        events.warn(
            f"The outer keys of {name} are read as columns, and the inner ones as rows, "
            "as pandas writes them. If it is the other way round, save it with one object for each rating."
        )
    return _by_column(outer)


def _rows(rows: list[Any], names: list[Any] | None = None, index: list[Any] | None = None) -> Records:
    """Rows that are arrays as objects. Without `names`, the columns are numbered as pandas does it."""
    if not rows or not isinstance(rows[0], list):
        return rows
    if names is None and names_roles([str(cell) for cell in rows[0]]):
        names, rows = rows[0], rows[1:]
    keys = [str(key) for key in names or range(len(rows[0]))]
    labels = [{"": label} for label in index] if index and len(index) == len(rows) else [{}] * len(rows)
    return [
        label | dict(zip(keys, row, strict=True)) if isinstance(row, list) and len(row) == len(keys) else row
        for label, row in zip(labels, rows, strict=True)
    ]


def records_of(name: str, document: Any) -> Records:
    """The rows of a document, each as an object if it can be one."""
    if isinstance(document, list):
        return _rows(document)
    if not isinstance(document, dict) or not document:
        return [document]
    arrays = {key: value for key, value in document.items() if isinstance(value, list)}
    if {"columns", "data"} <= arrays.keys():
        return _rows(arrays["data"], arrays["columns"], arrays.get("index"))
    if len(arrays) == 1:
        return _rows(*arrays.values())
    if len(arrays) == len(document) and len(set(map(len, arrays.values()))) == 1:
        return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]
    if all(isinstance(value, dict) for value in document.values()):
        return _from_objects(name, document)
    return [document]
