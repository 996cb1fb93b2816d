"""What a search used, against time: the series, the cuts, the noise and the weights."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..physics.geometry import DAY, gps, utc
from .figures import panels

CAPTION = (
    "From the top: the series after the gain and the cuts, as each bin's mean and range; its "
    "spectrogram in the octaves that are searched; the weight of each time, over its mean; and the "
    "share of the time that has data or was cut. A sensor's shared noise is subtracted from the "
    "two middle panels. A time with a great weight decides the limits, so make sure that the "
    "sensor worked then."
)


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """One channel in even bins of time. Arrays have a row for each, with NaN where no data is."""

    unit: str  #: of the series: "T" for a sensor, and "" for a witness
    time: np.ndarray  #: each bin's middle, in GPS seconds
    low: np.ndarray  #: the least sample, after the gain and the cuts
    mean: np.ndarray  #: the mean of the samples
    high: np.ndarray  #: the greatest sample
    live: np.ndarray  #: the share of the bin that has samples, with those that bridge short gaps
    cuts: dict[str, np.ndarray]  #: the shares that were cut as "stuck" and as "spikes"
    records: np.ndarray  #: how many records begin: after a gap, a step or a flip of the gain
    frequency: np.ndarray  #: the middle of each column of `noise`, in Hz
    #: the spectrogram in `unit`/sqrt(Hz), with the response divided out and shared noise subtracted
    noise: np.ndarray
    octaves: np.ndarray  #: the foot in Hz of each column of `weight`
    weight: np.ndarray  #: what the likelihood gives each time, over its mean in that octave

    def __repr__(self) -> str:
        return f"History({len(self.time)} bins of {self.time[1] - self.time[0]:g} s)"

    def plot(self, figure: Any = None) -> Any:
        """Draw the four panels on a matplotlib figure, or on a new one, and return it."""
        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure(figsize=(7, 7.5), layout="constrained")
        panels.draw(figure, *outline(self))
        return figure


def outline(history: History) -> tuple[SimpleNamespace, np.ndarray, str]:
    """Return what the panels need: the arrays, the edges of the bins, and a label for those."""
    step, origin = history.time[1] - history.time[0], utc(history.time[0])[:10]
    edges = np.r_[history.time, history.time[-1] + step] - step / 2
    unit, word = (DAY, "days") if np.ptp(edges) > 2 * DAY else (3600, "hours")
    x = (edges - gps(origin)) / unit
    return SimpleNamespace(**vars(history)), x, f"{word} from {origin} 00:00 UTC"
