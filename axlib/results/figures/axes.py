"""The colours, ticks and axes that the figures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

BLUE, RED, GREEN, YELLOW = "#0072B2", "#D55E00", "#009E73", "#F0E442"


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


def frequency_axis(ax: Axes, f: np.ndarray) -> None:
    """Make the x axis one of frequencies, from the first of some to the last."""
    _scale(ax, f[0], f[-1], f[-1] > 4 * f[0])
    ax.update_datalim([(f[0], 1), (f[-1], 1)], updatey=False)
    ax.autoscale_view()
    ax.set_xlabel("frequency [Hz]")


def mass_axis(ax: Axes, ev_per_hz: float) -> None:
    """Add the mass along the top."""
    top, (low, high) = ax.twiny(), np.multiply(ax.get_xlim(), ev_per_hz / 1e-15)
    _scale(top, low, high, ax.get_xscale() == "log")
    top.set(xlim=(low, high), xlabel="mass [feV]")
    top.spines["top"].set_visible(True)
