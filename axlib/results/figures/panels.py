"""The four panels of a channel's `History`."""

from typing import Any

import numpy as np

from ..prefixes import scaled
from .axes import BLUE, GREEN, RED, decimal_ticks

_CURVES = 3  # octaves whose weights are drawn


def draw(figure: Any, history: Any, x: np.ndarray, label: str) -> None:
    """Fill a figure, given the edges of the bins of time and a label for them."""
    axes = figure.subplots(4, sharex=True, height_ratios=[3, 4, 3, 3])
    for panel, ax in zip((_series, _spectrogram, _weights, _cuts), axes, strict=True):
        panel(ax, history, x)
    ax.set(xlim=(x[0], x[-1]), xlabel=label)
    figure.align_ylabels(axes)


def for_page(ax: Any, history: Any, x: np.ndarray, label: str) -> None:
    """Draw the panels in place of some axes."""
    (figure := ax.figure).delaxes(ax)
    figure.subplots_adjust(hspace=0.27)
    draw(figure, history, x, label)


def _legend(ax: Any) -> None:
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "borderpad": 0.1}
    ax.legend(ncols=4, fontsize=8, columnspacing=1, handlelength=1.2, **place)


def _series(ax: Any, h: Any, x: np.ndarray) -> None:
    size, name = scaled(np.r_[h.low, h.high], h.unit)
    low, mean, high = (y.repeat(2) / size for y in (h.low, h.mean, h.high))
    ends = np.c_[x[:-1], x[1:]].ravel()
    ax.fill_between(ends, low, high, color=BLUE, alpha=0.3, lw=0)
    ax.plot(ends, mean, color=BLUE, lw=0.8)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel(f"series [{name}]")


def _spectrogram(ax: Any, h: Any, x: np.ndarray) -> None:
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


def _weights(ax: Any, h: Any, x: np.ndarray) -> None:
    used = np.flatnonzero(np.isfinite(h.weight).any(axis=0))
    for i in used[np.linspace(0, len(used) - 1, min(len(used), _CURVES)).astype(int)]:
        label = f"{h.octaves[i]:.2g} to {2 * h.octaves[i]:.2g} Hz"
        ax.stairs(h.weight[:, i], x, baseline=None, lw=1, label=label)
    top = np.max(h.weight, where=np.isfinite(h.weight), initial=1.5)
    ax.set(ylim=(0, 1.05 * top), ylabel="weight")
    if len(used):
        _legend(ax)


def _cuts(ax: Any, h: Any, x: np.ndarray) -> None:
    ax.stairs(100 * h.live, x, fill=True, color="0.85", label="has data")
    middles = (x[1:] + x[:-1]) / 2
    for (reason, share), color in zip(h.cuts.items(), (GREEN, RED), strict=True):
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
