"""The limits, the noise, the tail of q0 and a candidate's spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .axes import BLUE, GREEN, RED, YELLOW, frequency_axis, mass_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Curve(NamedTuple):
    """A column against frequency: each value, or each bin's median and extremes."""

    ends: np.ndarray  # the first and last masses, in Hz
    x: np.ndarray
    y: np.ndarray
    extremes: tuple[np.ndarray, ...]  # none if each value is shown


class Bands(NamedTuple):
    """The limit that noise alone would give."""

    x: np.ndarray
    shown: np.ndarray
    edges: dict[int, list[np.ndarray]]  # the lower and the upper, by the number of sigmas


class Tail(NamedTuple):
    """The share of masses above each q0."""

    q0: np.ndarray
    law: np.ndarray  # for noise alone
    every: np.ndarray
    unflagged: np.ndarray
    masses: int
    thresholds: dict[str, float]  # by global significance


def _curve(ax: Axes, curve: Curve, name: str, **style: Any) -> None:
    if curve.extremes:
        (line,) = ax.plot(curve.x, curve.y, lw=1, label=f"median {name}", **style)
        shade: dict = {"color": line.get_color(), "alpha": 0.25, "lw": 0.6, "zorder": 0.9}
        low, high = curve.extremes
        ax.fill_between(curve.x, low, high, label="range over masses", **shade)
    else:
        marker = "." if len(curve.x) < 100 else ""
        ax.plot(curve.x, curve.y, marker=marker, lw=1, label=name, **style)
    if any((y > 0).any() for y in (curve.y, *curve.extremes)):
        ax.set_yscale("log")
    frequency_axis(ax, curve.ends)


def limits(ax: Axes, curve: Curve, bands: Bands) -> None:
    """Draw limits over their expected bands."""
    _curve(ax, curve, "95% limit")
    for n, (low, high) in bands.edges.items():
        style: dict = {"color": GREEN if n == 1 else YELLOW, "alpha": 0.55, "lw": 0}
        ax.fill_between(bands.x, low, high, bands.shown, label=f"expected ±{n}σ", **style)


def label_limits(ax: Axes, coupling: str, notes: str, published: bool = False) -> None:
    """Label the axes of a limit, and make room below it for the legend."""
    if ax.get_yscale() == "log":
        low, high = ax.dataLim.intervaly
        room = max(high / low, 5) ** (0.4 + 0.2 * published)
        ax.update_datalim([(ax.dataLim.x0, low / room)], updatex=False)
        ax.autoscale_view()
    else:
        ax.text(0.5, 0.6, "no mass sets a limit", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
    ax.set_ylabel(coupling)
    ax.legend(
        title=notes,
        loc="lower left",
        alignment="left",
        ncols=3 if published else 2,
        fontsize=8,
        title_fontsize=8,
        labelspacing=0.25,
        columnspacing=1,
    )


def limits_for_page(
    ax: Axes, curve: Curve, bands: Bands, labels: tuple[str, str], ev_per_hz: float
) -> None:
    """Draw and label limits, with the mass along the top."""
    limits(ax, curve, bands)
    label_limits(ax, *labels)
    ax.margins(x=0.01)
    mass_axis(ax, ev_per_hz)


def noise(ax: Axes, curve: Curve) -> None:
    """Draw the noise that was measured beside each mass."""
    _curve(ax, curve, "noise", color=BLUE)
    if ax.get_yscale() == "log":
        low, high = ax.get_ylim()
        room = max(8 * low / high, 1) ** 0.5
        ax.set_ylim(low / room, high * max(room, (high / low) ** 0.15))
    ax.set_ylabel("noise [T/√Hz]")
    ax.legend(loc="upper right", fontsize=8)


def discovery(ax: Axes, tail: Tail) -> None:
    """Draw the share of masses above each q0, against the asymptotic law for noise alone."""
    ax.plot(tail.q0, tail.law, "k--", lw=1, label="½ χ₁² law")
    for y, name, color in ((tail.every, "all masses", RED), (tail.unflagged, "unflagged", BLUE)):
        ax.plot(tail.q0[:-1], np.where(y > 0, y, np.nan), color=color, label=name)
    ax.set(xlim=(0, tail.q0[-1]), ylim=(0.3 / tail.masses, 1), yscale="log")
    ax.set(xlabel="q₀", ylabel="share of masses above q₀")
    for sigma in sorted(tail.thresholds.keys() & {"3", "5"}):
        ax.axvline(x := tail.thresholds[sigma], color="0.5", lw=0.8, ls=":")
        place = ax.get_xaxis_transform()
        ax.text(x, 1.01, f"global {sigma}σ", ha="center", size=8, transform=place)
    ax.legend(loc="best", fontsize=8, frameon=True, edgecolor="none", framealpha=1)


def candidate(ax: Axes, frequency: float, spectrum: np.ndarray) -> None:
    """Draw the power around a candidate, from its rows of `Result.spectra`."""
    f, measured, fitted = spectrum
    x = 1e6 * (f - frequency)
    ax.plot(x, measured, color="0.25", lw=0.9, label="measured")
    ax.plot(x, fitted, color=RED, label="fitted signal, mean")
    top = np.max(spectrum[1:], initial=10, where=np.isfinite(spectrum[1:]))
    ax.set(yscale="log", ylim=(0.1, top * (10 * top) ** 0.2), ylabel="power / noise")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.set_xlabel(f"frequency − {frequency:.9g} Hz [µHz]")
    ax.legend(loc="upper center", ncols=2, fontsize=8, borderaxespad=0)
