"""Refusing a fit that cannot fit in memory, before it starts."""

from contextlib import suppress
from pathlib import Path

from mccli.entries.blocks import LocalBlocks
from mccli.entries.dataset import Dataset
from mccli.errors import InputError
from mccli.methods.method import Method

# Every method starts at about this rank, and raises it only where that pays.
_TUNED_RANK = 16


def _numbers(path: str) -> dict[str, int]:
    """The `name number` lines of a kernel file."""
    lines = (line.split() for line in Path(path).read_text().splitlines())
    return {words[0].rstrip(":"): int(words[1]) for words in lines if len(words) > 1 and words[1].isdigit()}


def available_bytes() -> int | None:
    """What this process can still allocate, within its container's and its own limits. None if unknown."""
    limits = []
    with suppress(OSError, KeyError):
        memory = _numbers("/proc/meminfo")
        limits.append(1024 * (memory["MemAvailable"] + memory["SwapFree"]))
    with suppress(OSError, KeyError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        limits.append(limit - _numbers("/sys/fs/cgroup/memory.stat")["anon"])
    with suppress(OSError, KeyError, ImportError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            limits.append(limit - 1024 * _numbers("/proc/self/status")["VmSize"])
    return min(limits, default=None)


def needed_bytes(data: Dataset, method: Method, rank: int | None) -> int:
    """An estimate of a fit's peak in this process, beyond the ratings that it already holds."""
    width = min(rank or _TUNED_RANK, sorted(data.shape)[-2])
    entries = data.count if isinstance(data.entries.blocks, LocalBlocks) else 0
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
