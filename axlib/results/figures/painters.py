"""Processes that draw the report's figures for a command.

Matplotlib holds the interpreter's lock, and loading it takes as long as a small search. So the
command starts these first. Unlike a pool's processes, they cannot outlive a killed command: they
end when their pipe closes. Without them, or if one fails, the caller draws the figure itself.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue
from typing import Any

_teams: list[Callable[[Callable[[], str]], Future[str]]] = []


@contextmanager
def hired(count: int) -> Iterator[None]:
    """Have so many processes take the orders. One loads matplotlib, and then forks."""
    with ExitStack() as stack:
        if count:
            idle: SimpleQueue[Connection] = SimpleQueue()
            ours, theirs = zip(*(Pipe() for _ in range(count)), strict=True)
            with suppress(OSError):  # it is waited for: a kill could leave the font cache locked
                stack.callback(_start([end.fileno() for end in theirs]).wait)
            for own, other in zip(ours, theirs, strict=True):
                other.close()
                idle.put(stack.enter_context(own))
            threads = ThreadPoolExecutor(count)
            stack.callback(threads.shutdown, cancel_futures=True)
            _teams.append(lambda task: threads.submit(_ask, idle, task))
            stack.callback(_teams.pop)
        yield


def _start(pipes: list[int]) -> subprocess.Popen:
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve({pipes})"
    return subprocess.Popen(
        [sys.executable, "-c", code, *sys.path],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=pipes,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # a fork copies one thread alone
    )


def _ask(idle: SimpleQueue, task: Callable[[], str]) -> str:
    painter = idle.get()
    try:
        painter.send(task)
        return painter.recv()
    except (OSError, EOFError):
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


def serve(pipes: list[int]) -> None:
    """Draw the orders from each pipe in a process of its own, until the pipe closes."""
    gc.disable()
    from .canvas import warm_up

    warm_up()
    gc.freeze()
    gc.enable()
    while len(pipes) > 1 and not os.fork():
        os.close(pipes.pop())
    for other in pipes[:-1]:
        os.close(other)
    with suppress(EOFError), Connection(pipes[-1]) as pipe:
        while True:
            pipe.send(pipe.recv()())
    with suppress(ChildProcessError):
        os.wait()
    os._exit(0)  # the command waits, and nothing needs tidying
