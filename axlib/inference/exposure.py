"""A run as the likelihood sees it at one mass: weights against time, cut into segments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..physics.geometry import DAY, SIDEREAL_DAY, Site, earth_fixed_axis
from ..physics.halo import linewidths
from ..physics.signals import Signal
from . import modes
from .solver import SHORT
from .tables import GRID, Tables, mode_tables
from .window import Window, extent, running, split

# Where a run is cut, in coherence times. A basis costs the cube of its segment's length.
_PARTING_GAP = 8  # across it the field's correlation is under 1%
_WHOLE = 150  # a basis of this length takes about a second
_WHOLE_DAYS = 200  # and so do the sidebands of this many days
_SEGMENT = 24  # its cuts weaken a limit by about 0.3%
# A segment's share is found in stretches, each of which sees one draw of the field.
_STRETCH, _MOST_STRETCHES = 3, 8  # coherence times in one, and stretches in a segment
_CELL = 7200.0  # s: short enough to follow the wind through the day
_SAMPLED = 18  # segments that give the norm of a run of over twice as many to 2%

State = dict[str, np.ndarray]


def axes(sites: Sequence[Site], sensor: int, mix: np.ndarray | None) -> np.ndarray:
    """Return a sensor's axis, or the complex one of each row of a mix: :eq:`eq-residual-axis`."""
    own = np.array([earth_fixed_axis(site) for site in sites[: sensor + 1]])
    return own[-1:] if mix is None else mix @ own


def sensitivity(sites: Sequence[Site], windows: Sequence[Window]) -> float:
    """Return the weight of one steady sensor that is as sensitive as these, while any runs."""
    sizes = [modes.power(axes(sites, i, w.mix)).sum(axis=1) for i, w in enumerate(windows)]
    return sum(w.scaled(x).total for w, x in zip(windows, sizes, strict=True)) / running(windows)


@dataclass(frozen=True, eq=False)
class Exposure:
    """Some sensors' weights near a mass in Hz, whether measured or planned.

    A weight is (the signal's `tesla` over the noise density)^2. The noise then has a variance near
    1, and eigenvalues are per unit of coupling squared.
    """

    signal: Signal
    frequency: float
    sites: Sequence[Site]
    windows: Sequence[Window]
    frame: float  # s: segments begin and end at its multiples
    spare: float  # amplitudes beside the line, from which the noise level is measured

    @cached_property
    def sensitivity(self) -> float:
        """The weight of one steady sensor that is as sensitive as these."""
        return sensitivity(self.sites, self.windows)

    @cached_property
    def segments(self) -> list[tuple[float, float]]:
        """The stretches of time whose log-likelihoods are added: :eq:`eq-segments`."""
        widths = linewidths(self.signal.halo)
        slowest, fastest = (1 / (self.frequency * pick(widths)) for pick in (min, max))
        whole = np.diff(extent(self.windows))[0] <= min(_WHOLE * fastest, _WHOLE_DAYS * DAY)
        longest = np.inf if whole else min(_SEGMENT * slowest, _WHOLE * fastest)
        return split(self.windows, self.frame, _PARTING_GAP * slowest, longest)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each segment's share of the summed squares of the eigenvalues, without finding them."""
        if len(self.segments) == 1:
            return np.ones(1)
        tau = 1 / (self.frequency * max(linewidths(self.signal.halo)))
        cuts = [
            np.linspace(a, b, 2 + int(min((b - a) / (_STRETCH * tau), _MOST_STRETCHES)))
            for a, b in self.segments
        ]
        starts, lengths = np.hstack([x[:-1] for x in cuts]), np.hstack([np.diff(x) for x in cuts])
        fine, power = np.union1d(starts, np.arange(starts[0], cuts[-1][-1], _CELL)), 0.0 * starts
        for i, window in enumerate(self.windows):
            if len(window.start):
                (t, weight), mixes = window.cells(fine), window.mixes(i, fine).items()
                seen = [(x, self.signal.points(self.sites[j], t, starts[0])) for j, x in mixes]
                for (x, a), (y, b) in product(seen, seen):
                    part = (x * self.signal.two_point(self.frequency, a, b) * y.conj()).real
                    power += np.bincount(starts[1:].searchsorted(t), weight * part, len(starts))
        which = np.repeat(np.arange(len(cuts)), [len(x) - 1 for x in cuts])
        squares = np.bincount(which, (power / power.max()) ** 2 / (lengths + tau))
        return squares / squares.sum()

    def basis(self, segment: int, shaped: bool = False) -> modes.Basis:
        """Return the modes of a segment, given by its number."""
        run = self.signal, self.frequency, self.sites, self.windows
        return modes.basis(*run, self.segments[segment], self.frame, shaped)

    def norm(self) -> float:
        """Return the root of the summed squares of all eigenvalues, from a sample if need be."""
        counts = np.ones(len(self.shares))
        if len(counts) > 2 * _SAMPLED:  # spread over the time of day, in proportion to the shares
            order = np.argsort(np.mean(self.segments, axis=1) % SIDEREAL_DAY)
            places = (np.arange(_SAMPLED) + 0.5) / _SAMPLED
            chosen = order[self.shares[order].cumsum().searchsorted(places)]
            counts = np.bincount(chosen, minlength=len(counts)) / _SAMPLED / self.shares
        squares = [
            counts[i] * np.sum(self.basis(int(i)).eigenvalues ** 2) for i in counts.nonzero()[0]
        ]
        return float(np.sqrt(np.sum(squares)))

    def tables(
        self,
        add: Callable[[modes.Basis, np.ndarray, np.ndarray], None],
        R: np.ndarray,
        state: State | None = None,
        progress: Callable[[State], None] = lambda state: None,
        short: bool = False,
    ) -> Tables:
        """Return the likelihood of many masses, with one segment's modes in memory at a time.

        ``add(basis, kernel, Q)`` adds each mass's mode powers times `kernel` to its row of Q.
        `progress` sees the running sums after each segment but the last. Passing them back as
        `state` goes on from there. A `short` Q is half the work, but serves no strong signal.
        """
        order = np.argsort(-self.shares, kind="stable")
        columns = SHORT if short else np.arange(len(GRID) + 1)
        state = state or {
            "Q": np.zeros((len(R), len(columns))),
            "D": np.zeros(len(GRID) + 1),
            "counts": np.zeros(4),  # segments done, modes, summed squares, the grid's scale
        }
        counts = state["counts"]
        for i in order[int(counts[0]) :]:
            basis = self.basis(i)
            norm = np.linalg.norm(basis.eigenvalues)
            counts[3] = counts[3] or norm / np.sqrt(self.shares[i])
            kernel, D = mode_tables(basis.eigenvalues, counts[3])
            add(basis, kernel.take(columns, axis=1), state["Q"])
            state["D"] += D
            counts[:3] += 1, len(kernel), (norm / counts[3]) ** 2
            if counts[0] < len(order):
                progress(state)
        _, size, squares, scale = counts
        return Tables(state["Q"], R, state["D"], size + self.spare, scale, np.log(squares) / 2)
