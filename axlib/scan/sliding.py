"""Slide a segment's templates along its spectrum, and add up the mode powers of each mass.

There are two ways, which agree to rounding. Masses that lie many bins apart each get their own
product with the templates. For closer ones, short FFTs give the amplitudes at every bin. Kernels
that call each other stay in this file, for numba's cache.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..inference.tapers import kaiser
from ..inference.window import PADDING
from ..physics.compiling import compiled
from ..spectra import lanes

TAPS = 8  # they interpolate between bins to 1e-5
BETA = 0.99 * np.pi * TAPS * (1 - 0.5 / PADDING)  # the kernel's band ends where aliases begin
_PHASES = 1024  # places between two bins at which the kernel is tabulated
_offsets = np.arange(_PHASES + 1)[:, None] / _PHASES + TAPS / 2 - 1 - np.arange(TAPS)
# The signs move the time origin to the middle of the period.
_KERNEL = (kaiser(2 * _offsets / TAPS, BETA) * (-1) ** np.arange(1, TAPS + 1)).astype(np.float32)
# Masses in one product. With AVX-512, OpenBLAS has a faster way for up to a million terms.
_BATCH, _SMALL_BATCH = 512, 24
_SMALL = 10**6 * ("+avx512f" in binding.get_host_cpu_features().flatten())
_ROWS = 192  # of Q, added to at a time
_BIN_COST = 26  # a bin of the FFTs costs as much as so many rows of templates do for one mass
_SPARSEST = 8  # bins that templates may span for each of their own, or the FFTs get too long
_STRETCH = 3.2  # the least bins in an FFT, over those that the templates span and so waste
_WIDE, _MODES = lanes.WIDTH, lanes.HALF  # the numbers in lanes, and the modes that they hold
_EIGHTHS = np.exp(-0.25j * np.pi * np.arange(4)).astype(np.complex64)
_Array = np.ndarray
_inner = compiled(inner=True, fastmath=True)


def add(sums: _Array, at: _Array, runs: _Array, templates: _Array, tables: tuple) -> None:
    """Add the mode powers of some rising places to Q. `tables` has the arguments of `_add`.

    `sums` has a row for each sensor. A run of bins starts at a place plus its own first bin.
    """
    cost = max(_BIN_COST * np.ptp(at) / len(at), np.ptp(runs[:, 1]) / _SPARSEST)
    way = _by_ffts if cost < len(templates) else _by_products
    way(sums, at, runs, templates, tables)


@compiled(fastmath=True)
def taps(at: _Array, out: _Array) -> None:
    """Write for each place the weights of the TAPS bins from the one below it."""
    for m in range(len(at)):
        fine = (at[m] - int(at[m])) * _PHASES
        below, above, part = _KERNEL[int(fine)], _KERNEL[int(fine) + 1], fine - int(fine)
        for j in range(TAPS):
            out[m, j] = below[j] + np.float32(part) * (above[j] - below[j])


@compiled(fastmath=True, _nrt=True)
def _add(power: _Array, kernel: _Array, deficit: _Array, Q: _Array) -> None:
    """Add ``power @ (kernel + deficit)`` to Q. The kernel's last column gives the whole power."""
    for first in range(0, len(Q), _ROWS):
        rows = Q[first : first + _ROWS]
        found = np.dot(power[first : first + len(rows)], kernel)
        for m in range(len(rows)):
            total = np.float64(found[m, -1])
            for j in range(len(deficit)):
                rows[m, j] += found[m, j] + deficit[j] * total


def _by_products(sums: _Array, at: _Array, runs: _Array, T: _Array, tables: tuple) -> None:
    (kernel, deficit, Q), batch, spare = tables, _BATCH, -T.shape[1] % _WIDE
    if _SMALL_BATCH * len(T) * (T.shape[1] + spare) <= _SMALL:
        # A small product reads templates in place, and is faster if each row starts a cache line.
        T, kernel = np.pad(T, ((0, 0), (0, spare))), np.pad(kernel, ((0, spare), (0, 0)))
        batch = _SMALL_BATCH
    batch = min(batch, len(at))
    parts = np.zeros((2, len(sums), sums.shape[1] + _WIDE), np.float32)
    parts[0, :, :-_WIDE], parts[1, :, :-_WIDE] = sums.real, sums.imag
    templates = lanes.aligned(np.array([T.imag - T.real, T.real + T.imag, T.real]))
    gathered = np.zeros((3, batch + _WIDE, len(T)), np.float32)[:, :batch]
    products = lanes.aligned(np.empty((4, batch, T.shape[1]), np.float32))
    work = (*gathered,), products, np.empty((batch, TAPS), np.float32)
    _multiply((parts, at, runs, templates), work, (kernel, deficit, Q))


@_inner
def _gather(sums: _Array, at: _Array, runs: _Array, out: tuple, weights: _Array) -> None:
    """Write the sums at each mass's bins: their real parts, their imaginary parts, and both added.

    Runs are written in whole lanes, so `sums` and `out` need that much room to spare.
    """
    to, imaginary = 0, sums.size // 2
    for m in range(len(at)):
        for r in range(len(runs)):
            first = runs[r, 0] * sums.shape[2] + int(at[m]) + runs[r, 1]
            for k in range(0, runs[r, 2], _WIDE):
                x = y = lanes.zeros()
                for j in range(TAPS):
                    tap, i = weights[m, j], first + k + j
                    x = lanes.multiply_add(tap, lanes.load(sums, i), x)
                    y = lanes.multiply_add(tap, lanes.load(sums, imaginary + i), y)
                lanes.store(out[0], to + k, x)
                lanes.store(out[1], to + k, y)
                lanes.store(out[2], to + k, lanes.multiply_add(1, x, y))
            to += runs[r, 2]


@compiled(fastmath=True, _nrt=True)
def _multiply(given: tuple, work: tuple, tables: tuple) -> None:
    """Find y as c - b + i (c + a): Gauss's way, with three real products in place of four."""
    (sums, at, runs, templates), (gathered, parts, weights) = given, work
    a, b, c = parts[0].reshape(-1), parts[1].reshape(-1), parts[2].reshape(-1)
    power, (kernel, deficit, Q) = parts[3].reshape(-1), tables
    for first in range(0, len(at), len(weights)):
        some = at[first : first + len(weights)]
        taps(some, weights)
        _gather(sums, some, runs, gathered, weights)
        for i in range(3):
            np.dot(gathered[i], templates[i], parts[i])
        for k in range(len(power)):
            power[k] = (c[k] - b[k]) * (c[k] - b[k]) + (c[k] + a[k]) * (c[k] + a[k])
        _add(parts[3], kernel, deficit, Q[first : first + len(some)])


def _by_ffts(sums: _Array, at: _Array, runs: _Array, templates: _Array, tables: tuple) -> None:
    """Convolve by overlapping stretches of bins, with eight modes at a time in lanes."""
    sensor, bins = np.hstack([[np.full(n, i), first + np.arange(n)] for i, first, n in runs])
    size = 1 << int(_STRETCH * (np.ptp(bins) + TAPS)).bit_length()
    (order, turns), step = _plan(size), size - np.ptp(bins) - TAPS
    stretch = ((at + bins.min()) / step).astype(int)
    edges = np.r_[0, 1 + np.flatnonzero(np.diff(stretch)), len(at)]
    windows = sliding_window_view(np.pad(sums, ((0, 0), (0, size))), size, 1).swapaxes(0, 1)
    data = fft.ifft(windows[stretch[edges[:-1]] * step], overwrite_x=True).take(order, axis=2)

    (kernel, deficit, Q), spare = tables, -templates.shape[1] % _MODES
    kernel = np.pad(kernel, ((0, spare), (0, 0)))
    T = np.zeros((len(sums), size, len(kernel)), np.complex64)
    T[sensor, bins - bins.min(), : templates.shape[1]] = templates
    T = fft.fft(T, axis=1, overwrite_x=True).take(order, axis=1).view(np.float32)
    T = T.reshape(len(sums), size, -1, _MODES, 2).transpose(2, 0, 1, 4, 3)
    given = data, lanes.aligned(T).reshape(len(T), -1), turns

    most, y = min(size, np.diff(edges).max()), lanes.aligned(np.zeros(size * _WIDE, np.float32))
    work = y, np.empty((most, TAPS), np.float32), np.empty((most, len(kernel)), np.float32)
    places = np.ascontiguousarray(at + bins.min() - stretch * step)
    _convolve(given, places, edges, work, (kernel, deficit, Q))


@cache
def _plan(size: int) -> tuple[_Array, _Array]:
    """Return the order in which `_transform` takes its terms, and the factors of its steps."""
    order, turns = np.arange(4) if size.bit_length() % 2 else np.r_[0:8:2, 1:8:2], []
    while len(order) < size:
        angles = np.outer(np.arange(len(order)), [1, 2, 3]) / len(order)
        turns.append(np.exp(-0.5j * np.pi * angles))
        order = (4 * order + np.arange(4)[:, None]).ravel()
    return order, np.concatenate(turns).astype(np.complex64)


@_inner
def _term(data: _Array, shapes: _Array, j: int) -> Any:
    """Return the data times eight modes' shapes, summed over the sensors."""
    total = lanes.times(data[0, np.uintp(j)], lanes.load(shapes, j * _WIDE))
    for i in range(1, len(data)):
        shape = lanes.load(shapes, (i * data.shape[1] + j) * _WIDE)
        total = lanes.multiply_add(1, lanes.times(data[i, np.uintp(j)], shape), total)
    return total


@_inner
def _four(data: _Array, shapes: _Array, j: int) -> Any:
    a, b = _term(data, shapes, j), _term(data, shapes, j + 1)
    return lanes.four_sums(a, b, _term(data, shapes, j + 2), _term(data, shapes, j + 3))


@_inner
def _join(y: _Array, first: int, done: int, turns: _Array) -> None:
    """Make one transform out of four that each have `done` terms."""
    step = done * _WIDE
    for k in range(done):
        at = (first + k) * _WIDE
        sums = lanes.four_sums(
            lanes.load(y, at),
            lanes.times(turns[k, 0], lanes.load(y, at + step)),
            lanes.times(turns[k, 1], lanes.load(y, at + 2 * step)),
            lanes.times(turns[k, 2], lanes.load(y, at + 3 * step)),
        )
        for i in range(4):
            lanes.store(y, at + i * step, sums[i])


@compiled(fastmath=True)
def _transform(data: _Array, shapes: _Array, turns: _Array, y: _Array) -> None:
    """Write the FFT of `_term`, with a mode in each lane, which scipy cannot do.

    Each step is taken as soon as it can be, while its terms are in the processor's cache.
    """
    size = data.shape[1]
    least = size - 3 * len(turns)
    for end in range(4 * least, size + 1, 4 * least):
        for j in range(end - 4 * least, end, least):
            even = _four(data, shapes, j)
            if least == 4:
                for k in range(4):
                    lanes.store(y, (j + k) * _WIDE, even[k])
                continue
            odd = _four(data, shapes, j + 4)
            for k in range(4):
                turned = lanes.times(_EIGHTHS[k], odd[k])
                lanes.store(y, (j + k) * _WIDE, lanes.multiply_add(1, turned, even[k]))
                lanes.store(y, (j + k + 4) * _WIDE, lanes.multiply_add(-1, turned, even[k]))
        done, used = least, 0
        while not end & (4 * done - 1):
            _join(y, end - 4 * done, done, turns[used:])
            done, used = 4 * done, used + done


@compiled(fastmath=True)
def _convolve(given: tuple, at: _Array, edges: _Array, work: tuple, tables: tuple) -> None:
    """Stretch i holds the masses from edges[i] to edges[i + 1], at places from its own start."""
    (data, shapes, turns), (y, weights, power), (kernel, deficit, Q) = given, work, tables
    for i in range(len(data)):
        for a in range(edges[i], edges[i + 1], len(power)):
            some = at[a : min(a + len(power), edges[i + 1])]
            taps(some, weights)
            for group in range(len(shapes)):
                _transform(data[i], shapes[group], turns, y)
                for m in range(len(some)):
                    total, first = lanes.zeros(), int(some[m]) * _WIDE
                    for j in range(TAPS):
                        term = lanes.load(y, first + j * _WIDE)
                        total = lanes.multiply_add(weights[m, j], term, total)
                    lanes.store_power(power, (m * len(shapes) + group) * _MODES, total)
            _add(power, kernel, deficit, Q[a : a + len(some)])
