"""Masses below the bands, on simulated data."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from studies import low_masses as study
from studies.low_masses import DAYS, SIGNALS, SITE, STEP, nearest, search, simulate
from support import FT, START, finished

import axlib
from axlib.geometry import DAY, F_EARTH
from axlib.inference.trials import Grid
from axlib.physics.response import Response
from axlib.pipeline.band import Reduced
from axlib.pipeline.binning import low_series

pytestmark = pytest.mark.slow
WIND, MASS = SIGNALS[0], 2.9e-5
PLACE = {"latitude": SITE.latitude, "longitude": SITE.longitude, "axis": SITE.axis}
each_signal = pytest.mark.parametrize("signal", SIGNALS, ids=lambda x: type(x).__name__)


@cache
def data(slope=2):
    n, _, value = simulate(np.random.default_rng(3), slope)
    return n, value


def strong(signal, times=30):
    table = study.usual(signal, 2, 6e-7, 6e-5)
    limit = np.interp(MASS, table["frequency"], table["median"])
    return float(f"{times * limit:.0e}")  # rounded, so that it does not follow the toys


def even(value, step, **keys):
    return axlib.Sensor(
        value=value, start="2024-01-01T00:00:00Z", sample_rate=1 / step, unit="T", **PLACE, **keys
    )


def run(noise=10 * FT):
    return axlib.Run(SITE, noise=noise, intervals=START + DAY * np.array([(0, 25), (31, 60)]))


def test_the_search_agrees_with_a_dense_real_likelihood():
    rows = study.against_dense(np.random.default_rng(1), 2, [(3e-6, 244e-6)], runs=2)
    logs = np.log(rows[rows[:, 3] > 9, :3])
    # The dense one knows the noise. The search measures its power from about 200 amplitudes.
    assert len(logs) > 25
    assert (abs(logs.mean(axis=0)) < [0.03, 0.15, 0.03]).all()
    assert (logs.std(axis=0) < [0.06, 0.2, 0.06]).all()


def test_the_modes_are_those_of_the_dense_covariance():
    n, record, _ = simulate(np.random.default_rng(2), 0, records=4)
    ends = np.array([(n[record == i][0] - 0.5, n[record == i][-1] + 0.5) for i in range(4)])
    dense, planned = (
        study.Dense(n, record, 0),
        axlib.Run(SITE, noise=10 * FT, intervals=START + STEP * ends),
    )
    for f in (3e-6, 1.3e-5, 4e-5):  # on both sides of the sidereal frequency
        T = dense.templates(f)
        expected = np.linalg.eigvalsh(T.T @ T)[::-1][:6]
        assert_allclose(axlib.Likelihood(planned, f).eigenvalues[:6], expected, rtol=0.02)


@each_signal
@pytest.mark.parametrize("f", [1e-6, 0.9 * F_EARTH, 2e-4])
def test_plane_waves_are_recovered_and_covered(signal, f):
    like = axlib.Likelihood(run(lambda f: 10 * FT * np.hypot(1, 1e-4 / f)), f, signal=signal)
    g, size = 2 * like.expected([0])[0], 1000
    seen = like.observe(signal.draw(f, g, 1), seed=2, size=size)
    power = (seen.modes**2 / (1 + g**2 * like.eigenvalues)).mean(axis=0)
    assert np.isrealobj(seen.modes)
    assert_allclose(power, 1, atol=4 * np.sqrt(2 / size))
    assert (like.fit(seen).g_limit >= g).mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / size)


def test_a_search_in_red_noise_covers():
    rows = study.covered(np.random.default_rng(4), SIGNALS[1], 3.5, 3e-6, 244e-6, 60)
    assert (rows[:, 0] >= 1).mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(rows))


def test_offsets_slopes_and_daily_patterns_change_nothing():
    (n, record, value), plain = (simulate(np.random.default_rng(5), 2, daily=x) for x in (1, 0))
    moved = value + 1e-9 * np.cos(record) + 1e-17 * np.sin(record) * n
    a, b = (search(n, x, WIND, 1e-6, 6e-5) for x in (moved, plain[2]))
    clean = (a.flags == 0) & (b.flags == 0)
    assert_allclose(a.g_limit[clean], b.g_limit[clean], rtol=0.05)
    assert clean.mean() > 0.95
    assert len(a.candidates) == 0


def test_what_cannot_be_told_apart_is_flagged():
    result = search(*data(), SIGNALS[2], 1e-6, 6e-5)
    assert (result.flags[nearest(result, np.arange(1, 6) / DAY)] == axlib.Flag.CONFUSED).all()
    n, _, value = simulate(np.random.default_rng(6), 0, records=60)
    result = search(n, value, SIGNALS[2], 1e-6, 6e-5)  # a cycle is longer than a record
    assert (result.flags[result.frequency < 3e-6] == axlib.Flag.CONFUSED).all()
    assert (result.flags[result.frequency > 2e-5] == 0).mean() > 0.9


@each_signal
def test_a_strong_signal_is_one_ambiguous_candidate_at_its_mass(signal):
    result = search(*data(), signal, 6e-7, 6e-5, signal.draw(MASS, g := strong(signal), 1))
    (found,) = result.candidates[result.candidates["verdict"] != "vetoed"]
    assert found["verdict"] == "ambiguous"
    assert found["frequency"] == pytest.approx(MASS, abs=0.05 / (DAYS * DAY))
    assert found["g_low"] < g < found["g_high"]
    fit = result.likelihood(result.frequency[i := result.q0.argmax()]).fit()
    assert_allclose([fit.q0, fit.g_limit], [result.q0[i], result.g_limit[i]], rtol=5e-3)


def test_a_laboratory_tone_is_vetoed_by_its_pattern_or_by_a_witness():
    (n, value), rng = data(), np.random.default_rng(7)
    tone = np.cos(2 * np.pi * MASS * STEP * n)
    result = search(n, value + 5 * FT * tone, SIGNALS[1], 2e-5, 6e-5)
    assert set(result.candidates["verdict"]) == {"vetoed"}
    assert any("one steady tone" in reason for reason in result.candidates["reason"])
    keys = {"name": "thermometer", "axis": "none", "time": START + STEP * n, "time_format": "gps"}
    for size, verdict in ((0, "ambiguous"), (0.5, "vetoed")):
        witness = axlib.Witness(value=rng.normal(size=len(n)) + size * tone, **keys)
        (found,) = search(
            n, value + 5 * FT * tone, SIGNALS[2], 2e-5, 6e-5, (), [witness]
        ).candidates
        assert (found["verdict"], "thermometer" in found["reason"]) == (verdict, bool(size))


@pytest.mark.parametrize(("step", "size"), [(1000, 3000), (3600, 1440)])
def test_slow_samples_are_searched_and_match_the_forecast(step, size, tmp_path):
    sensor = even(10 * FT / np.sqrt(2 * step) * np.random.default_rng(8).normal(size=size), step)
    found = axlib.check(sensor, progress=False)
    axlib.search(sensor, out=tmp_path, progress=False)
    result = axlib.Result.load(tmp_path)
    assert_allclose([found.fmin, found.fmax], [3 / step / size, 0.5 / step], rtol=1e-3)
    assert_allclose(result.frequency[[0, -1]], [found.fmin, found.fmax], rtol=0.05)
    assert np.median(result.noise) == pytest.approx(10 * FT, rel=0.05)
    keys = {"start": "2024-01-01", "duration": step * size, "fmin": 2e-5, "fmax": 1e-4}
    planned = axlib.forecast(SITE, noise=10 * FT, frequency=6.4e-5, **keys)
    used = (result.flags == 0) & (abs(result.frequency - 6.4e-5) < 6e-5)
    assert np.median(result.g_limit[used]) == pytest.approx(planned["median"][0], rel=0.1)


def test_the_masses_above_keep_their_grid_and_numbers():
    sensor = even(FT * np.random.default_rng(9).normal(size=40_000), 10)
    both, above = (axlib.search(sensor, fmin=f, fmax=1.01e-3, progress=False) for f in (1e-4, None))
    count = len(Grid.of(axlib.Halo()).indices(1e-3, 1.01e-3))
    assert len(above.frequency) == count
    assert_array_equal(both.frequency[-count:], above.frequency)
    assert_allclose(both.g_limit[-count:], above.g_limit, rtol=1e-5)
    assert 0 < np.diff(both.frequency).min() < np.diff(both.frequency).max() < 1 / (7 * 4e5)
    assert both.info["thresholds"]["3"] > above.info["thresholds"]["3"]
    assert np.median(both.g_limit[:-count]) == pytest.approx(
        np.median(above.expected["median"]), rel=0.15
    )


def test_the_response_is_applied_to_each_sideband():
    value = FT * np.random.default_rng(10).normal(size=3000)
    nodes = np.geomspace(1e-7, 1e-3, 41)
    flat, halved, high = (
        axlib.search(even(value, 1000, response=(nodes, x)), fmax=5e-6, progress=False)
        for x in (nodes**0, nodes**0 / 2, np.where(nodes > 6e-6, 1, 1e-3))
    )
    assert_allclose(halved.g_limit, 2 * flat.g_limit, rtol=1e-3)
    assert np.nanmedian(high.g_limit / flat.g_limit) < 1.5  # the sidebands are still seen


def test_a_low_mass_is_inspected_and_split_in_time(tmp_path):
    (n, value), f = data(), 5.2e-5
    late = 5 * FT * np.cos(2 * np.pi * f * STEP * n) * (n * STEP > 35 * DAY)  # switched on then
    keys = {"name": "tilt", "axis": "none", "time": START + STEP * n, "time_format": "gps"}
    witness = axlib.Witness(value=np.random.default_rng(11).normal(size=len(n)) + late / FT, **keys)
    result = search(n, value + late, SIGNALS[2], 5e-5, 5.4e-5, (), [witness])
    found = axlib.inspect(result, f, page=tmp_path / "page.html")
    whole, first, second, day, night = found.splits["q0"]
    assert first < 9 < 25 < min(whole, second, day, night)
    early = found.growth["time"] < START + 35 * DAY
    assert found.growth["q0"][early].max() < 9 < 25 < found.growth["q0"][-1]
    assert "<h3>tilt</h3>" in found.page.read_text()
    alone = search(n[part := n * STEP > 30 * DAY], (value + late)[part], SIGNALS[2], 5e-5, 5.4e-5)
    split = result.likelihood(f, intervals=[(START + 30 * DAY + 1, START + 61 * DAY)])
    assert split.fit().g_limit == pytest.approx(alone.likelihood(f).fit().g_limit, rel=0.01)


@pytest.mark.parametrize("ends", [[(0, 2.9)], [(0, 3.02)], [(0, 2), (5, 5.04)]])
def test_a_signal_on_a_daily_harmonic_is_covered_or_flagged(ends):
    """Near three days, the fine bins and the coarse ones disagree about the run's length."""
    time = START + np.concatenate([np.arange(a * DAY, b * DAY, 60) for a, b in ends])
    value = 1e-12 * np.random.default_rng(12).normal(size=len(time))
    sensor = axlib.Sensor(time=time, time_format="gps", value=value, unit="T", **PLACE)
    keys = {"signal": SIGNALS[2], "inject": SIGNALS[2].draw(2 / DAY, 1e-8, 3), "progress": False}
    result = axlib.search(sensor, fmin=1.6 / DAY, fmax=2.4 / DAY, **keys)
    (i,) = nearest(result, [2 / DAY])
    assert result.flags[i] == axlib.Flag.CONFUSED * (ends[-1][1] > 3)
    assert result.flags[i] or result.g_limit[i] > 1e-8


def test_the_same_slow_data_is_not_combined_with_itself(tmp_path):
    value, other = FT * np.random.default_rng(13).normal(size=(2, 1440))
    a, b, c = (
        axlib.search(even(x, 3600, name=name), fmin=2e-5, fmax=3e-5, progress=False)
        for name, x in (("a", value), ("b", value[:-5]), ("c", other))
    )
    with pytest.raises(axlib.InputError, match="seem to hold the same data"):
        axlib.combine([a, b], progress=False)
    both = axlib.combine([a, c], progress=False)
    assert np.nanmedian(both.g_limit / a.g_limit) == pytest.approx(0.5**0.5, rel=0.15)
    assert "real samples" in (both.export(tmp_path) / "methods.txt").read_text()


def test_a_strong_signal_lifts_no_other_low_mass_over_the_threshold():
    result = search(*data(), SIGNALS[1], 6e-7, 6e-5, SIGNALS[1].draw(MASS, 5.2e-4, 1))
    assert sum(result.candidates["verdict"] != "vetoed") == 1
    clean = search(*data(), SIGNALS[1], 6e-7, 6e-5)
    assert_allclose(result.noise, clean.noise, rtol=0.3)  # 24 amplitudes give each to 10%


@pytest.mark.parametrize("kind", ["day and night", "working hours"])
def test_no_mode_passes_for_a_signal_because_it_favours_the_loud_hours(kind):
    result = search(*study.uneven(np.random.default_rng(16), kind), WIND, 62e-6, 244e-6)
    masses = result.frequency[result.flags == 0][::40]  # over three resolved steps apart
    power = np.mean([result.likelihood(f).data.modes[:6] ** 2 for f in masses], axis=0)
    assert_allclose(power.reshape(3, 2).mean(axis=1), 1, atol=4 / np.sqrt(len(masses)))


@pytest.mark.parametrize(("step", "days"), [(600, 40), (3600, 150)])
@pytest.mark.parametrize("spell", [(0, 0), (0.3, 0.5), (0.45, 1)])
def test_slow_data_loses_the_time_in_which_it_was_deaf(step, days, spell, recwarn):
    share = np.arange(0, 1, step / DAY / days)
    deaf = (share > spell[0]) & (share < spell[1])
    level = 2 ** np.sin(2 * np.pi * days * share) / np.where(deaf, 3, 1)
    sensor = even(FT * level * np.random.default_rng(17).normal(size=len(share)), step)
    (found,) = axlib.search(sensor, fmin=2e-6, fmax=3e-6, progress=False).info["sensors"]
    cut = np.ravel(found["deaf"]).searchsorted(found["start"] + days * DAY * share) % 2 == 1
    assert np.mean(deaf & ~cut) < 0.02
    assert np.mean(cut & ~deaf) <= 3 / 32 * deaf.any()  # a stretch or so at each edge
    assert any("goes deaf" in str(x.message) for x in recwarn) == deaf.any()


def test_a_quieter_campaign_of_slow_data_is_kept():
    n = np.r_[:4000, 4200:8000]
    value = FT * np.random.default_rng(18).normal(size=len(n)) / np.where(n > 4100, 3, 1)
    assert search(n, value, WIND, 2e-6, 3e-6).info["sensors"][0]["deaf"] == []


def test_a_verdict_does_not_reach_another_low_mass():
    result = search(*data(), SIGNALS[2], 1e-6, 6e-5, SIGNALS[2].draw(MASS, strong(SIGNALS[2]), 1))
    for f, verdict in ((MASS - F_EARTH, "ambiguous"), (MASS, "vetoed")):
        record = {"masks": [], "verdicts": [{"frequency": f, "verdict": "vetoed", "reason": "fan"}]}
        assert list(finished(result, record).candidates["verdict"]) == [verdict]


@pytest.mark.parametrize(("steps", "flips"), [([300], True), ([3600, 20], False)])
def test_flipping_gains_and_mixed_rates_give_the_same_strong_signal(steps, flips):
    axion = axlib.Axion(4.3e-5, 1e-7, 4)

    def found(steps, flips):
        sensors, rng = [], np.random.default_rng(14)  # the same noise, which the weak modes feel
        for time in (np.arange(0, 20 * DAY, step) for step in steps):
            sign = (-1.0) ** (flips * (time // (1.3 * DAY)))
            noise = 10 * FT / np.sqrt(2 * time[1]) * rng.normal(size=len(time))
            value = sign * (axion.field(SITE, START + time) + noise) + 100 * FT
            keys = {"time": START + time, "time_format": "gps", "gain": sign} | PLACE
            sensors.append(axlib.Sensor(value=value, unit="T", **keys))
        table = axlib.search(sensors, fmin=2e-5, fmax=6e-5, progress=False).candidates
        (row,) = table[table["verdict"] != "vetoed"]
        return row

    row, plain = found(steps, flips), found([300], False)
    assert row["frequency"] == pytest.approx(axion.frequency, abs=0.03 / (20 * DAY))
    assert row["g_best"] == pytest.approx(plain["g_best"], rel=0.1)


def test_a_blind_range_among_unsearched_low_masses_is_warned_of(tmp_path):
    path = axlib.simulate(tmp_path, days=1, sample_rate=1)
    (tmp_path / "secret").write_text("a long random phrase")
    table = '[blind]\nsecret = "secret"\nfrequency = [0.003, 0.2]\ng = [1e-9, 1e-8]'
    path.write_text(path.read_text() + table)
    with pytest.warns(UserWarning, match="may hide no signal"):
        axlib.search(path, fmin=0.1, fmax=0.1001, progress=False)


def test_later_weeks_combine_as_in_a_joint_search():
    n, value = data()
    cut = 1 + np.flatnonzero(np.diff(n) > 1)[4]
    parts = [search(n[x], value[x], WIND, 2e-5, 6e-5) for x in (slice(cut), slice(cut, None))]
    both, joint = axlib.combine(parts, progress=False), search(n, value, WIND, 2e-5, 6e-5)
    assert_allclose(both.g_limit, joint.g_limit, rtol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: search(*data(), WIND, 1e-7, 1e-5), "must hold 3 cycles"),
        (lambda: search(*data(), WIND, 1.0001e-5, 1.0002e-5), "low masses are 1.5e-08 Hz apart"),
        (lambda: axlib.search(even(data()[1], 1e4)), "1e\\+04 s apart are too slow"),
        (lambda: axlib.search(even(data()[1], 600), method="paper"), "does not reach the low"),
        (lambda: axlib.Likelihood(run(lambda f: 1e-9 * f), 2e-5), "must be flat, or fall"),
        (lambda: axlib.Likelihood(run(), 2e-5).expected([3]), "from -2 to 2"),
        (lambda: axlib.Likelihood(run(), 2e-5).project([1.0]), "a finite number"),
        (
            lambda: search(*data(), WIND, 2e-5, 3e-5).likelihood(MASS, hours=(6, 18)),
            "too few cycles of",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(call, message):
    with pytest.raises(axlib.InputError, match=message):
        call()


def test_the_stored_bins_mean_what_the_manual_says(tmp_path):
    time = np.r_[np.arange(12) * 20.0, 1000 + np.arange(6) * 40.0]  # two searches, end to end
    parts = [[1, 2, 0.1, 24, 0, 0, 0, 0], [1, 4, 0.1, 24, 0, 0, 0, 0]]
    np.savez(
        tmp_path / "slow.npz", bins=np.c_[time, time * FT, time**0], sizes=[12, 6], parts=parts
    )
    series = low_series(Reduced(tmp_path, SITE, Response(None), 0, 0.05, {}))
    assert (series.step, list(series.sizes)) == (40, [6, 6])
    assert_allclose(series.value / FT, np.r_[10 + 40 * np.arange(6), time[12:]])
    assert_allclose(series.gain(np.array([0, 1 / 80, 0.06])), [1, 0.653, 0], atol=1e-3)
