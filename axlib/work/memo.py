"""Remember a function's results where several threads ask for them."""

from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import Any, TypeVar

T = TypeVar("T")


def once(function: Callable[..., T]) -> Callable[..., T]:
    """Like `functools.cache`, but a thread waits for a result that another is working out."""
    cached, locks = cache(function), dict[tuple, Lock]()

    def call(*arguments: Any) -> T:
        with locks.setdefault(arguments, Lock()):
            return cached(*arguments)

    return call
