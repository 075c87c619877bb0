"""Results that stay on the workers in numbered parts, and are made again when a worker is lost."""

import itertools
import threading
import weakref
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from mccli.backends.dask.messages import WHOLE, ByPart, Order, Scattered, Stored, WorkerLost
from mccli.backends.dask.pool import WorkerPool
from mccli.errors import MccliError
from mccli.runtime import events

T = TypeVar("T")
# A step that kills its worker would kill them all in turn.
_MOST_TRIES = 4


@dataclass(eq=False)
class _Recipe:
    """How to make a result. It outlives the result for as long as another recipe needs it."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    key: int | None = None  # None for a result that is sent back
    count: int = 0  # of parts; none for a value that each worker keeps whole
    copies: set[tuple[str, int]] = field(default_factory=set)  # (worker, part)
    wanted: bool = True

    @property
    def needs(self) -> list["_Recipe"]:
        plain = (arg.recipe if isinstance(arg, AllParts) else arg for arg in self.args)
        return [arg for arg in plain if isinstance(arg, _Recipe)]


@dataclass(frozen=True, eq=False)
class Kept:
    """A result on the workers, who forget it once this object is gone. As an argument, it is one part."""

    recipe: _Recipe


class AllParts:
    """An argument that arrives as `host.Peers`, from which a function can fetch any part of a result."""

    def __init__(self, kept: Kept) -> None:
        self.recipe = kept.recipe


def _same(value: T) -> T:
    return value


class Cluster(ExitStack):
    """Calls `function(*args)` for each part, on the part's worker. It connects on first use.

    Arguments that are `Kept` or `ByPart` arrive as the part's own value. The others are sent once to each
    worker. Those of `keep` and `share` must not change afterwards, as they may be sent again.
    """

    def __init__(self, connection: AbstractContextManager[Any]) -> None:
        super().__init__()
        self._connection = connection
        self._keys = itertools.count()
        self._homes: dict[int, str] = {}
        self._unwanted: deque[_Recipe] = deque()
        self._drops: defaultdict[str, list[int]] = defaultdict(list)
        self._said: set[str] = set()
        self._lock = threading.Lock()

    @cached_property
    def pool(self) -> WorkerPool:
        pool = WorkerPool(self.enter_context(self._connection))
        pool.enlist()
        return pool

    @property
    def size(self) -> int:
        """The number of workers."""
        return len(self.pool.addresses)

    def gather(self, parts: Sequence[int], function: Callable[..., T], *args: Any) -> list[T]:
        """The results for `parts`, in their order."""
        return self._run(self._recipe(function, args), parts)

    def keep(self, count: int, function: Callable[..., Any], *args: Any) -> Kept:
        """The results for `count` parts, left on the workers."""
        kept = self._kept(self._recipe(function, args, next(self._keys), count))
        self._run(kept.recipe, range(count))
        return kept

    def share(self, value: Any) -> Kept:
        """An argument for many calls, which each worker is sent only once."""
        return self._kept(_Recipe(_same, (value,), next(self._keys)))

    def stream(self, count: int, function: Callable[..., T], *args: Any) -> Iterator[T]:
        """The results for `count` parts in order, with one at a time from each worker held here."""
        step = self.size
        for start in range(0, count, step):
            yield from self.gather(range(start, min(start + step, count)), function, *args)

    @staticmethod
    def _recipe(function: Callable[..., Any], args: tuple[Any, ...], *rest: Any) -> _Recipe:
        return _Recipe(function, tuple(arg.recipe if isinstance(arg, Kept) else arg for arg in args), *rest)

    def _kept(self, recipe: _Recipe) -> Kept:
        weakref.finalize(kept := Kept(recipe), self._unwanted.append, recipe)
        return kept

    def _run(self, recipe: _Recipe, parts: Sequence[int]) -> list[Any]:
        with self._lock:
            while self._unwanted:
                (unwanted := self._unwanted.pop()).wanted = False
                self._drop(unwanted)
            for _ in range(_MOST_TRIES):
                try:
                    return self._make(recipe, [(self._home(part), part) for part in parts], set())
                except WorkerLost as lost:
                    self._replace(lost.args)
            raise MccliError(
                f"Workers were lost {_MOST_TRIES} times in the same step.",
                "See their logs. If they ran out of memory, add workers or give a smaller --rank.",
            )

    def _drop(self, recipe: _Recipe) -> None:
        """Have the workers forget a result, with their next order."""
        for address in {address for address, _ in recipe.copies}:
            self._drops[address].append(recipe.key or 0)
        recipe.copies.clear()

    def _home(self, part: int) -> str:
        """The worker of a part. A part without one goes to the worker that has the fewest."""
        if part not in self._homes:
            loads = Counter(self._homes.values())
            self._homes[part] = min(self.pool.addresses, key=loads.__getitem__)
        return self._homes[part]

    def _replace(self, lost: Sequence[str]) -> None:
        for address in lost:
            self.pool.dismiss(address)
        self._homes = {part: home for part, home in self._homes.items() if home not in lost}
        self.pool.enlist()
        events.warn(f"Lost the worker {' and '.join(lost)}. Its share of the work is being done again.")

    def _make(self, recipe: _Recipe, places: list[tuple[str, int]], in_use: set[_Recipe]) -> list[Any]:
        """Make parts on their workers, after any missing arguments. Those `in_use` by a caller must stay."""
        needs = recipe.needs
        for arg in recipe.args:
            if isinstance(arg, AllParts):
                needed, wanted = arg.recipe, [(self._home(part), part) for part in range(arg.recipe.count)]
            elif isinstance(arg, _Recipe):
                needed, wanted = arg, places if arg.count else list({(home, WHOLE) for home, _ in places})
            else:
                continue
            if missing := [place for place in wanted if place not in needed.copies]:
                self._make(needed, missing, in_use.union(needs))
        results = self._order(recipe, places)
        for needed in needs:
            if not needed.wanted and needed not in in_use:
                self._drop(needed)
        return results

    def _order(self, recipe: _Recipe, places: list[tuple[str, int]]) -> list[Any]:
        parts: defaultdict[str, list[int]] = defaultdict(list)
        for address, part in places:
            parts[address].append(part)
        orders = {
            address: Order(
                recipe.function,
                [self._sent(arg, own) for arg in recipe.args],
                own,
                recipe.key,
                self._drops.pop(address, []),
            )
            for address, own in parts.items()
        }
        results: dict[tuple[str, int], Any] = {}
        errors = []
        for address, reply in self.pool.exchange(orders).items():
            self._repeat(reply.events)
            if reply.error is None:
                made = [(address, part) for part in parts[address]]
                results.update(zip(made, reply.results, strict=True))
                recipe.copies.update(made)
            else:
                errors.append(reply.error)
        if lost := {error.args[0] for error in errors if isinstance(error, WorkerLost)}:
            raise WorkerLost(*sorted(lost))
        if errors:
            raise errors[0]
        return [results[place] for place in places]

    def _sent(self, arg: Any, parts: list[int]) -> Any:
        """An argument as it goes to the worker of `parts`."""
        if isinstance(arg, _Recipe):
            return Stored(arg.key or 0, whole=not arg.count)
        if isinstance(arg, AllParts):
            homes = map(self._home, range(arg.recipe.count))
            return Scattered(arg.recipe.key or 0, [(home, self.pool.actor(home)) for home in homes])
        return ByPart({part: arg.values[part] for part in parts}) if isinstance(arg, ByPart) else arg

    def _repeat(self, heard: list[events.Event]) -> None:
        """Pass on a worker's notes and warnings, each once."""
        for event in heard:
            if event.message not in self._said:
                self._said.add(event.message)
                (events.warn if event.kind == "warning" else events.note)(event.message)
