"""Follow up one mass in the stored sums: over time, in parts of the data, and in each channel.

To fold a line on a day, the rows of each two hours are added coherently, with the modes of an
unmodulated line as wide as an axion's. An axion's sidebands fall on its carrier when it is seen
once a day, so nothing about the modulation is assumed.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from astropy.time import Time

from ..errors import InputError
from ..geometry import DAY, SIDEREAL_DAY, any_date, gps, solar_hour, utc
from ..inference.fits import Fit
from ..inference.known import Modes
from ..inference.likelihood import Likelihood
from ..inference.window import power
from ..physics.signals import unit_of
from ..physics.waves import turn
from ..pipeline.candidates.lines import measure_line
from ..pipeline.candidates.low import low_spectrum
from ..pipeline.candidates.rows import Envelope, Rows, modes_within
from ..pipeline.candidates.vetoes import witnessed
from ..pipeline.dataset import Dataset
from ..pipeline.low import binned
from ..pipeline.octave import SOLAR_FRAME, Octave
from .figures import BLUE, RED, top_legend
from .wording import suited_unit

_STEPS = 8  # times at which q0 is found
_TOYS = 400  # for its band at each
_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}
_BESIDE = np.r_[-8:0, 1:9]  # reaches of a line, at which a witness's noise is measured
_HOURS = np.arange(1, 24, 2)  # the middles of a fold's bins
FOLD_COLUMNS = "day", "hour", "amplitude", "low", "high", "fitted"

Split = Callable[..., Likelihood]  # takes the keywords of `Result.likelihood`


class View(NamedTuple):
    """What one sensor or witness shows."""

    name: str
    unit: str
    spectrum: np.ndarray  # frequencies, the power over the noise, and the fit's if it is a sensor
    folds: list[tuple]  # rows of FOLD_COLUMNS, or none if the frames are too long
    words: str = ""


class Look(NamedTuple):
    """What a page needs beside the likelihoods."""

    spectrum: np.ndarray
    times: np.ndarray  # the `_steps`
    middle: float  # where the first half of the data ends
    views: list[View]


def _steps(start: np.ndarray, stop: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Return the times that cut some stretches of data into parts of equal live time."""
    order = np.argsort(stop, kind="stable")
    total = live[order].cumsum()
    ends = stop[order]
    return np.r_[
        start.min(), ends[total.searchsorted(total[-1] * np.arange(1, _STEPS) / _STEPS)], ends[-1]
    ]


def q0_growth(split: Split, whole: Likelihood, times: np.ndarray, g: float) -> Table:
    """Return q0 of the data until each of some times, and its range for a signal of coupling g."""
    found = []
    for stop in np.unique(times[1:]):
        try:
            like = whole if stop == times[-1] else split(intervals=[(times[0], stop)])
        except InputError:  # too little data so far to measure the noise
            continue
        toys = like.fit(like.sample(g, size=_TOYS)).q0 if np.isfinite(g) else np.nan
        found.append((stop, like.fit().q0, *np.quantile(toys, [*_QUANTILES.values()])))
    return Table(rows=found, names=("time", "q0", *_QUANTILES), units={"time": "s"})


def splits(split: Split, fit: Fit, halves: tuple[float, ...], names: list[str], unit: str) -> Table:
    """Return the fit to all the data, each half, the days, the nights and each sensor."""
    start, middle, stop = halves
    parts: dict[str, dict[str, Any]] = {}
    if middle < stop:
        when = utc(middle)[:16].replace("T", " ") + " UTC"
        parts[f"until {when}"] = {"intervals": [(start, middle)]}
        parts[f"from {when}"] = {"intervals": [(middle, stop)]}
    parts |= {"day, 6 to 18 h": {"hours": (6, 18)}, "night, 18 to 6 h": {"hours": (18, 6)}}
    parts |= {f"{name} alone": {"sensors": name} for name in names if len(names) > 1}
    found = [("all the data", fit.q0, fit.g_best, *fit.interval(), "")]
    for label, keys in parts.items():
        try:
            own = split(**keys).fit()
            found.append((label, own.q0, own.g_best, *own.interval(), ""))
        except InputError as error:
            found.append((label, np.nan, np.nan, np.nan, np.nan, str(error)))
    couplings = "g_best", "g_low", "g_high"
    units = dict.fromkeys(couplings, unit)
    return Table(rows=found, names=("part", "q0", *couplings, "note"), units=units)


def _sidereal_hour(time: np.ndarray, longitude: float) -> np.ndarray:
    """Return the local mean sidereal time in hours."""
    with any_date():
        first = Time(time[0], format="gps").sidereal_time("mean", longitude).hour
    return (first + 24 * (time - time[0]) / SIDEREAL_DAY) % 24


def _power(modes: Modes, z: np.ndarray, weight: float) -> tuple[float, float, float]:
    """Return the unbiased power of a line in the first of two draws, its error, and the second's.

    The second draw holds no noise. `weight` is the power that a line of unit power leaves in all.
    """
    values = modes.eigenvalues * weight / modes.eigenvalues.sum()
    measured, fitted = abs(modes.project(z)).astype(float) ** 2 @ values / (values @ values)
    measured -= values.sum() / (values @ values)
    variance = (values @ values + 2 * max(measured, 0) * np.sum(values**3)) / (values @ values) ** 2
    return measured, np.sqrt(variance), fitted


def _fold(data: Envelope, fitted: np.ndarray, longitude: float) -> Iterator[tuple]:
    """Yield rows of FOLD_COLUMNS for a channel's amplitudes, and those of a `fitted` signal.

    An amplitude is an rms field, and `low` and `high` allow for one standard deviation of noise.
    """
    rows = data.rows
    if rows.frame > SOLAR_FRAME:
        return
    models = rows.lines(*data.local)
    width = data.frequency * rows.halo.linewidth
    best = int(np.argmin([abs(own - width) for own, _ in models]))
    z = np.r_[data.z, fitted] * turn(-data.lines(data.z)[1][best, 0] * rows.time)
    for day, clock in (("solar", solar_hour), ("sidereal", _sidereal_hour)):
        hour = clock(rows.time + rows.origin, longitude)
        for middle in _HOURS:
            inside = (hour >= middle - 1) & (hour < middle + 1)
            if inside.any():
                weight = rows.root[inside] @ rows.root[inside]
                measured, error, signal = _power(modes_within(models[best][1], inside), z, weight)
                found = np.array([measured, measured - error, measured + error, signal])
                yield day, middle, *np.sqrt(found.clip(0)) / data.scale[0]


def _envelope(dataset: Dataset, f: float) -> Envelope:
    """Return the sensors' amplitudes at the line of a mass in Hz, as the scan has them."""
    octave = Octave.at(dataset, f)
    block = octave.block(dataset.grid.block(f), f)
    rows = Rows(octave.bands, dataset.signal)
    return rows.read(f * (1 + dataset.signal.line_centre), block.stored_variance(f))


def octave_look(dataset: Dataset, f: float, g: float) -> Look:
    """Return the look at a mass in the bands, with the coupling g that was fitted there."""
    joint = _envelope(dataset, f)
    group = dataset.group(dataset.grid.block(f))
    members = dataset.members(group)
    field = g * dataset.signal.tesla
    spectrum = joint.spectrum(field)
    views = []
    for x in members:
        if x.site:
            data = _envelope(dataset.select(sensors=x.name), f)
            folds = [*_fold(data, data.axion.modes.signal(data.z), x.site.longitude)]
            views.append(View(x.name, unit_of(dataset.signal), data.spectrum(field), folds))
            continue
        rows = Rows([x.band(group.band)], dataset.signal)
        beside = filter(rows.holds, joint.frequency + 2 * rows.reach(f) * _BESIDE)
        powers = [power(rows.read(other, np.ones(1)).z) for other in beside]
        data = rows.read(joint.frequency, np.array([np.median(powers) / np.log(2)]))
        offsets, (own,) = rows.periodogram(data.z, np.ptp(spectrum[0]) / 2)
        folds = [*_fold(data, np.nan * data.z, members[0].site.longitude)]
        seen = witnessed(measure_line(joint, group.sensors), [(x.name, rows)]).vetoed
        words = f"It has {'a' if seen else 'no significant'} line in step with the sensors'."
        views.append(View(x.name, "", np.array([joint.frequency + offsets, own]), folds, words))
    rows = joint.rows
    stop = (rows.frames + 1) * rows.frame
    return Look(
        spectrum, _steps(stop - rows.frame, stop, rows.live), stop[rows.first_half].max(), views
    )


def low_look(dataset: Dataset, f: float, g: float) -> Look:
    """Return the same for a low mass. Its cycles are too long to be folded on a day."""
    bins = binned(dataset)
    views = [
        View(name, unit_of(dataset.signal), low_spectrum(dataset.select(sensors=name), f, g), [])
        for name in bins.sensors
    ]
    for name, series in bins.witnesses.items():
        if f < 0.5 / series.step:
            spectrum = low_spectrum(dataset, f, 0, name)[:2]
            views.append(View(name, "", spectrum, [], "A peak here marks a line as local."))
    times = _steps(bins.times - 1, bins.times + 1, np.ones(len(bins.times)))
    return Look(low_spectrum(dataset, f, g), times, times[_STEPS // 2], views)


def draw_growth(ax: Any, table: Table, start: float) -> None:
    """Draw q0 against time, over what the fitted signal would give."""
    origin = utc(start)[:10]
    x = (np.r_[start, table["time"]] - gps(origin)) / DAY
    q0, low, median, high = (np.r_[0, table[name]] for name in ("q0", "low", "median", "high"))
    ax.fill_between(x, low, high, color=RED, alpha=0.2, lw=0)
    ax.plot(x, median, color=RED, label="fitted signal")
    ax.plot(x[1:], q0[1:], "o-", color="0.2", lw=0.9, label="measured")
    ax.set(xlabel=f"days from {origin} 00:00 UTC", ylabel="$q_0$ so far")
    ax.set_ylim(0, 1.25 * np.nanmax([*q0, *high, 4]))
    top_legend(ax)


def draw_fold(ax: Any, view: View, day: str) -> None:
    """Draw a channel's amplitude against "solar" or "sidereal" time, both on one scale."""
    days, hour, *columns = map(np.array, zip(*view.folds, strict=True))
    size, unit = suited_unit(columns[2], view.unit)
    amplitude, low, high, fitted = (x[days == day] / size for x in columns)
    hour = hour[days == day]
    errors = [amplitude - low, high - amplitude]
    ax.errorbar(hour, amplitude, errors, fmt="o", color=BLUE, lw=1, label="measured")
    if np.isfinite(fitted).any():
        ax.plot(hour, fitted, "_", color=RED, ms=14, mew=1.6, label="fitted signal")
    ax.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel=f"local {day} time [h]")
    ax.set(ylim=(0, 1.25 * np.nanmax(columns) / size or 1), ylabel=f"rms amplitude [{unit}]")
    top_legend(ax)
