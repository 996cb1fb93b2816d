"""Run tasks on threads or on a caller's executor, with results in order and a progress bar."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

T = TypeVar("T")
#: `mapper(function, items, label)` yields the results in order
Mapper = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterable[Any]]


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def mingled(items: Sequence[T], share: float) -> list[T]:
    """Deal the first `share` of some tasks evenly among the others, each kind in its order.

    Threads that work on unlike tasks seldom wait for one result, or for the interpreter's lock.
    """
    cut = round(share * len(items))
    places = [i / count for count in (cut, len(items) - cut) for i in range(count)]
    return [items[i] for i in sorted(range(len(items)), key=places.__getitem__)]


def _remote(function: Callable[[Any], Any], item: Any) -> Any:
    threadpool_limits(1)  # as on the local threads, so that rounding is the same
    return function(item)


@dataclass(frozen=True)
class Pool:
    """Where tasks run. The kernels release the interpreter's lock, so threads suffice."""

    workers: int = 1
    progress: bool = False
    executor: Executor | None = None

    def local(self, function: Callable[[Any], Any], items: Sequence[Any], label: str) -> Iterator:
        """Map on this machine, holding only a few results at a time."""
        return self._map(None, function, items, label, self.workers + 1)

    def here(self, function: Callable[[Any], Any], items: Sequence[Any], label: str) -> list:
        """Return all that `local` yields. No thread waits for a slow task before its own."""
        return list(self._map(None, function, items, label, len(items)))

    def stream(self, function: Callable[[Any], Any], items: Sequence[Any], label: str) -> Iterator:
        """Map on the executor if there is one. The function must pickle, and return little."""
        task = partial(_remote, function) if self.executor else function
        return self._map(self.executor, task, items, label, len(items))

    def anywhere(self, function: Callable[[Any], Any], items: Sequence[Any], label: str) -> list:
        """Return all that `stream` yields."""
        return list(self.stream(function, items, label))

    def _map(
        self,
        executor: Executor | None,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        label: str,
        ahead: int,
    ) -> Iterator:
        pending: deque[Future] = deque()
        with ExitStack() as stack:
            bar = tqdm(
                desc=label, total=len(items), delay=1, disable=not self.progress, leave=False
            )
            stack.enter_context(bar)
            executor = executor or stack.enter_context(ThreadPoolExecutor(self.workers))
            stack.callback(lambda: [future.cancel() for future in pending])
            for count, item in enumerate(items, 1):
                pending.append(executor.submit(function, item))
                while len(pending) > (ahead if count < len(items) else 0):
                    yield pending.popleft().result()
                    bar.update()
