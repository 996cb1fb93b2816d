"""What a search used, against time: the series, the cuts, the noise and the weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..physics.geometry import DAY, gps, utc
from .plots import decimal_ticks
from .summary import field

CAPTION = (
    "From the top: the series after the gain and the cuts, as each bin's mean and range; its "
    "spectrogram in the octaves that are searched; the weight of each time, over its mean; and the "
    "share of the time that has data or was cut. A sensor's shared noise is subtracted from the "
    "two middle panels. A time with a great weight decides the limits, so make sure that the "
    "sensor worked then."
)
_BLUE, _RED, _GREEN = "#0072B2", "#D55E00", "#009E73"
_CURVES = 3  # octaves whose weights are drawn


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """One channel in even bins of time. Arrays have a row for each, with NaN where no data is."""

    unit: str  #: of the series: "T" for a sensor, and "" for a witness
    time: np.ndarray  #: each bin's middle, in GPS seconds
    low: np.ndarray  #: the least sample, after the gain and the cuts
    mean: np.ndarray  #: the mean of the samples
    high: np.ndarray  #: the greatest sample
    live: np.ndarray  #: the share of the bin that has samples, with those that bridge short gaps
    cuts: dict[str, np.ndarray]  #: the shares that were cut as "stuck" and as "spikes"
    records: np.ndarray  #: how many records begin: after a gap, a step or a flip of the gain
    frequency: np.ndarray  #: the middle of each column of `noise`, in Hz
    #: the spectrogram in `unit`/sqrt(Hz), with the response divided out and shared noise subtracted
    noise: np.ndarray
    octaves: np.ndarray  #: the foot in Hz of each column of `weight`
    weight: np.ndarray  #: what the likelihood gives each time, over its mean in that octave

    def __repr__(self) -> str:
        return f"History({len(self.time)} bins of {self.time[1] - self.time[0]:g} s)"

    def plot(self, figure: Any = None) -> Any:
        """Draw the four panels on a matplotlib figure, or on a new one, and return it."""
        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure(figsize=(7, 7.5), layout="constrained")
        axes = figure.subplots(4, sharex=True, height_ratios=[3, 4, 3, 3])
        step, origin = self.time[1] - self.time[0], utc(self.time[0])[:10]
        edges = np.r_[self.time, self.time[-1] + step] - step / 2
        unit, word = (DAY, "days") if np.ptp(edges) > 2 * DAY else (3600, "hours")
        x = (edges - gps(origin)) / unit
        for draw, ax in zip((_series, _spectrogram, _weights, _cuts), axes, strict=True):
            draw(ax, self, x)
        ax.set(xlim=(x[0], x[-1]), xlabel=f"{word} from {origin} 00:00 UTC")
        figure.align_ylabels(axes)
        return figure


def draw(ax: Any, history: History) -> None:
    """Draw the panels of a page, in place of some axes."""
    (figure := ax.figure).delaxes(ax)
    figure.subplots_adjust(hspace=0.27)
    history.plot(figure)


def scaled(values: np.ndarray, unit: str) -> tuple[float, str]:
    """Return the size of the unit that suits some values, and its name."""
    size = np.max(abs(values), where=np.isfinite(values), initial=0)
    if not unit or not size:
        return 1.0, unit or "its unit"
    number, name = field(size).split()
    return 10 ** np.rint(np.log10(size / float(number))), name


def _legend(ax: Any) -> None:
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "borderpad": 0.1}
    ax.legend(ncols=4, fontsize=8, columnspacing=1, handlelength=1.2, **place)


def _series(ax: Any, h: History, x: np.ndarray) -> None:
    size, name = scaled(np.r_[h.low, h.high], h.unit)
    low, mean, high = (y.repeat(2) / size for y in (h.low, h.mean, h.high))
    ends = np.c_[x[:-1], x[1:]].ravel()
    ax.fill_between(ends, low, high, color=_BLUE, alpha=0.3, lw=0)
    ax.plot(ends, mean, color=_BLUE, lw=0.8)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel(f"series [{name}]")


def _spectrogram(ax: Any, h: History, x: np.ndarray) -> None:
    ax.set_ylabel("frequency [Hz]")
    if len(h.frequency) < 2 or not (h.noise > 0).any():
        ax.text(0.5, 0.5, "no octave is searched", ha="center", transform=ax.transAxes)
        return
    low, high = np.quantile(h.noise[h.noise > 0], [0.005, 0.999])
    (size, name), half = scaled(np.array(high), h.unit), (h.frequency[1] / h.frequency[0]) ** 0.5
    y = np.r_[h.frequency / half, h.frequency[-1] * half]
    limits = {"vmin": low / size, "vmax": max(high, 3 * low) / size}
    mesh = ax.pcolormesh(x, y, h.noise.T / size, norm="log", rasterized=True, **limits)
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes([1.02, 0, 0.025, 1]))
    bar.set_label(f"noise [{name}/√Hz]")
    decimal_ticks(bar.ax.yaxis)
    if y[-1] > 5 * y[0]:
        ax.set_yscale("log")
        decimal_ticks(ax.yaxis)


def _weights(ax: Any, h: History, x: np.ndarray) -> None:
    used = np.flatnonzero(np.isfinite(h.weight).any(axis=0))
    for i in used[np.linspace(0, len(used) - 1, min(len(used), _CURVES)).astype(int)]:
        label = f"{h.octaves[i]:.2g} to {2 * h.octaves[i]:.2g} Hz"
        ax.stairs(h.weight[:, i], x, baseline=None, lw=1, label=label)
    top = np.max(h.weight, where=np.isfinite(h.weight), initial=1.5)
    ax.set(ylim=(0, 1.05 * top), ylabel="weight")
    if len(used):
        _legend(ax)


def _cuts(ax: Any, h: History, x: np.ndarray) -> None:
    ax.stairs(100 * h.live, x, fill=True, color="0.85", label="has data")
    middles = (x[1:] + x[:-1]) / 2
    for (reason, share), color in zip(h.cuts.items(), (_GREEN, _RED), strict=True):
        cut = share > 0
        ax.plot(middles[cut], 100 * share[cut], ".", color=color, ms=3, label=f"cut: {reason}")
    begun = middles[h.records > 0]
    ax.plot(begun, 0 * begun + 220, "|", color="0.3", ms=4, mew=0.5, label="a record begins")
    shares = np.concatenate([*h.cuts.values()])
    ax.set(yscale="log", ylim=(40 * shares.min(where=shares > 0, initial=0.02), 400))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.set_ylabel("time [%]")
    _legend(ax)
