"""Limits beside peaks in the noise, and the times that are taken for deaf ones.

The data is simulated at 1 Hz for 21 days, and the axions are plane waves. The arguments are
"peaks", "deaf", "lasting" (which takes 10 days) or "ordinary", and a number of runs.
"""

import re
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft, ndimage

import axlib
from axlib.geometry import DAY, gps

DAYS, FT, F_E = 21, 1e-15, 1 / 86164.09
START, SITE = gps("2008-04-02T21:00:00"), axlib.Site(40.35, -74.65, "up")
#: a record's length, the time from one to the next, and the share that is kept
SCHEDULES = {"unbroken": None, "200 s of 220": (200, 220, 1), "random gaps": (5000, 5500, 0.7)}
#: height over the floor, and full width at half of it in f_e; the last is Q = 200 at 0.2 Hz
PEAKS = [(10, 4), (100, 4), (10, 16), (100, 16), (100, 86)]


def sensor(values, schedule=None, **keys):
    """A series at 1 Hz as a sensor, whole or in records."""
    length, every, share = schedule or (len(values), len(values), 1)
    starts = np.arange(0, len(values) - length + 1, every)
    starts = starts[np.random.default_rng(0).random(len(starts)) < share]
    keys |= {"latitude": SITE.latitude, "longitude": SITE.longitude, "axis": "up", "unit": "T"}
    rows = values[starts[:, None] + np.arange(length)]
    return axlib.Sensor(time=START + starts, time_format="gps", value=rows, sample_rate=1, **keys)


def search(data, low, high, **keys):
    with warnings.catch_warnings(action="ignore"):
        return axlib.search(data, fmin=low, fmax=high, workers=1, progress=False, **keys)


def white(rng, days=DAYS):
    return FT * 0.5**0.5 * rng.standard_normal(int(days * DAY))


def field(rng, masses, couplings, size):
    """The summed field of some axions at each second, interpolated from their slow envelopes."""
    total, n = np.zeros(size // 2 + 1, complex), 4096
    t, seeds = np.arange(n) * size / n, rng.integers(2**31, size=len(masses)).tolist()
    for f, g, seed in zip(masses, couplings, seeds, strict=True):
        s, k = axlib.Axion(f, g, seed).envelope(SITE, START + t), round(f * size)
        s *= np.exp(2j * np.pi * ((f - k / size) * t + f * START % 1))
        total[k - n // 2 : k + n // 2] += fft.fftshift(fft.fft(s, norm="forward")) / 2
    return fft.irfft(total, size, norm="forward")


def covers(result, masses, couplings):
    """Whether the nearest tested mass has a limit, and whether that is above the coupling."""
    i = [abs(result.frequency - f).argmin() for f in masses]
    return result.flags[i] == 0, result.g_limit[i] >= couplings


def spectrum(f, centres, height, width):
    """The noise power over the floor, with Gaussian and Lorentzian peaks in turn."""
    total = np.ones(len(f))
    for i, centre in enumerate(centres):
        x = (2 * (f - centre) / (width * F_E)) ** 2
        total += height * (1 / (1 + x) if i % 2 else np.exp2(-np.minimum(x, 99)))
    return total


def peaked(rng, centres, height, width, days=DAYS):
    noise = white(rng, days)
    power = spectrum(fft.rfftfreq(len(noise)), centres, height, width)
    return fft.irfft(fft.rfft(noise) * power**0.5, len(noise))


def verdicts(result, masses, reach):
    """The verdict on the strongest candidate near each mass, or "none"."""
    f, found = result.candidates["frequency"], result.candidates["verdict"]
    return np.array([[*found[abs(f - mass) < reach], "none"][0] for mass in masses])


def peak_run(rng, height, width, schedule, swing=1, count=32, strong=8):
    """Return what becomes of some peaks alone, with a weak axion on each, and with strong ones.

    Axions are at 1.5 and at 8 times the median limit of white noise as loud as the noise there.
    Every second one lies within a width of the centre, and the rest within 15 f_e.
    The amplitude of all the noise changes by the factor `swing` from night to day.
    """
    spacing = max(100, 4 * width) * F_E
    count = min(count, int(0.04 / spacing))
    centres = 0.2 + spacing * (np.arange(count) + rng.uniform(0.4, 0.6, count))
    span, noise = (0.2, 0.2 + count * spacing), peaked(rng, centres, height, width)
    noise *= swing ** (np.sin(2 * np.pi * np.arange(len(noise)) / DAY) / 2)
    null = search(sensor(noise, schedule), *span)
    apart = np.min([abs(null.frequency - x) for x in centres], axis=0) / F_E
    near, clean = apart < max(15, width), null.flags == 0
    band = np.interp(null.frequency, null.expected["frequency"], null.expected["plus_2"])
    reach = np.where(np.arange(count) // 2 % 2, min(width, 15), 15) * F_E
    masses = centres + reach * rng.uniform(-1, 1, count)
    limit = np.median(null.expected["median"] / null.expected["noise"]) * FT
    limit *= spectrum(masses, centres, height, width) ** 0.5
    signal = field(rng, masses, limit, len(noise))
    has, covered = covers(
        search(sensor(noise + 1.5 * signal, schedule), *span), masses, 1.5 * limit
    )
    loud = search(sensor(noise + 8 * signal, schedule), 0.2, 0.2 + strong * spacing)
    strongest = verdicts(loud, masses[: min(strong, count)], 2 * F_E)
    return {
        "masses with a limit": clean[near][::100],
        "above +2 sigma": (null.g_limit > band)[near & clean][::100],
        "false axions": verdicts(null, centres, spacing / 2) == "survives",
        "axions with a limit": has,
        "covered": covered[has],
        "strong axions found": strongest != "none",
        "of those, unvetoed": strongest[strongest != "none"] != "vetoed",
    }


def deafness(rng, size, pieces):
    """A mask of a fifth of the run in some pieces, or of a share under 1 that lasts to the end."""
    if pieces < 1:
        return np.arange(size) >= (1 - pieces) * size
    mask, each = np.zeros(size, bool), size // pieces
    for i in range(pieces):
        first = i * each + rng.integers(each - each // 5)
        mask[first : first + each // 5] = True
    return mask


def wander(rng, t, seconds):
    """A smooth random level of unit variance."""
    x = ndimage.gaussian_filter1d(
        rng.normal(size=int(t[-1] // 600) + 2), seconds / 600, mode="wrap"
    )
    return np.interp(t / 600, np.arange(len(x)), x / x.std())


def shift(rng, t, hours):
    """Whether it is a working hour, for a day of so many that starts at a random time."""
    return (t + rng.uniform(0, DAY)) % DAY < 3600 * hours


def working_week(rng, t):
    t = t + rng.uniform(0, 7 * DAY)
    return 1 + 2 * ((t % DAY < 10 * 3600) & (t % (7 * DAY) < 5 * DAY))


def storm(rng, t):
    since = np.maximum(t - rng.uniform(0.1, 0.9) * t[-1], 0)
    return 1 + 20 * (since > 0) * np.exp(-since / DAY + 0.5 * wander(rng, t, 3600))


# The noise's amplitude against time, in runs that should raise no alarm
ORDINARY = {
    "smooth day and night": lambda rng, t: 3 ** (np.sin(2 * np.pi * (t / DAY + rng.random())) / 2),
    "sudden 5 h nights": lambda rng, t: 1 + 2 * shift(rng, t, 19),
    "sudden 14 h nights": lambda rng, t: 1 + 2 * shift(rng, t, 10),
    "working week": working_week,
    "storm": storm,
    "wandering over hours": lambda rng, t: np.exp(0.3 * wander(rng, t, 2 * 3600)),
    "wandering over a day": lambda rng, t: np.exp(0.5 * wander(rng, t, DAY / 2)),
}


def named(text):
    """The pairs of times that a warning says were left out."""
    return re.findall(r'\["([^"]+)", "([^"]+)"\]', text)


def left_out(values, schedule=None):
    """Which seconds are taken for deaf ones. This spares a search's toys."""
    import support

    with tempfile.TemporaryDirectory() as folder:
        (found,) = support.job([sensor(values, schedule)], 0.2, 0.2, Path(folder)).sensors
    return np.ravel(found.account["deaf"]).searchsorted(START + np.arange(len(values))) % 2 == 1


def deaf_run(rng, name, pieces, amplitude=1 / 3, days=DAYS):
    """Return what is left out of a run that is ordinary, apart from some deaf spells.

    Seconds are drawn by their weight, since that is how much they count in a limit.
    """
    noise = white(rng, days)
    minutes = np.arange(0.0, len(noise), 60)
    level = ORDINARY.get(name, lambda _, t: 1 + 0 * t)(rng, minutes).repeat(60)
    deaf = deafness(rng, len(noise), pieces)
    level = np.where(deaf, amplitude * level, level)
    left = left_out(level * noise)

    def drawn(among):
        weight = among / level**2
        return rng.choice(len(noise), 1000, p=weight / weight.sum())

    return {"kept weight that is deaf": deaf[drawn(~left)], "sound weight lost": left[drawn(~deaf)]}


def main(part, runs):
    run, cases = {
        "peaks": (peak_run, [(*x, s) for x, s in product(PEAKS, SCHEDULES)] + [(100, 8, None, 3)]),
        "deaf": (deaf_run, [*product(["steady", *ORDINARY], [1, 8]), ("steady", 3, 0.58)]),
        "lasting": (deaf_run, [*product(["steady", *ORDINARY], [0.55, 0.75], [1 / 3], [10])]),
        "ordinary": (deaf_run, [(name, 0) for name in ORDINARY]),
    }[part]
    for i, case in enumerate(cases):
        arguments = [SCHEDULES.get(x, x) for x in case]
        found = pd.DataFrame(run(np.random.default_rng([i, j]), *arguments) for j in range(runs))
        counts = {key: np.concatenate(column.tolist()) for key, column in found.items()}
        print(case, "; ".join(f"{k} {x.sum()}/{len(x)}" for k, x in counts.items()), flush=True)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    main(sys.argv[1], int(sys.argv[2]))
