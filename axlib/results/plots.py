"""Bring a result down to what a figure can show. No text of the user's enters a figure."""

from __future__ import annotations

from itertools import cycle, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from ..physics.errors import InputError
from ..scan.flags import Flag
from . import published as collection
from . import summary
from .contents import Contents, parts
from .exclusion import Exclusion
from .figures import charts
from .figures.axes import BLUE, GREEN, RED, frequency_axis
from .finishing import gain_uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 600  # across a plot, each about a pixel wide
_PART = 2**16  # masses that are counted at a time, in the processor's cache
_FAR = 3000  # a published limit so much weaker than ours and the best other is not drawn
_OTHERS = "k", "#CC79A7", "#E69F00", GREEN, "0.45", RED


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


def curve(result: Contents, values: np.ndarray, keep: np.ndarray) -> charts.Curve:
    """Return each kept value if there are few, and otherwise each bin's median and extremes."""
    if len(f := result.frequency) > 2 * _BINS:
        bins = binned(f, values, keep, _pixels(result, _BINS)[1:-1])
        return charts.Curve(f[[0, -1]], bins.frequency, bins.median, (bins.low, bins.high))
    gaps = [part.start for part in parts(result)[1:]]
    y = np.insert(np.where(keep, values, np.nan), gaps, np.nan)  # no line between two ranges
    return charts.Curve(f[[0, -1]], np.insert(f, gaps, f[gaps]), y, ())


def _notes(result: Contents) -> str:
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


def labels(result: Contents) -> tuple[str, str]:
    """Return the name of the coupling, and the notes for a legend."""
    unit = f" [{result.unit}]".replace("1/GeV", "GeV$^{-1}$") * bool(result.unit)
    name = "kinetic mixing " * ((symbol := result.info["symbol"]) == "epsilon")
    return name + summary.tex(symbol) + unit, _notes(result)


def outline(result: Contents) -> tuple[charts.Curve, charts.Bands]:
    """Return the unflagged limits, and what noise alone would give wherever a pixel has one."""
    f, clean, table = result.frequency, result.flags == 0, result.expected
    x, shown = f, clean
    if len(f) > 2 * _BINS:
        x = _pixels(result, _BINS)
        used = np.array([part.any() for part in np.split(clean, f.searchsorted(x[1:-1]))])
        x, shown = x.repeat(2)[1:-1], used.repeat(2)
    gaps = [(a[1] + b[0]) / 2 for a, b in pairwise(result.ranges)]
    x, shown = (np.insert(a, x.searchsorted(gaps), b) for a, b in ((x, gaps), (shown, False)))
    edges = {
        n: [np.interp(x, table["frequency"], table[f"{side}_{n}"]) for side in ("minus", "plus")]
        for n in ((2, 1) if len(table) and shown.any() else ())
    }
    return curve(result, result.g_limit, clean), charts.Bands(x, shown, edges)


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
    if published:
        _published(ax, result)
    charts.label_limits(ax, *labels(result), published)


def limits(ax: Axes, result: Contents, published: bool = False) -> None:
    """Draw the limits of the unflagged masses, over what noise alone would give."""
    charts.limits(ax, *outline(result))
    _finish(ax, result, published)


def excluded(ax: Axes, result: Contents, published: bool = False) -> None:
    """Draw the excluded region, and mark its holes, most of which are narrower than a pixel."""
    found, f = Exclusion.of(result), result.frequency
    frequency_axis(ax, f)
    if len(found.curve):
        x, y = found.outline(np.inf)
        ax.plot(x, np.where(y < np.inf, y, np.nan), color=BLUE, lw=1, label="95% exclusion")
        cuts = _pixels(result, _BINS // 6)[1:-1]
        bins = binned(f, result.g_limit, result.flags == 0, cuts)
        ax.plot(bins.frequency, bins.median, color=BLUE, lw=0.7, alpha=0.6, label="median limit")
        ax.set_yscale("log")
        ax.update_datalim([(f[0], 2 * y[y < np.inf].max())])
    for cause, color in (("flagged", "0.5"), ("candidate", RED), ("masked", "k")):
        if len(holes := found.holes[found.holes["cause"] == cause]):
            middle = (holes["low"] + holes["high"]) / 2
            place: dict = {"transform": ax.get_xaxis_transform(), "label": f"hole: {cause}"}
            ax.plot(middle, np.full(len(holes), 0.975), "|", color=color, ms=7, mew=0.8, **place)
    ax.margins(x=0.01)
    _finish(ax, result, published)
    if len(found.curve):
        top = ax.set_ylim(ax.get_ylim())[1]
        ax.fill_between(*found.outline(top), top, color=BLUE, alpha=0.18, lw=0, zorder=0.5)


def tail(result: Contents) -> charts.Tail:
    """Return the share of masses above each q0, with the asymptotic law for noise alone."""
    x = np.linspace(0, 1.15 * result.info["thresholds"].get("5", 40), 241)
    counts = np.zeros((2, len(x) + 1))  # for all masses and the unflagged: 0, each bin, then NaN
    for part in (slice(i, i + _PART) for i in range(0, len(result.q0), _PART)):
        q0, flagged = result.q0[part], np.flatnonzero(result.flags[part])
        bins = np.fmin(np.ceil(q0 / x[1]).clip(0, len(x) - 1), len(x)).astype(int)
        counts += np.bincount(bins, minlength=len(x) + 1)
        counts[1] -= np.bincount(bins[flagged], minlength=len(x) + 1)
    above = counts[:, -2::-1].cumsum(axis=1)[:, ::-1]
    shares = above[:, 1:] / above[:, :1].clip(1)
    law = special.ndtr(-np.sqrt(x))
    return charts.Tail(x, law, shares[0], shares[1], len(result.q0), result.info["thresholds"])
