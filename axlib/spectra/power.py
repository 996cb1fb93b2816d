"""The power in a band's stored sums, added up along its rows or its bins."""

from pathlib import Path

import numpy as np

from ..physics.compiling import compiled
from .band import Layout, mapped

_FEW = 2**19  # sums that numpy adds up sooner than numba starts


@compiled(fastmath=True)
def _along_rows(rows: np.ndarray, factor: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(rows)):
        for j in range(len(ends) - 1):
            x, y = rows[i, 2 * ends[j] : 2 * ends[j + 1]], factor[2 * (ends[j] - ends[0]) :]
            total = 0.0
            for k in range(len(x)):
                total += np.float64(x[k]) * x[k] * y[k]
            out[i, j] = total


@compiled(fastmath=True)
def _along_bins(rows: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(rows)):
        x, w = rows[i], weight[i]
        for k in range(len(x)):
            out[k] += w * x[k] * x[k]


def by_row(
    folder: Path, layout: Layout, count: int, ends: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """Return each of `count` rows' power from each of the bins `ends` up to the next.

    `factor` weighs each bin from the first of them on.
    """
    if 0 < count * layout.size < _FEW:
        ((_, rows),) = mapped(folder, layout, 0, count)
        power = abs(rows[:, ends[0] : ends[-1]].astype(complex)) ** 2 * factor
        return np.column_stack([x.sum(axis=1) for x in np.hsplit(power, ends[1:-1] - ends[0])])
    out, factor = np.empty((count, len(ends) - 1)), np.repeat(factor, 2)
    for first, rows in mapped(folder, layout, 0, count):
        _along_rows(rows.view(np.float32), factor, ends, out[first:])
    return out


def by_bin(folder: Path, layout: Layout, weight: np.ndarray) -> np.ndarray:
    """Return each bin's power, with a weight for each row."""
    out = np.zeros(2 * layout.size)
    for first, rows in mapped(folder, layout, 0, len(weight)):
        _along_bins(rows.view(np.float32), weight[first:], out)
    return out[::2] + out[1::2]
