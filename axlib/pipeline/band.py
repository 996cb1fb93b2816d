"""A band's stored Fourier sums: where they lie, and what they make of a field."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import finufft
import numpy as np
from numpy.polynomial import Polynomial

from ..errors import InputError
from ..geometry import Site
from ..inference.window import Window, kaiser
from ..io.files import checksum, load_arrays, load_json
from ..io.records import MAX_BRIDGE, bridge_response
from ..kernels.fourier import NUFFT
from ..physics.response import Response
from .facts import Account
from .whitening import detrend_response, filter_response

PERIOD = 1.5  # one over the stored grid's spacing, in frames
SKIRT = 20  # bins over which a slice falls to zero; it then rings for a quarter of a frame
_TABULATED = 1025  # frequencies at which the processing's response is found; it is smooth
_MIRROR_MARGIN = 0.7  # detrending may leave so little of a line, which raises its mirror's share
LOWEST_STORED = 0.88  # of a band's foot: further down, the filters leave too much red noise
_TAPS = 10  # stored bins on each side that interpolate a row to 1e-5
_KAISER = 10  # the shape of their taper
_STRIP = 128  # bins that are read at once for that
_MAPPED = 128  # rows at a time, each under 0.5 MB: all that a map has read counts as memory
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
    rate: float  # Hz, and the other arguments of `filter_response`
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

    def filters(self, f: np.ndarray) -> np.ndarray:
        """Return the response of the halvings and the whitening, at frequencies in Hz."""
        return filter_response(self.rate, self.length, self.level, np.array(self.taps), f)


def band_file(folder: Path, band: int | str, kind: str) -> Path:
    """Return a band's "sums" as bare complex64, the "npz" that describes them, or their "crc".

    The checksum is written last.
    """
    return folder / f"band{band}.{kind}"


def stored_bands(folder: Path) -> list[int]:
    """Return the numbers of the bands that were finished in a folder, rising."""
    return sorted(int(path.stem.removeprefix("band")) for path in folder.glob("band*[0-9].crc"))


def band_numbers(low: float, high: float) -> range:
    """Return the octaves that a range in Hz touches."""
    return range(int(np.floor(np.log2(low))), int(np.ceil(np.log2(high))))


def is_sound(folder: Path, band: int | str) -> bool:
    """Return whether a band is stored whole. A power cut or a broken copy can spoil any file."""
    sums = band_file(folder, band, "sums")
    whole = sums.exists() and load_arrays(band_file(folder, band, "npz")) is not None
    return whole and load_json(band_file(folder, band, "crc")) == checksum(sums)


def stored_rows(folder: Path, layout: Layout, count: int) -> np.ndarray:
    """Return a band's `count` rows of sums, mapped from their file for as long as they are held."""
    path = band_file(folder, layout.band, "sums")
    try:
        return np.asarray(np.memmap(str(path), np.complex64, "r", shape=(count, layout.size)))
    except ValueError:
        raise InputError(f"{path} is cut short: run the search again to rebuild it") from None


def each_row(folder: Path, layout: Layout, count: int) -> Iterator[np.ndarray]:
    """Yield those rows, of which only a few are mapped at a time."""
    for first in range(0, count, _MAPPED):
        yield from stored_rows(folder, layout, count)[first : first + _MAPPED]


def seconds_by_row(intervals: np.ndarray) -> np.ndarray:
    """Return each row's live time."""
    return np.bincount(intervals["row"], intervals["stop"] - intervals["start"])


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
    response: Response
    sites: Sequence[Site] = ()  #: of its network: each sensor's, and then their responses' axes
    #: at a frequency, each row's share of the field at each site, unless it has just its own
    mix: Callable[[float], np.ndarray] | None = None
    #: and its share of each sensor's reading up to its own, if others were subtracted
    shares: Callable[[float], np.ndarray] | None = None
    whitening: Callable | None = None  #: a factor on the stored sums, by rows and frequencies
    hourly: Callable | None = None  #: a factor on the weights by time, which slices apply
    loud: Sequence[float] = ()  #: Hz of the lines that some mix in its network spreads widely
    breaks: Sequence[float] = ()  #: as in a `Window`
    dependent: bool = False  #: whether it still shares noise with another sensor

    @classmethod
    def open(cls, folder: Path, band: int, site: Site, response: Response) -> "Band | None":
        """Return a stored band, or None if no record was long enough for it."""
        stored = load_arrays(band_file(folder, band, "npz"))
        if stored is None:
            raise FileNotFoundError(f"the reduced data is missing: band {band} in {folder}")
        if "weight" not in stored:
            return None
        layout = Layout(*json.loads(str(stored["layout"])))
        kept = float(stored["kept"])
        shape = Polynomial(stored["shape"], stored["domain"])
        return cls(
            folder, layout, stored["intervals"], stored["weight"], kept, shape, site, response
        )

    @property
    def rows(self) -> np.ndarray:
        """The sums, with a row for each frame and sign of the gain."""
        return stored_rows(self.folder, self.layout, len(self.weight))

    def columns(self, rows: Any, first: int, size: int) -> np.ndarray:
        """Return so many bins of some rows, from bin `first`, with zero where none is stored."""
        x = self.layout
        a, b = np.clip([first, first + size], x.first, x.first + x.size)
        numbers = np.arange(len(self.weight))[rows]
        out = np.zeros((*numbers.shape, size), np.complex64)
        wanted = out.reshape(-1, size)[:, a - first : b - first]
        for i in range(0, numbers.size, _MAPPED):
            some = slice(i, i + _MAPPED)
            wanted[some] = self.rows[numbers.flat[some], a - x.first : b - x.first]
        if self.whitening:
            f = (first + np.arange(size)) / (PERIOD * x.frame)
            out *= self.whitening(rows, f).reshape(out.shape)
        return out

    def holds(self, f: float) -> bool:
        """Return whether the sums at a frequency in Hz are stored."""
        x = self.layout
        return _TAPS <= f * PERIOD * x.frame - x.first < x.size - _TAPS - 1

    def at(self, f: float) -> np.ndarray:
        """Return each row's sum at any frequency in Hz, with its phase at the row's origin."""
        place = f * PERIOD * self.layout.frame
        x = place % 1 - np.arange(1 - _TAPS, _TAPS + 1)
        number, a = divmod(int(place) + 1 - _TAPS, _STRIP)
        taps = np.sinc(x) * kaiser(x / _TAPS, _KAISER) * np.exp(-1j * np.pi * x)
        return _strip(self, number)[:, a : a + 2 * _TAPS] @ taps

    def row_times(self, rows: slice, count: int) -> np.ndarray:
        """Return so many even times across the period of each of some rows."""
        x = self.layout
        return np.add.outer(
            x.origin(self.frames[rows]), PERIOD * x.frame * np.arange(count) / count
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
    def live(self) -> np.ndarray:
        """Each row's seconds of data."""
        return seconds_by_row(self.intervals)

    @cached_property
    def middles(self) -> np.ndarray:
        """The mean time of each row's samples, or NaN if it has none."""
        x = self.intervals
        moment = np.bincount(x["row"], (x["stop"] - x["start"]) * (x["start"] + x["stop"]) / 2)
        return moment / np.where(self.live > 0, self.live, np.nan)

    def only(self, kept: np.ndarray) -> "Band":
        """Return the band with no weight on the rows that are not `kept`."""
        intervals = self.intervals.copy()
        gone = ~kept[self.intervals["row"]]
        intervals["stop"][gone] = intervals["start"][gone]
        return replace(self, intervals=intervals, weight=self.weight * kept)

    @cached_property
    def used(self) -> np.ndarray:
        """The intervals that hold samples."""
        return self.intervals[self.intervals["stop"] > self.intervals["start"]]

    @cached_property
    def window(self) -> Window:
        """The weights against time."""
        x = self.used
        weight = self.weight[x["row"]]
        if self.hourly:
            weight = weight * self.hourly((x["start"] + x["stop"]) / 2)
        return Window(x["start"].copy(), x["stop"].copy(), weight, None, self.breaks)

    def window_at(self, f: float) -> Window:
        """Return the weights against time, with the `mix` at a frequency."""
        return self.window._replace(mix=self.mix and self.mix(f)[self.used["row"]])

    def in_tesla(self, f: float) -> Window:
        """Return `window_at`, with weights near one over the noise density in T^2/Hz."""
        return self.window_at(f).scaled(abs(self.gain(f)) ** 2)

    @cached_property
    def _portions(self) -> np.ndarray:
        window = self.window
        return window.weight * (window.stop - window.start) / window.total

    @cached_property
    def _table(self) -> np.ndarray:
        """Frequencies, and there: the processing's amplitude, its phase and the mirror's bound."""
        x = self.layout
        intervals = self.used
        f = np.linspace(x.first, x.first + x.size, _TABULATED) / (PERIOD * x.frame)
        logs, which = np.unique(np.log(intervals["length"]).round(3), return_inverse=True)
        direct, mirror = detrend_response(np.outer(f, np.exp(logs)))
        shares = np.bincount(which, self._portions)
        total = x.filters(f)
        total *= bridge_response(self._portions @ intervals["bridged"], f / x.rate)
        total *= self.kept * (direct @ shares)
        return np.array([f, abs(total), np.unwrap(np.angle(total)), abs(mirror) @ shares])

    def flatten(self, f: Any) -> np.ndarray:
        """Return the factor that brings the stored noise density near 1."""
        return np.exp(-self.shape(np.log(np.clip(f, self.layout.low, self.layout.high))) / 2)

    def gain(self, f: Any) -> Any:
        """Return the complex factor from tesla to flattened data, at one frequency or several."""
        size, phase = (np.interp(f, self._table[0], column) for column in self._table[1:3])
        return size * np.exp(1j * phase) * self.flatten(f) * self.response(f)

    def mirror(self, f: np.ndarray, above: float) -> np.ndarray:
        """Return where a line's negative frequency leaks in by more than `above`, in amplitude."""
        if np.interp(f, *self._table[[0, 3]]).max() < above * _MIRROR_MARGIN:
            return np.zeros(len(f), bool)
        middle = float(np.median(f))
        intervals = self.used
        direct, mirror = detrend_response(middle * intervals["length"])
        times = 4 * np.pi * (intervals["middle"] - intervals["middle"].mean())
        terms = (self._portions * mirror).astype(complex)
        leak = finufft.nufft1d3(times, terms, np.ascontiguousarray(f), eps=1e-3, **NUFFT)
        return abs(leak) > above * (self._portions @ direct)


@lru_cache(16)
def _strip(band: Band, number: int) -> np.ndarray:
    """Return some bins of every row. Reading them costs no more than reading one."""
    return band.columns(slice(None), number * _STRIP, _STRIP + 2 * _TAPS)


@dataclass(frozen=True, eq=False)
class Reduced:
    """One channel as it is stored. It is small, and pickles."""

    folder: Path
    site: Site  # None for a witness
    response: Response
    lowest: float  # Hz: the masses that its bands serve
    highest: float
    account: Account
    files: dict[str, int] = field(default_factory=dict)  # the CRC-32s that a result lists

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.account["name"]

    @property
    def is_lock_in(self) -> bool:
        """Whether it keeps a lock-in's samples, in place of bands."""
        return "reference" in self.account["settings"]

    def stored(self, number: int) -> Band | None:
        """Return the band from 2^number Hz, or None if no record was long enough for it."""
        return Band.open(self.folder, number, self.site, self.response)

    def open(self, number: int) -> Band | None:
        """Return that band, without the rows that reach into a deaf time or across a break."""
        band = self.stored(number)
        breaks = self.account["breaks"]
        if not band or not (breaks or self.account["deaf"]):
            return band
        x = band.intervals
        kept = np.ones(len(band.weight), bool)
        for start, stop in self.account["deaf"]:
            kept[x["row"][(x["stop"] > start + 1) & (x["start"] < stop - 1)]] = False
        frame = band.layout.frame
        before = np.searchsorted(breaks, (x["start"] + x["stop"]) / 2)
        kept[x["row"][before != np.searchsorted(breaks, (x["frame"] + 0.5) * frame)]] = False
        return replace(band.only(kept), breaks=breaks) if kept.any() else None

    def band(self, number: int) -> Band:
        """Return that band, or refuse."""
        band = self.open(number)
        if band is None:
            raise InputError(f"{self.name}: no sound record is long enough for {2.0**number:g} Hz")
        return band
