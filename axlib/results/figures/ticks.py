"""Powers of ten as plain text. Setting them as maths takes a quarter of a figure's time."""

import re

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_POWER = re.compile(r"\$\\mathdefault\{(?:([\d.]+)\\times)?10\^\{(-?\d+)\}\}\$")


class _Plain(LogFormatterSciNotation):
    def __call__(self, x: float, pos: int | None = None) -> str:
        if not (found := _POWER.fullmatch(text := super().__call__(x, pos))):
            return text
        return (f"{found[1]}×" if found[1] else "") + "10" + found[2].translate(_RAISED)


def make_plain(figure: Figure) -> None:
    """Replace matplotlib's own labels on each logarithmic y axis."""
    for axis in (ax.yaxis for ax in figure.axes):
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter(_Plain())
            axis.set_minor_formatter(_Plain())
