"""Simulated axions added to measured records as they are read, openly or blind."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..physics.errors import InputError
from ..physics.geometry import Site
from ..physics.waves import Waves
from . import experiment as experiments
from .records import Record, Source, bridge_response


class Injected:
    """A source with some axions' fields added, as the sensor would have measured them."""

    def __init__(
        self,
        source: Source,
        axions: Sequence[Waves],
        site: Site,
        response: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._source, self._site = source, site
        # A sensor sees nothing of a line beyond its Nyquist frequency.
        self._axions = [
            (axion, complex(response(np.array([axion.frequency]))[0]))
            for axion in axions
            if axion.frequency < source.rate / 2
        ]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle asks for some before there is a source
            raise AttributeError(name)
        return getattr(self._source, name)

    def read(self, chunk: int) -> tuple[list[Record], Counter[str]]:
        """Return a chunk of the source with the fields added."""
        records, cut = self._source.read(chunk)
        if not records or not self._axions:
            return records, cut
        times = np.concatenate([r.start + r.step * np.arange(len(r.values)) for r in records])
        sizes = np.array([len(r.values) for r in records])
        shares = np.array([r.bridged for r in records]) / sizes[:, None]
        field = np.zeros(len(times))
        for axion, gain in self._axions:
            # A real signal is lost in part where short gaps were filled, so this one must be too.
            kept = bridge_response(shares.T, np.array([axion.frequency / self._source.rate]))
            field += axion.field(self._site, times, gain) * np.repeat(kept, sizes)
        parts = np.split(field, sizes.cumsum()[:-1])
        return [r._replace(values=r.values + x) for r, x in zip(records, parts, strict=True)], cut


def hidden(experiment: experiments.Experiment) -> list[Any]:
    """Return the axion that a blind experiment's secret stands for, or nothing."""
    if (blind := experiment.blind) is None:
        return []
    try:
        secret = blind.secret.read_bytes().strip()
    except OSError as error:
        raise InputError(f"secret = '{blind.secret}': {error.strerror}") from None
    if not secret:
        raise InputError(f"secret = '{blind.secret}' is empty: write a long random phrase in it")
    # Straight from the digest, so that the draw outlives changes to numpy's generators.
    a, b, seed = np.frombuffer(hashlib.sha256(secret).digest(), ">u8")[:3].tolist()
    frequency, g = (
        low * (high / low) ** (x / 2**64) for x, (low, high) in ((a, blind.frequency), (b, blind.g))
    )
    return [experiment.signal.draw(frequency, g, seed)]


def reveal(experiment: str | os.PathLike[str]) -> Any:
    """Return the signal that an experiment file's ``[blind]`` table hides in the data.

    It is an :class:`Axion`, or for another model what that model's ``draw`` gives.

    Examples
    --------
    >>> import pathlib, tempfile, axlib
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = axlib.simulate(folder, days=1, sample_rate=1)
    ...     _ = pathlib.Path(folder, "secret").write_text("a long random phrase")
    ...     table = '[blind]\\nsecret = "secret"\\nfrequency = [0.1, 0.2]\\ng = [1e-9, 1e-8]'
    ...     _ = path.write_text(path.read_text() + table)
    ...     print(0.1 < axlib.reveal(path).frequency < 0.2)
    True
    """
    if not (axions := hidden(experiments.load(experiment))):
        raise InputError(f"{experiment} has no [blind] table, so nothing is hidden")
    return axions[0]
