"""A channel's samples in a few thousand bins of time, so that they can be looked at later."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ..data.records import Record
from ..physics.compiling import compiled, greater
from ..physics.errors import InputError
from ..work.atomic import load_arrays

REASONS = "stuck", "spikes"
_SUMMED = "live", "integral", "records", *REASONS  # all but the records in seconds
BIN = np.dtype([(name, float) for name in ("time", "low", "high", *_SUMMED)])
_STORED = 2048  # bins in the span at most


def series_path(folder: Path) -> Path:
    """Return the file of a channel's bins."""
    return folder / "series.npz"


def load(folder: Path) -> dict[str, np.ndarray]:
    """Return a channel's "bins", their "width", and the start and stop of its "records"."""
    if (arrays := load_arrays(path := series_path(folder))) is None:
        raise InputError(f"{path} is missing or damaged: run the search again to rebuild it")
    return arrays


def records(folder: Path) -> np.ndarray:
    """Return a channel's records in order of time, as rows of start and stop in GPS seconds."""
    return np.sort(load(folder)["records"], axis=0)


def width(span: float, count: int = _STORED) -> float:
    """Return the seconds in a bin. They are a power of two, so that bins can be merged."""
    return float(2 ** np.ceil(np.log2(span / count)))


def merge(bins: np.ndarray, step: float) -> np.ndarray:
    """Gather bins into those of `step` seconds that hold any. A bin's time is its middle."""
    numbers, which = np.unique(bins["time"] // step, return_inverse=True)
    merged = _empty((numbers + 0.5) * step)
    np.fmin.at(merged["low"], which, bins["low"])
    np.fmax.at(merged["high"], which, bins["high"])
    for name in _SUMMED:
        merged[name] = np.bincount(which, bins[name], len(merged))
    return merged


def _empty(times: np.ndarray) -> np.ndarray:
    bins = np.zeros(len(times), BIN)
    bins["time"], bins["low"], bins["high"] = times, np.nan, np.nan
    return bins


@compiled(brief=True, fastmath=True)
def _extremes_and_sum(x: np.ndarray) -> tuple[float, float, float]:
    depth, high, total = -x[0], x[0], 0.0
    for i in range(len(x)):
        depth, high, total = greater(-x[i], depth), greater(x[i], high), total + x[i]
    return -depth, high, total


def gather(
    records: Iterable[Record], cut: Mapping[str, list[np.ndarray]], rate: float, step: float
) -> np.ndarray:
    """Return the bins of some records, and of the times at which samples were `cut`."""
    rows = []
    for r in records:
        first, size = 0, len(r.values)
        while first < size:
            middle = ((r.start + (first + 1e-3) * r.step) // step + 0.5) * step
            last = max(int(np.ceil((middle + step / 2 - r.start) / r.step)), first + 1)
            low, high, total = _extremes_and_sum(x := np.require(r.values[first:last], float, "C"))
            rows.append((middle, low, high, x.size * r.step, total * r.step, not first, 0, 0))
            first = last
    parts = [np.array(rows, BIN)]
    for reason, times in cut.items():
        numbers, counts = np.unique(np.concatenate(times) // step, return_counts=True)
        parts.append(_empty((numbers + 0.5) * step))
        parts[-1][reason] = counts / rate
    return merge(np.concatenate(parts), step)


def spread(bins: np.ndarray, times: np.ndarray, step: float) -> np.ndarray:
    """Return a bin for each of some evenly spaced middles, which reach as far as the data."""
    inside = abs(bins["time"] - np.clip(bins["time"], times[0], times[-1])) < step / 2
    return merge(np.concatenate([bins[inside], _empty(times)]), step)
