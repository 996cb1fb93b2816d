"""Find the stretches in which a sensor may have been deaf, so that they can be left out.

A sensor that stops responding loses much of its noise too, and so takes the weight. What sets that
apart from a night or a lull is a step down, at no fixed hour, to below that hour's usual level.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..geometry import DAY, utc
from ..inference.series import Series
from ..inference.window import Window, even_window
from .band import Reduced, stored_bands
from .binning import load_overview, low_series
from .facts import Note
from .samples import stored_records

DEAF = "samples while the sensor may have been deaf"
_REFERENCE = 0.2  # Hz: from this octave up, an hour's noise is known to 5%, and storms are weak
_BREAK = 20 * 3600  # s, or longer than any night: a new campaign may begin at any level
_DROP = np.log(2)  # in the log of the noise power: the least step. A third is measured to 15%
_RARE = 3.5  # times what 75% of the other changes stay under, which is 4 standard deviations
_FEWEST = 16  # such changes, to show that
_DAYS = np.array([[-3], [-2], [-1], [1], [2], [3]])  # those that show the laboratory's routine
_SETTING_UP = 0.05  # of a campaign: a loud start that is shorter says nothing of the sound level
_LONG = 0.15  # of a campaign: a spell that is longer is compared with the time before it
_SUDDEN = 2.25  # as _RARE, for the step into such a spell, whose length is evidence too
_SHIFT = 8  # stretches, or about 9 hours: so long at the earlier level, and it has come back
_USUAL = 2 / 3  # of a campaign: a level that holds for so long, and that comes back, is its own
_CHANGES = 128  # from sample to sample in a stretch of slow data, which give its noise to 15%
_CARRIED = 0.05  # of the weight: deafness in less would take under 5% from a signal's amplitude


def watched(lowest: float, highest: float, top: float) -> tuple[float, float]:
    """Return the range in Hz to look at, for a channel's bands and a search up to `top`."""
    foot = min(max(_REFERENCE, lowest), 0.99 * highest)
    return foot, min(max(top, foot), highest)


def _is_rare(size: float, changes: np.ndarray) -> bool:
    """Return whether a step stands clear of a series of changes, apart from others like it."""
    rest = changes[~ndimage.binary_dilation(changes > 0.75 * size)]
    return len(rest) >= _FEWEST and size > _RARE * np.quantile(rest, 0.75)


def _unusual(time: np.ndarray, level: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the changes from some stretches to others, less those at that hour of the day."""
    start, stop = (np.interp(time[i] + DAY * _DAYS, time, level, np.nan, np.nan) for i in (a, b))
    usual = np.ma.median(np.ma.masked_invalid(stop - start), axis=0).filled(0)
    return level[b] - level[a] - usual


def _steps(
    time: np.ndarray, level: np.ndarray, change: np.ndarray, surprise: np.ndarray
) -> np.ndarray:
    """Return the change of level across each stretch, or 0 unless it is a rare and large one."""
    step = np.zeros(len(time))
    for i in np.flatnonzero((abs(change) > _DROP) & (surprise * change > change**2 / 2)):
        later = time.searchsorted(time + 0.9 * (time[i + 1] - time[i - 1]))
        a = np.flatnonzero(later < len(time))
        others = abs(np.array([level[later[a]] - level[a], _unusual(time, level, a, later[a])]))
        if any(_is_rare(abs(change[i]), x) for x in others):
            step[i] = change[i]
    return step


def _long_spell(
    level: np.ndarray, excess: np.ndarray, fall: np.ndarray, earliest: float, wary: bool = False
) -> slice:
    """Return the stretches after a `fall` that stay below all that went before it.

    Such a spell may fill most of a campaign, whose usual level is then the deaf one.
    `excess` is the level over that hour's mean, and `earliest` a share of the campaign.
    If `wary`, the spell must lie below most of the earlier time, and not only below its median.
    """
    count = len(level)
    falls = np.flatnonzero((fall > _DROP) & (np.arange(count) > earliest * count))
    for a in falls[np.argsort(-fall[falls])]:
        before, after = excess[:a], excess[a:]
        low, sound, high = np.quantile(before, [0.25, 0.5, 0.75])
        rises = -fall[a:] > 0.75 * fall[a]
        length = len(after)
        if rises.any() and ndimage.maximum_filter1d(abs(after - sound), _SHIFT).min() < _DROP:
            if np.mean(excess < sound - _DROP) > _USUAL:  # the start was a disturbance
                continue
            # Each stretch votes on whether the spell goes on, and a rise counts for many.
            length = 1 + (np.sign(low - _DROP - after) - 2 * _SHIFT * rises).cumsum().argmax()

        # A weekend lowers only the days, and a lull only the floor. Deafness lowers both.
        floor = np.quantile(level[:a], 0.1) - np.quantile(level[a : a + length], 0.1)
        typical = sound - np.median(after[:length])
        depth = min(floor, typical)
        if length < _LONG * count or depth < max(_DROP + wary * (sound - low), fall[a] / 2):
            continue
        sharp = fall[a] > max(typical / 2, _SUDDEN * np.quantile(abs(fall[:a]), 0.75))
        overnight = np.median(before[-3 * _SHIFT :]) - np.median(after[: 3 * _SHIFT])
        if sharp or (overnight > 2 / 3 * typical and depth > _DROP + 1.25 * (high - low)):
            return slice(a, a + length)
    return slice(0)


def _suspect(time: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return which of a campaign's stretches are too quiet, given their log noise power."""
    deaf = np.zeros(len(time), bool)
    if len(time) < _FEWEST:
        return deaf
    # An edge falls within a stretch, so the levels on its two sides are compared.
    inner = np.arange(1, len(time) - 1)
    surprise = np.pad(_unusual(time, level, inner - 1, inner + 1), 1)
    change = np.pad(level[2:] - level[:-2], 1)
    step = _steps(time, level, change, surprise)
    hour = (time % DAY // 3600).astype(int) * (np.ptp(time) > _DAYS.max() * DAY)
    excess = level - ndimage.mean(level, hour, hour)
    day = DAY / np.ptp(time)
    # Without a daily routine, the other days only add their own changes.
    rise = min(surprise, change, key=np.std)
    deaf[_long_spell(level, excess, -rise, min(_SETTING_UP, day))] = True
    # Read backwards, a sensor that starts deaf falls too. So does a storm that has not yet faded.
    backwards = level[::-1], excess[::-1], rise[::-1]
    deaf[::-1][_long_spell(*backwards, max(0.5, 2 * day), wary=True)] = True
    if 0 < deaf.mean() < 1:
        level = level + deaf * (level[~deaf].mean() - level[deaf].mean())

    usual = ndimage.median(level, hour, hour)
    for i in np.flatnonzero(step).tolist():
        side = np.arange(i + 1, len(time)) if step[i] < 0 else np.arange(i)[::-1]
        sound = usual
        if step[i] > 0 and np.quantile(level[:i], 0.9) < level[i - 1] + step[i] / 2:
            # With no fall before it, a rise may be a storm's, and then the level does not stay.
            low, high = np.quantile((level - usual)[i:], [0.25, 0.75])
            sound = usual + min(low - 2 * (high - low), 0)
        # A spell lies on the step's low side, and ends with the next opposite step at the latest.
        side = side[np.cumsum(step[side] * step[i] < 0) == 0]
        lack = (sound - level - _DROP)[side]
        if len(side) and lack[:2].min() > 0:
            deaf[side[: lack.cumsum().argmax() + 1]] = True
    return ndimage.binary_dilation(deaf)


def quiet_spans(window: Window, trust: Iterable = ()) -> list[list[float]]:
    """Return the GPS seconds between which the noise is suspiciously low, if that matters."""
    first = np.flatnonzero(np.diff(window.weight, prepend=0))  # of each stretch of one weight
    start = window.start[first]
    stop = window.stop[np.r_[first[1:], 0] - 1]
    time = (start + stop) / 2
    length = np.median(stop - start)
    if length > DAY / 2:  # such stretches show no daily routine, and are judged as if hourly
        time = time * 3600 / length
    stretches = np.array([time, -np.log(window.weight[first])])
    campaigns = np.split(stretches, 1 + np.flatnonzero(start[1:] - stop[:-1] > _BREAK), axis=1)
    found = np.concatenate([_suspect(*x) for x in campaigns])
    for a, b in trust:
        found &= (stop <= a) | (start >= b)
    weight = np.add.reduceat(window.weight * (window.stop - window.start), first)
    if weight[found].sum() < _CARRIED * window.total:
        return []
    return np.c_[start, stop][found].round().tolist()


def _slow_window(series: Series) -> Window:
    """Return the weights that data too slow for any band would have in one."""
    within = np.delete(np.arange(len(series.time)), series.sizes.cumsum() - 1)
    change = np.diff(series.without_daily().value)[within]
    start = series.time[within]
    size = np.clip(len(change) // (2 * _FEWEST), 1, _CHANGES)
    campaigns = np.split(change, 1 + np.flatnonzero(np.diff(start) > _BREAK))
    stretches = [x for own in campaigns for x in np.array_split(own, max(len(own) // size, 1))]
    level = np.concatenate([np.full(len(x), np.mean(x**2)) for x in stretches])
    return Window(start, series.time[within + 1], 1 / level.clip(1e-100))


def screened(sensor: Reduced, top: float) -> Reduced:
    """Return a sensor whose account lists and counts the deaf times, for a search up to `top`."""
    account = sensor.account.copy()
    spans = [*account["deaf"]]
    low, high = watched(sensor.lowest, sensor.highest, top)
    for number in stored_bands(sensor.folder):
        if low / 2 < 2.0**number < high and (band := sensor.stored(number)):
            spans += quiet_spans(band.window, account["trust"])
    if sensor.lowest >= sensor.highest and (series := low_series(sensor)):
        spans += quiet_spans(_slow_window(series), account["trust"])
    if sensor.is_lock_in:
        x = stored_records(sensor.folder)
        spans += quiet_spans(Window(x["start"], x["stop"], 1 / x["level"]), account["trust"])
    if not spans:
        return sensor
    start, stop = np.sort(spans, axis=0).T
    apart = start[1:] - stop[:-1] > min(account["length"], 3600)
    edges = np.c_[start[np.r_[True, apart]], stop[np.r_[apart, True]]]
    account["deaf"] = edges.tolist()
    records = even_window(*load_overview(sensor.folder)["records"].T)
    pieces, _, cell = records.cut(edges.ravel())
    count = round(pieces.take(cell % 2 == 1).live * account["rate"])
    more = count - account["dropped"].get(DEAF, 0)
    account["dropped"] = account["dropped"] | {DEAF: count}
    account["samples"] -= more
    account["live"] -= more / account["rate"]
    return replace(sensor, account=account)


def deaf_note(sensor: Reduced) -> Note:
    """Return the warning that names a sensor's deaf times."""
    account = sensor.account
    count = account["dropped"][DEAF]
    listed = ", ".join(f'["{utc(a)}", "{utc(b)}"]' for a, b in account["deaf"])
    text = (
        f"The noise of {sensor.name} drops suddenly, as it does when a sensor goes deaf, so "
        f"{count / (count + account['samples']):.0%} of its data is left out. If you know that it "
        f"worked then, put those times back with this in its settings: trust = [{listed}]"
    )
    return Note("deaf", text)
