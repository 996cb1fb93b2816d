"""The look-elsewhere effect: how many independent trials a scan over masses amounts to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..physics.geometry import F_EARTH
from . import modes
from .tables import GRID, Tables, mode_tables
from .toys import TOYS, Toys, mixture_weights, overlap, quick_normal, shifter

LEVELS = np.array([4.0, 9, 16, 25, 36, 52])  #: the values of q0 at which trials are counted
_NEARBY = np.linspace(-0.6, 0.6, 9)  # significances about a level that are averaged over
_WITH_NEIGHBOURS = 8  # one toy in so many: neighbours are dear, and their number scatters little
_RESOLVED = 0.06  # of a bin: masses closer than this have the same q0 to 1%
_LINEWIDTHS, _BINS = 1.5, 4  # neighbours are sought this far from each sideband, or this far
_STRONG = 0.02  # of the first eigenvalue: weaker modes add nothing to a weak signal's q0
_SHARED = 0.2  # of a mass's evidence: a neighbour that shares less hardly rises with it
_Q0 = np.linspace(150, 0, 15001)  # thresholds are read off this, which reaches 10 sigma


class Trials(NamedTuple):
    """The number of independent trials in a scan, at each of LEVELS."""

    counts: np.ndarray

    def p_global(self, q0: np.ndarray | float) -> np.ndarray:
        """Return the chance that noise alone exceeds q0 anywhere in the scan: :eq:`eq-global-p`."""
        local = special.ndtr(-np.sqrt(q0))
        return -np.expm1(np.maximum(np.interp(q0, LEVELS, self.counts), 1) * np.log1p(-local))

    def threshold(self, sigma: float) -> float:
        """Return the q0 that has a one-sided global significance of `sigma`."""
        return float(np.interp(special.log_ndtr(-sigma), np.log(self.p_global(_Q0)), _Q0))


def per_mass(toys: Toys, rng: np.random.Generator, count: int = TOYS // 3) -> np.ndarray:
    """Return the number of independent trials per mass, at each of LEVELS: :eq:`eq-trials`.

    That is the rate of separate excursions above a level, over the asymptotic p-value. An
    excursion is counted once by giving each mass in it one over their number. Toys are
    drawn with a signal that makes an excursion likely, and weighted back to noise alone.
    The ratio varies slowly, so it is averaged over nearby levels, where many toys count.
    """
    values, spare = toys.eigenvalues, toys.spare / toys.copies
    scale, M = float(np.linalg.norm(values)), len(values) + spare
    a, D = np.exp(GRID) / scale, mode_tables(values, scale)[1][:-1]
    asimov = 2 * (M * np.log1p(a * values.sum() / M) - D)
    variance = 1 + np.outer(np.interp(LEVELS, np.maximum.accumulate(asimov), a), values)
    power = rng.standard_exponential((count, len(values)))
    power *= variance[np.arange(count) % len(LEVELS)]
    R = rng.gamma(spare, size=count)
    # The statistic ignores the overall scale, so that is drawn afresh, as noise has it.
    size = rng.gamma(M, size=count)
    factor = size / (power.sum(axis=1) + R)
    power, R = power * factor[:, None], R * factor
    ratios = -M * np.log((power @ (1 / variance.T) + R[:, None]) / size[:, None])
    weight = mixture_weights(ratios - np.log(variance).sum(axis=1))

    q0 = Tables.of(power, values, R, spare).best()[1]
    z = np.sqrt(LEVELS)[:, None, None] + _NEARBY[:, None]
    counted = weight * (q0 > z**2) / special.ndtr(-z)
    few = count // _WITH_NEIGHBOURS
    offsets, thinning = _neighbours(toys)
    masses = np.ones_like(counted[..., :few])
    for q in _beside(toys, power[:few], R[:few], offsets[1:], rng):
        masses += q > z**2
    share = np.average(1 / masses, axis=(1, 2), weights=counted[..., :few] + 1e-30)
    return counted.mean(axis=(1, 2)) * share / thinning


def _beside(
    toys: Toys, power: np.ndarray, R: np.ndarray, offsets: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield q0 at each offset in Hz, for noise that has the given mode powers here."""
    phase = 2 * np.pi * rng.random(power.shape, np.float32)
    y = np.sqrt(power, dtype=np.float32) * (np.cos(phase) + 1j * np.sin(phase))
    parts = np.split(y, np.cumsum([len(b.eigenvalues) for b in toys.bases])[:-1], axis=1)
    series = []
    for basis, part in zip(toys.bases, parts, strict=True):
        white = quick_normal(rng, len(y), len(basis.times))
        series.append(white + (part - white @ basis.shapes.conj()) @ basis.shapes.T)
    for offset in offsets:
        pairs = zip(toys.bases, series, strict=True)
        there = np.hstack([x @ (shifter(b, -offset) * b.shapes.conj()) for b, x in pairs])
        yield Tables.of(modes.power(there), toys.eigenvalues, R, toys.spare / toys.copies).best()[1]


def _neighbours(toys: Toys) -> tuple[np.ndarray, int]:
    """Return the offsets of the masses that share much with this one, 0 first, and their step.

    Where the masses are far closer than the run resolves, one in so many stands for the rest.
    """
    span = max(np.ptp(basis.times) for basis in toys.bases)
    thinning = max(int(_RESOLVED / span / toys.spacing), 1)
    step = thinning * toys.spacing
    reach = np.arange(
        -(n := int(max(_LINEWIDTHS * toys.linewidth, _BINS / span) / step) + 1), n + 1
    )
    steps = np.unique(np.add.outer(np.rint(np.arange(-2, 3) * F_EARTH / step), reach))
    shared = np.zeros(len(steps))
    for basis in toys.bases:
        values = basis.eigenvalues[basis.eigenvalues > _STRONG * basis.eigenvalues[0]]
        strong = basis._replace(shapes=basis.shapes[:, : len(values)])
        shared += [values @ modes.power(overlap(strong, k * step)) @ values for k in steps]
    close = steps[shared > _SHARED * shared.max()]
    return step * close[np.argsort(abs(close), kind="stable")], thinning
