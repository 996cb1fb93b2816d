"""Weigh each stretch of a band by one over its noise."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..inference.window import typical
from ..work.atomic import save_arrays
from .band import PERIOD, Layout, mapped, weights_path
from .power import by_row

AMPLITUDES = 50  # the fewest that a weight is estimated from
_SHAPE_ROWS = 96  # at most so many rows give the noise's shape, which bounds time and memory
_SHAPE_PARTS = 24  # of the band, each with a median that a narrow line does not move
_SHAPE_DEGREE = 4  # of the fit through them: too stiff to follow a line
_LINE = 4  # a bin this many times above the shape holds a steady line
_LEAST_SPAN = 1.5  # bins within this factor of a band's top always count, so some are left
_BINS = 512  # whose medians are taken at a time, so that they stay in the processor's cache
_TINY = 1e-60  # keeps ratios and logarithms finite where the data is all zero


def weigh(
    folder: Path, layout: Layout, intervals: np.ndarray, lowest: float, kinds: Any = 0
) -> None:
    """Measure a band's noise against frequency and time, and store weights: :eq:`eq-weights`.

    `kinds` labels the rows. Those of different kinds never share an estimate of the noise.
    """
    live = np.bincount(intervals["row"], intervals["stop"] - intervals["start"])
    stored: dict[str, Any] = {"layout": json.dumps(layout), "intervals": intervals}
    if not live.sum():
        return save_arrays(weights_path(folder, layout.band), stored)
    f = layout.frequencies
    inside = np.flatnonzero((f >= layout.low) & (f <= layout.high))
    a, b = inside[0], inside[-1] + 1
    full = np.flatnonzero(live >= typical(live) / 2)
    chosen = full[:: 1 + len(full) // _SHAPE_ROWS]
    power = np.empty((len(chosen), b - a))
    for first, rows in mapped(folder, layout, 0, len(live)):
        for i in np.flatnonzero((chosen >= first) & (chosen < first + len(rows))):
            power[i] = np.square(abs(rows[chosen[i] - first, a:b]), dtype=float) + _TINY
            power[i] /= median(power[i])
    level = np.concatenate([median(power[:, i : i + _BINS].T) for i in range(0, b - a, _BINS)])
    parts = np.array_split(np.arange(b - a), _SHAPE_PARTS)
    x = np.log([f[a:b][part].mean() for part in parts])
    shape = Polynomial.fit(x, np.log([median(level[part]) for part in parts]), _SHAPE_DEGREE)
    smooth = np.exp(shape(np.log(f[a:b])))
    # Steady lines say nothing about a stretch's noise, so their bins are left out.
    counted = (level < _LINE * smooth) & (f[a:b] >= min(lowest, layout.high / _LEAST_SPAN))
    factor = counted / smooth / max(counted.sum(), 1)
    energy = by_row(folder, layout, len(live), np.array([a, b]), factor)[:, 0]
    frames = np.zeros(len(live), int)
    frames[intervals["row"]] = intervals["frame"]
    bandwidth = max(counted.sum(), 1) / (PERIOD * layout.frame)
    energy, (weight, kept, level) = energy + _TINY, np.zeros((3, len(live)))
    for own in np.unique(kinds)[:, None] == np.broadcast_to(kinds, len(live)):
        weight[own], kept[own] = _weights(frames[own], energy[own], live[own], bandwidth)
        level[own] = live[own].sum() / (weight[own] @ energy[own])
    if np.ptp(kinds):
        weight *= level / np.average(weight * level, weights=live * weight * level)
    stored["kept"] = np.average(kept, weights=live * weight)
    shape += np.log(np.average(energy * weight / np.maximum(live, 1e-9), weights=live * weight))
    stored |= {"weight": weight, "shape": shape.coef, "domain": shape.domain}
    save_arrays(weights_path(folder, layout.band), stored)


def median(values: np.ndarray) -> np.ndarray:
    """Return the median along the last axis. numpy's own is several times slower than its sort."""
    ordered, count = values.copy(), values.shape[-1]
    ordered.sort()
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _weights(
    frames: np.ndarray, energy: np.ndarray, live: np.ndarray, bandwidth: float
) -> tuple[np.ndarray, float]:
    """Return each row's weight, and the share of a signal's amplitude that weighting keeps."""
    stretch, held, count = np.zeros(len(live), int), 0.0, 0
    for row in range(len(live)):
        if held >= AMPLITUDES and frames[row] != frames[row - 1]:
            count, held = count + 1, 0.0
        stretch[row], held = count, held + live[row] * bandwidth
    if held < AMPLITUDES:
        stretch = np.minimum(stretch, max(count - 1, 0))
    time = np.bincount(stretch, live)
    amplitudes, noise = time * bandwidth, np.log(np.bincount(stretch, energy) / time)
    # Only the scatter beyond the estimates' own error is real, so steady noise gets even weights.
    noise -= np.average(noise, weights=time)
    real = max(np.average(noise**2, weights=time) - len(time) / amplitudes.sum(), 0)
    trust = real / (real + 1 / amplitudes)
    weight = np.exp(-trust * noise)
    share = weight * time / (weight @ time)
    # A signal raises its own stretch's noise estimate, and so loses 1/M against the others.
    kept = 1 - float(share * (1 - share) @ (trust / amplitudes))
    return weight[stretch] / (share @ weight), kept
