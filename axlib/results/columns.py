"""A scan's columns as small HDF5 datasets, which any reader opens without a plug-in.

They stay in double precision, so no coupling or squared field underflows. But their last bits are
zero, which HDF5's own shuffle and deflate filters then take away.
"""

import zlib
from concurrent.futures import Executor
from functools import lru_cache

import h5py
import numpy as np
from isal import isal_zlib

_DROPPED = 28  # of a mantissa's 52 bits: the rest holds a float32, and one bit more
_CHUNK = 2**16  # rows, which fit in a reader's default cache
_SAMPLE, _FEW = 512, 16  # bytes are worth deflating if the first so many take so few values
_HEAD, _END = b"\x78\x01", b"\x03\x00"  # of a zlib stream: its header, and an empty last block


def shorten(values: np.ndarray) -> None:
    """Round doubles in place to the precision that is stored. No two change their order."""
    bits = values.view(np.uint64)
    bits += np.uint64(1 << _DROPPED - 1)
    bits &= ~np.uint64((1 << _DROPPED) - 1)


def _packed(chunk: np.ndarray) -> bytes:
    """Return what the filters would, sooner: they spend most of their time on random bytes."""
    planes = np.ascontiguousarray(chunk.view(np.uint8).reshape(len(chunk), -1).T)
    # Most planes hold one value throughout, so their result is known from the last chunk.
    parts = [_even(x[0], len(x)) if x.min() == x.max() else _deflated(x) for x in planes]
    return b"".join([_HEAD, *parts, _END, isal_zlib.adler32(planes.data).to_bytes(4, "big")])


def _deflated(plane: np.ndarray) -> bytes:
    """Return blocks of a zlib stream that refer to no others."""
    dull = len(set(plane[:_SAMPLE].tobytes())) <= _FEW
    # ISA-L deflates three times as fast as zlib, but cannot leave bytes as they are.
    packer = (isal_zlib if dull else zlib).compressobj(2 * dull, wbits=-zlib.MAX_WBITS)
    return packer.compress(plane.data) + packer.flush(zlib.Z_FULL_FLUSH)


@lru_cache(64)
def _even(value: int, size: int) -> bytes:
    return _deflated(np.full(size, value, np.uint8))


def write(file: h5py.File, name: str, values: np.ndarray, threads: Executor) -> h5py.Dataset:
    """Store a column without loss, and return its dataset."""
    size = min(len(values), _CHUNK)
    dataset = file.create_dataset(
        name, values.shape, values.dtype, chunks=(size,), shuffle=True, compression=1
    )

    def pack(start: int) -> bytes:
        chunk = values[start : start + size]
        return _packed(
            np.ascontiguousarray(chunk) if len(chunk) == size else np.resize(chunk, size)
        )

    starts = range(0, len(values), size)
    for start, chunk in zip(starts, threads.map(pack, starts), strict=True):
        dataset.id.write_direct_chunk((start,), chunk)
    return dataset
