"""Fourier sums at uneven times. FINUFFT finds them, or else they are added up as written."""

import numpy as np

try:
    import finufft
except ImportError:
    finufft = None  # type: ignore[assignment]

_AT_ONCE = 2**22  # terms of the plain sums
#: Left to choose for itself, FINUFFT may write to stderr.
NUFFT: dict = {"nthreads": 1, "upsampfac": 2.0}


def plain_sums(cycles: np.ndarray, terms: np.ndarray, size: int) -> np.ndarray:
    """Return the sums of terms exp(-2 pi i k cycles), for `size` whole k from -(size // 2) up."""
    parts = np.array_split(np.arange(size) - size // 2, 1 + size * len(cycles) // _AT_ONCE)
    return np.hstack([terms @ np.exp(-2j * np.pi * np.outer(cycles, k)) for k in parts])


def fourier_sums(cycles: np.ndarray, terms: np.ndarray, size: int, error: float) -> np.ndarray:
    """Return `plain_sums` to a relative error, for one row of terms or several."""
    if finufft is None:
        return plain_sums(cycles, terms, size)
    angles = 2 * np.pi * (cycles - np.rint(cycles))
    terms = np.ascontiguousarray(terms, complex)
    return finufft.nufft1d1(angles, terms, size, eps=error, isign=-1, **NUFFT)


def sums_at(time: np.ndarray, terms: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Return the sums of terms exp(2 pi i f time) over the first axis, for evenly spaced f."""
    step = (f[-1] - f[0]) / max(len(f) - 1, 1)
    rows = terms.reshape(len(time), -1).T * np.exp(2j * np.pi * f[len(f) // 2] * time)
    return fourier_sums(-step * time, rows, len(f), 1e-10).T.reshape(len(f), *terms.shape[1:])
