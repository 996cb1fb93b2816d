"""From a channel's files or arrays to records.

Each family of formats (formats.py chooses one) hands over its columns, with what the file states
about them (stated.py). They are assembled into parts (parts.py), stamped in GPS seconds (times.py,
dates.py). Records by samples are read where they lie. Samples with a stamp each are first sorted
(stamped.py) and freed of a logger's faults (faults.py). Both then take one path through the cuts
(cuts.py), once their missing and saturated values are marked (screening.py).
"""

from pathlib import Path

from ...work.pool import Mapper
from ..records import Source
from ..sensor import Channel
from .source import Reader


def open_source(
    sensor: Channel, scratch: Path, progress: bool = False, mapper: Mapper | None = None
) -> Source:
    """Read a channel's stamps and lay out its records. `scratch` must outlive the result.

    A Sensor's records are in tesla. Any other channel's are its values times its gain. With a
    `mapper`, the files are parsed side by side.
    """
    return Reader(sensor, scratch, progress, mapper)
