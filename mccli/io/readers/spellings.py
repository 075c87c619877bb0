"""Ids and categories that look the same, but are spelled differently."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccli.data import take, to_numpy
from mccli.io.readers.numbers import matching
from mccli.runtime import events, shown

_INVISIBLE = r"[\x{00ad}\x{200b}-\x{200f}\x{2060}\x{feff}]"


def _as_seen(texts: pa.Array) -> pa.Array:
    """Text with one spelling for each accent and each kind of space, and nothing invisible."""
    texts = pc.replace_substring_regex(pc.utf8_normalize(texts, "NFKD"), _INVISIBLE, "")
    return pc.utf8_trim_whitespace(pc.replace_substring_regex(texts, r"\s+", " "))


def _warn_of_formatted_numbers(mode: str, labels: pa.Array) -> None:
    """Ids such as 7.0 or 1,200 have usually been through a spreadsheet, and no longer match other files."""
    formatted = matching(labels, "[.,]")
    if formatted.any() and matching(labels, r"^[0-9]+(\.0+|(,[0-9]{3})*)$").all():
        events.warn(
            f"Some {mode} ids are formatted numbers, such as {shown(labels[int(formatted.argmax())])}. "
            "Ids compare as text, so these do not match the plain numbers in another file."
        )


def _warn_of_lookalikes(mode: str, labels: pa.Array) -> None:
    plain = pc.string_is_ascii(labels)
    if not len(unusual := pc.unique(labels.filter(pc.invert(plain)))):
        return
    seen = _as_seen(unusual)
    alike = pc.unique(labels.filter(pc.and_(plain, pc.is_in(labels, value_set=seen))))
    spellings, codes = (
        pa.concat_arrays([unusual, alike]),
        to_numpy(pc.dictionary_encode(pa.concat_arrays([seen, alike])).indices),
    )
    if len(shared := np.flatnonzero(np.bincount(codes) > 1)):
        first, second = (
            ascii(text.as_py()[:60]) for text in take(spellings, np.flatnonzero(codes == shared[0])[:2])
        )
        events.warn(
            f"Some {mode} ids differ only in a kind of space or in how a letter is encoded, "
            f"such as {first} and {second} ({len(shared):,} in all). "
            "They stay apart; spell them alike if they are one."
        )


def check_ids(mode: str, labels: pa.Array) -> None:
    """Warn of ids that will not match what they seem to. They stay as they were typed."""
    if not pa.types.is_integer(labels.type):
        _warn_of_formatted_numbers(mode, labels[:1000])
        _warn_of_lookalikes(mode, labels)


def one_spelling(texts: pa.Array) -> pa.Array:
    """Categories in the commonest of their spellings, so that COMEDY is Comedy.

    Codes of one or two letters keep their case, which may be all that tells them apart.
    """
    encoded = pc.dictionary_encode(texts)
    names, rows = encoded.dictionary, to_numpy(encoded.indices, -1)
    seen = _as_seen(names)
    folded = pc.if_else(pc.match_substring_regex(seen, r"(?s)^.{3}"), pc.utf8_lower(seen), seen)
    groups = to_numpy(pc.dictionary_encode(folded).indices)
    if groups.max(initial=-1) + 1 == len(names):
        return texts
    commonest = np.argsort(-np.bincount(rows[rows >= 0]), kind="stable")
    chosen = commonest[np.unique(groups[commonest], return_index=True)[1]]
    return take(names, np.append(chosen[groups], -1)[rows])
