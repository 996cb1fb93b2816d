"""Compile a kernel with numba, and keep it on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.extending import register_jitable


def compiled(inner: bool = False, **options: Any) -> Callable[[Callable], Any]:
    """Return a decorator like `numba.njit`. Its kernels release the interpreter's lock.

    An `inner` kernel is called by other kernels alone, and becomes part of them. No kernel may
    make or return an array without `_nrt`: counting references costs more than some loops do.
    """
    options = {"no_cfunc_wrapper": True, "_nrt": False} | options

    def decorate(function: Callable) -> Any:
        if inner:
            return register_jitable(forceinline=True, **options)(function)
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder can be written, so each process compiles for itself
            return njit(nogil=True, **options)(function)

    return decorate
