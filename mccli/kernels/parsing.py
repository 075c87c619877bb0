"""Delimited lines that hold nothing but plain numbers, which is what large rating files are.

One vector comparison marks the bytes of a line that are not digits. A field's length then comes from those
bits, and its value from eight bytes at a time, so that no branch depends on how many digits it has.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from mccli.kernels.compile import helper, lean_kernel
from mccli.runtime import Array

SKIP, INTEGER, DECIMAL = 0, 1, 2
_LINE_FEED, _RETURN, _QUOTE, _MINUS, _POINT, _ZERO = b'\n\r"-.0'
_MOST_DIGITS = 18
_TENS = 10.0 ** np.arange(_MOST_DIGITS + 1)
_WINDOW = 64
# Positions are unsigned, which spares the check for an index from the end.
_ONE, _EIGHT, _LAST_START = (np.uint64(number) for number in (1, 8, _WINDOW - _MOST_DIGITS - 1))


def _load(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.load(builder.bitcast(builder.gep(data, [args[1]]), kind.as_pointer()), align=1)


@intrinsic
def _load_word(typing: Any, text: Any, at: Any) -> Any:
    """Eight bytes, the first in the lowest bits: numba runs on little-endian processors alone."""
    return types.uint64(text, types.uint64), partial(_load, kind=ir.IntType(64))


@intrinsic
def _marks(typing: Any, text: Any, at: Any) -> Any:
    """A bit for each byte of the window from `at`, set unless the byte is a digit."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        window = ir.VectorType(ir.IntType(8), _WINDOW)
        digits = builder.sub(_load(context, builder, signature, args, window), window([_ZERO] * _WINDOW))
        return builder.bitcast(builder.icmp_unsigned(">", digits, window([9] * _WINDOW)), ir.IntType(_WINDOW))

    return types.uint64(text, types.uint64), build


@helper
def _is_digit(byte: int) -> bool:
    return byte >= _ZERO and byte <= _ZERO + 9


@helper
def _few_digits(text: Array, at: Any, count: Any) -> Any:
    """The value of one to eight digits, by joining neighbours into pairs, fours and eights."""
    word = _load_word(text, at) << _EIGHT * (_EIGHT - count) & np.uint64(0x0F0F0F0F0F0F0F0F)
    word = word * np.uint64(10 << 8 | 1) >> _EIGHT & np.uint64(0x00FF00FF00FF00FF)
    word = word * np.uint64(100 << 16 | 1) >> np.uint64(16) & np.uint64(0x0000FFFF0000FFFF)
    return np.int64(word * np.uint64(10_000 << 32 | 1) >> np.uint64(32))


@lean_kernel
def _parse(text: Array, separator: Array, kinds: Array, cells: Array, start: int, stop: int) -> bool:
    """Lines `start` to `stop` of `cells`, from text that goes on for a whole window after them."""
    at = np.uint64(0)
    columns, first_byte, longer = np.uint64(len(kinds)), separator[0], len(separator) > 1
    for line in range(np.uint64(start), np.uint64(stop)):
        window, marks = at, _marks(text, at)
        column = np.uint64(0)
        while True:
            kind = kinds[column]
            if kind == SKIP:
                while text[at] != first_byte and text[at] != _LINE_FEED:
                    if text[at] == _QUOTE or (text[at] < _ZERO and not column):
                        return False
                    at += _ONE
            else:
                negative = False
                if kind == DECIMAL:
                    negative = text[at] == _MINUS
                    at += np.uint64(negative)
                if at - window > _LAST_START:
                    window, marks = at, _marks(text, at)
                digits = trailing_zeros(marks >> at - window)
                if digits - _ONE < _EIGHT:
                    value = _few_digits(text, at, digits)
                elif digits - _ONE < np.uint64(16):
                    value = _few_digits(text, at, digits - _EIGHT) * 10**8
                    value += _few_digits(text, at + digits - _EIGHT, _EIGHT)
                elif digits - _ONE < np.uint64(_MOST_DIGITS):
                    value = 0
                    for position in range(at, at + digits):
                        value = value * 10 + (np.int64(text[position]) - _ZERO)
                else:
                    return False
                if kind == INTEGER:
                    if text[at] == _ZERO and digits > _ONE:
                        return False
                    at += digits
                    cells[column, line] = value
                else:
                    at += digits
                    places = np.uint64(0)
                    if text[at] == _POINT:
                        at += _ONE
                        while _is_digit(text[at]):
                            if digits + places < np.uint64(_MOST_DIGITS):
                                value = value * 10 + (np.int64(text[at]) - _ZERO)
                                places += _ONE
                            elif value < 10**12:
                                return False
                            at += _ONE
                    decimal = np.float64((-value if negative else value) / _TENS[places])
                    cells[column, line] = decimal.view(np.int64)
            column += _ONE
            if column == columns:
                break
            if text[at] != first_byte:
                return False
            at += _ONE
            if longer:
                for position in range(1, len(separator)):
                    if text[at] != separator[position]:
                        return False
                    at += _ONE
        if text[at] != _LINE_FEED:
            if text[at] != _RETURN or text[at + _ONE] != _LINE_FEED:
                return False
            at += _ONE
        at += _ONE
    return True


def parse_plain(text: bytes, separator: bytes, kinds: Array, cells: Array) -> bool:
    """Fill `cells[column, line]`: with an int64 for INTEGER columns, and a float64's bits for DECIMAL ones.

    `text` ends with a line feed and has `cells.shape[1]` lines. An integer is digits with no leading zero,
    so that it stands for exactly one id. The result is false at the first byte that needs a real parser.
    """
    # The last lines are parsed from a padded copy, so that no load passes the end.
    tail = text[text.rfind(b"\n", 0, max(len(text) - _WINDOW, 0)) + 1 :]
    lines = cells.shape[1]
    cut = lines - tail.count(b"\n")
    return all(
        _parse(np.frombuffer(part, np.uint8), np.frombuffer(separator, np.uint8), kinds, cells, start, stop)
        for part, start, stop in ((text, 0, cut), (tail + bytes(_WINDOW), cut, lines))
    )
