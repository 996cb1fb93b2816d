"""Measure the noise beside each tile of masses, and test that it is normal."""

from collections.abc import Iterator, Sequence
from itertools import groupby, islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from ..inference.sidebands import Piece, Sidebands
from ..physics.compiling import compiled
from ..spectra.slices import Slice

_TESTED = 1000  # amplitudes at most in the normality test, whose formula ends at 5,000 numbers
_TOGETHER = 4  # series of one length, which scipy transforms side by side in vector registers


def amplitudes(data: Slice, pieces: Sequence[Piece], edges: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each piece's amplitudes, with a row for each tile's lower edge."""
    for period, alike in groupby(pieces, lambda piece: piece.period):
        while some := list(islice(alike, _TOGETHER)):
            series = np.array([data.series(x.start, x.stop, x.origin, period) for x in some])
            below = np.floor((edges - data.carrier) * period).astype(int)
            for piece, X in zip(some, fft.fft(series, overwrite_x=True), strict=True):
                yield sliding_window_view(X, len(piece.matrix))[below + piece.first] @ piece.matrix


def measure(data: Slice, plan: Sidebands, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each tile's summed power, and the p-value of the test that its noise is normal."""
    power, tested = np.zeros(len(edges)), []
    stride, seen = -(-plan.size // _TESTED), 0
    for z in amplitudes(data, plan.pieces, edges):
        power += np.einsum("ij,ij->i", z.view(np.float32), z.view(np.float32))
        tested.append(z[:, -seen % stride :: stride])
        seen += z.shape[1]
    return power, shapiro(np.concatenate(tested, axis=1).view(np.float32))


@compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
def _statistic(ordered: np.ndarray, a: np.ndarray, W: np.ndarray) -> None:
    for i in range(len(W)):
        along = total = squares = 0.0
        for j in range(len(a)):
            x = np.float64(ordered[i, j])
            along, total, squares = along + a[j] * x, total + x, squares + x * x
        W[i] = along * along / (squares - total * total / len(a))


def shapiro(samples: np.ndarray) -> np.ndarray:
    """Return the Shapiro-Wilk p-value of each row of 12 to 5,000 numbers.

    This is `scipy.stats.shapiro` with Royston's coefficients worked out once for all rows.
    """
    n = samples.shape[1]
    a = special.ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    ends = a[-2:] / np.linalg.norm(a) + [
        np.polyval([-3.582633, 5.682633, -1.752461, -0.293762, 0.042981, 0], n**-0.5),
        np.polyval([-2.706056, 4.434685, -2.071190, -0.147981, 0.221157, 0], n**-0.5),
    ]
    a *= np.sqrt((1 - 2 * ends @ ends) / (a[2:-2] @ a[2:-2]))
    a[-2:], a[:2] = ends, -ends[::-1]
    _statistic(np.sort(samples, axis=1), a, W := np.empty(len(samples)))
    mean = np.polyval([0.0038915, -0.083751, -0.31082, -1.5861], np.log(n))
    spread = np.exp(np.polyval([0.0030302, -0.082676, -0.4803], np.log(n)))
    return special.ndtr((mean - np.log1p(-W)) / spread)
