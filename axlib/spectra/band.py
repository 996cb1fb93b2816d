"""A band's stored Fourier sums: where they lie, and what they make of a field."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import finufft
import numpy as np
from isal.isal_zlib import crc32
from numpy.polynomial import Polynomial

from ..data.records import MAX_BRIDGE, bridge_response
from ..inference.window import NUFFT, Window
from ..physics.geometry import Site
from ..work.atomic import load_arrays, load_json
from . import whitening

PERIOD = 1.5  # one over the stored grid's spacing, in frames
SKIRT = 20  # bins over which a slice falls to zero; it then rings for a quarter of a frame
_TABULATED = 1025  # frequencies at which the processing's response is found; it is smooth
_MIRROR_MARGIN = 0.7  # detrending may leave so little of a line, which raises its mirror's share
INTERVAL = np.dtype(
    [(name, float) for name in ("start", "stop", "length", "middle")]  # the last two: its record's
    + [("frame", np.int64), ("row", np.int64), ("sign", np.int8), ("bridged", float, MAX_BRIDGE)]
)


class Layout(NamedTuple):
    """How a band was reduced."""

    band: int
    low: float  # Hz: the range that sets the weights
    high: float
    reach: float  # Hz beyond it that are stored too, for the noise beside a line
    frame: float  # s
    first: int  # the first stored bin, and how many there are
    size: int
    rate: float  # Hz, and the arguments of whitening.response
    length: float
    level: int
    taps: list[float]

    def origin(self, frame: Any) -> Any:
        """Return the time at which the phases of a frame's row are zero."""
        return (frame - (PERIOD - 1) / 2) * self.frame

    @property
    def frequencies(self) -> np.ndarray:
        """Those of the stored bins, in Hz."""
        return (self.first + np.arange(self.size)) / (PERIOD * self.frame)


def sums_path(folder: Path, band: int) -> Path:
    """Return the file of a band's rows, as bare complex64."""
    return folder / f"band{band}.sums"


def weights_path(folder: Path, band: int) -> Path:
    """Return the file that describes those rows."""
    return folder / f"band{band}.npz"


def seal_path(folder: Path, band: int) -> Path:
    """Return the file that holds the rows' checksum. It is written last."""
    return folder / f"band{band}.crc"


def stored_bands(folder: Path) -> list[int]:
    """Return the numbers of the bands that were finished in a folder, rising."""
    return sorted(int(path.stem.removeprefix("band")) for path in folder.glob("band*.crc"))


def checksum(path: Path) -> int:
    """Return a file's CRC-32."""
    total = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            total = crc32(block, total)
    return total


def is_sound(folder: Path, band: int) -> bool:
    """Return whether a band is stored whole. A power cut or a broken copy can spoil any file."""
    seal, sums = load_json(seal_path(folder, band)), sums_path(folder, band)
    if seal is None or not sums.exists() or load_arrays(weights_path(folder, band)) is None:
        return False
    return seal == checksum(sums)


def mapped(folder: Path, layout: Layout, first: int, last: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield rows in batches, each with its first row's number, so that little is mapped at once."""
    path, batch = sums_path(folder, layout.band), 1 + 2**23 // layout.size
    for row in range(first, last, batch):
        shape = min(batch, last - row), layout.size
        yield row, np.asarray(np.memmap(path, np.complex64, "r", 8 * row * layout.size, shape))


@dataclass(frozen=True, eq=False)
class Band:
    """One sensor's sums over an octave, X(f) = sqrt(2) sum of w d exp(-2 pi i f t) dt.

    A field B in tesla enters d as ``gain(f) B``, and the noise has a variance near the integral
    of w.
    """

    folder: Path
    layout: Layout
    intervals: np.ndarray  # of dtype INTERVAL
    weight: np.ndarray  # of each row
    kept: float
    shape: Polynomial  # the log of the stored noise density, against log f
    site: Site
    response: Callable[[np.ndarray], np.ndarray]
    #: if other sensors were subtracted: at a frequency, each row's share of each sensor's field
    mix: Callable[[float], np.ndarray] | None = None
    loud: Sequence[float] = ()  #: Hz of the lines that some mix in its network spreads widely

    @classmethod
    def open(
        cls, folder: Path, band: int, site: Site, response: Callable[[np.ndarray], np.ndarray]
    ) -> "Band | None":
        """Return a stored band, or None if no record was long enough for it."""
        stored = load_arrays(weights_path(folder, band))
        if stored is None:
            raise FileNotFoundError(f"the reduced data is missing: {weights_path(folder, band)}")
        if "weight" not in stored:
            return None
        layout, kept = Layout(*json.loads(str(stored["layout"]))), float(stored["kept"])
        shape = Polynomial(stored["shape"], stored["domain"])
        return cls(
            folder, layout, stored["intervals"], stored["weight"], kept, shape, site, response
        )

    def per_row(self, field: str) -> np.ndarray:
        """Return each row's "frame" or "sign"."""
        values = np.zeros(len(self.weight), int)
        values[self.intervals["row"]] = self.intervals[field]
        return values

    @cached_property
    def frames(self) -> np.ndarray:
        """Each row's frame."""
        return self.per_row("frame")

    @cached_property
    def middles(self) -> np.ndarray:
        """The mean time of each row's samples, or NaN if it has none."""
        x, count = self.intervals, len(self.weight)
        live = np.bincount(x["row"], lengths := x["stop"] - x["start"], count)
        moment = np.bincount(x["row"], lengths * (x["start"] + x["stop"]) / 2, count)
        return moment / np.where(live > 0, live, np.nan)

    def only(self, kept: np.ndarray) -> "Band":
        """Return the band with no weight on the rows that are not `kept`."""
        intervals, gone = self.intervals.copy(), ~kept[self.intervals["row"]]
        intervals["stop"][gone] = intervals["start"][gone]
        return replace(self, intervals=intervals, weight=self.weight * kept)

    @cached_property
    def _used(self) -> tuple[np.ndarray, np.ndarray]:
        """The intervals that hold samples, and their weights."""
        used = self.intervals[self.intervals["stop"] > self.intervals["start"]]
        return used, self.weight[used["row"]]

    @cached_property
    def window(self) -> Window:
        """The weights against time."""
        intervals, weight = self._used
        return Window(intervals["start"].copy(), intervals["stop"].copy(), weight)

    def window_at(self, f: float) -> Window:
        """Return the weights against time, with the `mix` at a frequency."""
        return self.window._replace(mix=self.mix and self.mix(f)[self._used[0]["row"]])

    def in_tesla(self, f: float) -> Window:
        """Return `window_at`, with weights near one over the noise density in T^2/Hz."""
        return self.window_at(f).scaled(abs(self.gain(np.array([f]))[0]) ** 2)

    @cached_property
    def _shares(self) -> np.ndarray:
        window = self.window
        return window.weight * (window.stop - window.start) / window.total

    @cached_property
    def _table(self) -> np.ndarray:
        """Frequencies, and there: the processing's amplitude, its phase and the mirror's bound."""
        x, intervals = self.layout, self._used[0]
        f = np.linspace(x.first, x.first + x.size, _TABULATED) / (PERIOD * x.frame)
        logs, which = np.unique(np.log(intervals["length"]).round(3), return_inverse=True)
        direct, mirror = whitening.detrend_response(np.outer(f, np.exp(logs)))
        shares = np.bincount(which, self._shares)
        total = whitening.response(x.rate, x.length, x.level, np.array(x.taps), f)
        total *= bridge_response(self._shares @ intervals["bridged"], f / x.rate)
        total *= self.kept * (direct @ shares)
        return np.array([f, abs(total), np.unwrap(np.angle(total)), abs(mirror) @ shares])

    def flatten(self, f: np.ndarray) -> np.ndarray:
        """Return the factor that brings the stored noise density near 1."""
        return np.exp(-self.shape(np.log(np.clip(f, self.layout.low, self.layout.high))) / 2)

    def gain(self, f: np.ndarray) -> np.ndarray:
        """Return the complex factor from tesla to flattened data."""
        size, phase = (np.interp(f, self._table[0], column) for column in self._table[1:3])
        return size * np.exp(1j * phase) * self.flatten(f) * self.response(f)

    def size(self, f: np.ndarray) -> np.ndarray:
        """Return the magnitude of `gain`, sooner."""
        return np.interp(f, *self._table[:2]) * self.flatten(f) * abs(self.response(f))

    def mirror(self, f: np.ndarray, above: float) -> np.ndarray:
        """Return where a line's negative frequency leaks in by more than `above`, in amplitude."""
        if np.interp(f, *self._table[[0, 3]]).max() < above * _MIRROR_MARGIN:
            return np.zeros(len(f), bool)
        middle, intervals = float(np.median(f)), self._used[0]
        direct, mirror = whitening.detrend_response(middle * intervals["length"])
        times = 4 * np.pi * (intervals["middle"] - intervals["middle"].mean())
        terms = (self._shares * mirror).astype(complex)
        leak = finufft.nufft1d3(times, terms, np.ascontiguousarray(f), eps=1e-3, **NUFFT)
        return abs(leak) > above * (self._shares @ direct)
