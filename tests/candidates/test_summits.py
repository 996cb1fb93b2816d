"""The peaks of a periodogram, against scipy's."""

import numpy as np
import pytest
from scipy import signal

from axlib.candidates import lines


@pytest.mark.parametrize("apart", [1, 7.3, 40, 5000])
@pytest.mark.parametrize("level", [0.1, 8])
def test_summits_are_scipys(apart, level):
    power = np.random.default_rng(0).exponential(level, 2000)
    expected = signal.find_peaks(power, lines._LEAST_POWER, distance=apart)[0]
    assert sorted(lines._summits(power, apart)) == expected.tolist()
