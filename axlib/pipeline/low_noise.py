"""The noise in one sensor's bins at low masses: a smooth spectrum, and a level for each hour.

`hours` gives the reason for those levels.
"""

import numpy as np
from scipy import ndimage, special

from ..geometry import F_EARTH
from ..inference.red_noise import Whitening
from ..inference.series import Series
from ..inference.templates import orthonormal
from ..kernels.fourier import sums_at
from .hours import UNEVEN

STRONG = 28  # the power that makes a line, in units of the noise beside it
_MOST_TONES = 30  # that are taken out before the spectrum is fitted
_BESIDE = 257  # frequencies, four for each that the run resolves, over which a tone must stand
_SUMMED = 3  # bins, which are half a cycle of the highest mass: their sum holds no faster noise
_PARTS = 12  # of the sidereal day at most
_SUMS = 40  # in each part at least


def fitted_noise(series: Series, sizes: np.ndarray) -> Whitening:
    """Fit the noise of pieces of so many bins, without the strong tones.

    Those would bend its smooth spectrum far from their own frequencies.
    """
    values = series.value
    noise = Whitening.fit(values, sizes, series.step)
    time = series.time - series.time.mean()
    step = 1 / (4 * np.ptp(time))
    f = np.arange(step, 0.5 / series.step, step)
    daily = orthonormal(noise(series.daily()))

    def white(x: np.ndarray) -> np.ndarray:
        whitened = noise(x)
        return whitened - daily @ (daily.T @ whitened)

    for _ in range(_MOST_TONES):
        power = abs(sums_at(time, noise.back(white(values)), f)) ** 2
        power /= ndimage.median_filter(power, _BESIDE)
        if not power.max() > STRONG:
            break
        angle = 2 * np.pi * np.outer(time, f[power.argmax()] + step * np.array([-0.5, 0.5]))
        tones = np.c_[np.cos(angle), np.sin(angle)]
        values = values - tones @ np.linalg.lstsq(white(tones), white(values))[0]
    if values is not series.value:
        noise = Whitening.fit(values, sizes, series.step)
        daily = orthonormal(noise(series.daily()))
    return Whitening(noise.noise, sizes, _levels(series.time, white(values)) ** -0.5)


def _levels(time: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Return the whitened noise's power at each bin's sidereal hour, over its mean."""
    power = white[: len(white) // _SUMMED * _SUMMED].reshape(-1, _SUMMED).sum(axis=1) ** 2
    hour = time * F_EARTH % 1
    own = hour[1::_SUMMED][: len(power)]
    parts = np.array_split(own.argsort(), np.clip(len(power) // _SUMS, 1, _PARTS))
    levels = np.array([power[x].mean() for x in parts]) / power.mean()
    bartlett = -np.log(levels) @ [*map(len, parts)]
    if not special.chdtrc(len(parts) - 1, bartlett) < UNEVEN:
        return np.ones(len(time))
    return levels[np.searchsorted([own[x[0]] for x in parts[1:]], hour)]
