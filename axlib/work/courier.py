"""Run tasks that read raw data on a caller's executor, by way of a folder that its workers see.

The function is written there once, and each result waits there, so the scheduler carries neither.
"""

import os
import pickle
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import cloudpickle

from .pool import Pool

_UNSEEN = "the executor's workers do not see the same files at the same paths"


def _identities(files: Sequence[str]) -> list[tuple[int, int]]:
    return [(x.st_size, int(x.st_mtime)) for x in map(os.stat, files)]


@lru_cache(1)
def _open(folder: Path) -> tuple[Callable[[Any], Any], Sequence[Any]] | str:
    """Return a folder's function and items, or why this worker cannot run them."""
    try:
        files, identities, function, items = pickle.loads((folder / "task").read_bytes())
        return (function, items) if _identities(files) == identities else _UNSEEN
    except OSError:
        return _UNSEEN
    except (ImportError, AttributeError) as error:
        return f"the executor's workers cannot load it ({error})"


def _run(folder: Path, number: int) -> Path | str:
    if isinstance(task := _open(folder), str):
        return task
    # A name of its own, since a task is run again if its worker seems lost.
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        cloudpickle.dump(task[0](task[1][number]), file)
    return Path(file.name)


class Courier:
    """Maps as `Pool.local` does, for functions that read `files`."""

    def __init__(self, pool: Pool, scratch: Path, files: Sequence[str], name: str) -> None:
        self._pool, self._scratch, self._files, self._name = pool, scratch, files, name
        self._sends = True

    def __call__(
        self, function: Callable[[Any], Any], items: Sequence[Any], label: str
    ) -> Iterator:
        """Yield the results in order. What the workers cannot do is done here, with a warning."""
        done = 0
        if self._sends:
            for result in self._send(function, items, label):
                yield result
                done += 1
        yield from self._pool.local(function, items[done:], label)

    def _send(self, function: Callable[[Any], Any], items: Sequence[Any], label: str) -> Iterator:
        try:
            task = cloudpickle.dumps((self._files, _identities(self._files), function, items))
        except (TypeError, pickle.PicklingError) as error:
            return self._give_up(f"its data cannot be sent to the executor ({error})")
        self._scratch.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as name:
            Path(name, "task").write_bytes(task)
            del task
            for path in self._pool.stream(partial(_run, Path(name)), range(len(items)), label):
                if isinstance(path, str):
                    return self._give_up(path)
                yield pickle.loads(path.read_bytes())
                path.unlink()

    def _give_up(self, reason: str) -> None:
        self._sends = False
        warnings.warn(f"{self._name} is read on this machine, because {reason}", stacklevel=2)
