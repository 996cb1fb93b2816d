"""Red noise as a sum of smooth processes, and the whitening of records that have offsets."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

_RATIO = 3.0  # between the processes' times: close enough to follow a power law from 0 to -4
_FLOOR = 1e-12  # white noise of this share of the variance keeps the covariance invertible
_ROUNDS = 40  # of the fit at most
_SETTLED = 0.003  # the change in the spectrum that ends it
_ALIASES = np.arange(-3, 4)


class RedNoise(NamedTuple):
    """White noise, and Matern processes whose spectra fall as f^-4 beyond 1 / (2 pi tau)."""

    step: float  # seconds between bins
    size: int  # the most bins that are whitened together
    variances: np.ndarray  # of the white noise, then of each process

    @classmethod
    def even(cls, step: float, size: int, variance: float) -> "RedNoise":
        """Return the same variance in every part."""
        return cls(step, size, np.full(3 + int(np.log(size) / np.log(_RATIO)), variance))

    @classmethod
    def like(
        cls, step: float, size: int, f: np.ndarray, power: np.ndarray, weight: np.ndarray
    ) -> "RedNoise":
        """Return the nearest to a one-sided spectrum, given at frequencies in Hz."""
        design = cls.even(step, size, 1)._spectra(f) * (weight / power)[:, None]
        norms = np.linalg.norm(design, axis=0)
        return cls(step, size, optimize.nnls(design / norms, weight)[0] / norms)

    @property
    def _times(self) -> np.ndarray:
        """Each process's tau, in bins."""
        return 0.5 * _RATIO ** np.arange(len(self.variances) - 1)

    @property
    def _correlations(self) -> np.ndarray:
        lags = np.arange(self.size)
        x = lags[:, None] / self._times
        return np.c_[lags == 0, (1 + x) * np.exp(-x) + _FLOOR * (x == 0)]

    def _spectra(self, f: np.ndarray) -> np.ndarray:
        turns = 2 * np.pi * (np.add.outer((f * self.step + 0.5) % 1 - 0.5, _ALIASES))[..., None]
        red = (4 * self._times / (1 + (turns * self._times) ** 2) ** 2).sum(axis=-2)
        return 2 * self.step * np.insert(red + _FLOOR, 0, 1, axis=-1)

    def spectrum(self, f: np.ndarray) -> np.ndarray:
        """Return the one-sided power per Hz in the bins."""
        return self._spectra(f) @ self.variances

    @property
    def covariance(self) -> np.ndarray:
        """That of `size` bins in a row."""
        return linalg.toeplitz(self._correlations @ self.variances)


class Whitening:
    """What turns pieces of records into independent numbers, less their offsets and slopes.

    The noise is stationary, so a short piece's filter is the corner of the longest one's.
    Each number is then multiplied by its bin's weight, for noise whose level changes slowly.
    """

    def __init__(self, noise: RedNoise, sizes: np.ndarray, weights: Any = 1.0) -> None:
        self.weights = weights * np.ones(sizes.sum())
        self.noise = noise
        self.sizes = sizes
        self.root = np.linalg.cholesky(noise.covariance)
        self.filter = linalg.solve_triangular(self.root, np.eye(noise.size), lower=True)
        lines = self.filter @ np.vander(np.arange(noise.size) / noise.size, 2, increasing=True)
        self.drifts = {n: np.linalg.qr(lines[:n])[0] for n in np.unique(sizes).tolist()}

    @cached_property
    def places(self) -> dict[int, np.ndarray]:
        """For each length, the bins of the pieces that have it, a column each."""
        starts = self.sizes.cumsum() - self.sizes
        return {n: np.arange(n)[:, None] + starts[self.sizes == n] for n in self.drifts}

    def each(self, values: np.ndarray, work: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply ``work(length, pieces)`` to a series, or to columns of them."""
        out = np.empty_like(values)
        for n, rows in self.places.items():
            out[rows] = work(n, values[rows].reshape(n, -1)).reshape(out[rows].shape)
        return out

    def _without_drifts(self, n: int, white: np.ndarray) -> np.ndarray:
        """Return filtered pieces of n bins, a column each, without their offsets and slopes."""
        return white - self.drifts[n] @ (self.drifts[n].T @ white)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the whitened series."""

        def work(n: int, pieces: np.ndarray) -> np.ndarray:
            return self._without_drifts(n, self.filter[:n, :n] @ (pieces - pieces.mean(axis=0)))

        return (self.each(values, work).T * self.weights).T

    def back(self, white: np.ndarray) -> np.ndarray:
        """Apply the transpose to a whitened series, which gives the weighted data."""

        def work(n: int, pieces: np.ndarray) -> np.ndarray:
            return self.filter[:n, :n].T @ self._without_drifts(n, pieces)

        return self.each((white.T * self.weights).T, work)

    def colour(self, white: np.ndarray) -> np.ndarray:
        """Return noise, from independent numbers of variance 1."""
        return self.each((white.T / self.weights).T, lambda n, pieces: self.root[:n, :n] @ pieces)

    def inverses(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each piece's first bin and inverse covariance, blind to its offset and slope."""
        for n, rows in self.places.items():
            corner = self._without_drifts(n, self.filter[:n, :n])
            for own in rows.T:
                weighted = self.weights[own, None] * corner
                yield own[0], weighted.T @ weighted

    @classmethod
    def fit(cls, values: np.ndarray, sizes: np.ndarray, step: float) -> "Whitening":
        """Fit the noise by its restricted likelihood, which ignores the offsets and slopes.

        Each round scales a process by the power seen along it, over the power expected.
        """
        size = int(sizes.max())
        means = np.add.reduceat(values, sizes.cumsum() - sizes) / sizes
        noise = RedNoise.even(step, size, float(np.var(values - np.repeat(means, sizes))))
        lags = linalg.toeplitz(np.arange(size)).ravel()
        f = np.geomspace(1 / size, 0.5, 20) / step
        for _ in range(_ROUNDS):
            found = cls(noise, sizes)
            weighted = found.back(found(values))
            longer = (sizes[:, None] > np.arange(size)).sum(axis=0)
            seen = np.zeros((size, size))
            expected = found.filter.T * longer @ found.filter
            for n, rows in found.places.items():
                drifts = found.filter[:n, :n].T @ found.drifts[n]
                expected[:n, :n] -= rows.shape[1] * drifts @ drifts.T
                seen[:n, :n] += weighted[rows] @ weighted[rows].T
            a, b = (np.bincount(lags, x.ravel()) @ noise._correlations for x in (seen, expected))
            last = noise
            noise = noise._replace(variances=noise.variances * abs(a / b))
            if np.allclose(noise.spectrum(f) / last.spectrum(f), 1, atol=_SETTLED):
                break
        return cls(noise, sizes)
