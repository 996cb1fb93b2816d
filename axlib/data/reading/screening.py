"""Mark the raw values that are missing or saturated, and count the marks."""

from collections import Counter

import numpy as np

from ..sensor import Channel

HUGE = 1e20  # NumPy's fill value. netCDF's, CDF's and an instrument's overload lie beyond it
DEAD = -np.inf  # marks a sample that `valid` rules out
_CACHED = 2**17  # samples


def screen(raw: np.ndarray, sensor: Channel) -> np.ndarray:
    """Return a float64 copy, with NaN for a missing value and infinity for a saturated one."""
    low, high = sensor.saturation or (-np.inf, np.inf)
    fill = sensor.fill
    if raw.dtype.kind == "f":  # compare at the precision that the values were stored to
        with np.errstate(over="ignore"):
            low, high, *rounded = np.array([low, high, *fill]).astype(raw.dtype)
        fill = tuple(rounded)
    elif raw.dtype.itemsize > 1:
        limits = np.iinfo(raw.dtype)
        low, high = max(low, limits.min or -np.inf), min(high, limits.max)
    low, high = float(low), float(high)
    values, sound = np.empty(raw.shape), (max(low, -HUGE), min(high, HUGE))
    if not _copy_is_within(np.atleast_1d(raw), np.atleast_1d(values), *sound):
        missing = ~(np.abs(values) < HUGE)
        values[(values <= low) | (values >= high)] = np.inf
        values[missing] = np.nan
    for value in fill:
        values[raw == value] = np.nan
    return values


def _copy_is_within(raw: np.ndarray, values: np.ndarray, low: float, high: float) -> bool:
    """Copy samples in parts that fit the cache, and return whether all lie between two ends."""
    within, rows = True, 1 + _CACHED * len(raw) // max(raw.size, 1)
    for a in range(0, len(raw) if raw.size else 0, rows):
        values[a : a + rows] = part = raw[a : a + rows]
        within = within and low < float(part.min()) <= float(part.max()) < high
    return within


def tally(values: np.ndarray) -> Counter[str]:
    """Count what `screen` marked."""
    odd = values[~np.isfinite(values)]
    marks = {"missing values": np.isnan(odd), "saturated samples": odd == np.inf}
    marks["samples that are not valid"] = odd == DEAD
    return Counter({reason: n for reason, x in marks.items() if (n := int(np.count_nonzero(x)))})
