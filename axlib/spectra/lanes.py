"""Sixteen float32 held as one value in a kernel, since numba vectorises only long loops.

LLVM maps them to the vector registers of any processor. Indices count through a contiguous
float32 array as if it were flat, and are not checked.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # whose first argument is not the caller's
WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSE = ["contract"]  # a product and a sum may be one instruction


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned(values: np.ndarray) -> np.ndarray:
    """Return a flat copy that starts on a cache line, from which lanes load fastest."""
    room = np.empty(values.size + WIDTH, np.float32)
    out = room[-(room.ctypes.data // room.itemsize) % WIDTH :][: values.size]
    out[:] = values.ravel()
    return out


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def zeros(_: Any) -> Any:
    """Return lanes of 0."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the lanes that start at an index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Put lanes in place of those that start at an index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def pay_out(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Add the first two lanes to the array at an index. Return the others, followed by zeros."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pick(places: range) -> Any:
            mask = ir.VectorType(ir.IntType(32), len(places))(list(places))
            return builder.shuffle_vector(arguments[2], _VECTOR(None), mask)

        pair = pick(range(2))
        at = builder.bitcast(
            _address(context, builder, signature, arguments), pair.type.as_pointer()
        )
        builder.store(builder.fadd(builder.load(at, align=4), pair), at, align=4)
        return pick(range(2, WIDTH + 2))

    return _LANES(array, types.intp, _LANES), build


@intrinsic
def multiply_add(_: Any, number: Any, lanes: Any, other: Any) -> Any:
    """Return ``number * lanes + other``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank, first = ir.Constant(_VECTOR, None), ir.VectorType(ir.IntType(32), WIDTH)(None)
        one = builder.insert_element(blank, arguments[0], ir.IntType(32)(0))
        product = builder.fmul(builder.shuffle_vector(one, blank, first), arguments[1], flags=_FUSE)
        return builder.fadd(product, arguments[2], flags=_FUSE)

    return _LANES(types.float32, _LANES, _LANES), build
