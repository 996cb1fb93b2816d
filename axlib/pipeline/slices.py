"""Narrow slices of a band, as time series."""

from collections.abc import Callable
from copy import copy

import numpy as np
from scipy import fft, sparse

from ..inference.window import smooth_step
from .band import PERIOD, SKIRT, Band

_SHARPNESS = 10.4  # of the skirt, whose ringing is then near 3e-5 after a quarter of a frame
_HELD = 2**24  # samples, or 130 MB: a larger slice is read again for each stretch of time
_UNITS = 6  # in a row's period; frames begin at multiples of such a unit


class Slice:
    """A band from `low` to `high` Hz, as a complex time series with a carrier taken out.

    `factor(f)` multiplies the flattened sums. Slices of one range share their carrier and step.
    """

    def __init__(
        self, band: Band, low: float, high: float, factor: Callable = np.ones_like
    ) -> None:
        period = PERIOD * band.layout.frame
        # A first bin that is a multiple of 3 turns through whole cycles from frame to frame.
        self._first = (int(low * period) - SKIRT) // 3 * 3
        used = int(high * period) + 1 + SKIRT - self._first
        k = np.arange(_UNITS * fft.next_fast_len(-(-used // _UNITS), real=True))
        f = np.maximum(self._first + k, 1) / period
        taper = smooth_step(k / SKIRT, _SHARPNESS) * smooth_step((used - k) / SKIRT, _SHARPNESS)
        self._filter = (taper * band.flatten(f) * factor(f)).astype(np.complex64)
        self._weight = band.weight
        self.band = band
        self.carrier = self._first / period
        self.unit = period / _UNITS  # origins and periods are multiples of this
        self._held = self.read(slice(None)) if len(band.weight) * len(k) < _HELD else None

    def read(self, rows: slice) -> np.ndarray:
        """Return some rows as time series, each of one period."""
        sums = self.band.columns(rows, self._first, len(self._filter))
        sums *= self._filter
        series = fft.ifft(sums, overwrite_x=True)
        if self.band.hourly:
            series *= self.band.hourly(self.band.row_times(rows, len(self._filter)))
        return series

    def times(self, factors: np.ndarray) -> "Slice":
        """Return this slice with a complex factor on each row."""
        other = copy(self)
        other._weight = self._weight * factors
        return other

    def series(self, start: float, stop: float, origin: float, period: float) -> np.ndarray:
        """Return b for the frames from `start` to `stop`, wrapped around a period.

        X(f) = sum of b[m] exp(-2 pi i (f - carrier) m step), with its phase referred to `origin`
        up to a constant. `origin` and `period` are multiples of `unit`.
        """
        band = self.band
        rows = slice(*band.frames.searchsorted(np.divide([start, stop], band.layout.frame)))
        series = self.read(rows) if self._held is None else self._held[rows]
        # Each row's units are added, with its weight, to the units of the period that they overlap.
        count = round(period / self.unit)
        first = np.rint((band.layout.origin(band.frames[rows]) - origin) / self.unit).astype(int)
        places = np.add.outer(first, np.arange(_UNITS)).ravel() % count
        weights = self._weight[rows].repeat(_UNITS).astype(np.complex64)
        overlap = sparse.csc_array(
            (weights, places, np.arange(len(places) + 1)), (count, len(places))
        )
        return (overlap @ series.reshape(-1, len(self._filter) // _UNITS)).ravel()
