"""The figures that follow up one mass."""

from typing import Any

import numpy as np
from astropy.table import Table

from ..physics.geometry import DAY, gps, utc
from .figures.axes import BLUE, RED
from .following import View
from .prefixes import scaled


def growth(ax: Any, table: Table, start: float) -> None:
    """Draw q0 against time, over what the fitted signal would give."""
    origin = utc(start)[:10]
    x = (np.r_[start, table["time"]] - gps(origin)) / DAY
    q0, low, median, high = (np.r_[0, table[name]] for name in ("q0", "low", "median", "high"))
    ax.fill_between(x, low, high, color=RED, alpha=0.2, lw=0)
    ax.plot(x, median, color=RED, label="fitted signal")
    ax.plot(x[1:], q0[1:], "o-", color="0.2", lw=0.9, label="measured")
    ax.set(xlabel=f"days from {origin} 00:00 UTC", ylabel="$q_0$ so far")
    ax.set_ylim(0, 1.25 * np.nanmax([*q0, *high, 4]))
    ax.legend(loc="upper center", ncols=2, fontsize=8, borderaxespad=0)


def witness(ax: Any, frequency: float, spectrum: np.ndarray) -> None:
    """Draw a witness's power around a mass."""
    ax.plot(1e6 * (spectrum[0] - frequency), spectrum[1], color="0.25", lw=0.9)
    ax.set(yscale="log", ylim=(0.1, 2 * max(spectrum[1].max(), 10)), ylabel="power / noise")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.set_xlabel(f"frequency − {frequency:.9g} Hz [µHz]")


def fold(ax: Any, view: View, day: str) -> None:
    """Draw a channel's amplitude against "solar" or "sidereal" time, both on one scale."""
    days, hour, *columns = map(np.array, zip(*view.folds, strict=True))
    size, unit = scaled(columns[2], view.unit)
    amplitude, low, high, fitted = (x[days == day] / size for x in columns)
    hour, errors = hour[days == day], [amplitude - low, high - amplitude]
    ax.errorbar(hour, amplitude, errors, fmt="o", color=BLUE, lw=1, label="measured")
    if np.isfinite(fitted).any():
        ax.plot(hour, fitted, "_", color=RED, ms=14, mew=1.6, label="fitted signal")
    ax.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel=f"local {day} time [h]")
    ax.set(ylim=(0, 1.25 * np.nanmax(columns) / size or 1), ylabel=f"rms amplitude [{unit}]")
    ax.legend(loc="upper center", ncols=2, fontsize=8, borderaxespad=0)
