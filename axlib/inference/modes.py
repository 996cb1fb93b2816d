"""The signal's eigenmodes for the data's own gaps and weights: :eq:`eq-modes`.

With the carrier moved into the data, the covariance depends on the mass only through the
linewidth, so a block of masses shares one basis.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..physics.geometry import F_EARTH, Site, orbit
from ..physics.halo import line_range
from ..physics.signals import Signal
from .cholesky import factor
from .tapers import step
from .window import Window, extent, frame_around

SMALLEST = 2e-5  # a weaker share of the strongest mode shows only at 200 times the limit
_SHARPNESS = 9  # of the taper around a segment, whose tails are then near 1e-4
_GUARD = 2.9  # that taper's half width in frequency, over one over its length: _SHARPNESS / pi
_CELLS = 3  # for each bin that the line spans, so that a product of two modes is resolved
_FEWEST_CELLS = 8  # in a segment, however narrow the line
_SEASONS = 25  # times in a segment at which the orbit's shift of the line is looked at


class Basis(NamedTuple):
    """One segment's modes. Their amplitudes have variance sigma^2 + g^2 `eigenvalues`."""

    start: float  # GPS seconds: the segment's frames
    stop: float
    origin: float  # phases refer to this, and bins are 1 / period apart
    period: float
    eigenvalues: np.ndarray
    runs: np.ndarray  # rows of (sensor, first bin from the carrier, bins)
    templates: np.ndarray  # y = X[bins] @ templates
    times: np.ndarray  # of short cells of each sensor's live time, from `origin`
    shapes: np.ndarray  # the modes on those cells, times the root of each cell's weight

    def at(self, sensor: int, times: np.ndarray) -> np.ndarray:
        """Return the modes as one sensor sees them at GPS times, a column each."""
        bins = np.concatenate([first + np.arange(size) for _, first, size in self.runs])
        own = np.repeat(self.runs[:, 0] == sensor, self.runs[:, 2])
        waves = np.exp(2j * np.pi * np.outer(times - self.origin, bins[own] / self.period))
        return waves @ self.templates[own].conj()

    def on_cells(self, sensor: int, window: Window, edges: np.ndarray) -> np.ndarray:
        """Return the modes in a window's cells, times the root of each cell's weight."""
        times, weight = window.cells(edges)
        seen = (x[:, None] * self.at(i, times) for i, x in window.mixes(sensor, edges).items())
        return np.sqrt(weight)[:, None] * sum(seen)


def power(amplitudes: np.ndarray) -> np.ndarray:
    """Return squared magnitudes in double precision."""
    return (amplitudes.real**2 + amplitudes.imag**2).astype(float, copy=False)


def diagonalise(gram: np.ndarray, smallest: float = SMALLEST) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of L^H G L, falling, and the mix of L's columns that gives modes."""
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > smallest * values[-1])[::-1]
    return values[kept], vectors[:, kept] / np.sqrt(values[kept])


def _transform(window: Window, origin: float, period: float, most: int) -> np.ndarray:
    """Do as `Window.transform`, once for all the blocks whose weights differ only by a factor."""
    if window.mix is not None:
        return window.transform(origin, period, most)
    shape = (window.weight / (top := window.weight.max())).astype(np.float32)  # as in the sums
    intervals = np.array([window.start, window.stop, shape], float).tobytes()
    more = _remembered(intervals, origin, period, 1 << most.bit_length())
    return top * more[np.r_[: most + 1, -most:0]]


@lru_cache(16)
def _remembered(intervals: bytes, origin: float, period: float, most: int) -> np.ndarray:
    return Window(*np.frombuffer(intervals).reshape(3, -1)).transform(origin, period, most)


def basis(
    signal: Signal,
    frequency: float,
    sites: Sequence[Site],
    windows: Sequence[Window],
    segment: tuple[float, float],
    frame: float,
    shaped: bool = False,
) -> Basis:
    """Return the modes of one segment at a mass in Hz. Templates apply to sums so weighted.

    A sensor's templates also apply to each window that mixes it in, with w conj(mix) as weight.
    Only a `shaped` basis has `shapes`, which toys need and data does not.
    """
    windows = [window.between(*segment) for window in windows]
    present = [i for i, window in enumerate(windows) if len(window.start)]
    start, stop = extent(windows)
    origin, period = frame_around(windows, frame, frame)
    pad = period - (stop - start)

    # The bins that the line can reach, with a guard for the taper's own spectrum.
    winds = orbit(np.linspace(start - pad, stop + pad, _SEASONS), 1)
    lines = frequency * line_range(signal.halo, winds)
    reach = (lines + F_EARTH * np.array([-1, 0, 1])[:, None, None]).reshape(-1, 2) * period
    reach = np.rint(reach + np.array([-1, 1]) * _GUARD * period / pad).astype(int)
    bins = np.unique(np.concatenate([np.arange(a, b + 1) for a, b in reach]))
    size = fft.next_fast_len(int(bins[-1] - bins[0]) + 1)

    # A factor of the covariance on live cells, continued onto an even grid that overhangs them.
    count = _FEWEST_CELLS + int(_CELLS * np.ptp(bins) * (stop - start) / period)
    edges = np.linspace(start, stop, count)
    cells = [windows[i].cells(edges) for i in present]
    first, last = ((t - origin) / period * size for t in (start - pad, stop + pad))
    index = np.arange(int(np.ceil(first)), int(np.floor(last)) + 1)
    grid = origin + index * period / size
    points = [signal.points(sites[i], t, origin) for i, (t, _) in zip(present, cells, strict=True)]
    points += [signal.points(sites[i], grid, origin) for i in present]
    weight = np.concatenate([w for _, w in cells])
    L = factor(signal, frequency, np.concatenate(points), weight)

    # Tapered and wrapped around the period, it is a short Fourier series that is exact on the data.
    taper = step((grid - start) / pad + 1, _SHARPNESS) * step((stop - grid) / pad + 1, _SHARPNESS)
    series, pairs = {}, defaultdict[tuple[int, int], Any](float)
    for i, part in zip(present, np.split(L[len(weight) :], len(present)), strict=True):
        wrapped, tapered = np.zeros((size, L.shape[1]), complex), taper[:, None] * part
        for a in range(0, len(index), size):
            wrapped[index[a : a + size] % size] += tapered[a : a + size]
        series[i] = fft.fft(wrapped, axis=0, norm="forward")[bins % size]
        seen = [i] if windows[i].mix is None else range(i + 1)
        transforms = np.atleast_2d(_transform(windows[i], origin, period, size))
        for pair, G in zip(product(seen, seen), transforms, strict=True):
            pairs[pair] += G
    gram, lags = np.zeros((L.shape[1], L.shape[1]), complex), np.subtract.outer(bins, bins)
    for l, m in filter(pairs.__contains__, product(present, present)):
        gram += series[l].conj().T @ (pairs[l, m][lags] @ series[m])
    values, mix = diagonalise(gram)
    pieces = np.split(bins, 1 + np.flatnonzero(np.diff(bins) > 1))
    found = Basis(
        *segment,
        origin,
        period,
        values,
        np.array([(i, piece[0], len(piece)) for i in present for piece in pieces]),
        (np.concatenate([*series.values()]) @ mix).conj(),
        np.concatenate([t for t, _ in cells]) - origin,
        np.empty((0, len(values)), np.complex64),
    )
    if not shaped:
        return found
    if any(window.mix is not None for window in windows):
        shapes = np.concatenate([found.on_cells(i, windows[i], edges) for i in present])
    else:
        shapes = np.sqrt(weight)[:, None] * L[: len(weight)] @ mix
    return found._replace(shapes=shapes.astype(np.complex64))
