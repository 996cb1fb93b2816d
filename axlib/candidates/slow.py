"""Candidates among the low masses. None survives, since each is no more than a few steady tones."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
from astropy.table import Table
from scipy import linalg

from ..inference.slow import toys
from ..inference.slow.templates import SIDEBANDS, Modes, span
from ..inference.slow.tier import Tier
from ..physics.geometry import F_EARTH
from ..scan.scanning import Scan
from ..scan.slow import SlowJob
from .copies import LEFT
from .rows import POINTS

_TONE = 14.0  # the lead in q at which a tone vetoes: odds of about 1,000 to 1 against the signal
_WITNESS = 16.0  # the q0 in a witness that vetoes: noise gives it about 1 time in 10,000
_LIFTED = 0.8  # a peak that keeps less of its q0, and so falls below the threshold, is a copy too
_PARENTS = 2  # a copy is sought among so many of the strongest lines, and of the nearest
_STRAYED = 4  # steps of the grid: a strong peak is so flat that its top may lie this far off
_AS_GOOD = 6.0  # in q: another mass within this of the best is named
_SHOWN = 8  # resolved steps on each side of the sidebands, in a candidate's spectrum
_COPY = "it is a sideband or a copy of a stronger line (no other test was run)"
_STEADY = (
    "a signal this slow is a few steady tones, which a laboratory can make too; a distant sensor, "
    "or a witness of each likely cause, would settle it"
)


def _q0(tier: Tier, modes: Modes, data: np.ndarray, f: float) -> float:
    """Return q0 for some modes with the noise taken as known, so that any two can be compared."""
    y = data @ modes.shapes / tier.level(f) ** 0.5
    if not len(y):
        return 0.0
    known = 1e9  # noise amplitudes
    q0 = toys.tables(y[None] ** 2, modes.eigenvalues, np.array([known]), known).best()[1][0]
    return float(q0 if np.isfinite(q0) else y @ y)  # a line too strong for the tables


def _tones(tier: Tier, f: float) -> np.ndarray:
    """Return a whitened tone of any size and phase in each sensor."""
    return linalg.block_diag(*(channel.tones(f) for channel in tier.channels.each))


def _peaks(job: SlowJob, threshold: float, seen: np.ndarray) -> list[float]:
    """Return the masses that stand out, strongest first, in the whole tiers of those `seen`."""
    found: list[tuple[float, float]] = []
    for tier in {id(x): x for x in map(job.tier, seen)}.values():
        peaks = tier.peaks(tier.level(tier.spectrum.frequency), threshold)
        found += [(power, f) for power, f in peaks if tier.low <= f < tier.high]
    return [f for _, f in sorted(found, reverse=True)]


def _masses(job: SlowJob, peak: float) -> list[float]:
    """Return the mass that best explains a peak, and then any that do nearly as well.

    The peak may be a sideband, or a mass that shares one. All are tried with one noise model.
    """
    tier, found = job.tier(peak), []
    for f in np.unique(abs(peak + F_EARTH * np.arange(-2, 3))):
        if job.lowest <= f < job.highest:

            def loss(x: float, f: float = f) -> float:
                return -_q0(tier, tier.channels.modes(f + x * tier.step), tier.channels.data, peak)

            x = min(range(-_STRAYED, _STRAYED + 1), key=loss)
            best = scipy.optimize.minimize_scalar(
                loss, bounds=(x - 1, x + 1), options={"xatol": 0.02}
            )
            found.append((best.fun, f + best.x * tier.step))
    return [f for loss, f in sorted(found) if loss < min(found)[0] + _AS_GOOD]


def _verdict(job: SlowJob, f: float) -> dict:
    """Test a candidate against one steady tone and against the witnesses."""
    tier, lines = job.tier(f), abs(f + F_EARTH * SIDEBANDS)
    own = _q0(tier, tier.channels.modes(f), tier.channels.data, f)
    rivals = [_q0(tier, Modes.of(_tones(tier, x)), tier.channels.data, f) for x in lines]
    row, against = {"line": max(rivals) - own, "witness": np.nan}, []
    if row["line"] > _TONE:
        against.append(f"one steady tone at {lines[np.argmax(rivals)]:.7g} Hz fits it better")
    for name, series in job.witnesses.items():
        top = min(job.highest, 0.5 / series.step)
        for x in lines[np.greater(rivals, _WITNESS) & (lines > job.lowest) & (lines < top)]:
            watched = job.tier(x, name)
            seen = _q0(watched, watched.channels.modes(x), watched.channels.data, x)
            row["witness"] = np.fmax(row["witness"], seen)
            if seen > _WITNESS:
                against.append(f"{name} has a line at {x:.7g} Hz too")
    return row | {
        "verdict": "vetoed" if against else "ambiguous",
        "reason": "; ".join(against) or _STEADY,
    }


def _left(job: SlowJob, f: float, parent: Sequence[float]) -> float:
    """Return the share of a mass's q0 that is left without the tones of stronger candidates."""
    tier, nearest = job.tier(f), sorted(parent, key=lambda x: abs(x - f))
    parent = list({*parent[:_PARENTS], *nearest[:_PARENTS]})
    nearby = np.add.outer(F_EARTH * SIDEBANDS, [-tier.step / 2, tier.step / 2]).ravel()
    taken = span(np.hstack([_tones(tier, x + nearby) for x in parent]))
    data, white = tier.channels.data, tier.channels.white(tier.channels.templates(f))
    rest = Modes.of(white - taken @ (taken.T @ white))
    return _q0(tier, rest, data, f) / max(_q0(tier, Modes.of(white), data, f), 1)


def spectrum(job: SlowJob, f: float, g: float, witness: str | None = None) -> np.ndarray:
    """Return frequencies, the measured power and the fitted signal's mean, over the noise."""
    tier, reach = job.tier(f, witness), F_EARTH + _SHOWN / job.span
    grid, level = np.linspace(max(f - reach, 1 / job.span), f + reach, POINTS), tier.level(f)
    rows = np.zeros((2, POINTS))
    for x in tier.channels.each:
        tones = x.tones(grid)
        tones /= np.linalg.norm(tones, axis=0) * np.sqrt(2 * level * len(tier.channels.each))
        seen = (tones.T @ np.c_[x.white(x.series.value), g * x.white(x.templates(f))]) ** 2
        rows += np.array([seen[:, 0], seen[:, 1:].sum(axis=1)]).reshape(2, 2, -1).sum(axis=1)
    return np.array([grid, rows[0], 1 + rows[1]])


def _rows(job: SlowJob, scan: Scan) -> Iterator[dict[str, Any]]:
    """Yield a row for each peak of q0 above a global 3 sigma."""
    low, threshold = scan.columns["frequency"].searchsorted(job.highest), scan.trials.threshold(3)
    searched, q0 = (scan.columns[name][:low] for name in ("frequency", "q0"))
    masses, q0 = searched[q0 > threshold], q0[q0 > threshold]
    parents, listed = list[float](), list[float]()

    def height(*f: float) -> float:
        return q0.max(where=abs(masses[:, None] - f).min(axis=1) < 1 / job.span, initial=0)

    for peak in _peaks(job, threshold, masses):
        weak = peak in searched and not height(peak)
        if weak or any(abs(peak - x) < 1 / job.span for x in parents):
            continue
        f, left, rivals = peak, _left(job, peak, parents) if parents else np.nan, list[float]()
        if not (copy := left < LEFT or (left < _LIFTED and 0 < left * height(f) < threshold)):
            f, *rivals = _masses(job, peak)
            parents.append(f)
        clustered = copy and any(abs(f - x) < 2 * F_EARTH + _SHOWN / job.span for x in listed)
        # A mass outside the range is listed too, if it shares a sideband with one inside.
        top = height(peak, f) or (not copy) * height(*abs(f + F_EARTH * np.arange(-2, 3)))
        if clustered or not top:
            continue
        listed += [f] * (not copy)
        row = {"verdict": "vetoed", "reason": _COPY} if copy else _verdict(job, f)
        if rivals and row["verdict"] == "ambiguous":
            row["reason"] += f"; its mass may also be {' or '.join(f'{x:.7g}' for x in rivals)} Hz"
        fit = job.likelihood(f).fit()
        low, high = fit.interval(0.95, asymptotic=copy)
        found = {"frequency": f, "q0": top, "copy": left, "g_best": fit.g_best}
        yield found | row | {"g_low": low, "g_high": high}


def judge(job: SlowJob, scan: Scan, table: Table, spectra: np.ndarray) -> tuple[Table, np.ndarray]:
    """Add the candidates among a scan's low masses to those of the masses above."""
    for row in _rows(job, scan):
        row["p_global"] = scan.trials.p_global(row["q0"])
        table.add_row([row.get(name, np.nan) for name in table.colnames])
        spectra = np.concatenate([spectra, spectrum(job, row["frequency"], row["g_best"])[None]])
    order = np.argsort(-table["q0"], kind="stable")
    return table[order], spectra[order]
