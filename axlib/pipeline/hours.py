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
_ROUNDS = 3  # of evening out: the modes of a working week are then level to a tenth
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
    intervals = band.used[interval]
    intervals["start"] = pieces.start
    intervals["stop"] = pieces.stop
    row = intervals["row"]
    middles = (pieces.start + pieces.stop) / 2
    seconds = pieces.stop - pieces.start

    f = x.frequencies
    inside = (f >= x.low) & (f <= x.high)
    spectrum = band.weight @ power(band.columns(slice(None), x.first, x.size) * band.flatten(f))
    counted = inside & (spectrum < _LINE * np.median(spectrum[inside]))
    powers = power(
        Slice(band, x.low, x.high, partial(np.interp, xp=f, fp=counted)).read(slice(None))
    )
    times = band.row_times(slice(None), powers.shape[1])

    def folded(weight: np.ndarray) -> np.ndarray:
        """Return the weighted noise's energy in each cell of the day, and what is expected."""
        seen = _by_cell(times, powers * weight[:, None] ** 2)
        expected = _by_cell(middles, weight[row] * seconds)
        return np.array([seen * expected.sum() / seen.sum(), expected])

    parts = folded(band.weight).reshape(2, _PARTS, -1).sum(axis=2)
    # A part with little data holds much that has rung on from its neighbours.
    seen, expected = parts[:, parts[1] > parts[1].max() / 2]
    amplitudes = window.effective_time * counted.sum() / (PERIOD * x.frame)
    logs = np.log(seen / expected * expected.sum() / seen.sum())
    if not special.chdtrc(len(seen) - 1, -2 * amplitudes * logs @ expected / window.total) < UNEVEN:
        return band

    # A row may depart from the pattern, as at a weekend, so rows and hours are evened out in turn.
    weight = band.weight
    hours = step * (np.arange(_CELLS) + 0.5)
    for _ in range(_ROUNDS):
        seen, expected = ndimage.gaussian_filter1d(
            folded(weight), _SMOOTHED, mode="wrap", truncate=16
        )
        hourly = partial(np.interp, xp=hours, fp=expected / seen, period=SIDEREAL_DAY)
        live = np.bincount(row, hourly(middles) * seconds, len(weight))
        energy = band.live * (hourly(times) ** 2 * powers).sum(axis=1)
        weight = band.weight * live * powers.sum(axis=1) / np.where(energy > 0, energy, np.inf)
    return replace(band, intervals=intervals, weight=weight, hourly=hourly)


def _by_cell(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum of some values in each cell of the sidereal day."""
    cells = (times / SIDEREAL_DAY % 1 * _CELLS).astype(int)
    return np.bincount(cells.ravel(), values.ravel(), _CELLS)
