"""Narrow slices of a band, as time series."""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np
from scipy import fft

from ..inference.tapers import step
from ..physics.compiling import compiled
from .band import PERIOD, SKIRT, Band, mapped

_SHARPNESS = 10.4  # of the skirt, whose ringing is then near 3e-5 after a quarter of a frame
_HELD = 2**24  # samples, or 130 MB: a larger slice is read again for each stretch of time


@compiled(fastmath=True)
def _add_rows(
    out: np.ndarray, to: np.ndarray, rows: np.ndarray, weight: np.ndarray, a: int
) -> None:
    for i in range(len(rows)):
        if weight[i] != 0:
            w, source, target = weight[i], rows[i, max(a, 0) :], out[to[i], max(-a, 0) :]
            for k in range(min(len(source), len(target))):
                target[k] += w * source[k]


@compiled()
def _overlap(out: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> None:
    for i in range(len(rows)):
        at, row = offsets[i] % len(out), rows[i]
        while len(row):
            part = out[at : at + len(row)]
            for k in range(len(part)):
                part[k] += row[k]
            at, row = 0, row[len(part) :]


class Slice:
    """A band from `low` to `high` Hz, as a complex time series with a carrier taken out.

    `factor(f)` multiplies the flattened sums. Slices of one range share their carrier and step.
    """

    def __init__(
        self, band: Band, low: float, high: float, factor: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        period = PERIOD * band.layout.frame
        # A first bin that is a multiple of 3 turns through whole cycles from frame to frame.
        self._first = (int(low * period) - SKIRT) // 3 * 3
        used = int(high * period) + 1 + SKIRT - self._first
        self._size = 6 * fft.next_fast_len(-(-used // 6), real=True)
        k = np.arange(self._size)
        f = np.maximum(self._first + k, 1) / period
        taper = step(k / SKIRT, _SHARPNESS) * step((used - k) / SKIRT, _SHARPNESS)
        self._filter = (taper * band.flatten(f) * factor(f)).astype(np.complex64)
        self.band, self.carrier, self.step = band, self._first / period, period / self._size
        self.unit = period / 6  # origins and periods are multiples of this
        self._weigh(band.weight.astype(np.float32))

    def _weigh(self, weight: np.ndarray) -> None:
        self._weight = weight
        self._whole = self._frames(0, len(weight)) if len(weight) * self._size < _HELD else None

    def times(self, factors: np.ndarray) -> "Slice":
        """Return this slice with a complex factor on each row."""
        other = copy(self)
        other._weigh((self._weight * factors).astype(np.complex64))
        return other

    def _frames(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        band = self.band
        frames, to = np.unique(band.frames[first:last], return_inverse=True)
        out = np.zeros((len(frames), self._size), np.complex64)
        for row, rows in mapped(band.folder, band.layout, first, last):
            _add_rows(
                out, to[row - first :], rows, self._weight[row:], self._first - band.layout.first
            )
        out *= self._filter
        return frames, fft.ifft(out, overwrite_x=True)

    def series(self, start: float, stop: float, origin: float, period: float) -> np.ndarray:
        """Return b for the frames from `start` to `stop`, wrapped around a period.

        X(f) = sum of b[m] exp(-2 pi i (f - carrier) m step), with its phase referred to `origin`
        up to a constant. `origin` and `period` are multiples of `unit`.
        """
        layout = self.band.layout
        limits = [start / layout.frame, stop / layout.frame]
        if self._whole is None:
            frames, rows = self._frames(*np.searchsorted(self.band.frames, limits))
        else:
            frames, rows = (x[slice(*np.searchsorted(self._whole[0], limits))] for x in self._whole)
        out = np.zeros(round(period / self.step), np.complex64)
        _overlap(out, rows, np.rint((layout.origin(frames) - origin) / self.step).astype(int))
        return out


class Sum(Slice):
    """Slices of one range, added with a factor each."""

    def __init__(self, parts: Sequence[tuple[float, Slice]]) -> None:
        self._parts, self.carrier = parts, parts[0][1].carrier

    def series(self, start: float, stop: float, origin: float, period: float) -> np.ndarray:
        """Return the sum of the parts' series."""
        terms = [float(x) * part.series(start, stop, origin, period) for x, part in self._parts]
        return sum(terms[1:], terms[0])
