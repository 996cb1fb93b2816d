"""Draw a result on given axes. No text of the user's enters a figure."""

from __future__ import annotations

from itertools import cycle, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from ..physics.coupling import EV_PER_HZ
from ..physics.errors import InputError
from ..scan.flags import Flag
from . import published as collection
from . import summary
from .contents import Contents, parts
from .exclusion import Exclusion
from .finishing import gain_uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_BINS = 600  # across a plot, each about a pixel wide
_BLUE, _RED, _GREEN, _YELLOW = "#0072B2", "#D55E00", "#009E73", "#F0E442"
_PART = 2**16  # masses that are counted at a time, in the processor's cache
_FAR = 3000  # a published limit so much weaker than ours and the best other is not drawn
_OTHERS = "k", "#CC79A7", "#E69F00", _GREEN, "0.45", _RED


class Binned(NamedTuple):
    """Values gathered in bins of frequency. A bin without any holds NaN."""

    frequency: np.ndarray  # the geometric mean of the first and last that have a value
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def binned(f: np.ndarray, values: np.ndarray, keep: np.ndarray, cuts: np.ndarray) -> Binned:
    """Return the extremes and median of the kept, finite values, parting `f` at `cuts`."""
    rows = np.full((len(cuts) + 1, 4), np.nan)
    parts = (np.split(column, f.searchsorted(cuts)) for column in (f, values, keep))
    for row, x, y, kept in zip(rows, *parts, strict=True):
        if (good := kept & np.isfinite(y)).any():
            ends, y = x[[good.argmax(), -1 - good[::-1].argmax()]], y[good]
            y.partition(half := len(y) // 2)  # numpy's median is several times slower
            median = (y[half] + y[: len(y) - half].max()) / 2
            row[:] = np.sqrt(ends.prod()), y.min(), median, y.max()
    return Binned(*rows.T)


def _pixels(result: Contents, count: int) -> np.ndarray:
    """Return the edges of logarithmic bins. Low masses are sparser, and so get wider ones."""
    edges = np.geomspace((f := result.frequency)[0], f[-1], count + 1)
    searched = np.any([(a < edges[:-1]) & (edges[1:] < b) for a, b in result.ranges], axis=0)
    empty = searched & (np.diff(f.searchsorted(edges)) == 0)
    return edges[np.r_[~empty, True]]


def decimal_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, at 2 and 5 too if it is short."""

    def minor(x: float, _: Any) -> str:
        low, high = axis.get_view_interval()
        return f"{x:g}" if high < 60 * low and f"{x:.0e}"[0] in "25" else ""

    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(minor)
    axis.set_tick_params(which="minor", pad=5)


def _scale(ax: Axes, low: float, high: float, wide: bool) -> None:
    """Choose the ticks of a frequency or mass. A narrow range has long labels, so it gets few."""
    if wide:
        ax.set_xscale("log")
        decimal_ticks(ax.xaxis)
    elif ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4 if high > 1.01 * low else 3)
        ax.ticklabel_format(axis="x", style="plain", useOffset=False)


def _frequency_axis(ax: Axes, f: np.ndarray) -> None:
    _scale(ax, f[0], f[-1], f[-1] > 4 * f[0])
    ax.update_datalim([(f[0], 1), (f[-1], 1)], updatey=False)
    ax.autoscale_view()
    ax.set_xlabel("frequency [Hz]")


def mass_axis(ax: Axes) -> None:
    """Add the mass along the top."""
    top, (low, high) = ax.twiny(), np.multiply(ax.get_xlim(), EV_PER_HZ / 1e-15)
    _scale(top, low, high, ax.get_xscale() == "log")
    top.set(xlim=(low, high), xlabel="mass [feV]")
    top.spines["top"].set_visible(True)


def _curve(
    ax: Axes, result: Contents, values: np.ndarray, keep: np.ndarray, name: str, **style: Any
) -> None:
    """Draw each value if there are few, and otherwise each bin's median and extremes."""
    if len(f := result.frequency) <= 2 * _BINS:
        marker = "." if len(f) < 100 else ""
        gaps = [part.start for part in parts(result)[1:]]
        y = np.insert(np.where(keep, values, np.nan), gaps, np.nan)  # no line between two ranges
        ax.plot(np.insert(f, gaps, f[gaps]), y, marker=marker, lw=1, label=name, **style)
    else:
        bins = binned(f, values, keep, _pixels(result, _BINS)[1:-1])
        (line,) = ax.plot(bins.frequency, bins.median, lw=1, label=f"median {name}", **style)
        shade: dict = {"color": line.get_color(), "alpha": 0.25, "lw": 0.6, "zorder": 0.9}
        ax.fill_between(bins.frequency, bins.low, bins.high, label="range over masses", **shade)
    if (values[keep] > 0).any():
        ax.set_yscale("log")
    _frequency_axis(ax, f)


def _label(result: Contents) -> str:
    """Return what a limit must not be shown without."""
    info = result.info
    settings, halo = info["settings"], info["settings"]["halo"]
    extra = len(halo["components"])
    spin = settings.get("coupling")
    model = f"{spin['convention']} convention" if spin else settings["signal"]
    lines = [
        f"{model}; {halo['density']:g} GeV/cm³, "
        f"$v_0$ = {halo['v0']:g} km/s"
        + f", {extra} more halo component{'s'[: extra - 1]}"
        * bool(extra)
    ]
    if uncertainty := gain_uncertainty(info):
        lines.append(f"allows for a gain uncertain by {100 * uncertainty:.3g}%")
    tags = {
        "simulated data": info["simulated"],
        "signal injected": settings["inject"] or info.get("injected"),
        "blind": settings["blind"],
        "uncalibrated cross-check": settings["method"] != "exact",
        "has masks": (result.flags & int(Flag.MASKED)).any(),
        "verdicts overruled": any("candidate" in x for x in info.get("verdicts", [])),
        "has warnings": info["warnings"],
    }
    shown = [tag.upper() for tag, holds in tags.items() if holds]
    lines += [", ".join(shown[i : i + 2]) for i in range(0, len(shown), 2)]
    return "\n".join(lines)


def _bands(ax: Axes, result: Contents) -> None:
    """Draw the limit that noise alone would give, wherever some mass of a pixel has a limit."""
    f, clean, table = result.frequency, result.flags == 0, result.expected
    x, shown = f, clean
    if len(f) > 2 * _BINS:
        x = _pixels(result, _BINS)
        used = np.diff(f[clean].searchsorted(x)) > 0
        x, shown = x.repeat(2)[1:-1], used.repeat(2)
    gaps = [(a[1] + b[0]) / 2 for a, b in pairwise(result.ranges)]
    x, shown = (np.insert(a, x.searchsorted(gaps), b) for a, b in ((x, gaps), (shown, False)))
    for n, color in ((2, _YELLOW), (1, _GREEN)) if len(table) and shown.any() else ():
        low, high = (np.interp(x, table["frequency"], table[f"{s}_{n}"]) for s in ("minus", "plus"))
        ax.fill_between(x, low, high, shown, color=color, alpha=0.55, lw=0, label=f"expected ±{n}σ")


def _published(ax: Axes, result: Contents) -> None:
    """Draw other experiments' limits within the range of the axes."""
    if (symbol := result.info["symbol"]) not in collection.FOLDERS:
        raise InputError(f"published = True: axlib holds no published limits on {symbol}")
    (low, high), curves = ax.set_xlim(ax.get_xlim()), {}
    for label, (f, g) in collection.curves(symbol).items():
        if f[0] < high and low < f[-1]:
            x = np.unique(np.clip(f, low, high))
            curves[label] = x, np.exp(np.interp(np.log(x), np.log(f), np.log(g)))
    best = min((y.min() for _, y in curves.values()), default=0)
    reach = _FAR * max(best, np.nanmin(result.g_limit, initial=1))
    styles = zip(cycle(_OTHERS), cycle(("--", "-.", ":")))
    for label, (x, y) in curves.items():
        if y.min() < reach:
            color, dashes = next(styles)
            ax.plot(x, y, dashes, color=color, lw=1.2, label=label)
    if not curves:
        ax.plot([], [], " ", label="no published limit here")


def _finish(ax: Axes, result: Contents, published: bool) -> None:
    """Label the axes of a limit, and make room below it for the legend."""
    if published:
        _published(ax, result)
    if ax.get_yscale() == "log":
        low, high = ax.dataLim.intervaly
        room = max(high / low, 5) ** (0.4 + 0.2 * published)
        ax.update_datalim([(result.frequency[0], low / room)])
        ax.autoscale_view()
    else:
        ax.text(0.5, 0.6, "no mass sets a limit", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
    unit = f" [{result.unit}]".replace("1/GeV", "GeV$^{-1}$") * bool(result.unit)
    name = "kinetic mixing " * ((symbol := result.info["symbol"]) == "epsilon")
    ax.set_ylabel(name + summary.tex(symbol) + unit)
    ax.legend(
        title=_label(result),
        loc="lower left",
        alignment="left",
        ncols=3 if published else 2,
        fontsize=8,
        title_fontsize=8,
        labelspacing=0.25,
        columnspacing=1,
    )


def limits(ax: Axes, result: Contents, published: bool = False) -> None:
    """Draw the limits of the unflagged masses, over what noise alone would give."""
    _curve(ax, result, result.g_limit, result.flags == 0, "95% limit")
    _bands(ax, result)
    _finish(ax, result, published)


def excluded(ax: Axes, result: Contents, published: bool = False) -> None:
    """Draw the excluded region, and mark its holes, most of which are narrower than a pixel."""
    found, f = Exclusion.of(result), result.frequency
    _frequency_axis(ax, f)
    if len(found.curve):
        x, y = found.outline(np.inf)
        ax.plot(x, np.where(y < np.inf, y, np.nan), color=_BLUE, lw=1, label="95% exclusion")
        cuts = _pixels(result, _BINS // 6)[1:-1]
        bins = binned(f, result.g_limit, result.flags == 0, cuts)
        ax.plot(bins.frequency, bins.median, color=_BLUE, lw=0.7, alpha=0.6, label="median limit")
        ax.set_yscale("log")
        ax.update_datalim([(f[0], 2 * y[y < np.inf].max())])
    for cause, color in (("flagged", "0.5"), ("candidate", _RED), ("masked", "k")):
        if len(holes := found.holes[found.holes["cause"] == cause]):
            middle = (holes["low"] + holes["high"]) / 2
            place: dict = {"transform": ax.get_xaxis_transform(), "label": f"hole: {cause}"}
            ax.plot(middle, np.full(len(holes), 0.975), "|", color=color, ms=7, mew=0.8, **place)
    ax.margins(x=0.01)
    _finish(ax, result, published)
    if len(found.curve):
        top = ax.set_ylim(ax.get_ylim())[1]
        ax.fill_between(*found.outline(top), top, color=_BLUE, alpha=0.18, lw=0, zorder=0.5)


def noise(ax: Axes, result: Contents) -> None:
    """Draw the noise that was measured beside each mass."""
    _curve(ax, result, result.noise, np.isfinite(result.noise), "noise", color=_BLUE)
    if ax.get_yscale() == "log":
        low, high = ax.get_ylim()
        room = max(8 * low / high, 1) ** 0.5
        ax.set_ylim(low / room, high * max(room, (high / low) ** 0.15))
    ax.set_ylabel(r"noise [T/$\sqrt{\mathrm{Hz}}$]")
    ax.legend(loc="upper right", fontsize=8)


def discovery(ax: Axes, result: Contents) -> None:
    """Draw the share of masses above each q0, against the asymptotic law for noise alone."""
    thresholds, tested = result.info["thresholds"], np.isfinite(result.q0)
    x = np.linspace(0, 1.15 * thresholds.get("5", 40), 241)
    ax.plot(x, special.ndtr(-np.sqrt(x)), "k--", lw=1, label=r"$\frac{1}{2}\chi^2_1$ law")
    for keep, name, color in (
        (tested, "all masses", _RED),
        (tested & (result.flags == 0), "unflagged", _BLUE),
    ):
        counts = np.zeros(len(x) - 1)
        for part in (slice(i, i + _PART) for i in range(0, len(keep), _PART)):
            q0 = result.q0[part].compress(keep[part] & (result.q0[part] > 0))
            counts += np.bincount(
                (q0 / x[1]).clip(0, len(x) - 2).astype(int), minlength=len(counts)
            )
        above = counts[::-1].cumsum()[::-1] / max(np.count_nonzero(keep), 1)
        ax.plot(x[:-1], np.where(above > 0, above, np.nan), color=color, label=name)
    ax.set(xlim=(0, x[-1]), ylim=(0.3 / len(tested), 1), yscale="log")
    ax.set(xlabel="$q_0$", ylabel="share of masses above $q_0$")
    for sigma in sorted(thresholds.keys() & {"3", "5"}):
        ax.axvline(thresholds[sigma], color="0.5", lw=0.8, ls=":")
        place = ax.get_xaxis_transform()
        ax.text(thresholds[sigma], 1.01, f"global {sigma}σ", ha="center", size=8, transform=place)
    ax.legend(loc="best", fontsize=8, frameon=True, edgecolor="none", framealpha=1)


def candidate(ax: Axes, frequency: float, spectrum: np.ndarray) -> None:
    """Draw the power around a candidate, from its rows of `Result.spectra`."""
    f, measured, fitted = spectrum
    x = 1e6 * (f - frequency)
    ax.plot(x, measured, color="0.25", lw=0.9, label="measured")
    ax.plot(x, fitted, color=_RED, label="fitted signal, mean")
    top = np.max(spectrum[1:], initial=10, where=np.isfinite(spectrum[1:]))
    ax.set(yscale="log", ylim=(0.1, top * (10 * top) ** 0.2), ylabel="power / noise")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.set_xlabel(f"frequency − {frequency:.9g} Hz [µHz]")
    ax.legend(loc="upper center", ncols=2, fontsize=8, borderaxespad=0)
