"""Two octaves of low masses, which share their bins, their noise model and their templates.

With an inverse covariance W and a template exp(i w t) s(t), the templates' products with the data
and with each other are sums over t, over t - t' and over t + t'. So each is one Fourier transform
for all masses.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..geometry import DAY
from ..inference.likelihood import Likelihood, measured_low
from ..inference.modes import SMALLEST
from ..inference.series import (
    FEWEST_SAMPLES,
    SPAN_CYCLES,
    Series,
    check_coherent,
    tier_edges,
    tier_number,
    tier_spare,
)
from ..inference.spectrum import SIGMAS, Spectrum, kind_of, real_thresholds
from ..inference.tables import Estimates, Tables
from ..inference.templates import SensorTemplates, Templates, piece_sizes
from ..inference.trials import trials_per_hertz
from ..kernels.fourier import sums_at
from ..kernels.pairs import pair_sums
from .binning import low_series
from .dataset import AGAIN, Dataset
from .facts import Flag, Note
from .low_noise import STRONG, fitted_noise
from .tasks import once
from .tier import Tier

_FINE = 8  # masses, at least, for each that the run resolves: one between them loses under 2%
_HOLE = 2  # amplitudes on each side of a mass that its own line may fill
_CLIP = 8  # times the median power, at which a neighbour is a line: 0.4% of noise lies above
_MOST_LINES = 200  # that are cut down before the noise is measured
_THINNED = 4  # one mass in so many is enough to measure the noise
_BATCH = 16384  # masses at once, at least
_DAILY = 0.5  # of its evidence: a mass is flagged if the day's harmonics leave less
_DRIFTS = 0.02  # or if the records' offsets and slopes do
_SEEN = 1 / 3  # cycles in a record, below which its offset and slope take 98% of a tone
_FITTED = 1024  # masses whose tables are held at once
_LANDMARKS = 24  # masses of a tier that get expected limits
_TOYS = 2000  # for each of those
_MOSTLY = 0.8  # of a sensor's live time: the use of less is worth a warning
_DAY_CYCLES = 4  # with fewer in a day, the offset and slope of each part take most of a tone


class Binned:
    """The chosen bins of a dataset's channels, by name, without the day's harmonics."""

    def __init__(self, data: Dataset) -> None:
        self.sensors: dict[str, Series] = {}
        self.witnesses: dict[str, Series] = {}
        self.notes = []
        for x in data.channels:
            series = low_series(x)
            if series and x.account["deaf"]:
                series = series.only(np.ravel(x.account["deaf"]).searchsorted(series.time) % 2 == 0)
            share = len(series.time) * series.step / x.account["live"] if series else 0
            if share < _MOSTLY:
                text = (
                    f"The low masses use {share:.0%} of {x.name}'s data: the rest is in records "
                    "that are too short, or from a search that did not reach these masses"
                )
                self.notes.append(Note("short", text))
            if series and x.site and not data.is_whole:
                series = series.only(data.chosen(series.time, x.site))
                if len(series.time) < FEWEST_SAMPLES / 2:
                    continue
            if series and len(series.time):
                (self.sensors if x.site else self.witnesses)[x.name] = series.without_daily()
        if not self.sensors and data.is_whole:
            raise InputError(f"the bins for the low masses are missing or damaged: {AGAIN}")
        if not self.sensors:
            raise InputError("too little data lies in these intervals and hours")
        self.times = np.concatenate([x.time for x in self.sensors.values()])
        self.span = float(np.ptp(self.times)) + max(x.step for x in self.sensors.values())
        self.lowest = SPAN_CYCLES / self.span  # Hz
        #: Hz between masses. It is a power of two, and they are its multiples.
        self.step = 2.0 ** np.floor(-np.log2(_FINE * self.span))


binned = once(Binned, size=4)


class _Products:
    """One sensor's terms of those transforms, by t' - t and by t + t'."""

    def __init__(self, sensor: SensorTemplates) -> None:
        self._sensor = sensor
        whitening = sensor.whitening
        time = sensor.time
        size = whitening.noise.size
        count = sensor.shapes.shape[1]
        self._lags = np.arange(1 - size, size) * sensor.series.step
        self._both = np.zeros(2 * len(time))
        self._by_lag = np.zeros((len(self._lags), count, count), complex)
        self._by_sum = np.zeros((2 * len(time), count, count), complex)
        for first, inverse in whitening.inverses():
            n = len(inverse)
            here = slice(2 * first, 2 * (first + n) - 1)
            self._both[here] = 2 * np.linspace(time[first], time[first + n - 1], 2 * n - 1)
            by_lag, self._by_sum[here] = pair_sums(
                inverse, np.ascontiguousarray(sensor.shapes[first : first + n])
            )
            self._by_lag[size - n : size + n - 1] += by_lag

    def at(self, f: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return T^t W d and T^t W T, and the trace that the day's harmonics took from that."""
        channel = self._sensor
        mix = self._sensor.mixing(f)
        weighted = channel.whitening.back(np.c_[white, channel.daily]).T
        found = [sums_at(channel.time, x[:, None] * channel.shapes, f) for x in weighted]
        x, daily = np.split(np.stack(found, axis=1) @ mix, [1], axis=1)
        H = mix.conj().mT @ sums_at(self._lags, self._by_lag, f) @ mix
        S = mix.mT @ sums_at(self._both, self._by_sum, f) @ mix
        gram = np.block([[(H + S).real, (H + S).imag], [(S - H).imag, (H - S).real]]) / 2
        daily = np.concatenate([daily.real, daily.imag], axis=2)
        return np.c_[x[:, 0].real, x[:, 0].imag], gram - daily.mT @ daily, (daily**2).sum((1, 2))


class GridModes(NamedTuple):
    """The modes at every mass of a tier's grid, before the noise beside each is measured."""

    frequency: np.ndarray
    eigenvalues: np.ndarray  # a row each; 0 for modes that are too weak to count
    y: np.ndarray
    confused: np.ndarray  # whether the day's harmonics, or offsets and slopes, take the signal
    density: np.ndarray  # the model's noise in T/sqrt(Hz)


class Level:
    """What the same modes hold at the neighbouring masses, as a function of the mass.

    That includes whatever the noise model lacks: bumps, leakage, and noise that sensors share.
    """

    def __init__(self, modes: GridModes, spare: int, live: float) -> None:
        self._f, values, y = (x[modes.eigenvalues[:, -1] > 0] for x in modes[:3])
        masses = 1 / live / np.diff(modes.frequency[:2])[0]  # for each independent amplitude
        self._hole = round(_HOLE * masses)
        self._width = round((spare + 2 * _HOLE) * masses)
        power = (values * y**2).sum(axis=1) / values.sum(axis=1)
        usual = ndimage.median_filter(power, 1 + 2 * round(spare / 2 * masses))
        self._total = np.r_[0, np.minimum(power, _CLIP * usual).cumsum()]

    def __call__(self, f: Any) -> Any:
        """Return the mean power on both sides of some masses in Hz."""
        at = self._f.searchsorted(f)
        count = len(self._f)
        total = self._total
        first = np.clip(at - self._width // 2, 0, max(count - self._width, 0))
        ends = [first, at - self._hole, at + self._hole, first + self._width]
        a, b, c, d = np.clip(ends, 0, count)
        return (total[b] - total[a] + total[d] - total[c]) / (b - a + d - c)


class LowTier(Tier):
    """The sensors' bins at the masses from 4^number Hz, or those of one `witness`.

    With a mass in Hz as `near`, it serves that mass alone.
    """

    def __init__(
        self, data: Dataset, number: int, witness: str | None = None, near: float | None = None
    ) -> None:
        self.data = data
        self.bins = binned(data)
        self.low, top = tier_edges(number, self.bins.span)
        self.high = min(top, data.low_end)
        self._served = (near, near) if near else (self.low, self.high)
        series = [self.bins.witnesses[witness]] if witness else [*self.bins.sensors.values()]
        series = [x for x in (x.coarser(self.high) for x in series) if len(x.time)]
        if not series:
            raise InputError(f"no record is long enough for {self.high:g} Hz")
        noise = [fitted_noise(x, piece_sizes(x, self.low)) for x in series]
        self.templates = Templates(None if witness else data.signal, self.high / 2, series, noise)
        self.live = max(len(x.time) * x.step for x in series)
        self.spare = tier_spare(self.low, self.live)
        self._top = max(0.5 / x.step for x in series)

    @classmethod
    def at(cls, data: Dataset, f: float, witness: str | None = None) -> "LowTier":
        """Return the sensors' tier that holds a mass in Hz, or that of a witness."""
        if data.hours and f * DAY < _DAY_CYCLES:
            raise InputError(f"hours: a part of the day holds too few cycles of {f:.3g} Hz")
        number = tier_number(np.clip(f, binned(data).lowest, data.low_end * (1 - 1e-9)))
        if not data.is_whole:
            return cls(data, number, witness, f)
        return cls.open(data, number, witness) if witness else cls.open(data, number)

    @staticmethod
    def blocks(data: Dataset, low: float, high: float) -> Iterator[tuple[int, tuple, range]]:
        if low >= data.low_end:
            return
        bins = binned(data)
        check_coherent(data.signal, min(high, data.low_end), bins.span)
        for number in range(tier_number(low), tier_number(min(high, data.low_end)) + 1):
            foot, top = tier_edges(number, bins.span)
            first, last = np.ceil(np.divide([max(low, foot), min(top, data.low_end)], bins.step))
            numbers = range(int(first), int(min(last, high // bins.step + 1)))
            if numbers:
                yield number, (foot, top), numbers

    @staticmethod
    def frequencies(data: Dataset, numbers: range) -> np.ndarray:
        return binned(data).step * np.arange(numbers.start, numbers.stop)

    @cached_property
    def modes(self) -> GridModes:
        """Those of the masses that are served, and of enough beyond them to measure the noise."""
        reach = (self.spare + 2 * _HOLE) / self.live
        first, last = self._served
        low = min(first, max(first - reach, 1 / self.live))
        high = min(last + reach, self._top)
        step = self.bins.step
        return self._modes(
            step * np.arange(np.ceil(low / step), high / step + 1), self.templates.data
        )

    @cached_property
    def _products(self) -> list[_Products]:
        return [*map(_Products, self.templates.each)]

    def _modes(self, f: np.ndarray, white: np.ndarray) -> GridModes:
        batches = np.array_split(f, 1 + len(f) // max(_BATCH, len(white) // 8))
        parts = [self._batch(x, self.templates.split(white)) for x in batches]
        return GridModes(*map(np.concatenate, zip(*parts, strict=True)))

    def _batch(self, f: np.ndarray, white: list[np.ndarray]) -> GridModes:
        each = (sums.at(f, x) for sums, x in zip(self._products, white, strict=True))
        x, gram, taken = map(sum, zip(*each, strict=True))
        ideal, weight, total, fast = np.zeros((4, len(f)))
        for channel in self.templates.each:
            noise = channel.whitening.noise
            lines = np.add.outer(f, channel.offsets)
            power = (abs(channel.mixing(f)) ** 2).sum(axis=2) * 2 * noise.step
            ideal += (power / noise.spectrum(lines)).sum(axis=1)
            total += power.sum(axis=1)
            fast += (power * (abs(lines) * channel.series.record > _SEEN)).sum(axis=1)
            seconds = np.sum(channel.whitening.weights**2) * noise.step
            weight += abs(channel.gain(f)) ** 2 / noise.spectrum(f) * seconds
        values, vectors = np.linalg.eigh(gram)
        values = np.where(
            values > SMALLEST * np.maximum(values[:, -1:], _DRIFTS * ideal[:, None]), values, 0
        )
        y = np.einsum("fab,fa->fb", vectors, x) / np.sqrt(np.where(values > 0, values, np.inf))
        left = values.sum(axis=1)
        confused = (left <= _DAILY * (left + taken)) | (fast <= _DRIFTS * total)
        with np.errstate(divide="ignore"):
            return GridModes(f, values, y, confused, np.sqrt(self.live / weight))

    def peaks(self, level: np.ndarray, least: float) -> list[tuple[float, float]]:
        """Return the power and the mass of each peak above `least`, strongest first."""
        f = self.modes.frequency
        power = (self.modes.y**2).sum(axis=1) / level
        highest = power == ndimage.maximum_filter(power, 1 + 2 * _FINE)
        kept = highest & (power > least)
        return sorted(zip(power[kept].tolist(), f[kept].tolist(), strict=True), reverse=True)

    @cached_property
    def level(self) -> Level:
        """The noise power beside any mass, over the model's.

        Strong lines are first cut down to the noise, or they would leak through the gaps into it.
        """
        first = Level(self.modes, self.spare, self.live)
        rest = self.templates.data
        f = self.modes.frequency
        peaks = self.peaks(first(f), STRONG)[:_MOST_LINES]
        for _, mass in peaks:
            shapes = self.templates.modes(mass).pieces[0][1]
            y = rest @ shapes
            power = y @ y / first(mass)
            if power > STRONG:
                rest = rest - shapes @ y * (1 - np.sqrt(len(y) / power))
        return Level(self._modes(f[::_THINNED], rest), self.spare, self.live) if peaks else first

    def trials(self, f: float) -> np.ndarray:
        times = np.concatenate([x.time for x in self.templates.each])
        return trials_per_hertz(times) * self.bins.step

    def test(self, f: np.ndarray, partway: Path) -> dict[str, np.ndarray]:
        rows = self.modes.frequency.searchsorted(f - self.bins.step / 2)
        _, values, y, confused, density = (x[rows] for x in self.modes)
        level = self.level(f)
        values = values / level[:, None]
        powers = y**2 / level[:, None]

        fits = np.full((len(Estimates._fields), len(f)), np.nan)
        seen = np.flatnonzero(values.any(axis=1))
        kinds = kind_of(values[seen])
        for kind in np.unique(kinds).tolist():
            alike = seen[kinds == kind]
            for some in np.array_split(alike, 1 + len(alike) // _FITTED):
                R = np.full(len(some), self.spare)
                tables = Tables.of(powers[some], values[some], R, self.spare, dof=0.5)
                fits[:, some] = tables.fit(real_thresholds(kind, self.spare))
        found = Estimates(*fits)._asdict()
        found["noise"] = density * level**0.5
        flags = np.select([confused, np.isnan(found["g_limit"])], [Flag.CONFUSED, Flag.FAILED])
        found["flags"] = flags.astype(np.uint8)

        clean = np.flatnonzero(flags == 0)
        if len(clean):
            clean = np.unique(clean[np.linspace(0, len(clean) - 1, _LANDMARKS, dtype=int)])
        bands = np.reshape([self._expected(x[x > 0]) for x in values[clean]], (-1, len(SIGMAS)))
        return found | {"expected": np.c_[f[clean], found["noise"][clean], bands]}

    def _expected(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Return the limit that noise alone gives, at SIGMAS."""
        threshold = real_thresholds(int(kind_of(eigenvalues)), self.spare)
        toys = Spectrum(eigenvalues, self.spare, dof=0.5)
        return toys.expected(threshold, SIGMAS, np.random.default_rng(0), _TOYS)

    def likelihood(self, f: float) -> Likelihood:
        if f < self.bins.lowest - 1 / self.bins.span:  # a candidate's mass may lie a little below
            raise InputError(f"this data holds too few cycles below {self.bins.lowest:.6g} Hz")
        return measured_low(self.data.signal, f, self.templates, self.spare, float(self.level(f)))
