"""Refusing a fit that cannot fit in memory, before it starts."""

from mccli.entries import Dataset
from mccli.errors import InputError
from mccli.methods import Method
from mccli.runtime import available_bytes

# Every method starts at about this rank, and raises it only where that pays.
_TUNED_RANK = 16


def needed_bytes(data: Dataset, method: Method, rank: int | None) -> int:
    """An estimate of a fit's peak in this process, beyond the ratings that it already holds."""
    width = min(rank or _TUNED_RANK, sorted(data.shape)[-2])
    entries = int(data.count * data.entries.blocks.share_here)
    return (
        entries * method.entry_bytes * (len(data.shape) - 1) + sum(data.shape) * width * method.factor_bytes
    )


def require_memory(data: Dataset, method: Method, rank: int | None) -> None:
    needed, available = needed_bytes(data, method, rank), available_bytes()
    if available is not None and needed > available:
        raise InputError(
            f"This fit needs about {needed / 1e9:.2f} GB of memory, and {available / 1e9:.2f} GB is free.",
            "Give a smaller --rank or --effort fast, or free some memory.",
        )
