"""Delimited lines that hold nothing but plain numbers, which is what large rating files are."""

import numpy as np

from mccli.arrays import Array
from mccli.kernels.compile import helper, kernel

SKIP, INTEGER, DECIMAL = 0, 1, 2
_LINE_FEED, _RETURN, _QUOTE, _MINUS, _POINT, _ZERO = b'\n\r"-.0'
_MOST_DIGITS = 18
_TENS = 10.0 ** np.arange(_MOST_DIGITS + 1)


@helper
def _is_digit(byte: int) -> bool:
    return byte >= _ZERO and byte <= _ZERO + 9


@kernel
def parse_plain(text: Array, separator: Array, kinds: Array, cells: Array) -> bool:
    """Fill `cells[column, line]`: with an int64 for INTEGER columns, and a float64's bits for DECIMAL ones.

    `text` ends with a line feed and has `cells.shape[1]` lines. An integer is digits with no leading zero,
    so that it stands for exactly one id. The result is false at the first byte that needs a real parser.
    """
    decimals = cells.view(np.float64)
    one = np.uint64(1)  # Unsigned positions spare the check for an index from the end.
    at = np.uint64(0)
    last, first_byte = len(kinds) - 1, separator[0]
    for line in range(cells.shape[1]):
        for column in range(last + 1):
            kind = kinds[column]
            if kind == SKIP:
                while text[at] != first_byte and text[at] != _LINE_FEED:
                    if text[at] == _QUOTE or (column == 0 and text[at] < _ZERO):
                        return False
                    at += one
            else:
                negative = kind == DECIMAL and text[at] == _MINUS
                at += np.uint64(negative)
                start = at
                value = np.int64(0)
                while _is_digit(text[at]):
                    value = value * 10 + (np.int64(text[at]) - _ZERO)
                    at += one
                digits = np.int64(at - start)
                if digits == 0 or digits > _MOST_DIGITS:
                    return False
                if kind == INTEGER:
                    if digits > 1 and text[start] == _ZERO:
                        return False
                    cells[column, line] = value
                else:
                    places = 0
                    if text[at] == _POINT:
                        at += one
                        while _is_digit(text[at]):
                            if digits + places < _MOST_DIGITS:
                                value = value * 10 + (np.int64(text[at]) - _ZERO)
                                places += 1
                            elif value < 10**12:
                                return False
                            at += one
                    decimals[column, line] = (-value if negative else value) / _TENS[places]
            if column < last:
                if text[at] != first_byte:
                    return False
                at += one
                for position in range(1, len(separator)):
                    if text[at] != separator[position]:
                        return False
                    at += one
        at += np.uint64(text[at] == _RETURN)
        if text[at] != _LINE_FEED:
            return False
        at += one
    return True
