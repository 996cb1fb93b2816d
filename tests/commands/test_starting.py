"""The first search after an install."""

import os
import subprocess
import sys

import pytest

import axlib


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_the_largest_kernel_is_compiled_once_and_by_another_process(tmp_path):
    experiment = axlib.simulate(tmp_path / "data", days=1, sample_rate=1)
    words = "search", experiment, "--out", tmp_path / "out", "--fmin", 0.1, "--fmax", 0.101
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    command = [sys.executable, "-m", "axlib", *map(str, words), "--workers", "2"]
    log = subprocess.check_output(command, env=os.environ | settings, text=True).splitlines()
    steps = [x.split()[2] for x in log if x.startswith("[cache] data") and "solver.fit" in x]
    assert steps == ["saved", "loaded"]
    assert (axlib.Result.load(tmp_path / "out").g_limit > 0).all()
