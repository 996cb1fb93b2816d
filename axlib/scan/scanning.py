"""The scan over blocks of masses. Tasks keep their results on disk, so any machine can resume."""

import time
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..inference.exposure import State
from ..inference.tables import Estimates
from ..inference.trials import LEVELS, Trials
from ..physics.errors import InputError
from ..work.atomic import load_arrays, save_arrays
from ..work.failures import Failure, attempt
from ..work.keys import digest
from ..work.pool import Pool, mingled
from . import quiet
from .block import Block
from .cautions import cautions
from .flags import Flag
from .job import LIMITS, Group, Job

COLUMNS = ("g_best", "q0", "g_limit_asymptotic", "g_limit", "noise")
_CHECKPOINT = 1.5  # seconds of work on a block between saves, each of which takes about 0.02
_DEAR = 1 / 3  # of a wide scan's blocks, which spend most of their time in kernels
_FEW_SEGMENTS = 2  # so few are cheap to go through again, for the masses of a strong signal
_ROUNDING = 1e-9  # a mass may sit on a block's edge


class Scan(NamedTuple):
    """What a scan finds."""

    columns: dict[str, np.ndarray]  # frequency, flags and COLUMNS
    expected: np.ndarray  # rows of frequency, noise, and the limit at LIMITS
    trials: Trials
    warnings: list[str]


def _blocks(job: Job, masses: Sequence[range]) -> dict[int, list[range]]:
    """Return the masses of each block that has some, for ranges that rise and do not overlap."""
    blocks = defaultdict(list)
    for indices in masses:
        for number, part in job.grid.blocks(indices).items():
            blocks[number].append(part)
    return blocks


def _frequencies(job: Job, masses: Sequence[range]) -> np.ndarray:
    return np.concatenate([job.grid.frequencies(part) for part in masses])


def _path(job: Job, number: int, masses: Sequence[range]) -> Path:
    return job.folder / f"block{number}_{digest(masses)}.npz"


def separate(job: Job, masses: Sequence[range], pool: Pool) -> list[dict]:
    """Subtract the shared noise in each band that holds masses, and return the accounts."""
    groups = sorted({job.group(number) for number in _blocks(job, masses)})
    groups = [group for group in groups if len(group.sensors + group.witnesses) > 1]
    done = pool.here(job.separate, groups[::-1], "Shared noise")  # dearest first
    return [x for _, found in done[::-1] for x in found]


def discard(job: Job, masses: Sequence[range]) -> None:
    """Remove a finished scan's blocks, unless a wider scan was cut off and may yet use them."""
    own = {_path(job, *block) for block in _blocks(job, masses).items()}
    if own >= set(job.folder.glob("block*.npz")):
        for path in own:
            path.unlink(missing_ok=True)


def scan_block(job: Job, number: int, masses: Sequence[range]) -> None:
    """Test some masses of a block, and save the columns and the expected limit."""
    if load_arrays(path := _path(job, number, masses)) is not None:
        return
    partway, saved = path.with_suffix(".partway"), time.monotonic()

    def checkpoint(state: State) -> None:
        nonlocal saved
        if time.monotonic() - saved > _CHECKPOINT:
            save_arrays(partway, state)
            saved = time.monotonic()

    f, cuts = _frequencies(job, masses), job.pieces(number)[1:-1]
    calibration = job.calibration(job.group(number))
    parts = [x for x in np.split(f, f.searchsorted(cuts, "right")) if len(x)]
    resume = (load_arrays(partway), checkpoint) if len(parts) == 1 else ()
    done = [_test(job.block(number, x[0]), x, calibration, *resume) for x in parts]
    found = {name: np.concatenate([x[name] for x in done]) for name in done[0]}
    # Single precision halves the files. Units of the columns' own size keep it from underflowing.
    values = np.array([found.pop(name) for name in COLUMNS])
    units = 2.0 ** np.frexp(np.fmax.reduce(values, axis=1, initial=0))[1]
    save_arrays(path, found | {"units": units, "values": np.float32(values / units[:, None])})
    partway.unlink(missing_ok=True)


def _test(block: Block, f: np.ndarray, calibration: dict, *resume: Any) -> dict[str, np.ndarray]:
    """Return the columns and the expected limit, for masses that share a basis."""
    short = len(block.exposure.segments) <= _FEW_SEGMENTS
    tables = block.tables(f, short=True) if short else block.tables(f, *resume)
    fits = np.array(tables.fit(calibration["threshold"]))
    if short and (strong := np.isnan(fits).any(axis=0)).any():
        fits[:, strong] = block.tables(f[strong]).fit(calibration["threshold"])
    found = Estimates(*fits)._asdict()
    found["noise"] = block.noise_density(block.variance(f), f)
    outside = (f < block.low * (1 - _ROUNDING)) | (f > block.high * (1 + _ROUNDING))
    failed = outside | ~np.isfinite(found["g_limit"])
    for name in COLUMNS:
        found[name][failed] = np.nan
    found["flags"] = block.flags(f) | failed * np.uint8(Flag.FAILED)
    variance = block.variance(f[rows := block.landmarks(f)])
    if not len(rows):
        rows, variance = np.array([len(f) // 2]), np.ones(1)
    norm = np.atleast_1d(tables.scale)[rows] * np.exp(tables.shift) / variance
    limits = np.outer(norm**-0.5, calibration["expected"])
    found["expected"] = np.c_[f[rows], block.noise_density(variance, f[rows]), limits]
    return found


def _toys(job: Job, sizes: dict[Group, dict[int, int]], pool: Pool) -> tuple[Trials, list[str]]:
    """Calibrate each group and count its trials, given the number of masses in its blocks."""
    tasks: list = [partial(job.calibration, group) for group in sizes]
    for blocks in sizes.values():
        total = np.cumsum(list(blocks.values()))
        tasks.append(partial(job.trials, list(blocks)[total.searchsorted(total[-1] / 2)]))
    # A calibration that fails does so again in each of its blocks, and is named there.
    counted = pool.anywhere(attempt, tasks, "Toys")[len(sizes) :]
    counts, warnings = np.zeros(len(LEVELS)), []
    for (group, blocks), each in zip(sizes.items(), counted, strict=True):
        if isinstance(each, Failure):
            warnings.append(
                f"The trials from {2.0**group.band:g} to {2.0 ** (group.band + 1):g} Hz could not "
                f"be counted ({each.reason}). Every mass there counts as one, so the global "
                "thresholds and p-values are too high, and a weak candidate may be missed"
            )
            each = 1
        counts += sum(blocks.values()) * each
    return Trials(counts), warnings


def _collect(
    job: Job, blocks: dict[int, list[range]], failures: dict[int, Any], pool: Pool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Join the saved blocks' columns and expected limits. One that is lost joins the `failures`."""
    numbers = sorted(blocks)
    edges = np.cumsum([0] + [sum(map(len, blocks[number])) for number in numbers])
    columns = {name: np.empty(edges[-1]) for name in (*COLUMNS, "frequency")}
    columns["flags"] = np.empty(edges[-1], np.uint8)

    def fill(i: int) -> np.ndarray:
        number, parts = numbers[i], blocks[numbers[i]]
        rows = slice(edges[i], edges[i + 1])
        found: Any = None if failures[number] else load_arrays(_path(job, number, parts))
        if found is None:
            failures[number] = failures[number] or Failure("its results were lost from the disk")
            lost = np.full(len(COLUMNS), np.nan)
            found = {"values": lost, "units": lost, "flags": Flag.FAILED}
        columns["frequency"][rows], columns["flags"][rows] = (
            _frequencies(job, parts),
            found["flags"],
        )
        for name, values, unit in zip(COLUMNS, found["values"], found["units"], strict=True):
            np.multiply(values, unit, out=columns[name][rows])
        return found.get("expected", np.empty((0, 2 + len(LIMITS))))

    return columns, np.vstack(pool.here(fill, range(len(numbers)), "Joining"))


def scan(job: Job, masses: Sequence[range], pool: Pool) -> Scan:
    """Test every mass. A block that fails is flagged and named among the warnings."""
    blocks = dict(reversed(_blocks(job, masses).items()))  # the dearest first
    sizes: dict[Group, dict[int, int]] = defaultdict(dict)
    for number, parts in blocks.items():
        sizes[job.group(number)][number] = sum(map(len, parts))
    trials, warnings = _toys(job, sizes, pool)
    blocks = dict(mingled([*blocks.items()], _DEAR))
    tasks = [partial(scan_block, job, *block) for block in blocks.items()]
    failures = dict(zip(blocks, pool.anywhere(attempt, tasks, "Scanning"), strict=True))
    if all(failures.values()):
        raise InputError(f"no mass could be tested: {failures[max(blocks)].reason}")

    columns, expected = _collect(job, blocks, failures, pool)
    for number in sorted(filter(failures.get, blocks)):
        low, high = job.grid.edges(number)
        warnings.append(
            f"The masses from {low:.6g} to {high:.6g} Hz failed: {failures[number].reason}"
        )
    scanned = [group for group, numbers in sizes.items() if not all(map(failures.get, numbers))]
    warnings += cautions(job, scanned) + quiet.warnings(job, [j for j in blocks if not failures[j]])
    return Scan(columns, expected, trials, warnings)


def joined(scans: Sequence[Scan], rows: slice = slice(None)) -> Scan:
    """Return scans of rising masses as one, with some or all of their rows."""
    if len(scans) == 1 and rows == slice(None):
        return scans[0]
    columns = {k: np.concatenate([x.columns[k] for x in scans])[rows] for k in scans[0].columns}
    trials = Trials(np.sum([x.trials.counts for x in scans], axis=0))
    warnings = list(dict.fromkeys(text for x in scans for text in x.warnings))
    return Scan(columns, np.vstack([x.expected for x in scans]), trials, warnings)
