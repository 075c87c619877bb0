"""Training data wherever it lives: the ids here, and the entries behind `Entries`."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from mccli.arrays import Array, Indices, Offsets
from mccli.data.ids import IdIndex
from mccli.data.ratings import MATRIX_MODES, Ratings
from mccli.entries.block import Block
from mccli.entries.blocks import LocalBlocks
from mccli.entries.entries import Entries
from mccli.kernels.products import NONE


def _digest(*arrays: Array) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def _block_digest(block: Block) -> bytes:
    return _digest(block.indptr, *block.others, block.values, block.weights)


def _seen_by(block: Block, first: int) -> tuple[Offsets, Indices] | None:
    return (block.indptr, block.others[0]) if block.first == first else None


@dataclass(frozen=True, eq=False)
class Dataset:
    """What a method is trained on, with values in the user's units."""

    ids: tuple[IdIndex, ...]
    entries: Entries
    modes: tuple[str, ...] = MATRIX_MODES
    mirrored: bool = False

    @staticmethod
    def of(data: "Ratings | Dataset") -> "Dataset":
        """Ratings in this process as one block, with no copy of their arrays."""
        if isinstance(data, Dataset):
            return data
        indptr = np.searchsorted(data.coords[0], np.arange(data.shape[0] + 1, dtype=np.int32))
        weights = NONE if data.weights is None else data.weights
        block = Block(0, data.shape, indptr, data.coords[1:], data.values, weights)
        return Dataset(data.ids, Entries(LocalBlocks(block), data.shape), data.modes, data.mirrored)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def count(self) -> int:
        return self.entries.count

    @property
    def is_tensor(self) -> bool:
        return len(self.ids) > 2

    @property
    def domain_count(self) -> int:
        return len(self.ids[1].domain_names)

    @cached_property
    def _extremes(self) -> list[tuple[float, float, bool]]:
        return [part for part in self.entries.blocks.gather(Block.extremes) if part[0] <= part[1]]

    @property
    def value_range(self) -> tuple[float, float]:
        return min(low for low, _, _ in self._extremes), max(high for _, high, _ in self._extremes)

    @property
    def classes(self) -> tuple[float, float] | None:
        """(0, 1) or (-1, 1) for binary data, otherwise None."""
        values = {value for part in self._extremes for value in part[:2]}
        binary = all(two for _, _, two in self._extremes) and values in ({0, 1}, {-1, 1})
        return self.value_range if binary else None

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the ids, the values and the weights."""
        digest = hashlib.sha256(b"".join(self.entries.blocks.gather(_block_digest)))
        for mode, index in zip(self.modes, self.ids, strict=True):
            digest.update(repr((mode, index.domain_names)).encode())
            digest.update(_digest(id_keys(index)))
        return digest.hexdigest()

    def parts(self) -> Iterator[tuple[Offsets, Indices]]:
        """The cells of a matrix, a block at a time."""
        first = 0
        while first < self.shape[0]:
            for part in self.entries.blocks.gather(_seen_by, first):
                if part is not None and len(part[0]) > 1:
                    yield part
                    first += len(part[0]) - 1


def id_keys(index: IdIndex) -> Array:
    """A uint64 for each id that depends on the id and its domain alone, and not on the other ids."""
    if pa.types.is_integer(index.labels.type):
        labels = index.labels
        keys = np.frombuffer(labels.buffers()[1], np.uint64, len(labels), 8 * labels.offset)
    else:
        texts = index.labels.cast(pa.binary()).to_pylist()
        keys = np.frombuffer(
            b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts), np.uint64
        )
    return keys if index.domains is None else keys + (index.domains.astype(np.uint64) << np.uint64(48))
