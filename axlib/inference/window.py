"""When a sensor took data and with what weight, and how a run is cut into segments."""

from collections.abc import Sequence
from typing import NamedTuple

import finufft
import numpy as np
from scipy import fft

from ..physics.compiling import compiled

PADDING = 1.25  # a period over the span of its data: the least that an 8-tap interpolation needs
NUFFT: dict = {"nthreads": 1, "upsampfac": 2.0}  # left to itself, FINUFFT may write to stderr


class Window(NamedTuple):
    """The weight w(t) of :eq:`eq-window`: constant on each of some ordered intervals, else 0.

    Times are GPS seconds. The weight is one over the one-sided noise density, up to a factor.
    Data from which other sensors were subtracted has a `mix`: a row for each interval, with the
    complex share of each sensor's field, its own last. See :eq:`eq-residual-axis`.
    """

    start: np.ndarray
    stop: np.ndarray
    weight: np.ndarray
    mix: np.ndarray | None = None

    @classmethod
    def even(cls, start: np.ndarray, stop: np.ndarray, weight: float, frame: float) -> "Window":
        """Return ordered intervals of one weight, cut at the multiples of `frame`."""
        cuts = frame * np.arange(start[0] // frame + 1, stop[-1] / frame)
        cuts = cuts[cuts < stop[start.searchsorted(cuts) - 1]]
        start, stop = np.sort(np.r_[start, cuts]), np.sort(np.r_[stop, cuts])
        return cls(start, stop, np.full(len(start), weight))

    @property
    def live(self) -> float:
        """The seconds of data."""
        return float(np.sum(self.stop - self.start))

    @property
    def total(self) -> float:
        """The integral of the weight."""
        return float(self.weight @ (self.stop - self.start))

    @property
    def effective_time(self) -> float:
        """How long an evenly weighted run would be that spreads its weight as widely."""
        return self.total**2 / float(self.weight**2 @ (self.stop - self.start))

    def scaled(self, factor: np.ndarray | float) -> "Window":
        """Return the same intervals with their weights multiplied."""
        return self._replace(weight=factor * self.weight)

    def between(self, start: float, stop: float) -> "Window":
        """Return the intervals whose middles lie in a range."""
        a, b = np.searchsorted(self.start, [start, stop])
        a, b = max(a - 1, 0), b + 1
        middle = (self.start[a:b] + self.stop[a:b]) / 2
        return self.take(slice(*a + middle.searchsorted([start, stop])))

    def take(self, which: np.ndarray | slice) -> "Window":
        """Return some of the intervals."""
        mix = None if self.mix is None else self.mix[which]
        return Window(self.start[which], self.stop[which], self.weight[which], mix)

    def transform(self, origin: float, period: float, most: int) -> np.ndarray:
        """Return the integral of w exp(-2 pi i k (t - origin) / period), for k = -most ... most.

        It is indexed by k, negative values too. Each edge adds an exact term. With a `mix` there
        is a row for each pair of sensors l and m, whose weight is w conj(mix[l]) mix[m].
        """
        edges = 2 * np.pi * (np.r_[self.start, self.stop] - origin) / period
        weight = self.weight
        if self.mix is not None:
            weight = np.einsum("i,il,im->lmi", weight, self.mix.conj(), self.mix)
            weight = weight.reshape(-1, len(self.start))
        jumps = np.ascontiguousarray(np.hstack([weight, -weight]), complex)
        eps = max(1e-12, 1e-14 * most)  # rounding in the phases allows no better
        sums = finufft.nufft1d1(edges, jumps, 2 * most + 1, eps=eps, isign=-1, **NUFFT)
        k = np.arange(-most, most + 1)
        sums *= period / (2j * np.pi * np.where(k, k, 1))
        sums[..., most] = weight @ (self.stop - self.start)
        return np.fft.ifftshift(sums, axes=-1)

    def _integrals(self, edges: np.ndarray, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """Return for each cell the integrals of `factor` w, and of that times t - edges[0]."""
        out, columns = np.zeros((2, len(edges) + 1)), (self.start, self.stop, edges)
        start, stop, edges = (np.require(x, float, ["C", "W"]) for x in columns)
        _integrate(start, stop, self.weight * np.asarray(factor, float), edges, out)
        return out

    def cells(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre of weight and the integral of the weight in each cell that has some."""
        total, moment = self._integrals(edges)
        return edges[0] + moment[total > 0] / total[total > 0], total[total > 0]

    def mixes(self, sensor: int, edges: np.ndarray) -> dict[int, np.ndarray]:
        """Return the mean share of each sensor's field in those cells, given this one's number."""
        total = self._integrals(edges)[0]
        if self.mix is None:
            return {sensor: np.ones(np.count_nonzero(total))}
        sums = (
            self._integrals(edges, x.real) + 1j * self._integrals(edges, x.imag) for x in self.mix.T
        )
        return {i: x[0, total > 0] / total[total > 0] for i, x in enumerate(sums)}


@compiled()
def _integrate(
    start: np.ndarray, stop: np.ndarray, weight: np.ndarray, edges: np.ndarray, out: np.ndarray
) -> None:
    """Add each interval's pieces to their cells. Cell i ends at edges[i], and the last never."""
    cell = 0
    for i in range(len(start)):
        a = start[i]
        while a < stop[i]:
            while cell < len(edges) and edges[cell] <= a:
                cell += 1
            b = min(stop[i], edges[cell]) if cell < len(edges) else stop[i]
            out[0, cell] += weight[i] * (b - a)
            out[1, cell] += weight[i] * (b - a) * ((a + b) / 2 - edges[0])
            a = b


def extent(windows: Sequence[Window]) -> tuple[float, float]:
    """Return the first and last time with any weight."""
    live = [window for window in windows if len(window.start)]
    return min(float(w.start[0]) for w in live), max(float(w.stop[-1]) for w in live)


def running(windows: Sequence[Window]) -> float:
    """Return the seconds in which any of the windows has data."""
    start = np.sort(np.concatenate([w.start for w in windows]), kind="stable")  # merges them
    stop = np.sort(np.concatenate([w.stop for w in windows]), kind="stable")
    return float(np.sum(stop - np.maximum(start, np.r_[-np.inf, stop[:-1]])))


def split(
    windows: Sequence[Window], frame: float, gap: float, longest: float
) -> list[tuple[float, float]]:
    """Cut a run at gaps of at least `gap`, and then into equal parts of about `longest` or less.

    The cuts fall on multiples of `frame`, which no interval may straddle by half its length.
    """
    frames = np.concatenate([np.floor((w.start + w.stop) / 2 / frame) for w in windows])
    frames = np.unique(frames[np.diff(frames, prepend=-np.inf) != 0])
    parts = []
    for run in np.split(frames, 1 + np.flatnonzero((np.diff(frames) - 1) * frame >= gap)):
        size = run[-1] + 1 - run[0]
        part = (run - run[0]) * max(np.ceil(size * frame / longest), 1) // size
        for members in np.split(run, 1 + np.flatnonzero(np.diff(part))):
            parts.append((float(members[0] * frame), float((members[-1] + 1) * frame)))
    return parts


def frame_around(windows: Sequence[Window], frame: float, margin: float) -> tuple[float, float]:
    """Return an origin and a period, in quarters of `frame`, that hold the data in the middle."""
    (start, stop), unit = extent(windows), frame / 4
    period = unit * fft.next_fast_len(int(PADDING * (stop - start + margin) / unit) + 1, real=True)
    return unit * round((start + stop - period) / 2 / unit), period


def typical(lengths: np.ndarray) -> float:
    """Return the length such that records at least as long hold half of the data."""
    ordered = np.sort(lengths)
    return float(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)])
