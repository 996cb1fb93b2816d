"""Low masses in 60 gapped days of simulated data: a dense likelihood, coverage and false alarms.

    PYTHONPATH=tests python tests/studies/low_masses.py [dense coverage null uneven]

Every record has an offset and a slope of its own, and a daily pattern far above the noise.
"""

import sys
from functools import cache
from itertools import cycle
from unittest import mock

import numpy as np
from scipy import linalg
from support import FT, START

import axlib
from axlib import physics
from axlib.geometry import DAY, orbit
from axlib.inference.series import tier_edges, tier_number, tier_spare

STEP, DAYS = 600.0, 60
SIZE = int(DAYS * DAY / STEP)
SITE = axlib.Site(40.35, -74.65, (20, 90))  # tilted, so that it sees all three signals
SIGNALS = physics.AxionWind(), physics.DarkPhoton(), physics.AxionPhoton()
NOISES = {"white": 0, "f^-1": 1, "f^-2": 2, "f^-3.5": 3.5}
RANGES = (3e-6, 15e-6), (16e-6, 61e-6), (62e-6, 244e-6), (245e-6, 600e-6)
C = 299_792.458


def spectrum(f, slope):
    """The noise in T^2/Hz, with a knee at 0.3 mHz."""
    return (10 * FT) ** 2 * (1 + bool(slope) * (np.maximum(f, 0.25 / DAYS / DAY) / 3e-4) ** -slope)


def simulate(rng, slope, records=10, daily=True):
    """Return the samples' numbers, their record, and their values in tesla."""
    f = np.fft.rfftfreq(4 * SIZE, STEP)
    shape = np.sqrt(spectrum(f, slope) / 2 / STEP)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=4 * SIZE)) * shape)[:SIZE]
    edges = np.r_[0, SIZE / records * (np.arange(1, records) + rng.uniform(-0.4, 0.4, records - 1))]
    record = edges.searchsorted(n := np.arange(SIZE), "right") - 1
    within = (n - edges[record]) / np.diff(np.r_[edges, SIZE])[record]
    size, day = np.diff(noise).std(), 2 * np.pi * n * STEP / DAY
    offset, tilt = size * rng.normal(size=(2, records))[:, record]
    value = noise + 1e4 * offset + 30 * tilt * within
    value += daily * size * sum(20 / k**2 * np.cos(k * day + k) for k in range(1, 5))
    live = (within < 0.75) | (record == records - 1)
    return n[live], record[live], value[live]


def search(n, value, signal, low, high, inject=(), more=()):
    place = {"latitude": SITE.latitude, "longitude": SITE.longitude, "axis": SITE.axis}
    sensor = axlib.Sensor(time=START + STEP * n, time_format="gps", value=value, unit="T", **place)
    return axlib.search(
        [sensor, *more],
        signal=signal,
        fmin=low,
        fmax=high,
        inject=inject,
        progress=False,
        workers=1,
    )


class Dense:
    """The wind's real likelihood for every sample, given the true noise. It uses no covariance of
    axlib's: the waves' velocities are a mean w and an isotropic spread, so K = (w.n)^2 + s^2 n.n.
    """

    def __init__(self, n, record, slope):
        self.time = START + STEP * n
        lags = np.fft.irfft(spectrum(np.fft.rfftfreq(4 * SIZE, STEP), slope) / 2 / STEP)
        self.root = linalg.cholesky(lags[abs(n[:, None] - n)], lower=True, overwrite_a=True)
        own = record[:, None] == np.unique(record)
        day = 2 * np.pi * np.outer(n * STEP / DAY, np.arange(1, 25))
        unknown = np.c_[own, own * n[:, None] / SIZE, np.cos(day), np.sin(day)]
        self.unknown = np.linalg.qr(linalg.solve_triangular(self.root, unknown, lower=True))[0]
        halo, axis = axlib.Halo(), physics.pointing(SITE, self.time)
        wind = np.vecdot(axis, np.array(halo.solar_velocity) + orbit(self.time, 1))
        tesla = axlib.Coupling().tesla(halo.density) / C
        self.shapes = tesla * np.c_[wind, axis * halo.v0 / np.sqrt(2)]

    def white(self, x):
        x = linalg.solve_triangular(self.root, x, lower=True, check_finite=False)
        return x - self.unknown @ (self.unknown.T @ x)

    def templates(self, f):
        angle = 2 * np.pi * f * self.time[:, None]
        return self.white(np.c_[np.cos(angle) * self.shapes, np.sin(angle) * self.shapes])

    def fit(self, f, white, spare):
        """Return the best fit, q0 and the asymptotic limit, for whitened data.

        The noise level is profiled, as if `spare` further real amplitudes had the true power.
        """
        T = self.templates(f)
        gram, x = T.T @ T, T.T @ white
        total = spare + x @ np.linalg.solve(gram, x)
        g = np.geomspace(0.3, 100, 500)[:, None] / np.sqrt(np.trace(gram))
        noise = np.geomspace(0.6, 2.5, 40)
        ratio = (g**2 / noise)[..., None, None]
        A = np.eye(8) + ratio * gram
        explained = (ratio[..., 0] * np.linalg.solve(A, x)) @ x
        t = np.linalg.slogdet(A)[1] + (total - explained) / noise + (spare + 8) * np.log(noise)
        t, null = t.min(axis=1), (spare + 8) * (1 + np.log(total / (spare + 8)))
        best = t.argmin()
        return g[best, 0], null - t[best], np.interp(t[best] + 2.7055, t[best:], g[best:, 0])


def nearest(result, f):
    return abs(result.frequency[:, None] - f).argmin(axis=0)


@cache
def usual(signal, slope, low, high):
    """Return the expected limits of a run of its own, to size the signals by."""
    n, _, value = simulate(np.random.default_rng(0), slope)
    return search(n, value, signal, low, high).expected


def injected(rng, n, value, signal, slope, low, high, times):
    """Search with signals off the grid at `times` the usual limit, one in 60 resolved steps.

    Return them all, the result, and the rows and couplings of those at unflagged masses.
    """
    count, table = max(int((high - low) * DAYS * DAY / 60), 1), usual(signal, slope, low, high)
    masses = low + (high - low) * (np.arange(count) + rng.uniform(0.05, 0.95, count)) / count
    g = times * np.exp(np.interp(masses, table["frequency"], np.log(table["median"])))
    fields = [signal.draw(*x, int(rng.integers(2**31))) for x in zip(masses, g, strict=True)]
    with mock.patch(
        "axlib.pipeline.candidates.judging.low_candidates", lambda *_: []
    ):  # verdicts play no part here
        result = search(n, value, signal, low, high, fields)
    clean = result.flags[rows := nearest(result, masses)] == 0
    return fields, result, rows[clean], g[clean]


def _spare(f, live):
    return tier_spare(tier_edges(tier_number(f), DAYS * DAY)[0], live)


def against_dense(rng, slope, ranges=RANGES, runs=4):
    """Return rows of the search's best fit, q0 and limit over the dense ones, and the dense q0."""
    schedule = int(rng.integers(2**31))
    n, record, _ = simulate(np.random.default_rng(schedule), slope)
    dense, rows = Dense(n, record, slope), []
    for _ in range(runs):
        value = simulate(rng, slope, records=1)[2][n] + 1e-9 * np.sin(record)
        for low, high in ranges:
            fields, result, clean, _ = injected(rng, n, value, SIGNALS[0], slope, low, high, 1.5)
            white = dense.white(value + sum(x.field(SITE, dense.time) for x in fields))
            for i in clean:
                found = dense.fit(f := result.frequency[i], white, 2 * _spare(f, len(n) * STEP))
                own = result.g_best[i], result.q0[i], result.g_limit_asymptotic[i]
                rows.append([*np.divide(own, found), found[1]])
    return np.array(rows)


def covered(rng, signal, slope, low, high, count):
    """Return rows of the limit and the best fit, over the true coupling."""
    rows = []
    while len(rows) < count:
        n, _, value = simulate(rng, slope, records=rng.choice([4, 10, 20]))
        _, result, i, g = injected(
            rng, n, value, signal, slope, low, high, rng.choice([0.7, 1.5, 4])
        )
        rows += zip(result.g_limit[i] / g, result.g_best[i] / g, strict=True)
    return np.array(rows)


def uneven(rng, kind):
    """Return the samples' numbers, and white noise whose level changes with the time of day."""
    n = simulate(rng, 0)[0]
    day = n * STEP / DAY - rng.uniform(5, 55)
    size = {
        "day and night": 3 ** (np.sin(2 * np.pi * day) / 2),
        "working hours": 1 + 3 * ((day % 1 < 0.35) & (day % 7 < 5)),
        "burst": np.hypot(1, 100 * np.exp(-((day / 0.08) ** 2) / 2)),
    }
    return n, size[kind] * 10 * FT / np.sqrt(2 * STEP) * rng.normal(size=len(n))


def p_global(n, value, signal, low, high):
    """Return the global p-value of the best mass in noise alone, and the share that is flagged."""
    result = search(n, value, signal, low, high)
    trials = axlib.inference.Trials(np.array(result.info["trials"]["count"]))
    return trials.p_global(np.nanmax(result.q0)), np.mean(result.flags != 0)


def false_alarms(name, runs, low, high):
    found = [p_global(*run, x, low, high) for run, x in zip(runs, cycle(SIGNALS))]
    p, flagged = np.transpose(found)
    print(name, len(p), [(p < x).sum() for x in (0.1, 0.01, 0.00135)], flagged.mean())


def main(parts):
    rng = np.random.default_rng(15)
    for name in ("white", "f^-2") * ("dense" in parts):
        for low, high in RANGES:
            rows = against_dense(rng, NOISES[name], [(low, high)], 1 + int(4e-4 / high))
            strong = rows[rows[:, 3] > 9, :3]
            print(
                name, low, high, len(strong), np.median(strong, axis=0), np.log(strong).std(axis=0)
            )
    for name, slope in NOISES.items() if "coverage" in parts else ():
        for low, high in RANGES:
            rows = np.vstack([covered(rng, x, slope, low, high, 30) for x in SIGNALS])
            print(
                name,
                low,
                high,
                f"{(rows[:, 0] >= 1).sum()} of {len(rows)}",
                (rows[:, 1] ** 2).mean(),
            )
    for name, slope in NOISES.items() if "null" in parts else ():
        runs = (simulate(rng, slope, rng.choice([4, 10, 20]))[::2] for _ in range(150))
        false_alarms(name, runs, 6e-7, 6.1e-5)
    for name in ("day and night", "working hours", "burst") * ("uneven" in parts):
        false_alarms(name, (uneven(rng, name) for _ in range(90)), 3e-6, 244e-6)


if __name__ == "__main__":
    main(sys.argv[1:] or ["dense", "coverage", "null", "uneven"])
