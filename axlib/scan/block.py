"""The likelihood on real data, for a narrow range of masses that share a basis."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..inference.exposure import Exposure, State, axes
from ..inference.likelihood import Likelihood, measured
from ..inference.modes import Basis
from ..inference.sidebands import FEWEST, Sidebands, sidebands
from ..inference.tables import Tables
from ..physics.errors import InputError
from ..physics.geometry import F_EARTH
from ..physics.halo import line_range
from ..physics.signals import Signal
from ..physics.validity import growth
from ..spectra.band import Band
from ..spectra.slices import Slice, Sum
from . import noise, peaks, projection
from .flags import Flag

NORMALITY = 0.0013  # the paper's level for the Shapiro-Wilk test
MIRROR = 0.15  # a mirror image of this amplitude adds 2% to a line's power
_UNEVEN = 4  # standard errors, which two steady sensors pass at one mass in 16,000
_RAISED = 1.4  # times a block's lower quartile: the least that a peak does to the tiles beside it
_FEW_TILES = 32  # so few may all lie on one peak, or be blind to it
_DEPARTS = np.log(2)  # noise power this far from its block's has expected limits of its own
_TURN = 0.06  # of the sensors' mixed axes across a block: its ends are then within 3% of its middle
_PROBES = 3  # places in a block at which that is measured
_MARGIN = 3  # over a frame, in Hz: the templates of the shortest segment reach this far


class Octave(NamedTuple):
    """One band of every sensor that takes part, and the physics to be tested on it."""

    bands: tuple[Band, ...]
    sidebands: tuple[Sidebands, ...]
    signal: Signal

    @classmethod
    def of(cls, bands: Sequence[Band], names: Sequence[str], signal: Signal) -> "Octave":
        """Work out the noise amplitudes for some sensors' bands."""
        plans = tuple(
            sidebands(b.window, b.layout.frame, signal.halo, b.layout.high, b.layout.reach)
            for b in bands
        )
        for name, plan in zip(names, plans, strict=True):
            if plan.size < FEWEST:
                raise InputError(
                    f"{name} has too little data near {bands[0].layout.low:g} Hz: only {plan.size} "
                    "amplitudes beside a line are left to measure the noise"
                )
        return cls(tuple(bands), plans, signal)

    def pieces(self, low: float, high: float) -> np.ndarray:
        """Return the edges of the parts of a range in Hz that can each share one basis.

        A delay between two sensors turns the axis of what is left after their shared noise.
        """
        if not any(band.mix for band in self.bands):
            return np.array([low, high])
        sites, step, fastest = [band.site for band in self.bands], F_EARTH / 10, 0.0
        for f in np.linspace(low, high, _PROBES):
            size = change = 0.0
            for i, band in enumerate(self.bands):
                window = band.in_tesla(f)
                a, b = (axes(sites, i, x.mix) for x in (window, band.window_at(f + step)))
                size += window.scaled(np.linalg.norm(a, axis=1) ** 2).total
                change += window.scaled(np.linalg.norm(b - a, axis=1) ** 2).total
            fastest = max(fastest, np.sqrt(change / size) / step)
        return np.linspace(low, high, 2 + int(fastest * (high - low) / _TURN))


class Block:
    """The masses from `low` to `high` Hz, with the basis of the one in the middle."""

    def __init__(self, octave: Octave, low: float, high: float) -> None:
        self.octave, self.low, self.high = octave, low, high
        self.centre = float(np.sqrt(low * high))
        self._last_slope = np.empty(0), np.empty(0)  # the masses' is wanted twice
        signal, frame = octave.signal, octave.bands[0].layout.frame
        reach, line = F_EARTH + _MARGIN / frame, high * line_range(signal.halo).max()
        below = max(reach, *(plan.below for plan in octave.sidebands))
        above = max(reach + line, *(plan.above for plan in octave.sidebands))
        self.slices = [
            Slice(band, low - below, high + above, partial(self._align, band))
            for band in octave.bands
        ]
        self._edges = [
            low + plan.tile * np.arange(int((high - low) / plan.tile) + 1)
            for plan in octave.sidebands
        ]
        self._zones = [(0.0, np.inf, self.slices)]
        self._measure()
        self._peaks = [x.between(low - below, high + above) for x in self._find_peaks()]
        self._peaked = any(len(x.frequency) for x in self._peaks)
        if self._peaked:
            self._zones = self._whiten()
            self._measure()
        self._levels = np.array([np.median(power) for power in self._power])
        gains = np.array([abs(band.gain(np.array([self.centre]))[0]) for band in octave.bands])
        #: what takes each sensor's slice to the weights of the exposure
        self.scales = gains * signal.tesla / self._levels
        factors = self.scales**2 * self._levels
        pairs = zip(octave.bands, factors, strict=True)
        windows = [band.window_at(self.centre).scaled(x) for band, x in pairs]
        sites, spare = [b.site for b in octave.bands], sum(plan.size for plan in octave.sidebands)
        self.exposure = Exposure(signal, self.centre, sites, windows, frame, spare)

    def _measure(self) -> None:
        """Find each sensor's noise in each tile, and test that it is normal."""
        self._power, self._normal = [], []
        for i, (edges, plan) in enumerate(zip(self._edges, self.octave.sidebands, strict=True)):
            found = [noise.measure(data[i], plan, edges[part]) for part, data in self._parts(edges)]
            power, normal = map(np.concatenate, zip(*found, strict=True))
            self._power.append(power / plan.size)
            self._normal.append(normal)

    def _find_peaks(self) -> Iterator[peaks.Peaks]:
        """Yield each sensor's peaks. They are sought only where a tile's noise hints at one."""
        bands, plans, signal = self.octave
        for band, plan, edges, power in zip(bands, plans, self._edges, self._power, strict=True):
            raised = edges[(power > _RAISED * np.quantile(power, 0.25)) | (len(edges) < _FEW_TILES)]
            reach = plan.below + plan.above
            yield peaks.find(band, signal.halo, raised - reach, raised + reach)

    def _whiten(self) -> list[tuple[float, float, list[Slice]]]:
        """Return ranges in Hz, each with slices that are rid of its own peaks alone.

        A peak further off may be a copy made by the gaps, and would then be taken away twice.
        """
        f = np.sort(np.concatenate([x.frequency for x in self._peaks]))
        apart = np.diff(f) > 2 * max(plan.above for plan in self.octave.sidebands)
        zones = []
        for a, b in pairwise(np.r_[0, (f[1:] + f[:-1])[apart] / 2, np.inf]):
            pairs = zip(self.slices, self._peaks, strict=True)
            slices: list[Slice] = [peaks.Whitened(data, x.between(a, b)) for data, x in pairs]
            zones.append((a, b, slices))
        return zones

    def _parts(self, f: np.ndarray) -> Iterator[tuple[slice, list[Slice]]]:
        """Yield the runs of some rising masses that share their slices."""
        for low, high, slices in self._zones:
            if len(f[part := slice(*f.searchsorted([low, high]))]):
                yield part, slices

    def _by_sensor(self, slices: list[Slice]) -> list[Slice]:
        """Return what each sensor's templates apply to: its slice, and those that mix it in."""
        parts = [[(1.0, data)] for data in slices]
        for data, scale in zip(slices, self.scales, strict=True):
            for i, share in enumerate(data.band.mix(self.centre).T[:-1] if data.band.mix else ()):
                parts[i].append((scale / self.scales[i], data.times(share.conj())))
        return [Sum(x) if len(x) > 1 else x[0][1] for x in parts]

    def _excess(self, f: np.ndarray) -> np.ndarray:
        """Return a row for each sensor, with the log of the peaks' noise under each mass's line."""
        if not self._peaked:
            return np.zeros((len(self._peaks), len(f)))
        lines = f * (1 + self.octave.signal.line_centre) + F_EARTH * np.array([[-1], [0], [1]])
        return np.array([x.at(lines, x.loss).mean(axis=0) for x in self._peaks])

    def _kept(self, f: np.ndarray) -> np.ndarray:
        """Return the share of a signal's amplitude that is left when the peaks are divided out."""
        if not self._peaked:
            return np.ones(len(f))
        weights = [window.total for window in self.exposure.windows]
        return np.average(np.exp(-self._excess(f) / 2), axis=0, weights=weights)

    def tilt(self, f: np.ndarray) -> np.ndarray:
        """Return the signal's amplitude in the slices, over that at the centre without peaks."""
        return self._slope(f) * self._kept(f) * growth(self.octave.signal, f, self.centre)

    def _slope(self, f: np.ndarray) -> np.ndarray:
        """Return the sensors' mean gain, relative to that at the centre."""
        known, slope = self._last_slope
        if not np.array_equal(f, known):
            sizes = [band.size(np.append(f, self.centre)) for band in self.octave.bands]
            slope = np.prod([x[:-1] / x[-1] for x in sizes], axis=0) ** (1 / len(sizes))
            self._last_slope = f.copy(), slope
        return slope

    def _align(self, band: Band, f: np.ndarray) -> np.ndarray:
        """Return the factor that gives a signal the same phase and tilt in every sensor."""
        return self._slope(f) * abs(band.gain(np.array([self.centre]))) / band.gain(f)

    def _by_mass(self, tiles: Sequence[np.ndarray], f: np.ndarray) -> np.ndarray:
        """Return a row for each sensor, with the value of each mass's tile."""
        plans = zip(tiles, self.octave.sidebands, strict=True)
        return np.array(
            [x.take(((f - self.low) / p.tile).astype(int), mode="clip") for x, p in plans]
        )

    def variance(self, f: np.ndarray) -> np.ndarray:
        """Return the noise variance measured beside each mass, from `spare` amplitudes."""
        counts = np.array([plan.size for plan in self.octave.sidebands])
        return (counts / self._levels / counts.sum()) @ self._by_mass(self._power, f)

    def stored_variance(self, f: float) -> np.ndarray:
        """Return each sensor's noise variance beside a mass, in its band's flattened units."""
        at = np.array([f])
        return self._levels * self.variance(at) * np.exp(self._excess(at)[:, 0])

    def whitened(
        self, z: np.ndarray, f: float, sensor: np.ndarray, time: np.ndarray, root: np.ndarray
    ) -> np.ndarray:
        """Return rows' amplitudes at the line of mass `f`, with the peaks beside it levelled.

        They are in units of `stored_variance`, and each has a sensor, a time and a weight's root.
        """
        z, line = z.copy(), f * (1 + self.octave.signal.line_centre)
        for i, loss in enumerate(self._excess(np.array([f]))[:, 0]):
            own, frame = sensor == i, self.exposure.frame
            found = peaks.whiten_rows(z[0, own], time[own], root[own], frame, self._peaks[i], line)
            z[0, own] = found * np.exp(loss / 2)
        return z

    def landmarks(self, f: np.ndarray) -> np.ndarray:
        """Return the indices of enough masses to trace the noise, or none if it is level."""
        step = min(plan.tile for plan in self.octave.sidebands)
        step /= 4 if self._peaked else 1
        i = np.unique(f.searchsorted(np.r_[np.arange(f[0], f[-1], step), f[-1]]))
        i = i[self.flags(f[i]) == 0]
        apart = abs(np.log(self.variance(f[i]) / self._kept(f[i]) ** 2))
        kept = ndimage.binary_propagation(apart > _DEPARTS, mask=apart > _DEPARTS / 4)
        if kept.any():
            kept[[0, -1]] = True
        return i[ndimage.binary_dilation(kept)]

    def noise_density(self, variance: np.ndarray, f: np.ndarray) -> np.ndarray:
        """Return the steady white noise in T/sqrt(Hz) that would give the same sensitivity."""
        weight = self.exposure.sensitivity
        return (
            self.octave.signal.tesla * np.sqrt(variance / weight) / self._slope(f) / self._kept(f)
        )

    def flags(self, f: np.ndarray) -> np.ndarray:
        """Return the Flag bits that do not depend on the fit."""
        flags = np.zeros(len(f), np.uint8)
        worst = self._by_mass(self._normal, f).min(axis=0)
        flags[~(worst >= NORMALITY / len(self.slices))] |= int(Flag.NOT_NORMAL)
        for band, plan in zip(self.octave.bands, self.octave.sidebands, strict=True):
            folded = f + plan.above > band.layout.rate / 2
            flags[folded | band.mirror(f, MIRROR)] |= int(Flag.MIRROR)
        if len(self.slices) > 1:
            logs = np.log(self._by_mass(self._power, f) / self._levels[:, None]) + self._excess(f)
            error = np.sqrt(2 / min(plan.size for plan in self.octave.sidebands))
            flags[np.ptp(logs, axis=0) > _UNEVEN * error] |= int(Flag.UNEVEN)
        return flags

    def carriers(self, f: np.ndarray) -> np.ndarray:
        """Return where to put the shared templates so that they are centred on each mass's line."""
        return f + (f - self.centre) * self.octave.signal.line_centre

    def tables(
        self,
        f: np.ndarray,
        state: State | None = None,
        progress: Callable[[State], None] = lambda state: None,
        short: bool = False,
    ) -> Tables:
        """Return the likelihood of rising masses. The other arguments are `Exposure.tables`'s."""
        carriers = self.carriers(f)
        parts = [(part, self._by_sensor(slices)) for part, slices in self._parts(f)]

        def add(basis: Basis, kernel: np.ndarray, Q: np.ndarray) -> None:
            for part, slices in parts:
                projection.accumulate(slices, basis, self.scales, carriers[part], kernel, Q[part])

        R = self.variance(f) * self.exposure.spare
        tables = self.exposure.tables(add, R, state, progress, short)
        return tables._replace(scale=tables.scale * self.tilt(f) ** 2)

    def likelihood(self, frequency: float, thresholds: dict | None = None) -> Likelihood:
        """Return one mass's row of `tables` as a Likelihood, with any thresholds already found."""
        f = np.array([frequency])
        tilt, variance = self.tilt(f)[0], self.variance(f)[0]
        windows = [window.scaled(tilt**2 / variance) for window in self.exposure.windows]
        scales, carriers = self.scales * tilt / variance, self.carriers(f)
        slices = self._by_sensor(next(self._parts(f))[1])

        def amplitudes(basis: Basis) -> np.ndarray:
            return projection.amplitudes(slices, basis, scales, carriers)[0]

        exposure = replace(self.exposure, windows=windows)
        return measured(exposure, frequency, amplitudes, thresholds or {})
