"""Toy experiments in the eigenbasis: thresholds that cover, expected limits and reach."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from ..physics.halo import linewidths
from .exposure import Exposure
from .modes import Basis, power
from .solver import STEP
from .tables import ASYMPTOTIC, GRID, Tables, mode_tables

TOYS = 24_000  # they fix a coverage of 95% to 0.14%
SIGMAS = (-2, -1, 0, 1, 2)  # the quantiles of the expected limit
# A mass off the grid loses power, which more modes notice more. One set of thresholds serves an
# octave, so its toys lie further off the grid by this factor, which gives the middle of an octave
# the thresholds of its top. It is checked at the tops of octaves from 0.12 to 511 Hz.
_OCTAVE_TOP = 2 ** (1 / 5)
_MOST_SEGMENTS, _KEPT_SEGMENTS = 6, 5  # a run in more than six is stood for by five of them
# A threshold bends until the strongest mode is exp(_BENDS) times the noise. Beyond that it is
# found only at these further steps of ln g^2.
_BENDS, _BEYOND = 3.5, np.array([1, 2.5, 4.5, 7.5, 11])
_BATCH = 128  # toys at once, so that their tables stay in the processor's cache
_DRAWN = 2**14  # random numbers at once, for the same reason
_DISCOVERY_TOYS = 4000  # their median fixes a coupling to 1%
# Far bands are reached by toys whose modes have too much or too little power, by these multiples
# of their eigenvalues, and whose noise level is off by these numbers of standard errors.
_LOUDER = 1, 2, 3.5, 5, 7, 10, 15, 25
_QUIETER = 1, 2, 3.5, 5, 7, 12, 30, 100, 300
_MISMEASURED = -3, -1, 1, 3
# With few modes, the weakest limits come from a weak mode that is high by chance. So toys also
# get a bump of each height, at the modes that each of these strengths would just lift.
_BUMP_HEIGHTS, _BUMP_STRENGTHS = (5, 12), np.geomspace(3, 1000, 6)
_PLAIN_LAWS, _EACH_LAW = 34, 200  # laws of plain noise for the middle quantiles, and toys of each

Terms = dict[int, tuple]  # by the exponent of g: a part of the mode powers, and its mean


def normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Return complex normal numbers of unit power, in single precision."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= 0.5**0.5
    return parts.view(np.complex64)[..., 0]


def quick_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Do as `normal` does in half the time, but with no power above 22: once in 4e9 draws."""
    out = np.empty(shape, np.complex64)
    for a in range(0, out.size, _DRAWN):
        some = out.reshape(-1)[a : a + _DRAWN]
        bits = rng.bit_generator.random_raw(len(some)).view(np.int32)
        size, phase = bits.astype(np.float32).reshape(2, -1)
        size = np.sqrt(-np.log((abs(size) + 0.5) * 2.0**-31))  # Box and Muller's way
        phase *= np.pi * 2.0**-31
        some.real, some.imag = size * np.cos(phase), size * np.sin(phase)
    return out


def mixture_weights(ratios: np.ndarray) -> np.ndarray:
    """Return the weights of toys drawn evenly from several laws, from their log density ratios."""
    logs = np.log(ratios.shape[1]) - special.logsumexp(ratios, axis=1)
    return np.exp(np.maximum(logs, np.log(np.finfo(float).tiny)))


class Toys(NamedTuple):
    """The search at one mass, with noise of unit variance.

    Of a run in many segments only a few are kept, and each then stands for `copies` of itself.
    """

    bases: list[Basis]
    copies: float
    spare: float  # amplitudes of noise alone
    spacing: float  # Hz between masses
    linewidth: float  # Hz, of the broadest component

    @classmethod
    def of(cls, exposure: Exposure) -> "Toys":
        """Find the modes that stand for an exposure."""
        shares, halo = exposure.shares, exposure.signal.halo
        chosen, copies = np.arange(len(shares)), 1.0
        if len(shares) > _MOST_SEGMENTS:
            # An even sample of those that matter, since a strong signal shows in all of them.
            order = np.argsort(-shares)[: int(2 / (shares @ shares))]
            places = (np.arange(_KEPT_SEGMENTS) + 0.5) / _KEPT_SEGMENTS
            chosen = np.unique(order[(len(order) * places).astype(int)])
            copies = 1 / float(shares[chosen].sum())
        bases = [exposure.basis(i, shaped=True) for i in chosen.tolist()]
        for basis in bases:  # the cells are a coarse quadrature: make the shapes orthonormal
            left, _, right = np.linalg.svd(basis.shapes, full_matrices=False)
            basis.shapes[:] = left @ right
        widths = exposure.frequency * np.array([halo.linewidth / 2, max(linewidths(halo))])
        return cls(bases, copies, exposure.spare, *widths)

    @property
    def eigenvalues(self) -> np.ndarray:
        """Those of the segments that were kept."""
        return np.concatenate([basis.eigenvalues for basis in self.bases])

    @property
    def norm(self) -> float:
        """The root of the summed squares of the whole run's eigenvalues."""
        return float(np.linalg.norm(self.eigenvalues) * np.sqrt(self.copies))

    def _whole(self, powers: np.ndarray, mean: np.ndarray | float) -> np.ndarray:
        """Return powers for the whole run, given the kept modes' and their expected values."""
        if self.copies == 1:
            return powers
        return self.copies * mean + np.sqrt(self.copies) * (powers - mean)

    def _tables(self, powers: np.ndarray, mean: np.ndarray | float, R: np.ndarray) -> Tables:
        kernel, D = mode_tables(self.eigenvalues, self.norm)
        M = self.copies * len(kernel) + self.spare
        return Tables(self._whole(powers, mean) @ kernel, R, self.copies * D, M, self.norm)

    def draw(self, g: float, count: int, rng: np.random.Generator) -> Tables:
        """Return toys with a signal exactly at the mass tested, or none for g = 0."""
        mean = 1 + g**2 * self.eigenvalues
        powers = mean * rng.standard_exponential((count, len(mean)))
        return self._tables(powers, mean, rng.gamma(self.spare, size=count))

    def _strengths(self) -> np.ndarray:
        """Return the points on GRID's scale at which thresholds are found."""
        close = np.arange(0, np.log(self.norm / self.eigenvalues.max()) + _BENDS, STEP)
        return np.r_[close, close[-1] + _BEYOND]

    def two_sided(self, level: float, rng: np.random.Generator) -> np.ndarray:
        """Return, at each point of GRID, the t that the true coupling stays under at `level`."""
        strengths, values = self._strengths(), self.eigenvalues / self.norm
        draws = rng.standard_exponential((TOYS // 2, len(values)))

        def terms(rows: slice) -> Terms:
            return {0: (draws[rows], 1.0), 2: (draws[rows] * values, values)}

        t = self._t(terms, strengths, rng.gamma(self.spare, size=len(draws)))[0]
        return np.interp(GRID, strengths, np.quantile(t, level, axis=1))

    def _t(self, terms: Callable[[slice], Terms], strengths: np.ndarray, R: np.ndarray) -> Any:
        """Return t and q at the true coupling, each with a row for each strength.

        The same toys serve for all, since their powers are a quadratic in g, and so is Q.
        """
        g, found = np.exp(strengths / 2), []
        tables = self._tables(np.empty((0, len(self.eigenvalues))), 1.0, R)
        kernel = mode_tables(self.eigenvalues, self.norm)[0]
        for a in range(0, len(R), _BATCH):
            parts, count = terms(rows := slice(a, a + _BATCH)), len(R[rows])
            sums = np.array([(self._whole(*x) @ kernel).ravel() for x in parts.values()])
            Q = (g[:, None] ** list(parts) @ sums).reshape(len(g) * count, -1)
            some = tables._replace(Q=Q, R=np.tile(R[rows], len(g)))
            t = some.t(np.repeat(g, count) / np.sqrt(some.scale))
            found.append(np.reshape(t, (2, len(g), count)))
        return np.concatenate(found, axis=2)

    def discovery(self, q0: float, seed: int) -> float:
        """Return the coupling that exceeds `q0` in half of all experiments: :eq:`eq-reach`."""

        def excess(x: float) -> float:
            toys = self.draw(
                np.exp(x) / self.norm**0.5, _DISCOVERY_TOYS, np.random.default_rng(seed)
            )
            return float(np.log((np.median(toys.best()[1]) + 1) / (q0 + 1)))

        # ln g on GRID's scale, from far below a limit to where q0 is in the thousands
        return float(np.exp(scipy.optimize.brentq(excess, -2, 6, xtol=3e-3)) / self.norm**0.5)

    def thresholds(self, rng: np.random.Generator, count: int = TOYS) -> np.ndarray:
        """Return the threshold for q at each point of GRID: :eq:`eq-calibrated`.

        It holds for a true mass anywhere in its grid cell, because it is the larger of those for
        the cell's two edges. The noise is profiled as in the search. The quantile is two standard
        errors above 95%, so that the toys' scatter and the interpolation between strengths do not
        take the coverage below that.
        """
        strengths, level = self._strengths(), 0.95 + 2 * np.sqrt(0.95 * 0.05 / count)
        edges = _OCTAVE_TOP * self.spacing * np.array([-0.5, 0.5])
        found = [np.quantile(self._q(x, strengths, count // 2, rng), level, axis=1) for x in edges]
        # Past its peak it would fall, at a strength that moves with the mass. So it is held there.
        held = np.maximum.accumulate(np.max(found, axis=0))
        return np.maximum(np.interp(GRID, strengths, held), ASYMPTOTIC)

    def _q(
        self, offset: float, strengths: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return q at the true coupling for a mass `offset` Hz away, a row for each strength."""
        roots = [overlap(b, offset) * np.sqrt(b.eigenvalues / self.norm) for b in self.bases]
        signal = np.hstack(
            [quick_normal(rng, count, len(x)) @ x.T.astype(np.complex64) for x in roots]
        )
        noise, R = quick_normal(rng, *signal.shape), rng.gamma(self.spare, size=count)
        mean = np.concatenate([power(x).sum(axis=1) for x in roots])

        def terms(rows: slice) -> Terms:
            n, s = noise[rows], signal[rows]
            return {0: (power(n), 1.0), 1: (2.0 * (n * s.conj()).real, 0.0), 2: (power(s), mean)}

        return self._t(terms, strengths, R)[1]

    def expected(
        self, threshold: np.ndarray | float, sigmas: ArrayLike, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the limit without a signal, at quantiles within 2 sigma."""
        limits = self.draw(0, TOYS // 2, rng).fit(threshold).g_limit
        return np.quantile(limits, special.ndtr(sigmas))

    def bands(
        self, threshold: np.ndarray | float, sigmas: ArrayLike, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the limit without a signal at quantiles as far out as 5 sigma: :eq:`eq-bands`.

        Toys are drawn with too much or too little power, in the line and beside it, and weighted
        back to noise alone.
        """
        values = self.eigenvalues / np.linalg.norm(self.eigenvalues)
        bumps = (x := np.outer(_BUMP_STRENGTHS, values)) / (1 + x) ** 2
        bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
        laws = [*(1 + np.outer(_LOUDER, values)), *(1 / (1 + np.outer(_QUIETER, values)))]
        laws += [1 + height * bump for height in _BUMP_HEIGHTS for bump in bumps]
        levels = np.exp(np.divide(_MISMEASURED, np.sqrt(self.spare)))
        variance = np.array([np.r_[v, r] for v in laws for r in levels])
        variance = np.vstack([variance, np.ones_like(variance[:_PLAIN_LAWS])])
        shape = np.r_[np.ones(len(values)), self.spare]
        x = variance * rng.standard_gamma(shape, (_EACH_LAW, *variance.shape))
        x = x.reshape(-1, len(shape))
        weight = mixture_weights(x @ (1 - 1 / variance.T) - np.log(variance) @ shape)
        limit = self._tables(x[:, :-1], 1.0, x[:, -1]).fit(threshold).g_limit
        order = np.argsort(limit)
        below, above = weight[order].cumsum(), weight[order][::-1].cumsum()[::-1]
        odds = special.log_ndtr(sigmas) - special.log_ndtr(np.negative(sigmas))
        return np.interp(odds, np.log(below) - np.log(above), limit[order])


def shifter(basis: Basis, offset: float) -> np.ndarray:
    """Return the column that moves a signal on the basis's cells by `offset` Hz."""
    return np.exp(2j * np.pi * offset * basis.times)[:, None].astype(np.complex64)


def overlap(basis: Basis, offset: float) -> np.ndarray:
    """Return the matrix that takes the modes of a mass `offset` Hz away onto these."""
    return basis.shapes.conj().T @ (shifter(basis, offset) * basis.shapes)
