"""The mode amplitudes of thousands of masses at once: :eq:`eq-modes`.

Masses lie between the bins of a segment's spectrum. As in a non-uniform FFT, the time series is
divided by the transform of a short kernel, and that kernel then interpolates the sums exactly.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from ..inference.modes import Basis
from ..physics.compiling import compiled
from ..spectra.slices import Slice
from . import sliding
from .sliding import BETA, TAPS

_FAINT = 16  # Q is found as a deficit while no mode's power is divided by more than this
_root = np.sqrt(BETA**2 - (np.pi * TAPS * np.linspace(-0.5, 0.5, 16385)) ** 2)
_INVERSE = special.i0(BETA) * _root / (TAPS * np.sinh(_root))


@compiled(fastmath=True)
def _divide(series: np.ndarray, table: np.ndarray) -> None:
    scale = (len(table) - 1) / len(series)
    for m in range(len(series)):
        i = int(m * scale)
        series[m] *= np.float32(table[i] + (m * scale - i) * (table[i + 1] - table[i]))


def _prepare(
    slices: Sequence[Slice], basis: Basis, scales: np.ndarray, carriers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each sensor's sums, the place in them of each carrier's first tap, and templates."""
    sums = np.array([x.series(basis.start, basis.stop, basis.origin, basis.period) for x in slices])
    for row in sums:
        _divide(row, _INVERSE)
    at, (sensor, first, size) = (carriers - slices[0].carrier) * basis.period, basis.runs.T
    if at.min() + first.min() < TAPS or at.max() + (first + size).max() + TAPS > sums.shape[1]:
        raise ValueError("the slice is too narrow for the templates")
    templates = basis.templates * np.repeat(scales[sensor], size)[:, None]
    return fft.fft(sums, overwrite_x=True), at + (1 - TAPS // 2), templates


def amplitudes(
    slices: Sequence[Slice], basis: Basis, scales: np.ndarray, carriers: np.ndarray
) -> np.ndarray:
    """Return y with a row for each of a few carrier frequencies, up to a phase common to the row.

    `scales` takes each sensor's sums to the weights that the basis was built with.
    """
    sums, at, templates = _prepare(slices, basis, scales, carriers)
    sliding.taps(at, taps := np.empty((len(at), TAPS), np.float32))
    near = at.astype(int)[:, None, None] + np.arange(TAPS)[:, None]
    bins = np.concatenate([sums[i][near + first + np.arange(n)] for i, first, n in basis.runs], 2)
    return np.einsum("mj,mjk->mk", taps, bins) @ templates


def accumulate(
    slices: Sequence[Slice],
    basis: Basis,
    scales: np.ndarray,
    carriers: np.ndarray,
    kernel: np.ndarray,
    Q: np.ndarray,
) -> None:
    """Add ``abs(amplitudes(...))**2 @ kernel`` to Q, for rising carriers.

    Fits rest on how Q differs from its last column, the whole power. Single precision would lose a
    small difference, so there the product gives the difference itself.
    """
    deficit = np.r_[kernel[:, :-1].min(axis=0) > 1 / _FAINT, 0.0]
    sums, at, templates = _prepare(slices, basis, scales, carriers)
    sliding.add(
        sums, at, basis.runs, templates, ((kernel - deficit).astype(np.float32), deficit, Q)
    )
