"""The mode amplitudes of thousands of masses at once, as one matrix product: :eq:`eq-modes`.

Masses lie between the bins of a segment's spectrum. As in a non-uniform FFT, the time series is
divided by the transform of a short kernel, and that kernel then interpolates the sums exactly.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, special

from ..inference.modes import Basis
from ..inference.tapers import kaiser
from ..inference.window import PADDING
from ..physics.compiling import compiled
from ..spectra.slices import Slice

_TAPS = 8  # they interpolate to 1e-5, and `_gather` is written out for this many
_BETA = 0.99 * np.pi * _TAPS * (1 - 0.5 / PADDING)  # the kernel's band ends where aliases begin
_PHASES = 1024  # places between two bins at which the kernel is tabulated
_offsets = np.arange(_PHASES + 1)[:, None] / _PHASES + _TAPS / 2 - 1 - np.arange(_TAPS)
# The signs move the time origin to the middle of the period.
_KERNEL = kaiser(2 * _offsets / _TAPS, _BETA) * (-1) ** np.arange(1, _TAPS + 1)
_CACHED, _FEWEST = 2**16, 256  # numbers gathered at once, and the fewest masses in such a batch
_LANES = 32  # numbers that the processor takes in one turn of a loop; fewer go one by one


@compiled(fastmath=True)
def _divide(series: np.ndarray, table: np.ndarray) -> None:
    scale = (len(table) - 1) / len(series)
    for m in range(len(series)):
        i = int(m * scale)
        series[m] *= np.float32(table[i] + (m * scale - i) * (table[i + 1] - table[i]))


_root = np.sqrt(_BETA**2 - (np.pi * _TAPS * np.linspace(-0.5, 0.5, 16385)) ** 2)
_INVERSE = special.i0(_BETA) * _root / (_TAPS * np.sinh(_root))


def spectra(slices: Sequence[Slice], basis: Basis) -> np.ndarray:
    """Return each sensor's sums over a segment, ready for `amplitudes`."""
    rows = np.stack([x.series(basis.start, basis.stop, basis.origin, basis.period) for x in slices])
    for row in rows:
        _divide(row, _INVERSE)
    return fft.fft(rows, overwrite_x=True)


@compiled(fastmath=True)
def _gather(
    sums: np.ndarray, at: np.ndarray, runs: np.ndarray, out: np.ndarray, c: np.ndarray
) -> None:
    """Write a row for each mass, with the sums at its templates' bins as pairs of real numbers.

    A run is written in whole groups of _LANES, so `sums` and `out` need that much room to spare.
    `c` is room for the taps.
    """
    for m in range(len(at)):
        whole = int(at[m])
        fine = (at[m] - whole) * _PHASES
        p = int(fine)
        for j in range(_TAPS):
            c[j] = _KERNEL[p, j] + (fine - p) * (_KERNEL[p + 1, j] - _KERNEL[p, j])
        c0, c1, c2, c3, c4, c5, c6, c7 = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]
        column = 0
        for r in range(len(runs)):
            x, y = sums[runs[r, 0], 2 * (whole + runs[r, 1] - 3) :], out[m, column:]
            for k in range((2 * runs[r, 2] + _LANES - 1) // _LANES * _LANES):
                near = c2 * x[k + 4] + c3 * x[k + 6] + c4 * x[k + 8] + c5 * x[k + 10]
                y[k] = near + c0 * x[k] + c1 * x[k + 2] + c6 * x[k + 12] + c7 * x[k + 14]
            column += 2 * runs[r, 2]


@compiled(fastmath=True)
def _square(pairs: np.ndarray, power: np.ndarray) -> None:
    for k in range(len(power)):
        power[k] = np.float64(pairs[2 * k]) ** 2 + np.float64(pairs[2 * k + 1]) ** 2


def _batches(
    slices: Sequence[Slice], basis: Basis, scales: np.ndarray, carriers: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield some of the masses at a time, with their y as pairs of real numbers."""
    X, at = spectra(slices, basis), (carriers - slices[0].carrier) * basis.period
    sensor, first, size = basis.runs.T
    if at.min() + first.min() < _TAPS or at.max() + (first + size).max() + _TAPS > X.shape[1]:
        raise ValueError("the slice is too narrow for the templates")
    sums = np.pad(X.view(np.float32), [(0, 0), (0, _LANES)])
    templates = basis.templates * np.repeat(scales[sensor], size)[:, None]
    # Real products run faster than complex ones, so each template has a row for each part of X.
    both = np.hstack([templates, 1j * templates], dtype=np.complex64)
    pairs = np.ascontiguousarray(both).view(np.float32).reshape(2 * len(templates), -1)
    batch = max(_CACHED // len(pairs), _FEWEST)
    gathered = np.empty((min(batch, len(at)), len(pairs) + _LANES), np.float32)
    for a in range(0, len(at), batch):
        _gather(sums, some := at[a : a + batch], basis.runs, gathered, np.empty(_TAPS, np.float32))
        yield slice(a, a + batch), gathered[: len(some), :-_LANES] @ pairs


def amplitudes(
    slices: Sequence[Slice], basis: Basis, scales: np.ndarray, carriers: np.ndarray
) -> np.ndarray:
    """Return y with a row for each carrier frequency, up to a phase common to the row.

    `scales` takes each sensor's sums to the weights that the basis was built with.
    """
    return np.vstack([y.view(np.complex64) for _, y in _batches(slices, basis, scales, carriers)])


def accumulate(
    slices: Sequence[Slice],
    basis: Basis,
    scales: np.ndarray,
    carriers: np.ndarray,
    kernel: np.ndarray,
    Q: np.ndarray,
) -> None:
    """Add ``abs(amplitudes(...))**2 @ kernel`` to Q, a batch of masses at a time."""
    for rows, y in _batches(slices, basis, scales, carriers):
        _square(y.ravel(), power := np.empty(y.size // 2))
        Q[rows] += power.reshape(len(y), -1) @ kernel
