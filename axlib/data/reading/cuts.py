"""From one run of screened samples to records: calibration, cuts and the filling of short gaps.

Each cut follows a cheap test of whether it has anything to do, so clean data neither runs nor
compiles it. The kernels are plain loops over arrays that are passed in, which compile fastest.
"""

from functools import partial
from typing import Any

import numpy as np

from ...physics.compiling import compiled, greater
from ..records import MAX_BRIDGE, Cuts, Record
from ..sensor import Channel
from .screening import tally

BLOCK = 64  # samples that share a noise scale, which is then good to 15%
STUCK = 30  # times as long as the others last: noise does that to a value once in e^30
NEARBY = 8  # stretches on each side that a suspect one is compared with
FAR = 30  # usual changes between a repeated value and its neighbours: a step, by the spike cut
SHOULDER = 0.3  # of the threshold: a second difference beside a spike that still belongs to it
QUARTILE = 1.15  # the upper one of a Gaussian's absolute value
CUTS = (
    "stuck samples",
    "samples in spikes",
    "steps",
    "isolated samples",
    "samples on a straight line",
)

_ZERO: Any = np.int64(0)  # for a plain 0, numba would compile an inner kernel once more
_kernel = partial(compiled, error_model="numpy")
_inner = partial(_kernel, inner=True)


def alive(values: np.ndarray) -> np.ndarray:
    """Return a copy with NaN where the values are stuck or lie on a straight line."""
    good = np.isfinite(values := np.array(values, float))
    _cut_lifeless(values, good, 0.0)
    return np.where(good, values, np.nan)


def to_records(
    start: float,
    step: float,
    values: np.ndarray,
    gain: np.ndarray,
    sensor: Channel,
    grain: float,
    cuts: Cuts,
    counted: bool,
) -> list[Record]:
    """Calibrate and cut screened values in place. `gain` has one entry, or one per sample.

    `grain` is a step of quantisation that the values themselves do not show, or zero. What is cut
    is added to `cuts`, and so is what `screen` marked unless that was `counted` before.
    """
    bend, loud = np.empty(len(values)), np.empty(len(values) // BLOCK + 1, bool)
    threshold, finite = float(sensor.spike_threshold), np.empty(len(values), bool)
    if len(gain) == 1 and _scale_if_plain(values, float(gain[0]), threshold, finite, bend, loud):
        return [Record(start, step, values, 1 if gain[0] > 0 else -1)]
    finite = np.isfinite(values)
    if (marked := len(values) - np.count_nonzero(finite)) and not counted:
        cuts.update(tally(values))
    living = finite.copy()
    stuck, straight = _cut_lifeless(values, living, grain) if sensor.cut_stuck else (0, 0)
    good, cut = living.copy(), np.zeros(len(values), bool)  # at a cut, a new record begins
    values *= gain
    if flips := len(gain) > 1 and gain.min() < 0 < gain.max():
        cut[np.flatnonzero(good)[1:]] = np.diff(gain[good] > 0)
    found = [[0, len(values)] + [0] * MAX_BRIDGE]
    if marked or stuck or straight or flips:
        found = _bridged(values, good, cut)
    spikes = steps = 0
    if threshold:
        grain *= np.abs(gain).max() if grain else 0
        for a, b, *_ in found:
            if (n := b - a - 2) < BLOCK // 2:
                continue
            work = bend[:n], loud[: n // BLOCK or 1]
            if _find_loud(x := values[a:b], *work, threshold):
                more = _cut_spikes(x, good[a:b], cut[a:b], *work, threshold, grain)
                spikes, steps = spikes + more[0], steps + more[1]
    if spikes or steps:
        found = _bridged(values, good, cut)
    records = [
        Record(start + a * step, step, values[a:b], 1 if gain[a % len(gain)] > 0 else -1, (*gaps,))
        for a, b, *gaps in found
        if b - a > 1
    ]
    if any(counts := (stuck, spikes, steps, len(found) - len(records), straight)):
        for reason, count in zip(CUTS, counts, strict=True):
            if count:
                cuts[reason] += count
        cuts.times["stuck"].append(start + step * (finite != living).nonzero()[0])
        cuts.times["spikes"].append(start + step * (living != good).nonzero()[0])
    return records


@_kernel()
def _scale_if_plain(
    x: np.ndarray,
    gain: float,
    threshold: float,
    finite: np.ndarray,
    bend: np.ndarray,
    loud: np.ndarray,
) -> bool:
    """Apply a gain if no cut has anything to do, and say so. Most runs need no other call."""
    n, marked, repeats = len(x) - 2, 0, 0
    for i in range(len(x) - 1):
        marked += not abs(x[i]) + abs(x[i + 1]) < np.inf
        repeats += x[i + 1] == x[i]
    if marked or repeats >= MAX_BRIDGE or n < BLOCK:
        return False
    for i in range(len(x)):
        finite[i] = True
    eps = _precision(x, finite)
    for i in range(0, len(x) - STUCK // 2, STUCK // 2):
        if not _bends(x, i, eps):
            return False
    if threshold and _find_loud(x, bend[:n], loud[: n // BLOCK], threshold):
        return False
    for i in range(len(x)):
        x[i] *= gain
    return True


@_inner()
def _precision(x: np.ndarray, good: np.ndarray) -> float:
    """Return four roundings of float32 if the good values are such, and else of float64."""
    for i in range(0, len(x), STUCK // 2):
        if good[i] and x[i] != np.float32(x[i]):
            return 2.0**-50
    return 2.0**-22


@_inner()
def _bends(x: np.ndarray, i: int, eps: float) -> bool:
    """Return whether the three differences after sample i are too unlike for a rounded line."""
    a, b, c = x[i + 1] - x[i], x[i + 2] - x[i + 1], x[i + 3] - x[i + 2]
    size = abs(x[i]) + abs(x[i + 1]) + abs(x[i + 2]) + abs(x[i + 3])
    return min(abs(a - b), abs(b - c), abs(a - c)) > eps * size


def _cut_lifeless(x: np.ndarray, good: np.ndarray, grain: float) -> tuple[int, int]:
    """Cut what is stuck, then the lines that other programs draw across gaps. Count each."""
    stuck, (repeats, eps) = 0, _glance(x, good)
    if repeats >= MAX_BRIDGE:
        edges, firsts = np.empty(len(x) + 1, np.int64), np.empty(len(x) + 1, np.int64)
        if stuck := _cut_stuck(x, good, grain, edges, firsts, np.empty(len(x))):
            eps = _glance(x, good)[1]
    if not eps or len(x) < STUCK:
        return stuck, 0
    if (straight := _cut_straight(x, good, eps, np.empty(len(x), np.int64))) >= 0:
        return stuck, straight
    # There is nothing to compare with, so only an exact line is cut.
    exact = np.abs(x - np.linspace(x[0], x[-1], len(x))).max() <= 4 * eps * np.abs(x).max()
    good[:] = not exact
    return stuck, len(x) if exact else 0


@_kernel()
def _glance(x: np.ndarray, good: np.ndarray) -> tuple[int, float]:
    """Count the repeats. If a line may lie among the values, give their precision, or else 0."""
    repeats, eps = 0, _precision(x, good)
    for i in range(len(x) - 1):
        repeats += (x[i + 1] == x[i]) & good[i + 1]
    for i in range(0, len(x), STUCK // 2):
        if _straight_to(x, good, i, eps) - i >= STUCK // 2:
            return repeats, eps
    return repeats, 0.0


@_inner()
def _usual(edges: np.ndarray, runs: int, i: int) -> float:
    """Return how long the stretches other than stretch i last: overall or nearby, if longer."""
    if runs == 1:
        return 1.0
    a, b, length = max(i - NEARBY, 0), min(i + NEARBY + 1, runs), edges[i + 1] - edges[i]
    return max((edges[runs] - length) / (runs - 1), (edges[b] - edges[a] - length) / (b - a - 1))


@_inner()
def _ranked(x: np.ndarray, begin: int, end: int, rank: int) -> float:
    """Return sorted(x[begin:end])[rank]. Counting is as fast as a sort for so few."""
    low, high = -np.inf, np.inf
    for i in range(begin, end):
        if low < x[i] < high:
            below = 0
            for j in range(begin, end):
                below += x[np.uint64(j)] < x[i]
            if below > rank:
                high = x[i]
            else:
                low = x[i]
    return low


@_kernel()
def _cut_stuck(
    x: np.ndarray,
    good: np.ndarray,
    grain: float,
    edges: np.ndarray,
    firsts: np.ndarray,
    change: np.ndarray,
) -> int:
    """Cut values that last far longer than the others, or that repeat far from all their own.

    The last three are work space. For each stretch of one value they hold how many good samples
    precede it, where it begins, and how far the next one's value is.
    """
    runs = seen = total = shorts = in_shorts = _ZERO
    last = np.nan
    for i in range(len(x)):
        if good[i]:
            edges[runs], firsts[runs] = seen, i
            runs, seen, last = runs + (x[i] != last), seen + 1, x[i]
    edges[runs], firsts[runs] = seen, len(x)
    for i in range(runs):
        length = edges[i + 1] - edges[i]
        if length < STUCK:
            shorts, in_shorts = shorts + 1, in_shorts + length
        change[i] = abs(x[firsts[min(i + 1, runs - 1)]] - x[firsts[i]])
    quantised = grain > 0 or in_shorts > 1.1 * shorts  # coarse data repeats too
    for i in range(runs):
        length = edges[i + 1] - edges[i]
        if length <= MAX_BRIDGE:  # which is left to the spike cut
            continue
        cut = length >= STUCK and (not quantised or length >= STUCK * _usual(edges, runs, i))
        if not cut and runs - 1 > NEARBY:  # a fill value that was not declared
            jump = min(change[max(i - 1, 0)], change[min(i, runs - 2)])
            a, b = max(i - NEARBY, 0), min(i + NEARBY, runs - 1)
            if jump > FAR * max(_ranked(change, a, b, _ZERO), grain):
                twice = _ranked(change, a, b, (b - a - 1) // 2)
                twice += _ranked(change, a, b, (b - a) // 2)
                cut = jump > FAR * (twice / 2)  # the median
        if cut:
            for j in range(firsts[i], firsts[i + 1]):
                good[j] = False
            total += length
    return total


@_inner()
def _straight_to(x: np.ndarray, good: np.ndarray, i: int, eps: float) -> int:
    """Return how far from sample i the differences take two values, as on a rounded line."""
    first = second = np.nan
    size = abs(x[i])
    while i + 1 < len(x) and good[i] and good[i + 1]:
        step, size = x[i + 1] - x[i], max(size, abs(x[i + 1]))
        if first != first:
            first = step
        elif abs(step - first) > eps * size and not abs(step - second) <= eps * size:
            if second == second:
                break
            second = step
        i += 1
    return i


@_kernel()
def _cut_straight(x: np.ndarray, good: np.ndarray, eps: float, edges: np.ndarray) -> int:
    """Cut lines, which would pass for quiet data. Return the count, or -1 if all is one line."""
    runs = total = edges[0] = _ZERO
    while edges[runs] < len(x) - 1:
        edges[runs + 1] = max(_straight_to(x, good, edges[runs], eps), edges[runs] + 1)
        runs += 1
    if runs == 1:
        return -1
    for i in range(runs):
        length = edges[i + 1] - edges[i]
        if length >= STUCK and length >= STUCK * (_usual(edges, runs, i) - 1):
            # The ends of a line are measured samples, and one foreign step may lie beyond each.
            a, b, low, high = edges[i] + 1, edges[i + 1] - 1, np.inf, -np.inf
            slack = eps * max(abs(x[a]), abs(x[b]))
            for j in range(a, b):
                low, high = min(low, x[j + 1] - x[j] - slack), max(high, x[j + 1] - x[j] + slack)
            while a > 0 and good[a - 1] and low <= x[a] - x[a - 1] <= high:
                a -= 1
            while b < len(x) - 1 and good[b + 1] and low <= x[b + 1] - x[b] <= high:
                b += 1
            if low > 0 or high < 0 or x[a] != x[b]:  # a level stretch was judged as stuck or not
                for j in range(a + 1, b):
                    total, good[j] = total + good[j], False
    return total


def _bridged(x: np.ndarray, good: np.ndarray, cut: np.ndarray) -> list[list[int]]:
    """Fill short gaps. Return a row per record: its begin and end, and those gaps by length."""
    most = 1 + np.count_nonzero(cut) + np.count_nonzero(good[1:] > good[:-1])
    found = np.zeros((most, 2 + MAX_BRIDGE), np.int64)
    return found[: _bridge(x, good, cut, found)].tolist()


@_kernel()
def _bridge(x: np.ndarray, good: np.ndarray, cut: np.ndarray, found: np.ndarray) -> int:
    """Draw a line across each short gap, and split at long gaps and at cuts. Count the records."""
    rows, gap = 0, MAX_BRIDGE + 1
    for i in range(len(x)):
        if not good[i]:
            gap += 1
            continue
        if gap > MAX_BRIDGE or cut[i]:
            found[rows, 0] = i
            rows += 1
        elif gap:
            found[rows - 1, 1 + gap] += 1
            for j in range(1, gap + 1):
                x[i - j] = x[i] + (x[i - gap - 1] - x[i]) * j / (gap + 1)
        found[rows - 1, 1], gap = i + 1, 0
    return rows


@_kernel()
def _find_loud(x: np.ndarray, bend: np.ndarray, loud: np.ndarray, threshold: float) -> int:
    """Fill in the second differences, and count the blocks whose own noise leaves room for a spike.

    bend[i] is centred on x[i + 1]. Unsigned indices let the loops vectorise.
    """
    for i in range(len(bend)):
        bend[i] = abs(x[i] - 2 * x[i + 1] + x[i + 2])
    total = end = 0
    for block in range(len(loud)):
        begin, end = end, (block + 1) * len(bend) // len(loud)
        top, large = 0.0, _ZERO
        for i in range(begin, end):
            top = greater(bend[np.uint64(i)], top)
        least = top * QUARTILE / threshold
        for i in range(begin, end):
            large += bend[np.uint64(i)] >= least
        loud[block] = 4 * large < end - begin
        total += loud[block]
    return total


@_inner(fastmath={"reassoc", "nnan", "nsz"})
def _stands_out(bend: np.ndarray, ratio: float) -> bool:
    total = 0.0
    for i in range(len(bend)):
        total += bend[i]
    level, over = ratio * total / len(bend), 0
    for i in range(len(bend)):
        over += bend[i] > level
    return over > 0


@_kernel()
def _cut_spikes(
    x: np.ndarray,
    good: np.ndarray,
    cut: np.ndarray,
    bend: np.ndarray,
    loud: np.ndarray,
    threshold: float,
    grain: float,
) -> tuple[int, int]:
    """Cut spikes and mark steps, found by second differences, which ignore offset and drift."""
    n, blocks = len(bend), len(loud)
    done = spikes = steps = 0
    for block in range(blocks):
        begin, end = block * n // blocks, (block + 1) * n // blocks
        if not (loud[block] and _stands_out(bend[begin:end], min(threshold / 2, 5.0))):
            continue
        scale = rounding = 4e-15 * max(abs(x[begin]), abs(x[end]))  # of float64, in three terms
        # The loudest of three blocks sets the noise, so that the onset of a storm is no spike.
        for near in range(max(block - 1, 0), min(block + 2, blocks)):
            a, b = near * n // blocks, (near + 1) * n // blocks
            scale = max(scale, _ranked(bend, a, b, 3 * (b - a) // 4) / QUARTILE)
        quantum = np.inf
        for i in range(max(block - 4, 0) * n // blocks, min((block + 5) * n // blocks, n)):
            if rounding < bend[i] < quantum:
                quantum = bend[i]
        level = threshold * max(max(scale, quantum), grain) * 1.0001  # clear of exact ties
        for i in range(begin, end):
            if i < done or bend[i] <= level:
                continue
            first = i - 1 if i > done and bend[i - 1] > SHOULDER * level else i
            last, j = i, i + 1
            while j < min(last + MAX_BRIDGE + 2, n):
                if bend[j] > level:
                    last = j
                j += 1
            if last + 1 < n and bend[last + 1] > SHOULDER * level:
                last += 1
            done = last + 1
            # The samples on either side that are still sound.
            left, right = (first + 1, last + 1) if last > first else (first, last + 2)
            slope = (x[left] - x[max(left - 1, 0)] + x[min(right + 1, n + 1)] - x[right]) / 2
            jump = abs(x[right] - x[left] - slope * (right - left))
            at_end = first == 0 or last == n - 1  # where a spike and a step look alike
            for j in range(left + 1 if first else 0, right if last < n - 1 else n + 2):
                spikes += good[j]
                good[j] = False
            if not at_end and (right - left == 1 or jump > level * (right - left) / 4):
                while not good[right] and right <= n:
                    right += 1
                cut[right] = True
                steps += 1
    return spikes, steps
