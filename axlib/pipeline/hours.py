"""Weigh the hours of the sidereal day, in a band whose frames are too long for their weights to.

Each mode of a signal favours some of those hours. With one level of noise for all of them, a mode
that favours the loud ones would pass for a signal.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage, special

from ..geometry import DAY, SIDEREAL_DAY
from ..inference.window import power
from .band import PERIOD, Band
from .slices import Slice

UNEVEN = 1e-3  # the p-value below which the hours get weights of their own
_LONGEST = DAY / 2  # s: the weights of shorter frames follow the day well enough
_CELLS = 48  # in a sidereal day
_SMOOTHED = 1.5  # cells: the weights must change little within one, as the window takes it whole
_PARTS = 6  # of the day, whose levels are compared
_LINE = 2  # a bin with so many times the median power holds a line, which is no measure of noise


def by_hour(band: Band) -> Band:
    """Return a band with `hourly` weights, if its noise changes with the sidereal hour."""
    x = band.layout
    if x.frame < _LONGEST:
        return band
    step = SIDEREAL_DAY / _CELLS
    window = band.window
    edges = step * np.arange(window.start[0] // step, window.stop[-1] // step + 1)
    pieces, interval, _ = window.cut(edges)
    middles = (pieces.start + pieces.stop) / 2
    live = _folded(middles, pieces.weight * (pieces.stop - pieces.start))

    f = x.frequencies
    inside = (f >= x.low) & (f <= x.high)
    spectrum = band.weight @ power(band.columns(slice(None), x.first, x.size) * band.flatten(f))
    counted = inside & (spectrum < _LINE * np.median(spectrum[inside]))
    series = Slice(band, x.low, x.high, partial(np.interp, xp=f, fp=counted)).read(slice(None))
    energy = _folded(band.times(slice(None), series.shape[1]), power(series * band.weight[:, None]))
    energy *= live.sum() / energy.sum()

    seen, had = (y.reshape(_PARTS, -1).sum(axis=1) for y in (energy, live))
    full = had > had.max() / 2  # the others hold much that has rung on from their neighbours
    levels = seen[full] / had[full] * had[full].sum() / seen[full].sum()
    amplitudes = window.effective_time * counted.sum() / (PERIOD * x.frame)
    bartlett = -2 * amplitudes * np.log(levels) @ had[full] / window.total
    if not special.chdtrc(full.sum() - 1, bartlett) < UNEVEN:
        return band

    seen, had = ndimage.gaussian_filter1d([energy, live], _SMOOTHED, mode="wrap", truncate=16)
    intervals = band.used[interval]
    intervals["start"] = pieces.start
    intervals["stop"] = pieces.stop
    hours = step * (np.arange(_CELLS) + 0.5)
    hourly = partial(np.interp, xp=hours, fp=had / seen, period=SIDEREAL_DAY)
    return replace(band, intervals=intervals, hourly=hourly)


def _folded(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum of some values in each cell of the sidereal day."""
    cells = (times / SIDEREAL_DAY % 1 * _CELLS).astype(int)
    return np.bincount(cells.ravel(), values.ravel(), _CELLS)
