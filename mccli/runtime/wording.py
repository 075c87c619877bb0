"""Users' own values and names, as they stand in a message."""

import re
import unicodedata
from collections.abc import Sequence


def shown(value: object) -> str:
    """A user's value in a message: quoted, short, and without control characters."""
    text = str(value)
    text = text if len(text) <= 60 else text[:57] + "..."
    return '"' + "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text) + '"'


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def plain_name(name: str) -> str:
    """A name without case, spaces, punctuation, or a type after a colon as in `user_id:token`."""
    name = re.sub(r":(token|float)(_seq)?$", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]+", "", name.casefold())
