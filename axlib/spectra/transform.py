"""A band's Fourier sums of evenly sampled records that start at any time.

Each sample is spread over a few points of a coarse grid that spans its frame's period, with a
kernel that passes only the band. The grid's FFT is then the sums times the kernel's transform.
This is a non-uniform FFT whose kernel holds the carrier, so the samples stay real.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, special

from ..data.records import Record
from ..physics.compiling import compiled
from . import lanes, whitening
from .band import INTERVAL, PERIOD, Layout

_POINTS = lanes.WIDTH // 2  # of the grid, that a sample reaches
_OVERSAMPLING = 2  # grid points for each stored bin
_SHAPE = 2.33 * _POINTS  # of the Kaiser-Bessel kernel, whose aliases are then near 1e-7
_BITS, _TERMS = 6, 4
_PHASES = 2**_BITS  # the kernel is a cubic in each of so many parts of a step: right to 3e-8
_AT_ONCE = 512  # samples whose places are found together
_HELD = 2**20  # grid points at a time
_LONGER = 1.25  # a grid may grow by this to hold a whole number of samples in each step
_IN_STEP = 1e-6  # of a part: samples that drift less along an interval keep step with the grid


def _length(layout: Layout) -> int:
    """Return the number of grid points, and prefer one with which the samples keep step."""
    samples = PERIOD * layout.frame * layout.rate / 2**layout.level
    least = _OVERSAMPLING * layout.size
    for each in range(int(samples / least), int(samples / least / _LONGER), -1):
        if (length := samples / each) == fft.next_fast_len(int(length), real=True):
            return int(length)
    return fft.next_fast_len(least, real=True)


@lru_cache(32)
def _kernel(first: int, size: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel's cubics, and the factors that undo it in each bin."""
    carrier, nodes = first + size / 2, (1 + np.polynomial.chebyshev.chebpts1(_TERMS)) / 2
    past = (np.arange(_PHASES)[:, None] + nodes) / _PHASES  # the grid point before a sample
    x = np.arange(_POINTS) - (_POINTS // 2 - 1) - past[..., None]
    values = special.i0(_SHAPE * np.sqrt(1 - (2 * x / _POINTS) ** 2)) / special.i0(_SHAPE)
    values = values * np.exp(2j * np.pi * carrier / length * x)
    cubics = np.linalg.solve(np.vander(nodes), values).astype(np.complex64, order="C")
    root = np.sqrt(_SHAPE**2 - (np.pi * _POINTS * (np.arange(size) - size / 2) / length) ** 2)
    factors = special.i0(_SHAPE) * root / (_POINTS * np.sinh(root))
    return lanes.aligned(cubics.view(np.float32)), (np.sqrt(2) * factors).astype(np.float32)


@compiled(inner=True, fastmath=True)
def _taps(cubics: np.ndarray, part: int, rest: float) -> Any:
    """Return the kernel's values for a sample that lies so far past a grid point."""
    taps = lanes.load(cubics, part * _TERMS * lanes.WIDTH)
    for k in range(1, _TERMS):
        taps = lanes.multiply_add(rest, taps, lanes.load(cubics, (part * _TERMS + k) * lanes.WIDTH))
    return taps


@compiled(fastmath=True)
def _spread(
    values: np.ndarray,
    places: np.ndarray,
    times: np.ndarray,
    cubics: np.ndarray,
    grid: np.ndarray,
    parts: np.ndarray,
    work: np.ndarray,
) -> None:
    """Add some intervals' samples to the grid, whose real and imaginary parts alternate.

    `places` has rows of an interval's first sample, the one past its last, and its grid's first
    point. `times` has rows of its start and step in parts of the grid's step, and its step in s.
    The last two are work space.
    """
    for i in range(len(places)):
        x, start, pace = values[places[i, 0] : places[i, 1]], times[i, 0], times[i, 1]
        origin, step = places[i, 2] - (_POINTS // 2 - 1), np.float32(times[i, 2])
        point, held = int(start) // _PHASES, lanes.zeros()  # which reach from that point onwards
        for first in range(0, len(x), len(parts)):
            some = x[first : first + len(parts)]
            for j in range(len(some)):
                time = start + np.int32(first + j) * pace  # AVX2 cannot convert an int64
                parts[j], work[0, j] = np.int32(np.floor(time)), time - np.floor(time)
                work[1, j] = some[j] * step
            for j in range(len(some)):
                while point < parts[j] >> _BITS:
                    point, held = point + 1, lanes.pay_out(grid, 2 * (origin + point), held)
                taps = _taps(cubics, parts[j] & (_PHASES - 1), work[0, j])
                held = lanes.multiply_add(work[1, j], taps, held)
        for k in range(_POINTS):
            held = lanes.pay_out(grid, 2 * (origin + point + k), held)


@compiled(fastmath=True)
def _spread_in_step(
    values: np.ndarray,
    places: np.ndarray,
    times: np.ndarray,
    cubics: np.ndarray,
    grid: np.ndarray,
    taps: np.ndarray,
) -> None:
    """Do as `_spread` does where each step holds a sample for each row of the work space `taps`."""
    each = len(taps)
    for i in range(len(places)):
        x, start, pace = values[places[i, 0] : places[i, 1]], times[i, 0], times[i, 1]
        at = 2 * (places[i, 2] - (_POINTS // 2 - 1) + int(start) // _PHASES)
        absent, held = min(int(start % _PHASES / pace), each - 1), lanes.zeros()
        for j in range(each):
            time = start % _PHASES + (j - absent) * pace
            part = min(int(time), _PHASES - 1)
            scaled = lanes.multiply_add(times[i, 2], _taps(cubics, part, time - part), held)
            lanes.store(taps, j * lanes.WIDTH, scaled)
        first = -absent
        while first < len(x) + (_POINTS - 1) * each:
            a = b = c = d = lanes.zeros()
            if whole := 0 <= first <= len(x) - 4 * each:  # four steps then share their loads
                for j in range(each):
                    own, k = lanes.load(taps, j * lanes.WIDTH), first + j
                    a = lanes.multiply_add(x[np.uintp(k)], own, a)
                    b = lanes.multiply_add(x[np.uintp(k + each)], own, b)
                    c = lanes.multiply_add(x[np.uintp(k + 2 * each)], own, c)
                    d = lanes.multiply_add(x[np.uintp(k + 3 * each)], own, d)
            else:
                for j in range(max(-first, 0), min(each, len(x) - first)):
                    a = lanes.multiply_add(x[first + j], lanes.load(taps, j * lanes.WIDTH), a)
            held = lanes.pay_out(grid, at, lanes.multiply_add(1, a, held))
            if whole:
                held = lanes.pay_out(grid, at + 2, lanes.multiply_add(1, b, held))
                held = lanes.pay_out(grid, at + 4, lanes.multiply_add(1, c, held))
                held = lanes.pay_out(grid, at + 6, lanes.multiply_add(1, d, held))
            steps = 4 if whole else 1
            first, at = first + steps * each, at + 2 * steps


def sums(
    runs: whitening.Runs, records: Sequence[Record], layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Return a band's rows for some decimated records, and the intervals of time in each."""
    runs = whitening.whiten(runs, np.array(layout.taps))
    sizes, frame = np.diff(runs.edges), layout.frame
    kept = np.flatnonzero((sizes >= whitening.FEWEST) & (sizes * runs.step * layout.high >= 1))
    # An interval is the part of a record that lies in one frame.
    opening = (runs.start[kept] // frame).astype(int)
    spans = ((runs.start + (sizes - 1) * runs.step)[kept] // frame).astype(int) - opening + 1
    record = np.repeat(kept, spans)
    frames = np.repeat(opening - spans.cumsum() + spans, spans) + np.arange(spans.sum())
    start, step = runs.start[record], runs.step[record]
    a, b = (
        np.clip(np.ceil(((frames + end) * frame - start) / step), 0, sizes[record]).astype(int)
        for end in (0, 1)
    )
    intervals = np.zeros(len(record), INTERVAL)
    intervals["start"], intervals["stop"] = start + (a - 0.5) * step, start + (b - 0.5) * step
    intervals["frame"], intervals["length"] = frames, sizes[record] * step
    intervals["middle"] = start + (sizes[record] - 1) / 2 * step
    intervals["sign"] = np.array([r.sign for r in records])[record]
    intervals["bridged"] = np.array([r.bridged for r in records])[record]
    intervals["bridged"] /= np.array([len(r.values) for r in records])[record, None]
    keys, row = np.unique(2 * frames + (intervals["sign"] > 0), return_inverse=True)
    intervals["row"] = row

    length = _length(layout)
    cubics, factors = _kernel(layout.first, layout.size, length)
    scale, batch = _PHASES * length / (PERIOD * frame), max(_HELD // length // 8, 1) * 8
    places = np.column_stack([runs.edges[record] + a, runs.edges[record] + b, row % batch * length])
    offset = start - layout.origin(frames) + a * step
    times = np.column_stack([scale * offset, scale * step, step])
    rows = np.empty((len(keys), layout.size), np.complex64)
    turn = layout.first % length  # the grid is too coarse for the carrier, so the band wraps
    split = min(length - turn, layout.size)
    spread, work = _spread, [np.empty(_AT_ONCE, np.int32), np.empty((2, _AT_ONCE), np.float32)]
    each = max(round(_PHASES * 2.0**-layout.level * layout.rate / scale), 1)
    if np.all(abs(times[:, 1] - _PHASES / each) * (b - a) < _IN_STEP):
        spread, work = _spread_in_step, [np.empty((each, lanes.WIDTH), np.float32)]
    for first in range(0, len(rows), batch):
        # A frame leaves a sixth of the period free at each end, which the kernel never crosses.
        out, mine = rows[first : first + batch], (row // batch == first // batch) & (b > a)
        grid = np.zeros((len(out), length), np.complex64)
        spread(runs.values, places[mine], times[mine], cubics, grid.view(np.float32), *work)
        grid = fft.fft(grid, overwrite_x=True)
        np.multiply(grid[:, turn : turn + split], factors[:split], out=out[:, :split])
        np.multiply(grid[:, : layout.size - split], factors[split:], out=out[:, split:])
    return rows, intervals
