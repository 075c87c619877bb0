"""What this process may use of the machine."""

from contextlib import suppress
from pathlib import Path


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
