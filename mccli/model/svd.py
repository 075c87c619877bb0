"""The singular value decomposition of `left @ right.T`, from two small Gram matrices."""

import numpy as np

from mccli.runtime import Array, Floats

_BLOCK_ROWS = 1 << 16


def gram(factors: Floats) -> Array:
    """`factors.T @ factors` in float64, with no float64 copy of the whole."""
    total = np.zeros((factors.shape[1],) * 2)
    for start in range(0, len(factors), _BLOCK_ROWS):
        block = factors[start : start + _BLOCK_ROWS].astype(np.float64)
        total += block.T @ block
    return total


def spectrum(left: Floats, right: Floats) -> tuple[Array, Array]:
    """The singular values s above rounding, largest first, and T with `right @ T = V diag(s)`.

    With leftᵀ left = R Rᵀ, the product has the singular values and right vectors of Rᵀ rightᵀ.
    """
    squares, vectors = np.linalg.eigh(gram(left))
    root = vectors * np.sqrt(squares.clip(min=0))
    squares, vectors = np.linalg.eigh(root.T @ gram(right) @ root)
    kept = np.flatnonzero(squares > 1e-12 * squares.max(initial=0))[::-1]
    return np.sqrt(squares[kept]), root @ vectors[:, kept]
