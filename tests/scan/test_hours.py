"""Simulated noise that follows the time of day, at masses whose frames last 18 hours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies.hours import LEVELS, search

import axlib

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["day and night", "working hours"])
def test_no_mode_passes_for_a_signal_because_it_favours_the_loud_hours(kind):
    result = search(np.random.default_rng(0), kind)
    masses = np.linspace(1.01e-3, 1.94e-3, 300)  # ten resolved steps apart
    y = np.array([result.likelihood(f).data.modes[:3] for f in masses])
    assert_allclose(y.T @ y.conj() / len(y), np.eye(3), atol=4 / np.sqrt(len(y)))


def test_a_strong_axion_keeps_its_strength_under_those_weights():
    f = 1.5e-3
    axion = axlib.Axion(f, 3e-7, seed=1)
    results = (search(np.random.default_rng(1), x, 0.98 * f, 1.02 * f, axion) for x in LEVELS)
    found = [result.likelihood(f).fit().g_best for result in results]
    assert_allclose(found, found[0], rtol=0.05)  # noise in the weakest modes moves it by 1.5%
