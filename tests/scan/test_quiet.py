"""A sensor that is deaf at times loses those times, and an ordinary quiet time stays."""

import html
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import support
from studies import backgrounds as study
from studies.backgrounds import START
from support import no_figures

import axlib
from axlib import examples
from axlib.geometry import DAY, gps
from axlib.io.experiment import load_experiment
from axlib.results import report

DAYS, SPAN = 10, (0.2, 0.2005)
DEAF = START + DAY * np.array([[2.3, 3.1], [6.5, 7.7]])


@pytest.fixture(scope="module")
def values():
    noise = study.white(np.random.default_rng(0), DAYS)
    deaf = (START + np.arange(len(noise)) > DEAF.reshape(-1, 1)).sum(axis=0) % 2
    return np.where(deaf, noise / 3, noise)


@pytest.fixture(scope="module")
def result(values):
    return study.search(study.sensor(values), *SPAN)


def test_search_check_and_report_name_the_deaf_times(values, result, monkeypatch):
    (warning,), checked = result.info["warnings"], axlib.check(study.sensor(values), progress=False)
    for text in (warning, dict(checked.sections[0][1])["Warning"]):
        beyond = (np.vectorize(gps)(study.named(text)) - DEAF) * [-1, 1]
        assert np.all((beyond >= 0) & (beyond < 3 * 4096))  # weights change from frame to frame
    (account,) = result.info["sensors"]
    (count,) = account["dropped"].values()
    assert count + account["samples"] == len(values) and 0.2 < count / len(values) < 0.25
    no_figures(monkeypatch)
    assert warning in html.unescape(re.sub("</?span.*?>", "", report.page(result, {})))


def test_the_limit_is_that_of_a_search_that_excludes_them_and_trust_puts_them_back(values, result):
    named = study.named(*result.info["warnings"])
    without, trusted = (
        study.search(study.sensor(values, **{key: named}), *SPAN) for key in ("exclude", "trust")
    )
    assert without.info["warnings"] == trusted.info["warnings"] == []
    default, without, trusted = (
        np.median(x.g_limit_asymptotic) for x in (result, without, trusted)
    )
    assert default == pytest.approx(without, rel=0.02) and default > 1.4 * trusted


def test_low_masses_and_the_stored_sums_leave_them_out_too(values, result):
    low = study.search(study.sensor(values), 5e-4, 5.1e-4)
    assert low.info["sensors"][0]["deaf"] == result.info["sensors"][0]["deaf"]
    for found in (low, result):
        times = found.likelihood(found.frequency[0]).times
        assert not np.any(DEAF.ravel().searchsorted(times) % 2)


def test_a_drop_between_two_results_is_found_when_they_are_combined():
    noise = study.white(np.random.default_rng(2), 4)
    noise[2 * 86400 :] /= 3
    halves = [[START + DAY * x, START + DAY * (x + 2)] for x in (2, 0)]
    parts = [study.search(study.sensor(noise, exclude=[x]), *SPAN) for x in halves]
    with pytest.warns(UserWarning, match="goes deaf"):
        both = axlib.combine(parts, progress=False)
    assert 1.8 * DAY < both.info["sensors"][0]["live"] <= 2 * DAY


def test_a_lower_level_after_a_long_break_is_a_new_campaign():
    noise = study.white(np.random.default_rng(3), 7)
    noise[2 * 86400 :] /= 3
    noise[2 * 86400 : 3 * 86400] = np.nan
    assert not study.left_out(noise).any()


def test_the_end_of_a_noisy_spell_is_no_deafness():
    noise = study.white(np.random.default_rng(4), 7)
    noise[2 * 86400 : 4 * 86400] *= 3
    assert not study.left_out(noise).any()


@pytest.mark.parametrize("name", study.ORDINARY)
def test_nights_and_storms_raise_no_alarm(name):
    found = study.deaf_run(np.random.default_rng(1), name, 0, days=DAYS)
    assert not found["sound weight lost"].any()


def test_deaf_spells_are_found_in_noise_that_changes_by_itself():
    """Kept, they would carry 70% of the weight. One that is missed carries about 30%."""
    cases = product(study.ORDINARY, range(3))
    runs = [study.deaf_run(np.random.default_rng([2, i]), name, 3, days=14) for name, i in cases]
    assert np.mean([x["kept weight that is deaf"] for x in runs]) < 0.1
    assert np.mean([x["sound weight lost"] for x in runs]) < 0.1


@pytest.mark.parametrize("share", [0.6, 0.8])
@pytest.mark.parametrize("name", list(study.ORDINARY)[:4])
def test_a_drop_to_the_end_is_found_under_a_daily_routine(name, share):
    """A deaf day is as loud as a sound night. Kept, the spell would carry 90% of the weight."""
    found = study.deaf_run(np.random.default_rng(8), name, share, days=9)
    assert found["kept weight that is deaf"].mean() < 0.05


@pytest.mark.parametrize(("hours", "share"), [(3, 0), (12, 1)])
def test_an_early_drop_for_good_is_deafness_unless_it_ends_the_setting_up(hours, share):
    noise = study.white(np.random.default_rng(5), 5)
    noise[hours * 3600 :] /= 3
    assert study.left_out(noise)[hours * 3600 :].mean() == pytest.approx(share, abs=0.01)


def test_the_calm_before_a_late_storm_is_no_deafness():
    noise = study.white(np.random.default_rng(6), 5)
    noise[2 * 86400 :] *= 1 + 20 * np.exp(-np.arange(3 * 86400) / DAY)
    assert not study.left_out(noise).any()


@pytest.mark.parametrize("channel", "HEZ")
def test_the_conrad_storm_raises_no_alarm(channel, tmp_path):
    sensor = replace(
        load_experiment(examples.path("conrad-2024-05/experiment.toml")).sensors[0], value=channel
    )
    (sums,) = support.job([sensor], 0.2, 0.49, tmp_path).sensors
    assert sums.account["deaf"] == []


def test_bad_days_at_the_start_and_later_are_disturbances():
    noise = study.white(np.random.default_rng(7), 12).reshape(12, -1)
    noise[[0, 1, 7]] *= 12
    assert not study.left_out(noise.ravel()).any()
