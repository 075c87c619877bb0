"""The layout of the NGCF and LightGCN benchmarks: each line has a user, and then the user's items."""

import numpy as np
import pyarrow.compute as pc

from mccli.data import strings, take, to_numpy
from mccli.io.readers.collect import Collector, Piece
from mccli.io.readers.keys import as_keys
from mccli.io.readers.source import Source
from mccli.io.readers.text import Text
from mccli.runtime import events


def read_adjacency(source: Source, into: Collector) -> None:
    """Add an event for each item on each line. A user without items adds nothing."""
    events.note(f"{source.name}: the LightGCN layout, with a user and the user's items on each line.")
    into.begin(implicit=True)
    for block in Text(source, into.options.encoding).blocks():
        lines = pc.utf8_split_whitespace(strings(filter(None, map(str.strip, block.lines()))))
        words, firsts = lines.flatten(), to_numpy(lines.offsets)
        users = np.repeat(firsts[:-1], np.diff(firsts))
        items = np.flatnonzero(users != np.arange(len(users)))
        into.add(Piece([as_keys(take(words, users[items])), as_keys(take(words, items))], None))
