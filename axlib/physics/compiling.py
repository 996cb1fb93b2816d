"""Compile a kernel with numba, and keep it on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any

from numba import extending, njit, types
from numba.extending import register_jitable

intrinsic: Any = extending.intrinsic  # whose first argument is not the caller's


def compiled(inner: bool = False, brief: bool = False, **options: Any) -> Callable[[Callable], Any]:
    """Return a decorator like `numba.njit`. Its kernels release the interpreter's lock.

    A `brief` one keeps it, since waiting to get it back would take longer than the work.
    An `inner` kernel is called by other kernels alone, and becomes part of them. No kernel may
    make or return an array without `_nrt`: counting references costs more than some loops do.
    """
    options = {"no_cfunc_wrapper": True, "_nrt": False} | options

    def decorate(function: Callable) -> Any:
        if inner:
            return register_jitable(forceinline=True, **options)(function)
        try:
            return njit(cache=True, nogil=not brief, **options)(function)
        except RuntimeError:  # no folder can be written, so each process compiles for itself
            return njit(nogil=not brief, **options)(function)

    return decorate


@intrinsic
def greater(_: Any, a: Any, b: Any) -> Any:
    """Do as `max` does for finite floats, but let a kernel's loop use vector registers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", *arguments, flags=["fast"])
        return builder.select(above, *arguments, flags=["fast"])

    return types.float64(types.float64, types.float64), build
