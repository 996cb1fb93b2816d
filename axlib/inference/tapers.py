"""Kaiser's window, the smooth shape behind every taper and interpolation kernel here."""

from functools import cache

import numpy as np
from scipy import special

_NODES = 1024  # at which a step is tabulated; straight lines between them err by 1e-6


def kaiser(x: np.ndarray, sharpness: float) -> np.ndarray:
    """Return the window from x = -1 to 1. Its spectrum's tails are near exp(-sharpness)."""
    return special.i0(sharpness * np.sqrt(1 - x**2)) / special.i0(sharpness)


def step(x: np.ndarray, sharpness: float) -> np.ndarray:
    """Return a smooth step from 0 at x = 0 to 1 at x = 1, whose slope is that window."""
    return np.interp(x, *_rise(sharpness))


@cache
def _rise(sharpness: float) -> tuple[np.ndarray, np.ndarray]:
    rise = np.r_[0, kaiser((2 * np.arange(_NODES) + 1) / _NODES - 1, sharpness).cumsum()]
    return np.linspace(0, 1, _NODES + 1), rise / rise[-1]
