"""False alarms and coverage from 1 to 1.95 mHz, in 40 simulated days whose noise follows the clock.

PYTHONPATH=tests python tests/studies/hours.py [kinds]
"""

import sys

import numpy as np
from support import FT

import axlib
from axlib.geometry import DAY

STEP = 25
LEVELS = {
    "steady": lambda day: 1,
    "day and night": lambda day: 3 ** (np.sin(2 * np.pi * day) / 2),
    "working hours": lambda day: 1 + 3 * ((day % 1 < 0.35) & (day % 7 < 5)),
}


def search(rng, kind, low=1e-3, high=1.95e-3, inject=()):
    day = np.arange(0, 40, STEP / DAY) - rng.uniform(5, 35)
    value = FT * LEVELS[kind](day) * rng.normal(size=len(day))
    keys = {"latitude": 40.35, "longitude": -74.65, "axis": (20, 90), "unit": "T"}
    sensor = axlib.Sensor(value=value, start="2024-01-01T00:00:00Z", sample_rate=1 / STEP, **keys)
    return axlib.search(sensor, fmin=low, fmax=high, inject=inject, progress=False, workers=1)


def main():
    for kind in sys.argv[1:] or LEVELS:
        rng = np.random.default_rng(0)
        alarms, covered = [], []
        for _ in range(100):
            result = search(rng, kind)
            highest = result.q0[result.flags == 0].max()
            alarms.append([highest > result.info["thresholds"][sigma] for sigma in "23"])
        g = 1.5 * np.median(result.expected["median"])
        for _ in range(25):
            masses = np.linspace(1.05e-3, 1.85e-3, 12) + rng.uniform(0, 3e-5, 12)
            axions = [axlib.Axion(f, g, seed=int(rng.integers(2**31))) for f in masses]
            result = search(rng, kind, inject=axions)
            rows = abs(result.frequency[:, None] - masses).argmin(axis=0)
            covered += [*(result.g_limit[rows] >= g)[result.flags[rows] == 0]]
        print(kind, np.sum(alarms, axis=0), f"{sum(covered)} of {len(covered)}", flush=True)


if __name__ == "__main__":
    main()
