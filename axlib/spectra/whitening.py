"""What is done to each record before its Fourier sums, and what that does to a signal.

A record is decimated, filtered against red noise, and freed of its mean and slope. No step looks
past the record's ends, and each has a known response that the search divides out.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..data.records import Record
from ..inference.window import typical
from ..physics.compiling import compiled

_SHARP = np.sinc(np.arange(-15, 16) / 2) * np.kaiser(31, 10)  # 100 dB down where it matters
_SHARP /= _SHARP.sum()
_SHORT = special.binom(6, np.arange(7)) / 64  # costs a short record few samples
FEWEST = 8  # samples that a record must keep
_LONG = 4096  # samples in a record from which _SHARP is used: its ends cost under 1%
_HALVED = 512  # samples in a record below which its rate is not halved, as the ends cost too much
_SHARP_MARGIN, _SHORT_MARGIN = 4, 8  # the new rate over a band's top: _SHORT rolls off slowly
_CHUNK = 512  # samples filtered at a time, so that they stay in the processor's cache
_ORDERS = (1, 2, 3, 4)  # of the whitening filter: each takes two powers of f from red noise
_CORNERS = 2.0 ** np.arange(-2, 7)  # its corners over the band's foot, an octave apart
_HIGHEST_CORNER = 0.3  # cycles per sample: beyond this a filter is nearly flat
_FEWEST_BINS, _MOST_BINS = 8, 256  # that judge a filter: some in any band, and few enough for speed
_TAP_COST = 0.003  # in the log of the noise, so that ties go to the shorter filter


class Runs(NamedTuple):
    """Records laid end to end: record i is ``values[edges[i]:edges[i + 1]]``."""

    values: np.ndarray
    edges: np.ndarray
    start: np.ndarray
    step: np.ndarray


def _laid_out(
    sizes: np.ndarray, start: np.ndarray, step: np.ndarray, taps: int, stride: int, dtype: type
) -> Runs:
    """Return room for one sample in `stride` of some records, where the taps fit inside them."""
    edges = np.append(0, np.maximum((sizes - taps) // stride + 1, 0).cumsum())
    return Runs(np.empty(edges[-1], dtype), edges, start + (taps - 1) / 2 * step, step * stride)


@compiled(fastmath=True)
def _halve(
    values: np.ndarray,
    edges: np.ndarray,
    sharp: bool,
    out: np.ndarray,
    out_edges: np.ndarray,
    work: np.ndarray,
) -> None:
    """Apply _SHARP or _SHORT, and keep every other sample."""
    even, odd = work[0], work[1]
    for r in range(len(edges) - 1):
        for first in range(out_edges[r], out_edges[r + 1], _CHUNK):
            x = values[edges[r] + 2 * (first - out_edges[r]) :]
            y = out[first : min(first + _CHUNK, out_edges[r + 1])]
            last = len(y) + (14 if sharp else 2)
            for i in range(last):  # an unsigned index cannot wrap round, so this is vectorised
                even[i], odd[i] = x[np.uintp(2 * i)], x[np.uintp(2 * i + 1)]
            even[last] = x[2 * last]
            if sharp:  # both are symmetric, and this one's odd taps are zero but for the middle
                for i in range(len(y)):
                    total = _SHARP[15] * odd[np.uintp(i + 7)]
                    for j in range(8):
                        total += _SHARP[2 * j] * (
                            even[np.uintp(i + j)] + even[np.uintp(i + 15 - j)]
                        )
                    y[i] = total
            else:
                for i in range(len(y)):
                    total = _SHORT[3] * odd[np.uintp(i + 1)] + _SHORT[1] * odd[i]
                    for j in range(2):
                        total += _SHORT[2 * j] * (even[np.uintp(i + j)] + even[np.uintp(i + 3 - j)])
                    y[i] = total + _SHORT[1] * odd[np.uintp(i + 2)]


@compiled(fastmath=True)
def _whiten(
    values: np.ndarray,
    edges: np.ndarray,
    taps: np.ndarray,
    out: np.ndarray,
    out_edges: np.ndarray,
    work: np.ndarray,
) -> None:
    for r in range(len(edges) - 1):
        y = out[out_edges[r] : out_edges[r + 1]]
        for j in range(len(taps)):
            x, tap = values[edges[r] + j :], taps[j]
            for i in range(len(y)):
                work[i] = tap * x[i] + (work[i] if j else 0.0)
        n, mean, slope = float(len(y)), 0.0, 0.0
        for i in range(len(y)):
            mean += work[i]
            slope += (work[i] - work[0]) * (np.int32(i) - (n - 1) / 2)  # 32 bits vectorise
        if n > 1:
            mean, slope = mean / n, slope * 12 / (n * (n * n - 1))
        for i in range(len(y)):
            y[i] = work[i] - (mean + slope * (np.int32(i) - (n - 1) / 2))


def whiten(runs: Runs, taps: np.ndarray) -> Runs:
    """Filter each record where the taps fit inside it, and take off its least-squares line.

    Only what is left is rounded to single precision, so an offset or a drift costs no digits.
    """
    sizes = np.diff(runs.edges)
    out = _laid_out(sizes, runs.start, runs.step, len(taps), 1, np.float32)
    _whiten(runs.values, runs.edges, taps, out.values, out.edges, np.empty(sizes.max()))
    return out


def _halving_taps(samples: float) -> np.ndarray:
    return _SHARP if samples >= _LONG else _SHORT


def depth(rate: float, length: float, top: float) -> int:
    """Return how often to halve the rate for a band up to `top`, in records of `length` s."""
    level = 0
    while rate * length >= _HALVED:
        if rate / 2 < top * (_SHARP_MARGIN if rate * length >= _LONG else _SHORT_MARGIN):
            break
        rate, level = rate / 2, level + 1
    return level


def cascade(
    records: Sequence[Record], rate: float, length: float, levels: Collection[int]
) -> Iterator[tuple[int, Runs]]:
    """Yield each of some levels, rising, with the records halved in rate so many times."""
    sizes, work = np.array([len(r.values) for r in records]), np.empty((2, _CHUNK + 16))
    start, step = np.array([(r.start, r.step) for r in records], float).T
    runs = None
    if 0 in levels:
        values = np.concatenate([r.values for r in records])
        yield 0, (runs := Runs(values, np.append(0, sizes.cumsum()), start, step))
    for level in range(max(levels)):
        taps = _halving_taps(rate / 2**level * length)
        out, sharp = _laid_out(sizes, start, step, len(taps), 2, float), taps is _SHARP
        if runs:
            _halve(runs.values, runs.edges, sharp, out.values, out.edges, work)
        else:  # laying the raw records end to end would cost as much as halving them
            alone = np.zeros(2, int)
            for i, r in enumerate(records):
                values = np.require(r.values, float, ["C", "W"])
                _halve(values, alone, sharp, out.values, out.edges[i : i + 2], work)
        runs, sizes, start, step = out, np.diff(out.edges), out.start, out.step
        if level + 1 in levels:
            yield level + 1, runs


def _transfer(taps: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(cycles, np.arange(len(taps)) - (len(taps) - 1) / 2)) @ taps


def response(rate: float, length: float, level: int, taps: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Return the response at `f` of `level` halvings followed by the whitening `taps`."""
    total = _transfer(taps, f * 2**level / rate)
    for k in range(level):
        total *= _transfer(_halving_taps(rate / 2**k * length), f * 2**k / rate)
    return total


def detrend_response(cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what detrending leaves of a tone with so many cycles in a record, and of its mirror.

    The mirror image is the tone's negative frequency, with its phase at the record's middle.
    """
    x = np.pi * cycles
    mean, slope = np.sinc(cycles) ** 2, 3 * ((np.sinc(cycles) - np.cos(x)) / x) ** 2
    return 1 - mean - slope, np.sinc(2 * cycles) - mean + slope


def pieces(runs: Runs, most: int, count: int) -> np.ndarray:
    """Return up to `count` evenly spread pieces of a typical record's size, or of `most`."""
    sizes = np.diff(runs.edges)
    size = min(most, int(typical(sizes)))
    if size < FEWEST + max(_ORDERS):
        return np.empty((0, 0))
    ends = zip(runs.edges[:-1], runs.edges[1:], strict=True)
    starts = np.concatenate([np.arange(a, b - size + 1, size) for a, b in ends])
    return runs.values[starts[:: -(-len(starts) // count), None] + np.arange(size)]


def choose(samples: Sequence[np.ndarray], low: float, high: float) -> np.ndarray:
    """Return the taps that leave the least noise from `low` to `high` cycles per sample.

    `samples` holds arrays from `pieces`. The noise is judged with the filter divided out, so
    only what leaks through the records' edges counts. The zeros are real: a fitted autoregressive
    filter would put a notch on a strong line. The taps are scaled to leave a density near 1.
    """
    samples = [s - s.mean(axis=1, keepdims=True) for s in samples if s.size]
    corners = low * _CORNERS
    zeros = np.exp(-2 * np.pi * corners[corners < _HIGHEST_CORNER])
    family = [np.ones((1, 1))]
    family += [np.array([np.poly([z] * n)[::-1] for z in zeros]) for n in _ORDERS if len(zeros)]
    filters = [taps for equal in family for taps in equal]
    scores, levels = np.zeros((2, len(filters)))
    for width in sorted({s.shape[1] for s in samples}):
        alike = [s for s in samples if s.shape[1] == width]
        rows = np.concatenate(alike)
        shares = np.concatenate([np.full(len(s), 1 / len(s) / len(samples)) for s in alike])
        size = fft.next_fast_len(max(width, int(_FEWEST_BINS / (high - low))), real=True)
        bins = np.arange(int(low * size) + 1, int(high * size) + 1)
        bins = bins[:: 1 + len(bins) // _MOST_BINS]
        whole = fft.rfft(rows, size)[:, bins]
        found = (x for equal in family for x in _filtered(rows, whole, equal, size, bins))
        for i, (power, gain) in enumerate(found):
            level = np.log(power + 1e-200).mean(axis=1) @ shares
            levels[i] += level
            scores[i] += level + (_TAP_COST * len(filters[i]) - np.log(gain).mean()) * shares.sum()
    best = int(np.argmin(scores))
    return filters[best] * np.exp(-levels[best] / 2)


def _filtered(
    rows: np.ndarray, whole: np.ndarray, filters: np.ndarray, size: int, bins: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows' power after `whiten` with each of some filters of one length, and its gain.

    A filter multiplies the rows' `whole` transform. What `whiten` leaves out is then subtracted:
    the samples where the taps overhang, and the straight line. So all filters share one FFT.
    """
    order, count = filters.shape[1] - 1, rows.shape[1] - filters.shape[1] + 1
    line = np.vander(np.arange(count) - (count - 1) / 2, 2).T
    line /= np.linalg.norm(line, axis=1, keepdims=True)
    ends = np.r_[-order:0, count : count + order]
    overhang = np.exp(-2j * np.pi / size * np.outer(ends, bins))
    shapes = np.vstack([overhang, fft.rfft(line, size)[:, bins]])
    padded, shifts = np.pad(rows, ((0, 0), (order, order))), np.arange(order + 1)
    unwanted = np.stack(
        [np.c_[padded[:, ends + order + j], rows[:, j : j + count] @ line.T] for j in shifts], -1
    )
    delays = np.exp(2j * np.pi / size * np.outer(shifts, bins))
    for taps in filters:
        gain = taps @ delays
        left = whole * gain - unwanted @ taps @ shapes
        yield (left.real**2 + left.imag**2) / count, abs(gain) ** 2 * count
