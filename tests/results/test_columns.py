"""The rounded and deflated columns of scan.h5, read back by HDF5's own filters."""

from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

from axlib.results import columns


def test_rounding_keeps_order_and_special_values():
    values = np.sort(10 ** np.random.default_rng(0).uniform(-200, 200, 10_000))
    columns.shorten(short := values.copy())
    np.testing.assert_allclose(short, values, rtol=2.0**-25)
    assert (np.diff(short) >= 0).all() and (short != values).any()
    special = np.array([0, np.nan, -np.nan, np.inf, -np.inf, -1.5])
    columns.shorten(short := special.copy())
    np.testing.assert_array_equal(short, special)


@pytest.mark.parametrize("size", [1, 1000, 2**16, 2**17 + 3])
def test_hdf5_reads_back_every_bit(tmp_path, size):
    rng = np.random.default_rng(size)
    columns.shorten(short := rng.exponential(1e-9, size))
    short[::7] = np.nan
    given = {
        "short": short,
        "full": rng.normal(size=2 * size)[::2],
        "even": np.ones(size),
        "flags": rng.integers(3, size=size, dtype=np.uint8),
    }
    with h5py.File(tmp_path / "a.h5", "w") as file, ThreadPoolExecutor(2) as threads:
        for name, values in given.items():
            columns.write(file, name, values, threads)
    with h5py.File(tmp_path / "a.h5") as file:
        for name, values in given.items():
            assert file[name][:].tobytes() == values.tobytes()
        if size == 2**16:
            assert file["short"].id.get_storage_size() < 0.55 * short.nbytes
