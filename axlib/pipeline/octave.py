"""The masses of one band, in the sensors that cover them."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, ndimage

from ..errors import InputError
from ..geometry import DAY, F_EARTH
from ..inference.exposure import axes
from ..inference.likelihood import Likelihood
from ..inference.sidebands import FEWEST_SPARE, plan_sidebands
from ..inference.spectrum import SIGMAS, Spectrum
from ..inference.trials import per_mass
from ..inference.window import power
from ..io.files import load_arrays, save_arrays
from .band import Band, is_sound
from .block import Block, State
from .dataset import AGAIN, Dataset, Group
from .facts import Flag
from .hours import by_hour
from .tasks import once
from .tier import Tier

LEVEL = 0.95  # of a candidate's interval
SOLAR_FRAME = DAY / 10  # s: longer frames blur the time of day
_TURN = 0.06  # of the sensors' mixed axes across a block: its ends are then within 3% of its middle
_PROBES = 3  # places in a block at which that is measured, beside a response table's own,
_MOST_PROBES = 200  # of which so many serve
_CHECKPOINT = 1.5  # seconds of work on a block between saves, each of which takes about 0.02
_ROUNDING = 1e-9  # a mass may sit on a block's edge
_THRESHOLDS, _EXPECTED, _TRIALS = range(3)  # with a block's number, these seed its toys


class Octave(Tier):
    """The chosen rows of a group's bands, without the noise that they share."""

    def __init__(self, data: Dataset, group: Group, bands: Sequence[Band] = ()) -> None:
        """Work out the noise amplitudes. Any `bands` take the place of the group's."""
        if not group.sensors:
            raise InputError("no sensor covers these masses")
        self.data = data
        self.group = group
        self.sensors = [data.sensors[i] for i in group.sensors]
        self.bands = bands or data.bands(group)[0]
        self.toys = once(self._toys)
        self._pieces = once(self._cut)
        self.plans = []
        self._scanned = []
        for sensor, stored in zip(self.sensors, self.bands, strict=True):
            if not stored.weight.any():
                raise InputError(
                    f"{sensor.name} has too little data at these times: leave it out of sensors"
                )
            band = by_hour(stored)
            self._scanned.append(band)
            x = band.layout
            plan = plan_sidebands(band.window, x.frame, data.signal.halo, x.high, x.reach)
            if plan.size < FEWEST_SPARE:
                raise InputError(
                    f"{sensor.name} has too little data near {x.low:g} Hz: only {plan.size} "
                    "amplitudes beside a line are left to measure the noise"
                )
            self.plans.append(plan)

    @classmethod
    def at(cls, data: Dataset, f: float) -> "Octave":
        """Return the octave of a mass in Hz, in the sensors that ran at the chosen times."""
        block = data.grid.block(f)
        group = data.group(block)
        if not all(is_sound(x.folder, group.band) for x in data.members(group)):
            raise InputError(
                f"the sums from {2.0**group.band:g} to {2.0 ** (group.band + 1):g} Hz are missing "
                f"or damaged: {AGAIN}"
            )
        if data.is_whole:
            data.bands(group)  # which rebuilds whatever was lost of its own work
            return cls.open(data, group)

        def chosen(band: Band) -> np.ndarray:
            return (band.weight > 0) & data.chosen(band.middles, band.site)

        bands = {data.sensors[i].name: data.sensors[i].band(group.band) for i in group.sensors}
        frame = max(band.layout.frame for band in bands.values())
        if data.hours and frame > SOLAR_FRAME:
            raise InputError(
                f"hours: near {2.0**group.band:.3g} Hz the sums are kept in frames of "
                f"{frame / 3600:.3g} h, which is too long to tell the time of day"
            )
        running = [name for name, band in bands.items() if chosen(band).any()]
        if not running:
            raise InputError(
                "no data lies in these intervals and hours. Data is chosen in whole frames of "
                f"{frame:g} s, each by its middle"
            )
        data = data.select(sensors=running)
        group = data.group(block)
        return cls(data, group, [band.only(chosen(band)) for band in data.bands(group)[0]])

    @staticmethod
    def blocks(data: Dataset, low: float, high: float) -> Iterator[tuple[Group, tuple, range]]:
        numbers = data.grid.indices(max(low, data.low_end), high)
        for block, own in data.grid.blocks(numbers).items():
            yield data.group(block), data.grid.edges(block), own

    @staticmethod
    def frequencies(data: Dataset, numbers: range) -> np.ndarray:
        return data.grid.frequencies(numbers)

    def _cut(self, block: int) -> np.ndarray:
        """Return a block's ends in Hz as far as the sensors support it, and any cuts between.

        A resonance, or a delay between two sensors that share noise, turns the axis with the mass.
        Only a part of a block may then share one basis.
        """
        low, high = self.data.grid.edges(block)
        low = max(low, *(x.lowest for x in self.sensors))
        high = min(high, *(x.highest for x in self.sensors))
        if not any(band.mix for band in self.bands):
            return np.array([low, high])
        tabled = [x.response.table[0] for x in self.bands if x.response.general]
        f = np.unique(np.concatenate([np.linspace(low, high, _PROBES), *tabled]).clip(low, high))
        f = f[np.unique(np.linspace(0, len(f) - 1, _MOST_PROBES, dtype=int))]
        rates = ndimage.maximum_filter1d([*map(self._turning, f)], 2 * _PROBES - 1)
        turned = integrate.cumulative_trapezoid(rates + 1e-9, f, initial=0)
        return np.interp(np.linspace(0, turned[-1], 2 + int(turned[-1] / _TURN)), turned, f)

    def _turning(self, f: float) -> float:
        """Return by what share the axes change for each Hz."""
        step = F_EARTH / 10
        size = change = 0.0
        for i, band in enumerate(self.bands):
            window = band.in_tesla(f)
            a, b = (axes(band.sites, i, x.mix) for x in (window, band.window_at(f + step)))
            size += window.scaled(power(a).sum(axis=1)).total
            change += window.scaled(power(b - a).sum(axis=1)).total
        return np.sqrt(change / size) / step

    def between(self, low: float, high: float) -> Block:
        """Return the data of some masses in Hz that share a basis."""
        return Block(self._scanned, self.plans, self.data.signal, low, high)

    def block(self, number: int, f: float | None = None) -> Block:
        """Return a block of the grid. If it is in pieces, return the middle one or a mass's."""
        edges = self._pieces(number)
        i = len(edges) // 2 - 1 if f is None else edges[1:-1].searchsorted(f)
        return self.between(edges[i], edges[i + 1])

    @cached_property
    def middle(self) -> int:
        """The block whose toys stand for the whole octave."""
        blocks = self.group.band * self.data.grid.per_octave + np.arange(self.data.grid.per_octave)
        own = [j for j in blocks.tolist() if self.data.group(j) == self.group]
        return own[len(own) // 2]

    def _toys(self, block: int) -> Spectrum:
        return self.block(block).exposure.spectrum()

    def _kept(self, name: str, work: Callable[[], dict]) -> dict[str, np.ndarray]:
        """Return some arrays, which are worked out once and kept on disk."""
        path = (self.data.toys or self.data.folder) / f"{name}.npz"
        found = load_arrays(path)
        if found is None:
            found = work()
            save_arrays(path, found)
        return found

    def calibrate(self) -> dict[str, np.ndarray]:
        """Return the limit's "threshold" on GRID, and the "expected" limits for a norm of 1."""

        def work() -> dict:
            toys = self.toys(self.middle)
            threshold = toys.thresholds(_rng(self.middle, _THRESHOLDS))
            expected = toys.expected(threshold, SIGMAS, _rng(self.middle, _EXPECTED))
            return {"threshold": threshold, "expected": expected * toys.norm**0.5}

        return self._kept(f"toys{self.group}", work)

    def two_sided(self) -> np.ndarray:
        """Return the thresholds on GRID of the interval at LEVEL."""
        rng = np.random.default_rng(self.group.band % 2**32)
        return self._kept(
            f"interval{self.group}", lambda: {"t": self.toys(self.middle).two_sided(LEVEL, rng)}
        )["t"]

    def trials(self, f: float) -> np.ndarray:
        block = self.data.grid.block(f)
        return self._kept(
            f"trials{block}", lambda: {"each": per_mass(self.toys(block), _rng(block, _TRIALS))}
        )["each"]

    def test(self, f: np.ndarray, partway: Path) -> dict[str, np.ndarray]:
        saved = time.monotonic()

        def checkpoint(state: State) -> None:
            nonlocal saved
            if time.monotonic() - saved > _CHECKPOINT:
                save_arrays(partway, state)
                saved = time.monotonic()

        number = self.data.grid.block(f[len(f) // 2])
        parts = [
            x for x in np.split(f, f.searchsorted(self._pieces(number)[1:-1], "right")) if len(x)
        ]
        resume = (load_arrays(partway), checkpoint) if len(parts) == 1 else ()
        done = [self._test(self.block(number, x[0]), x, *resume) for x in parts]
        return {name: np.concatenate([x[name] for x in done]) for name in done[0]}

    def _test(self, block: Block, f: np.ndarray, *resume: Any) -> dict[str, np.ndarray]:
        """Do as `test` does, for masses that share a basis."""
        calibration = self.calibrate()
        tables = block.tables(f, *resume)
        found = tables.fit(calibration["threshold"])._asdict()
        found["noise"] = block.noise_density(block.variance(f), f)
        outside = (f < block.low * (1 - _ROUNDING)) | (f > block.high * (1 + _ROUNDING))
        failed = outside | ~np.isfinite(found["g_limit"])
        for column in found.values():
            column[failed] = np.nan
        found["flags"] = block.flags(f)
        found["flags"][failed] |= int(Flag.FAILED)

        rows = block.landmarks(f)
        variance = block.variance(f[rows])
        if not len(rows):
            rows = np.array([len(f) // 2])
            variance = np.ones(1)
        norm = np.asarray(tables.scale)[rows] * np.exp(tables.shift) / variance
        limits = np.outer(norm**-0.5, calibration["expected"])
        found["expected"] = np.c_[f[rows], block.noise_density(variance, f[rows]), limits]
        return found

    def likelihood(self, f: float) -> Likelihood:
        known = {None: self.calibrate()["threshold"]} if self.data.is_whole else {}
        return self.block(self.data.grid.block(f), f).likelihood(f, known)


def _rng(block: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([block % 2**32, purpose])
