"""Sixteen float32 held as one value in a kernel, since numba vectorises only long loops.

LLVM maps them to the vector registers of any processor. Indices count through a contiguous
float32 array as if it were flat, and are not checked. `times` and `store_power` take the lanes as
eight complex numbers: their real parts, and then their imaginary parts.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from ..physics.compiling import intrinsic

WIDTH, HALF = 16, 8
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSE = ["contract"]  # a product and a sum may be one instruction


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned(values: np.ndarray) -> np.ndarray:
    """Return a float32 copy that starts on a cache line, from which lanes load fastest."""
    room = np.empty(values.size + WIDTH, np.float32)
    out = room[-(room.ctypes.data // room.itemsize) % WIDTH :][: values.size]
    out.reshape(values.shape)[:] = values
    return out.reshape(values.shape)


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


def _pick(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    mask = ir.VectorType(ir.IntType(32), len(places))(list(places))
    return builder.shuffle_vector(first, second, mask)


def _scaled(builder: Any, number: Any, lanes: Any) -> Any:
    one = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.fmul(_pick(builder, one, one, [0] * WIDTH), lanes, flags=_FUSE)


def _times_i(builder: Any, lanes: Any) -> Any:
    return _pick(builder, builder.fneg(lanes), lanes, range(HALF, WIDTH + HALF))


@intrinsic
def pay_out(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Add the first two lanes to the array at an index. Return the others, followed by zeros."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pick = partial(_pick, builder, arguments[2], _VECTOR(None))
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
        return builder.fadd(_scaled(builder, *arguments[:2]), arguments[2], flags=_FUSE)

    return _LANES(types.float32, _LANES, _LANES), build


@intrinsic
def times(_: Any, number: Any, lanes: Any) -> Any:
    """Return a complex number times complex lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imaginary = (builder.extract_value(arguments[0], i) for i in range(2))
        turned = _scaled(builder, imaginary, _times_i(builder, arguments[1]))
        return builder.fadd(_scaled(builder, real, arguments[1]), turned, flags=_FUSE)

    return _LANES(types.complex64, _LANES), build


@intrinsic
def four_sums(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return the discrete Fourier transform of four complex lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (a, b, c, d), add, subtract = arguments, builder.fadd, builder.fsub
        even, odd = (add(a, c), subtract(a, c)), (add(b, d), _times_i(builder, subtract(d, b)))
        sums = [step(x, y) for step in (add, subtract) for x, y in zip(even, odd, strict=True)]
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(_LANES, 4)(*[_LANES] * 4), build


@intrinsic
def store_power(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Put the squared magnitudes of complex lanes at an index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        squares = builder.fmul(arguments[2], arguments[2])
        pick = partial(_pick, builder, squares, squares)
        power = builder.fadd(pick(range(HALF)), pick(range(HALF, WIDTH)))
        at = _address(context, builder, signature, arguments)
        builder.store(power, builder.bitcast(at, power.type.as_pointer()), align=4)

    return types.void(array, types.intp, _LANES), build
