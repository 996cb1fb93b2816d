"""Both ways of sliding the templates, against sums over a simulated time series."""

import numpy as np
import pytest
from scipy import special

from axlib.inference.window import PADDING
from axlib.scan import sliding

SIZE = 12_000
RUNS = {
    "one run": [(0, -20, 61)],  # whose FFTs have 256 terms
    "three sidebands": [(0, -70, 30), (0, -15, 33), (0, 45, 30)],  # 512
    "two of three sensors": [(0, -100, 190), (2, -100, 190)],  # 1,024
}


def case(runs, apart, modes=19):
    """Return the arguments of `sliding.add` but the tables, and the true mode powers."""
    rng, runs = np.random.default_rng(0), np.array(runs)
    time = np.arange(SIZE) / SIZE - 0.5
    live = np.flatnonzero(abs(time) < 0.5 / PADDING)[::23]
    series = np.zeros((3, SIZE), complex)
    series[:, live] = rng.normal(size=(3, len(live), 2)) @ [1, 1j]
    templates = rng.normal(size=(runs[:, 2].sum(), modes, 2)) @ [1, 1j]
    places = 200 + apart * np.arange(700) * np.linspace(1, 1.02, 700)
    shapes = np.zeros((3, len(live), modes), complex)
    for (i, first, n), T in zip(runs, np.split(templates, runs[:-1, 2].cumsum()), strict=True):
        shapes[i] += np.exp(-2j * np.pi * np.outer(live / SIZE, first + np.arange(n))) @ T
    waves = np.exp(-2j * np.pi * np.outer(places, live / SIZE))
    power = abs(waves @ np.einsum("it,itk->tk", series[:, live], shapes)) ** 2
    root = np.sqrt(sliding.BETA**2 - (np.pi * sliding.TAPS * time) ** 2)
    sums = np.fft.fft(series * special.i0(sliding.BETA) * root / (sliding.TAPS * np.sinh(root)))
    return (sums.astype(np.complex64), places + 1 - sliding.TAPS // 2, runs, templates), power


def added(way, given, modes=19):
    """Return what a way adds to Q for each mode, and for all of them."""
    kernel, Q = np.c_[np.eye(modes), np.ones(modes)], np.ones((len(given[1]), modes + 1))
    way(*given, (kernel.astype(np.float32), np.zeros(modes + 1), Q))
    return Q - 1


@pytest.mark.parametrize("apart", [0.03, 1, 15.3])
@pytest.mark.parametrize("runs", RUNS)
@pytest.mark.parametrize("small", [0, 10**6])  # as without AVX-512, and with it
def test_both_ways_give_the_direct_powers(runs, apart, small, monkeypatch):
    monkeypatch.setattr(sliding, "_SMALL", small)
    given, power = case(RUNS[runs], apart)
    ffts, products = added(sliding._by_ffts, given), added(sliding._by_products, given)
    truth = np.c_[power, power.sum(axis=1)]
    # Amplitudes are interpolated to a few times 1e-5, and powers reach ten times their mean.
    assert (abs(products - truth) / truth.mean(axis=0)).max() < 3e-4
    # Rounding is raised 37 times, as the ends of the series are for the kernel.
    assert (abs(ffts - products) / truth.mean(axis=0)).max() < 2 * 10**0.5 * 37 * 2**-23


@pytest.mark.parametrize(
    ("runs", "apart", "way"),
    [
        (RUNS["three sidebands"], 1, "_by_ffts"),
        (RUNS["three sidebands"], 15, "_by_products"),
        ([(0, 0, 30), (0, 5000, 30)], 0.1, "_by_products"),
    ],
)
def test_ffts_serve_close_masses_and_compact_templates(runs, apart, way):
    given = case(runs, apart)[0]
    np.testing.assert_array_equal(added(sliding.add, given), added(getattr(sliding, way), given))
