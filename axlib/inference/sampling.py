"""A run at one mass as samples in time, which a reader can see and simulate.

There are two kinds: the complex envelope in short cells, and at a low mass the real field in bins.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from ..errors import InputError, expect
from ..geometry import F_EARTH
from ..physics import validity
from ..physics.signals import Signal, unit_of
from .exposure import Exposure
from .fits import Data
from .modes import SIDEBANDS, Basis
from .red_noise import RedNoise, Whitening
from .run import Run
from .series import (
    FEWEST_BINS,
    Series,
    bin_length,
    check_coherent,
    tier_edges,
    tier_number,
    tier_spare,
)
from .spectrum import normal
from .templates import Templates, piece_sizes
from .window import Cells, Window, extent, power, runs_of, typical

_ACCURACY = 2e-3  # of the first eigenvalue: cells that miss any by more are made shorter
_SHORTER = 1.25  # by this factor at a time
_ROUNDS = 3  # of adjusting the cells' length, since gaps leave some of them empty
_MOST_CELLS = 12_000  # a dense matrix of them takes 2.3 GB

_NODES = 40  # at which a noise curve is followed
_AT_LINES = 30  # times as closely at the line and its sidebands as elsewhere
_MISSED = 0.25  # of the power there, beyond which the noise model does not stand for the curve


def _require_small(count: int) -> None:
    if count > _MOST_CELLS:
        raise InputError(
            f"this run has {count:,} cells, too many for a dense matrix: take a "
            "shorter run or a lower mass. Fits and limits need no such matrix"
        )


def _cells(exposure: Exposure, basis: Basis) -> tuple[list[tuple[int, Cells]], np.ndarray]:
    """Return each sensor's number and cells in a segment, and the orthonormal modes on those.

    There is a cell for each mode and noise amplitude of a search, or more if that is too coarse.
    """
    windows = [window.between(basis.start, basis.stop) for window in exposure.windows]
    start, stop = extent(windows)
    live = sum(window.live for window in windows)
    size = len(basis.eigenvalues)
    wanted = size + exposure.spare * live / sum(window.live for window in exposure.windows)

    def cut(step: float) -> list[tuple[int, Cells]]:
        edges = np.linspace(start, stop, 2 + int((stop - start) / step))
        return [
            (i, windows[i].cells(np.union1d(edges, _jumps(windows[i])), i)) for i in basis.cells
        ]

    step = live / wanted
    for _ in range(_ROUNDS):
        step *= sum(len(cells.time) for _, cells in cut(step)) / wanted
        step = min(step, stop - start)
    root = np.sqrt(basis.eigenvalues / basis.eigenvalues[0])
    while True:
        shapes = np.concatenate([basis.on(cells) for _, cells in cut(step)])
        error = np.outer(root, root) * (shapes.conj().T @ shapes - np.eye(size))
        if len(shapes) > size and abs(error).max() < _ACCURACY:
            modes, R = np.linalg.qr(shapes)  # whose signs must stay those of a search's modes
            return cut(step), modes * np.sign(R.diagonal().real)
        step /= _SHORTER


def _jumps(window: Window) -> np.ndarray:
    """Return the times at which a window's mix changes by enough to need a new cell."""
    if window.mix is None:
        return window.start[:0]
    return window.start[1:][abs(np.diff(window.mix, axis=0)).max(axis=1) > _ACCURACY]


class EnvelopeCells:
    """The envelope in cells, by segment and then by sensor. `Likelihood` describes the members."""

    def __init__(self, exposure: Exposure, bases: Sequence[Basis], frequency: float) -> None:
        self._exposure = exposure
        self._frequency = frequency
        signal = exposure.signal
        # A scan's modes are those of a nearby mass, moved to this one's line.
        shift = (frequency - exposure.frequency) * signal.line_centre
        self._modes = []
        parts = []
        for own, modes in (_cells(exposure, basis) for basis in bases):
            parts += own
            time = np.concatenate([cells.time for _, cells in own])
            self._modes.append(modes * np.exp(2j * np.pi * shift * time)[:, None])
        self.times = np.concatenate([cells.time for _, cells in parts])
        self.sensors = np.concatenate([np.full(len(cells.time), i) for i, cells in parts])
        # A scan's weights make up for the signal's growth between their mass and this one.
        size = signal.tesla * validity.growth(signal, frequency, exposure.frequency)
        self.noise_variance = 2 * size**2 / np.concatenate([cells.weight for _, cells in parts])
        mix = np.array(
            [
                np.concatenate([cells.mix.get(i, 0j * cells.time) for _, cells in parts])
                for i in range(len(exposure.sites))
            ]
        )
        #: each site whose field is needed, and the times at which it is
        self.needed = [
            (site, self.times[share != 0])
            for site, share in zip(exposure.sites, mix, strict=True)
            if share.any()
        ]
        used = mix.nonzero()
        self._mix = sparse.csr_array((mix[used], (used[1], np.arange(len(used[1])))))

    @property
    def modes(self) -> np.ndarray:
        _require_small(len(self.times))
        return linalg.block_diag(*self._modes)

    def covariance(self) -> np.ndarray:
        _require_small(self._mix.shape[1])
        signal = self._exposure.signal
        points = np.concatenate([signal.points(*x, float(self.times[0])) for x in self.needed])
        K = np.transpose([signal.two_point(self._frequency, points, x[None]) for x in points])
        return 2 * signal.tesla**2 * (self._mix @ K @ self._mix.conj().T)

    def project(self, field: np.ndarray) -> Data:
        white = field / np.sqrt(self.noise_variance)
        parts = np.split(white, np.cumsum([*map(len, self._modes)])[:-1], axis=-1)
        y = np.concatenate([x @ U.conj() for x, U in zip(parts, self._modes, strict=True)], -1)
        rest = power(white).sum(axis=-1) - power(y).sum(axis=-1)
        return Data(y, rest, white.shape[-1] - y.shape[-1], field)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Return rows of noise in tesla."""
        return np.sqrt(self.noise_variance) * normal(rng, *shape, len(self.times))

    def seen(self, envelopes: np.ndarray, frequency: float) -> np.ndarray:
        """Return the samples of a signal at a mass in Hz, given its envelopes where `needed`."""
        offset = frequency - self._frequency
        steps = np.concatenate([np.diff(self.times[self.sensors == i]) for i in set(self.sensors)])
        if len(steps) and abs(offset) > 0.5 / np.median(steps):
            raise InputError(
                f"the axion is {abs(offset):.3g} Hz from the mass that is tested, and these cells "
                f"resolve {0.5 / np.median(steps):.3g} Hz: inject it into a search instead"
            )
        return (self._mix @ envelopes.T).T * np.exp(2j * np.pi * (offset * self.times % 1))


class RealBins:
    """The same for the real field in bins, with noise of `level` times its model's power."""

    def __init__(self, templates: Templates, frequency: float, level: float = 1) -> None:
        self._templates = templates
        self._frequency = frequency
        self._level = level
        ((_, self.modes, values),) = templates.modes(frequency).pieces
        if not len(values):
            raise InputError(f"these sensors see nothing of the signal at {frequency:g} Hz")
        self.eigenvalues = values / level
        self.needed = [(x.series.site, x.series.time) for x in templates.each]
        self.times = np.concatenate([time for _, time in self.needed])
        self.sensors = runs_of(np.array([len(time) for _, time in self.needed]))[0]
        scatter = [x.whitening.root[0, 0] / x.whitening.weights for x in templates.each]
        self.noise_variance = level * np.concatenate(scatter) ** 2

    def covariance(self) -> np.ndarray:
        _require_small(len(self.times))
        T = self._templates.templates(self._frequency)
        return T @ T.T

    def project(self, field: np.ndarray) -> Data:
        expect("field", field, np.isreal(field).all(), "a finite real number for each time")
        white = self._templates.white(field.real.T.astype(float)).T / np.sqrt(self._level)
        y = white @ self.modes
        rest = power(white).sum(axis=-1) - power(y).sum(axis=-1)
        return Data(y, rest / 2, (self._templates.freedom - y.shape[-1]) / 2, field)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        each = [
            x.whitening.colour(rng.normal(size=(len(x.time), *shape))) for x in self._templates.each
        ]
        return np.sqrt(self._level) * np.concatenate(each).T

    def seen(self, envelopes: np.ndarray, frequency: float) -> np.ndarray:
        gain = np.concatenate([x.gain(np.array([frequency])) for x in self._templates.each])
        carrier = np.exp(2j * np.pi * (frequency * self.times % 1))
        return (gain[self.sensors] * envelopes * carrier).real


def _noise(run: Run, sensor: int, frequency: float, step: float, size: int, unit: str) -> RedNoise:
    """Return the model that is nearest to a sensor's noise curve."""
    lines = abs(frequency + F_EARTH * SIDEBANDS).clip(1 / (size * step))
    known = {f: run.noise(f, unit)[sensor] ** 2 for f in lines}
    weight = [_AT_LINES] * len(known)
    for f in np.geomspace(1 / size, 0.5, _NODES) / step:
        try:
            known[f] = run.noise(f, unit)[sensor] ** 2
        except InputError:  # a table need not reach beyond the lines
            continue
    f, power = np.transpose([*known.items()])
    found = RedNoise.like(step, size, f, power, np.r_[weight, np.ones(len(f) - len(weight))])
    if abs(found.spectrum(f) / power - 1)[: len(weight)].max() > _MISSED:
        raise InputError(
            f"noise: at a mass as low as {frequency:g} Hz, the power across the line and its "
            "sidebands must be flat, or fall no faster than f^-4"
        )
    return found


def planned_templates(run: Run, signal: Signal, frequency: float) -> tuple[Templates, int]:
    """Return a planned run's templates at a low mass, and the number of its noise amplitudes."""
    span = float(np.ptp(np.concatenate(run.intervals)))
    check_coherent(signal, frequency, span)
    low, high = tier_edges(tier_number(frequency), span)
    series = []
    noise = []
    for i, (site, rows) in enumerate(zip(run.sites, run.intervals, strict=True)):
        step = bin_length(high, typical(np.diff(rows)[:, 0]))
        times = [np.arange(start + step / 2, stop - step / 4, step) for start, stop in rows]
        times = [x for x in times if len(x) >= FEWEST_BINS]
        sizes = np.array([*map(len, times)])
        ones = np.ones(sum(map(len, times)))
        series.append(
            Series(site, np.concatenate(times), 0 * ones, ones, sizes, step, np.ones_like)
        )
        sizes = piece_sizes(series[-1], low)
        model = _noise(run, i, frequency, step, int(sizes.max()), unit_of(signal))
        noise.append(Whitening(model, sizes))
    live = max(len(x.time) * x.step for x in series)
    return Templates(signal, frequency, series, noise), tier_spare(low, live)
