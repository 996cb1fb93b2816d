"""LabVIEW's files: .lvm text and TDMS. Both are written in segments, each with its own time."""

import re
from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ...physics.errors import InputError
from ...physics.geometry import DAY, unix_seconds
from ..headers import optional
from .parts import Part, assemble, by_name, choose, column_number, loadable
from .stated import Column, Context, Stored, agreed_rate, rounding, unit_in
from .table import PLAIN, cell, to_numbers
from .text import read_blocks
from .times import RESOLUTION, from_unix

EXACT = 5e-7  # an error in the rate that moves a mass by a third of a linewidth


def _column(rows: Any, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a column of split lines as numbers, and which of its cells are filled."""
    filled = pc.not_equal(cells := pc.replace_substring(cell(rows, column), ",", "."), "")
    return to_numbers(pc.if_else(filled, cells, None), ".")[0], np.array(filled)


def _segments(path: Path, context: Context) -> Iterator[tuple[dict, dict, np.ndarray, Any, int]]:
    """Yield rows: the value's header, the wanted columns, their index, X, and a segment count."""
    header: dict[str, list[str]] = {}
    separator, count, segment = "", 0, 0
    for block in read_blocks(path):
        separator = separator or block.text.partition("Measurement")[2][:1].strip("\n") or "\t"
        lines = block.lines[: len(block.lines) - block.cut]
        context.dropped["unreadable lines"] += block.cut
        tagged = pc.match_substring_regex(lines, r"^([[:alpha:]]|\*\*\*)|\x00")
        tags, lines = iter(lines.filter(tagged).to_pylist()), pc.if_else(tagged, "", lines)
        column = cache(partial(_column, pc.split_pattern(lines, separator)))
        sizes = np.array(pc.binary_length(lines))
        blank = np.array(pc.equal(pc.ascii_trim(lines, separator + " "), ""))
        for a, b in pairwise([-1, *np.flatnonzero(tagged).tolist(), len(lines)]):
            if a >= 0:
                row = (line := next(tags)).split(separator)
                header[row[0]] = row if row[0] == "X_Value" else [x.replace(",", ".") for x in row]
                if "\0" in line:  # no one knows how many rows a power cut took
                    header.pop("X0", None)
                    context.dropped["unreadable lines"] += 1
                count, segment = (0, segment + 1) if row[0] == "X0" else (count, segment)
            if blank[a + 1 : b].all():
                continue
            if absent := {"X_Value", "Date", "Time", "X0", "Delta_X"} - header.keys():
                raise InputError(
                    f"line {block.number + a + 2} has no LabVIEW header with {min(absent)}: save "
                    "the file with headers, or cut it where it is damaged"
                )
            stated, at, own = _channels(header, context)
            rows = a + 1 + np.flatnonzero(sizes[a + 1 : b])
            filled = np.flatnonzero(column(at[context.channel.value])[1][rows])
            unit = {"unit": stated.get("Y_Unit_Label") or unit_in(stated["X_Value"])}
            columns = {name: Column(column(i)[0][rows[filled]], unit) for name, i in at.items()}
            timed = own is not None and column(own)[1][rows].any()
            slower = not timed and stated["Delta_X"] != header["Delta_X"][1]
            index = count + (np.arange(len(filled)) if slower else filled)
            count += len(filled) if slower else len(rows)
            if len(filled):
                x = column(own)[0][rows[filled]] if timed else None
                yield stated, columns, index, x, segment


def _channels(header: dict, context: Context) -> tuple[dict, dict, int | None]:
    """Return the value's header, where the wanted columns are, and the X column that times them."""
    names, wanted = header["X_Value"], context.channel.columns
    at = {x: (column_number(x) or names.index(choose(key, x, names)) + 1) - 1 for key, x in wanted}
    mine = at[context.channel.value]
    if not all(0 <= i < len(names) for i in at.values()) or names[mine] == "X_Value":
        raise InputError(f"the channels are columns 2 to {len(names)}, without any X_Value")
    if any(names[at[name]] != "X_Value" for name in context.channel.stamps):
        raise InputError("a LabVIEW file is timed by its headers and X_Value: leave out time")

    def about(column: int) -> dict[str, str]:
        return {key: row[column] for key, row in header.items() if column < len(row)}

    stated, own = about(mine), max(i for i in range(mine) if names[i] == "X_Value")
    absent = {key for key in ("X0", "Delta_X") if not re.match(PLAIN, stated.get(key, ""))}
    if absent := absent | {"Date", "Time"} - stated.keys():
        raise InputError(f"the LabVIEW header has no {min(absent)} for {names[mine]!r}")
    if any(about(at[x]).get("Delta_X") != stated["Delta_X"] for key, x in wanted if key != "time"):
        raise InputError("gain and valid must have the Delta_X of value in a LabVIEW file")
    # An X column belongs to the channel after it, and to others only if they keep its pace.
    shared = about(own + 1).get("Delta_X") == stated["Delta_X"] or stated.get("Samples") == "1"
    return stated | {"Time_Pref": about(1).get("Time_Pref")}, at, own if shared else None


def _timed(path: Path, context: Context) -> Iterator[tuple[float, str, dict, np.ndarray, Any]]:
    """Yield rows: their segment's start and step, the columns, their index, and X from there."""
    clock, seen, shift, zero, origin = context.clock, 0, np.nan, 0.0, np.inf
    for stated, columns, index, x, segment in _segments(path, context):
        if segment != seen:
            written = f"{stated['Date']} {stated['Time'].rstrip('.')}"
            stamp = clock.text([written + "Z" * (clock.start is not None)], "iso")[0]
            seen, before, origin = segment, origin, float(stated["X0"])
            if stated["Time_Pref"] != "Relative":
                zero = stamp - origin
            elif origin <= before:  # X counts from this stamp for as long as it runs on
                zero = stamp
            if np.isnan(shift):  # with start, the headers give only the time since the first
                shift = 0.0 if clock.start is None else clock.origin() - zero - origin
        begin = zero + origin + shift
        yield begin, stated["Delta_X"], columns, index, x if x is None else x - origin


def _rate(path: Path, step: str, context: Context) -> float:
    """Return the rate for a Delta_X, from the segments' stamps if its rounding hides it."""
    given, doubt = context.channel.sample_rate, rounding(step)
    if not (rate := agreed_rate(given, step) if 0 < float(step) < np.inf else given):
        raise InputError(f"Delta_X = {step} gives no rate: set sample_rate")
    # A step of a few whole ticks, or one over a round rate, is the step that was asked for.
    if given or doubt * rate <= EXACT or round(float(step) / doubt) % 200 == 0:
        return rate
    if abs(float(f"{rate:.6g}") / rate - 1) < 1e-12:
        return rate
    quiet = Context(context.channel, context.clock, context.scratch, [])  # to count nothing twice
    sizes = {begin: index[-1] + 1 for begin, own, _, index, _ in _timed(path, quiet) if own == step}
    apart, size = np.diff(list(sizes)), np.array(list(sizes.values()))[:-1]
    if (joined := np.abs(apart / size - float(step)) <= doubt).sum() > 1:
        rate = size[joined].sum() / (total := apart[joined].sum())
        if (error := np.ptp((apart - size / rate)[joined]) + RESOLUTION / 2) < EXACT * total:
            plain = float(f"{rate:.6g}")
            return plain if abs(plain / rate - 1) < error / total else rate
    raise InputError(
        f"Delta_X = {step} is rounded, so the rate lies from {1 / (float(step) + doubt):.7g} "
        f"to {1 / (float(step) - doubt):.7g} Hz, and every mass depends on it: set sample_rate"
    )


def read_lvm(path: Path, context: Context) -> Iterator[Part]:
    """Read the segments of a LabVIEW text file."""
    rates: dict[str, float] = {}
    for begin, step, columns, index, x in _timed(path, context):
        if x is None:
            rates[step] = rates.get(step) or _rate(path, step, context)
            x = index / rates[step]
        yield assemble(context, by_name(columns), begin + x)


def _waveforms(path: Path, channel: Any) -> np.ndarray:
    """Return the first sample, GPS start and step of each stretch that a channel states anew."""
    stated: dict[str, Any] = {}
    found: dict[int, tuple[float, float]] = {}

    class Reader(optional("nptdms.reader", "tdms").TdmsReader):  # type: ignore[misc]
        def _update_object_metadata(self, *arguments: Any) -> None:
            self.before = getattr(self.object_metadata.get(channel.path), "num_values", 0)
            super()._update_object_metadata(*arguments)

        # npTDMS keeps only the last value of a property, so each is noted as it passes.
        def _update_object_properties(self, properties: Any, *rest: Any) -> None:
            stated.update((properties or {}).get(channel.path, ()))
            start = np.nan
            if getattr(stated.get("wf_start_time"), "seconds", 0) > 366 * DAY:  # else relative time
                start = from_unix(unix_seconds([stated["wf_start_time"].as_datetime64("us")]))[0]
            new = start + stated.get("wf_start_offset", 0.0), stated.get("wf_increment", np.nan)
            if not found or not np.array_equal(new, found[max(found)], equal_nan=True):
                found[self.before] = new

    with path.open("rb") as file:
        Reader(file).read_metadata()
    return np.array([(first, *rest) for first, rest in found.items() if first < len(channel)]).T


def read_tdms(path: Path, context: Context) -> Iterator[Part]:
    """Read a channel with its stamps, or as a waveform."""
    clock, settings = context.clock, context.channel
    with optional("nptdms", "tdms").TdmsFile.open(path) as file:
        channels = {f"{x.name}/{y.name}": y for x in file.groups() for y in x.channels()}

        def find(key: str, name: Any) -> Any:
            alone = [x for x in channels.values() if x.name == name]
            return alone[0] if len(alone) == 1 else channels[choose(key, name, channels)]

        def get(key: str, name: Any) -> Column:
            loadable(key, 8 * len(channel := find(key, name)))
            if (array := channel[:]).dtype.kind == "M":  # TDMS defines its stamps as UTC
                return Column(unix_seconds(array), {"counts": "unix"})
            own = {"unit": "unit_string", "step": "wf_increment"}
            return Column(array, {x: channel.properties.get(y) for x, y in own.items()} | start)

        start: dict[str, Any] = {}
        if not (size := len(value := find("value", settings.value))):
            context.dropped["files without data"] += 1
            return
        first, begin, steps = _waveforms(path, value)
        if not settings.stamps and len(first) == 1:
            context.notes.append("A waveform with one stamp is taken to have no pause.")
        if not settings.stamps and len(first) == 1 and len(context.files) == 1:
            start = {"start": begin[0]} if np.isfinite(begin[0]) else {}
        if settings.stamps or start or np.isnan(begin).any():
            yield assemble(context, get)
            return
        rates = np.array([agreed_rate(settings.sample_rate, x) or np.nan for x in steps.tolist()])
        if np.isnan(rates).any():
            raise InputError("the waveform has no wf_increment: set sample_rate")
        begin += 0 if clock.start is None else clock.origin() - begin[0]

        def read(rows: slice) -> np.ndarray:
            own = np.searchsorted(first, index := np.arange(rows.start, rows.stop), "right") - 1
            return begin[own] + (index - first[own]) / rates[own]

        yield assemble(context, get, Stored((size,), np.dtype(float), read))
