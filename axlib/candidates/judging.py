"""Cluster the masses above a global 3 sigma, and judge each cluster."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from astropy.table import Column, Table

from ..inference.exposure import sensitivity
from ..physics.errors import InputError
from ..scan.block import Block
from ..scan.flags import Flag
from ..scan.job import Group, Job
from ..scan.scanning import Scan
from ..work.failures import Failure, attempt
from ..work.memo import once
from ..work.pool import Pool, mingled
from . import solar, vetoes
from .copies import LEFT, Origin, Parents, predict
from .lines import Line
from .rows import POINTS, Envelope, Rows
from .vetoes import Outcome
from .witnessed import witnessed

_RATIO = "Twice the log-likelihood ratio to one axion of"
TESTS = {
    "halves": f"{_RATIO} a separate one in each campaign, or in each half of the run",
    "peak_ratio": "Power in the central peak over the mean of the two sidereal sidebands",
    "harmonic": "Distance from a multiple of other lines, over the tolerance; under 1 vetoes",
    "line": f"{_RATIO} an unmodulated line of free width",
    "copy": f"Share of q0 left without the copies of stronger lines; under {LEFT} vetoes",
    "signs": f"{_RATIO} a separate one for each sign of the gain",
    "sensors": f"{_RATIO} a separate one in each sensor",
}
_RIVALS = {
    "solar": f"{_RATIO} a line that follows the solar day",
    "misfit": "The power that the fitted axion leaves around it, over the noise's",
    "witness": "The greatest power in a witness that keeps step with it, over the witness's noise",
}
_COLUMNS = {
    "frequency": "The best-fit mass; for a copy, the best on the scan's grid",
    "q0": "The cluster's highest discovery statistic in the scan",
    "p_global": "The chance that Gaussian noise alone gives so high a q0 anywhere in the scan",
    "g_best": "The best-fit coupling",
    "g_low": "The lower end of the coupling's two-sided 95% interval, calibrated with toys",
    "g_high": "The upper end of that interval",
    **TESTS,
    "verdict": "survives, ambiguous, vetoed, or untested",
    "reason": "Why, what would settle a doubt, and which tests could not run",
    **_RIVALS,
}
_LEVEL = 0.95  # of the interval
_BETTER = 4.0  # in q: a mass that fits so much better than the scan's best replaces it
_MASSES = 65  # tried around the best one, which places it to a thirtieth of the grid's step
_COMB = 64  # harmonics are sought of so many of the strongest lines


@dataclass
class Candidate:
    """A cluster of masses, and what is known of it so far."""

    index: int  # of its best mass in the scan
    frequency: float
    q0: float
    g: tuple[float, ...]  # the best fit, and the ends of its interval
    origin: Origin = Origin(np.nan, [], None, None)
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    remedy: str = ""  # what would settle a doubt
    error: str = ""
    spectrum: np.ndarray = field(default_factory=lambda: np.full((3, POINTS), np.nan))

    def undergo(self, step: Callable[["Candidate"], None]) -> None:
        """Run a step of the tests, and keep the reason if it fails."""
        if not self.error and isinstance(found := attempt(partial(step, self)), Failure):
            self.error = found.reason

    def verdict(self) -> tuple[str, str]:
        """Return the verdict and its reason."""
        if self.error:
            return "untested", f"its tests failed: {self.error}"
        found = {name: self.outcomes[name] for name in _COLUMNS if name in self.outcomes}
        against = [x.words for x in found.values() if x.vetoed]
        doubts = list(dict.fromkeys(x.words for x in found.values() if x.doubt))
        notes = list(dict.fromkeys(x.words for x in found.values() if x.words and not x.vetoed))
        if against:
            return "vetoed", "; ".join(against + [x for x in notes if "too short" in x])
        passed = [name for name, x in found.items() if np.isfinite(x.figure)]
        if not set(passed) & set(vetoes.LOSS):
            return "untested", "; ".join(notes)
        if doubts:
            return "ambiguous", "; ".join(dict.fromkeys([*doubts, self.remedy, *notes]))
        return "survives", "; ".join([f"it passes these tests: {', '.join(passed)}", *notes])


class Court:
    """The data behind a scan, as the tests need it."""

    def __init__(self, job: Job, scan: Scan) -> None:
        self.job, self.scan, self.parents = job, scan, Parents(job)
        self._tesla = job.signal.tesla
        self._grid, self._group = job.grid, cache(job.group)
        self._centre, self._thresholds = job.signal.line_centre, once(self._two_sided)

    def _rows(self, f: float) -> tuple[Group, Rows]:
        group = self._group(self._grid.block(f))
        if (rows := self.parents.catalogue.rows(group)) is None:
            raise InputError(f"no data is stored near {f:g} Hz")
        return group, rows

    def _witnesses(self, group: Group) -> list[tuple[str, Rows]]:
        chosen = [self.job.witnesses[i] for i in group.witnesses]
        return [(x.name, Rows([x.band(group.band)], self.job.signal)) for x in chosen]

    def radius(self, f: float) -> float:
        """Return how far apart in Hz two masses can be and still share a peak."""
        return self._rows(f)[1].radius(f)

    def _two_sided(self, group: Group) -> np.ndarray:
        """Return the thresholds of the 95% interval, from the group's middle block."""
        toys = self.job.toys(self.job.middle(group))
        return toys.two_sided(_LEVEL, np.random.default_rng(group.band % 2**32))

    def clusters(self) -> list[Candidate]:
        """Return the masses above a global 3 sigma that are the best in their `radius`."""
        f, q0, g = (self.scan.columns[name] for name in ("frequency", "q0", "g_best"))
        above = np.flatnonzero(q0 > self.scan.trials.threshold(3))
        f, q0, seen, found = f[above], q0[above], np.zeros(len(above), bool), []
        for i in np.argsort(-q0, kind="stable"):
            if not seen[i]:
                radius = self.radius(f[i])
                near = slice(*f.searchsorted([f[i] - radius, f[i] + radius]))
                seen[near] = True
                if q0[i] >= q0[near].max():
                    found.append(Candidate(above[i], f[i], q0[i], (g[above[i]], np.nan, np.nan)))
        return found

    def read(self, candidate: Candidate) -> tuple[Group, Envelope]:
        """Return a candidate's amplitudes, with the scan's noise level for all sensors."""
        group, rows = self._rows(f := candidate.frequency)
        weight = sensitivity([b.site for b in rows.bands], [b.in_tesla(f) for b in rows.bands])
        variance = self.scan.columns["noise"][candidate.index] ** 2 * weight
        return group, rows.read(f * (1 + self._centre), np.full(len(rows.bands), variance))

    def trace(self, candidate: Candidate) -> None:
        """Find out whether a candidate is a copy."""
        group, data = self.read(candidate)
        origin = self.parents.explain(data, group, candidate.frequency, candidate.q0)
        found = Outcome(origin.left)
        if origin.own is None:
            line = origin.parents[0]
            how = "which ignores the sign of the gain" if line.electronic else "made by the gaps"
            words = f"it is a copy of the line at {line.frequency:.7g} Hz, {how}"
            found = Outcome(origin.left, True, f"{words} (no other test was run)")
        elif origin.twin:
            words = f"it and the line at {origin.twin.frequency:.7g} Hz may be each other's copies"
            found = Outcome(origin.left, words=words, doubt=True)
        candidate.origin, candidate.outcomes["copy"] = origin, found

    def refine(self, candidate: Candidate) -> vetoes.Trial:
        """Fit a candidate's mass and coupling, and return it ready for its tests."""
        (group, data), best = self.read(candidate), candidate.frequency
        offsets, q = data.axions(data.z - predict(candidate.origin.parents, data, group.sensors))
        within = best * self._grid.step
        if q.max() > q[len(q) // 2] + _BETTER:
            # The best mass lies outside the scan, or other lines have disturbed the scan's q0.
            best, within = best + offsets[q.argmax()], max(within, offsets[1] - offsets[0])
        f = best + within * np.linspace(-1, 1, _MASSES)
        block = Block(self.job.octave(group), f[0], f[-1])
        candidate.frequency = mass = f[np.nanargmax(block.tables(f).best()[1])]
        fit = block.likelihood(mass, {_LEVEL: self._thresholds(group)}).fit()
        candidate.g = fit.g_best, *fit.interval(_LEVEL)
        data = (rows := data.rows).read(mass * (1 + self._centre), block.stored_variance(mass))
        z = data.z - predict(candidate.origin.parents, data, group.sensors)
        level = partial(block.whitened, f=mass, sensor=rows.sensor, time=rows.time, root=rows.root)
        flat = level(z)  # levelling a peak in the noise changes an axion's shape too
        return vetoes.Trial(
            data._replace(z=flat),
            data.axion if np.array_equal(flat, z) else data.axion.through(level),
            block.exposure.spare,
            round(np.log(best) / self._grid.step) % 2**32,
        )

    def examine(self, candidate: Candidate) -> None:
        """Fit a candidate, take its spectrum, and run the tests that need no other candidate."""
        if candidate.origin.own is None:
            group, data = self.read(candidate)
            tables = data.axion.modes.tables(data.z)
            g = np.r_[tables.best()[0], tables.interval(self._thresholds(group))[:, 0]]
            candidate.g = tuple(g / (data.scale[0] * self._tesla))
            candidate.spectrum = data.spectrum(candidate.g[0] * self._tesla)
            return
        trial = self.refine(candidate)
        candidate.spectrum = trial.data.spectrum(candidate.g[0] * self._tesla)
        mirrored = self.scan.columns["flags"][candidate.index] & Flag.MIRROR
        skipped = Outcome(words="its shape cannot be tested, as it overlaps its mirror image")
        for name in (*vetoes.LOSS, "misfit"):
            candidate.outcomes[name] = skipped if mirrored else getattr(trial, name)()
        watching = self._witnesses(self._rows(self.scan.columns["frequency"][candidate.index])[0])
        candidate.outcomes["witness"] = witnessed(candidate.origin.own, watching)
        if not watching and trial.rows.steady and vetoes.is_local(trial.rows):
            words = "no witness or distant site shows that it is more than a local disturbance"
            candidate.outcomes["witness"] = Outcome(words=words, doubt=True)
        if candidate.verdict()[0] == "ambiguous":
            candidate.remedy = _remedy(candidate, trial.data)

    def hear(self, candidate: Candidate) -> None:
        """Trace and examine a candidate, while its amplitudes and models are still at hand."""
        self.trace(candidate)
        self.examine(candidate)

    def compare(self, lines: list[Line], candidate: Candidate) -> None:
        """Test whether a candidate is a harmonic of other lines."""
        if (own := candidate.origin.own) is not None:
            apart = 2 * self.radius(own.frequency)
            others = [x for x in lines if abs(x.frequency - own.frequency) > apart]
            candidate.outcomes["harmonic"] = vetoes.harmonic(own, others)


def _remedy(candidate: Candidate, data: Envelope) -> str:
    """Return what would settle the doubts about a candidate."""
    if data.rows.steady and not candidate.outcomes["copy"].doubt:
        if not vetoes.is_local(data.rows):
            return "more such data should settle it"
        return "a distant site, or a witness and two axes that share the signal, should settle it"
    if candidate.outcomes["line"].doubt or candidate.outcomes["solar"].doubt:
        axis = "another" if len(data.rows.bands) > 1 else "a second"
        days = solar.days_to_settle(data)
        return f"{axis} axis, or about {days:.0f} more days of such data, should settle it"
    if candidate.outcomes["copy"].doubt:
        return "records at other intervals would settle it"
    return "a witness channel, or data from another time, should settle it"


def _strongest(found: list[Candidate], court: Court) -> list[Line]:
    """Return the strongest lines among the candidates and their parents, each once."""
    lines = [c.origin.own for c in found if c.origin.own]
    for c in found:
        for line in c.origin.parents[: c.origin.own is None]:
            if all(abs(line.frequency - x.frequency) > court.radius(c.frequency) for x in lines):
                lines.append(line)
    return sorted(lines, key=lambda line: -line.q)[:_COMB]


def _table(found: list[Candidate], p_global: np.ndarray, unit: str) -> tuple[Table, np.ndarray]:
    rows = [
        {"frequency": c.frequency, "q0": c.q0, "p_global": p}
        | dict(
            zip(("g_best", "g_low", "g_high", "verdict", "reason"), c.g + c.verdict(), strict=True)
        )
        | {name: outcome.figure for name, outcome in c.outcomes.items()}
        for c, p in zip(found, p_global, strict=True)
    ]
    table, units = Table(), {"frequency": "Hz", "g_best": unit, "g_low": unit, "g_high": unit}
    for name, description in _COLUMNS.items():
        kind = str if name in ("verdict", "reason") else float
        values = np.array([row.get(name, np.nan) for row in rows], kind)
        table[name] = Column(values, unit=units.get(name), description=description)
    return table, np.array([c.spectrum for c in found]).reshape(-1, 3, POINTS)


def none() -> tuple[Table, np.ndarray]:
    """Return the table and spectra of a search for the axion wind without candidates."""
    return _table([], np.zeros(0), "1/GeV")


def judge(
    job: Job, scan: Scan, pool: Pool, store: Callable[[float, float], object]
) -> tuple[Table, np.ndarray]:
    """Return a row for each cluster, strongest first, and its spectrum.

    `store(low, high)` must put the bands of a range in Hz on disk, if they are not yet there.
    A spectrum holds frequencies, the measured power, and the fitted axion's mean power plus the
    noise. Powers are in units of the noise, and averaged over the sensors.
    """
    court = Court(job, scan)
    found = court.clusters()
    if found:
        reaches = np.array([court.parents.reach(c.frequency) for c in found])
        store(reaches.min(), reaches.max())
    rising = sorted(found, key=lambda c: c.frequency)
    pool.here(partial(Candidate.undergo, step=court.hear), mingled(rising, 0.5), "Candidates")
    strongest = _strongest(found, court)
    for candidate in found:
        candidate.undergo(partial(court.compare, strongest))
    p_global = scan.trials.p_global(np.array([c.q0 for c in found]))
    return _table(found, p_global, job.signal.labels.unit)
