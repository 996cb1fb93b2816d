"""A source as the reduction reads it."""

from collections import Counter
from functools import cache
from typing import Any

from ..data.records import Record, Source


class Remembered:
    """A source that keeps the chunks that it has read."""

    def __init__(self, source: Source) -> None:
        self._source, self._read = source, cache(source.read)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def read(self, chunk: int) -> tuple[list[Record], Counter[str]]:
        """Return a chunk, which the caller must not change."""
        return self._read(chunk)
