"""Join the stored sums of one channel from several times, as if it had been reduced at once."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from isal.isal_zlib import crc32

from ..physics.errors import InputError
from ..work.atomic import load_arrays, save_arrays, save_text
from . import whitening
from .band import Band, Layout, mapped, seal_path, stored_bands, sums_path, weights_path
from .cache import StoredSums
from .weights import weigh


def join(parts: Sequence[StoredSums], folder: Path) -> None:
    """Write into `folder` every band that some part has, and the parts' other arrays.

    The parts are in order of their starts. They share a rate and a response, and no instant.
    """
    for number in sorted({b for part in parts for b in stored_bands(part.folder)}):
        having = [part for part in parts if number in stored_bands(part.folder)]
        opened = (Band.open(x.folder, number, x.site, x.response.held) for x in having)
        if bands := [band for band in opened if band]:
            _band(bands, min(part.lowest for part in having), folder)
        else:  # no record was long enough
            for path in (sums_path, weights_path, seal_path):
                shutil.copyfile(path(having[0].folder, number), path(folder, number))
    for name in {path.name for part in parts for path in part.folder.glob("[!.]*.npz")}:
        if not name.startswith("band"):
            _other([x for part in parts if (x := load_arrays(part.folder / name))], folder / name)


def _filters(x: Layout, f: np.ndarray) -> np.ndarray:
    return whitening.response(x.rate, x.length, x.level, np.array(x.taps), f)


def _band(bands: Sequence[Band], lowest: float, folder: Path) -> None:
    """Put the rows of some bands in order of time, as the longest one's filters leave them."""
    layouts = [band.layout for band in bands]
    first, last = max(x.first for x in layouts), min(x.first + x.size for x in layouts)
    layout = max(bands, key=lambda band: band.window.live).layout._replace(
        first=first, size=last - first, reach=min(x.reach for x in layouts)
    )
    f = layout.frequencies
    factors = [_filters(layout, f) / _filters(x, f) for x in layouts]
    rows = [(i, row) for i, band in enumerate(bands) for row in range(len(band.weight))]
    order = np.argsort(np.concatenate([band.frames for band in bands]), kind="stable")
    crc = 0
    with sums_path(folder, layout.band).open("wb") as file:
        for i, row in (rows[k] for k in order):
            sums = next(mapped(bands[i].folder, layouts[i], row, row + 1))[1][0]
            sums = sums[first - layouts[i].first :][: layout.size] * factors[i]
            file.write(data := sums.astype(np.complex64).data)
            crc = crc32(data, crc)
    intervals = np.concatenate([band.intervals for band in bands])
    offsets = np.cumsum([0, *(len(band.weight) for band in bands[:-1])])
    before = intervals["row"] + np.repeat(offsets, [len(band.intervals) for band in bands])
    intervals["row"] = np.argsort(order)[before]
    weigh(folder, layout, intervals[np.lexsort((intervals["start"], intervals["frame"]))], lowest)
    save_text(seal_path(folder, layout.band), json.dumps(crc))


def _other(parts: Sequence[dict[str, np.ndarray]], path: Path) -> None:
    """Lay the parts' rows end to end. A single number must be the same in all."""
    joined = {}
    for key, first in parts[0].items():
        arrays = [part[key] for part in parts]
        if not first.ndim and any(x != first for x in arrays):
            raise InputError(f"the results' {path.name} differ in {key}, and cannot be joined")
        joined[key] = np.concatenate(arrays) if first.ndim else first
    save_arrays(path, joined)
