"""Processes that draw the report's figures for a command.

Matplotlib holds the interpreter's lock, and loading it takes as long as a small search. So the
command starts these first. `multiprocessing` would leave them running after a kill, while these
end when their pipe closes. Without them, or if one fails, the caller draws the figure itself.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_teams: list[Callable[[Callable[[], str]], Future[str]]] = []


@contextmanager
def hired(count: int) -> Iterator[None]:
    """Have so many processes take the orders."""
    idle: SimpleQueue[subprocess.Popen] = SimpleQueue()
    with ExitStack() as stack:
        for _ in range(count):
            with suppress(OSError):
                painter = subprocess.Popen(
                    [sys.executable, "-c", _START, *sys.path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )
                stack.callback(_dismiss, painter)
                idle.put(painter)
        if idle.qsize():
            threads = ThreadPoolExecutor(idle.qsize())
            stack.callback(threads.shutdown, cancel_futures=True)
            _teams.append(lambda task: threads.submit(_ask, idle, task))
            stack.callback(_teams.pop)
        yield


def _dismiss(painter: subprocess.Popen) -> None:
    with suppress(OSError), painter:  # a kill could leave the lock of matplotlib's font cache
        pass


def _ask(idle: SimpleQueue, task: Callable[[], str]) -> str:
    painter = idle.get()
    try:
        painter.stdin.write(pickle.dumps(task))
        painter.stdin.flush()
        return pickle.load(painter.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        painter.kill()
        return task()
    finally:
        idle.put(painter)


def order(draw: Callable[..., None], *arguments: Any, **size: tuple) -> Future[str]:
    """Return a coming `canvas.image`. `draw` must be from this package, and take plain values."""
    from .canvas import image  # here, so that the painters start before numpy loads

    task = partial(image, draw, *arguments, **size)
    if _teams:
        return _teams[-1](task)
    done: Future[str] = Future()
    done.set_result(task())
    return done


def serve() -> None:
    """Draw each order on standard input, until that closes."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    gc.disable()
    from .canvas import warm_up

    warm_up()
    gc.freeze()
    gc.enable()
    with suppress(EOFError):
        while True:
            answers.write(pickle.dumps(pickle.load(sys.stdin.buffer)()))
            answers.flush()
    os._exit(0)  # the command waits, and nothing needs tidying
