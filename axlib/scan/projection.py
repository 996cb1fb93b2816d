"""The mode amplitudes of thousands of masses at once, as one matrix product: :eq:`eq-modes`.

Masses lie between the bins of a segment's spectrum. As in a non-uniform FFT, the time series is
divided by the transform of a short kernel, and that kernel then interpolates the sums exactly.
"""

from collections.abc import Sequence

import numpy as np
from llvmlite import binding
from scipy import fft, special

from ..inference.modes import Basis
from ..inference.tapers import kaiser
from ..inference.window import PADDING
from ..physics.compiling import compiled
from ..spectra import lanes
from ..spectra.slices import Slice

_TAPS = 8  # they interpolate to 1e-5
_BETA = 0.99 * np.pi * _TAPS * (1 - 0.5 / PADDING)  # the kernel's band ends where aliases begin
_PHASES = 1024  # places between two bins at which the kernel is tabulated
_offsets = np.arange(_PHASES + 1)[:, None] / _PHASES + _TAPS / 2 - 1 - np.arange(_TAPS)
# The signs move the time origin to the middle of the period.
_KERNEL = kaiser(2 * _offsets / _TAPS, _BETA) * (-1) ** np.arange(1, _TAPS + 1)
_KERNEL = _KERNEL.astype(np.float32)
# Masses in one product. With AVX-512, OpenBLAS has a faster way for up to a million terms.
_BATCH, _SMALL_BATCH = 192, 24
_SMALL = 10**6 * ("+avx512f" in binding.get_host_cpu_features().flatten())
_FAINT = 16  # Q is found as a deficit while no mode's power is divided by more than this


@compiled(fastmath=True)
def _divide(series: np.ndarray, table: np.ndarray) -> None:
    scale = (len(table) - 1) / len(series)
    for m in range(len(series)):
        i = int(m * scale)
        series[m] *= np.float32(table[i] + (m * scale - i) * (table[i + 1] - table[i]))


_root = np.sqrt(_BETA**2 - (np.pi * _TAPS * np.linspace(-0.5, 0.5, 16385)) ** 2)
_INVERSE = special.i0(_BETA) * _root / (_TAPS * np.sinh(_root))


def _spectra(slices: Sequence[Slice], basis: Basis) -> np.ndarray:
    """Return the real parts of each sensor's sums over a segment, and the imaginary parts."""
    for i, data in enumerate(slices):
        _divide(row := data.series(basis.start, basis.stop, basis.origin, basis.period), _INVERSE)
        X = fft.fft(row, overwrite_x=True)
        if not i:
            sums = np.empty((2, len(slices), len(X) + lanes.WIDTH), np.float32)
        sums[0, i, : len(X)], sums[1, i, : len(X)], sums[:, i, len(X) :] = X.real, X.imag, 0
    return sums


@compiled(inner=True, fastmath=True)
def _gather(
    sums: np.ndarray, at: np.ndarray, runs: np.ndarray, out: tuple, taps: np.ndarray
) -> None:
    """Write the sums at each mass's bins: their real parts, their imaginary parts, and both added.

    Runs are written in whole lanes, so `sums` and `out` need that much room to spare.
    """
    to, imaginary = 0, sums.size // 2
    for m in range(len(at)):
        whole = int(at[m])
        fine = (at[m] - whole) * _PHASES
        p = int(fine)
        for j in range(_TAPS):
            taps[j] = _KERNEL[p, j] + np.float32(fine - p) * (_KERNEL[p + 1, j] - _KERNEL[p, j])
        for r in range(len(runs)):
            first = runs[r, 0] * sums.shape[2] + whole + runs[r, 1] + 1 - _TAPS // 2
            for k in range(0, runs[r, 2], lanes.WIDTH):
                x = y = lanes.zeros()
                for j in range(_TAPS):
                    x = lanes.multiply_add(taps[j], lanes.load(sums, first + k + j), x)
                    y = lanes.multiply_add(taps[j], lanes.load(sums, imaginary + first + k + j), y)
                lanes.store(out[0], to + k, x)
                lanes.store(out[1], to + k, y)
                lanes.store(out[2], to + k, lanes.multiply_add(1, x, y))
            to += runs[r, 2]


@compiled(fastmath=True, _nrt=True)
def _project(
    given: tuple, work: tuple, kernel: np.ndarray, deficit: np.ndarray, Q: np.ndarray
) -> None:
    """Add to Q, a batch of masses at a time. The last batch's y is left as c - b + i (c + a).

    That is Gauss's way to multiply complex numbers, with three real products in place of four.
    """
    (sums, at, runs, templates), (gathered, parts, found, taps) = given, work
    a, b, c = parts[0].reshape(-1), parts[1].reshape(-1), parts[2].reshape(-1)
    power = parts[3].reshape(-1)
    for first in range(0, len(at), len(found)):
        _gather(sums, at[first : first + len(found)], runs, gathered, taps)
        for i in range(3):
            np.dot(gathered[i], templates[i], parts[i])
        for k in range(len(power)):
            power[k] = (c[k] - b[k]) * (c[k] - b[k]) + (c[k] + a[k]) * (c[k] + a[k])
        np.dot(parts[3], kernel, found)
        rows = Q[first : first + len(found)]
        for m in range(len(rows)):
            total = np.float64(found[m, -1])
            for j in range(len(deficit)):
                rows[m, j] += found[m, j] + deficit[j] * total


def _prepare(
    slices: Sequence[Slice],
    basis: Basis,
    scales: np.ndarray,
    carriers: np.ndarray,
    batch: int,
    columns: int,
) -> tuple[tuple, tuple]:
    """Return the data and the work space for `_project`."""
    sums, at = _spectra(slices, basis), (carriers - slices[0].carrier) * basis.period
    (sensor, first, size), room = basis.runs.T, sums.shape[2] - lanes.WIDTH
    if at.min() + first.min() < _TAPS or at.max() + (first + size).max() + _TAPS > room:
        raise ValueError("the slice is too narrow for the templates")
    T = basis.templates * np.repeat(scales[sensor], size)[:, None]
    templates = np.array([T.imag - T.real, T.real + T.imag, T.real], np.float32, order="C")
    gathered = np.zeros((3, batch + lanes.WIDTH, len(T)), np.float32)
    others = (
        np.empty(shape, np.float32) for shape in ((4, batch, T.shape[1]), (batch, columns), _TAPS)
    )
    return (sums, at, basis.runs, templates), ((*gathered[:, :batch],), *others)


def amplitudes(
    slices: Sequence[Slice], basis: Basis, scales: np.ndarray, carriers: np.ndarray
) -> np.ndarray:
    """Return y with a row for each of a few carrier frequencies, up to a phase common to the row.

    `scales` takes each sensor's sums to the weights that the basis was built with.
    """
    given, work = _prepare(slices, basis, scales, carriers, len(carriers), 1)
    kernel = np.zeros((len(basis.eigenvalues), 1), np.float32)
    _project(given, work, kernel, np.zeros(1), np.zeros((len(carriers), 1)))
    a, b, c, _ = work[1]
    return c - b + 1j * (c + a)


def accumulate(
    slices: Sequence[Slice],
    basis: Basis,
    scales: np.ndarray,
    carriers: np.ndarray,
    kernel: np.ndarray,
    Q: np.ndarray,
) -> None:
    """Add ``abs(amplitudes(...))**2 @ kernel`` to Q.

    Fits rest on how Q differs from its last column, the whole power. Single precision would lose a
    small difference, so there the product gives the difference itself.
    """
    deficit = np.r_[kernel[:, :-1].min(axis=0) > 1 / _FAINT, 0.0]
    batch = _SMALL_BATCH if _SMALL_BATCH * basis.templates.size <= _SMALL else _BATCH
    given, work = _prepare(slices, basis, scales, carriers, batch, len(deficit))
    _project(given, work, (kernel - deficit).astype(np.float32), deficit, Q)
