"""Text exports of any oscilloscope: CSV and its kin, as one table of times and volts."""

import re
from pathlib import Path

import numpy as np

from hw.formats.text_head import Column, Head, read_columns, read_head
from hw.formats.text_table import read_table
from hw.formats.time_axis import TimeAxis, fit_time_axis, stacked_segments
from hw.joining import join_waveforms
from hw.limits import check_size
from hw.traces import (
    Layout,
    NotACaptureError,
    Traces,
    damaged,
    in_memory,
    not_sampled,
    rate_of,
    warn_not_sampled,
)
from pdloc.arrays import Floats
from pdloc.errors import warn
from pdloc.textfile import wide_encoding


def detects(head: bytes) -> bool:
    return bool(wide_encoding(head)) or not re.search(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0") or b"\0")


def read(path: Path, layout: Layout) -> Traces:
    table = read_table(path)
    head = read_head(table)
    columns = read_columns(head, table, path) or _untitled_columns(table.values)
    stated_s = head.number("xinc", "sample interval", "column increment", "column tinc")
    if not stated_s and (rate_hz := head.number("sample rate") or layout.sample_rate_hz):
        stated_s = 1 / rate_hz
    if columns[0].role == "time" and "column increment" in head.settings and _counts_up(table.values[:, 0]):
        columns[0] = Column("index")
    if columns[0].role != "time" and not stated_s:
        raise NotACaptureError(
            f"{path}: has no column of times; if it is a waveform, pass --sample-rate in hertz."
        )
    segments = _declared_segments(head, len(table.values), path)
    channels = _channels(columns, table.values, path)
    values = table.values if segments > 1 else _without_blank_ends(table.values, channels)
    check_size(path, 1, len(channels), len(values))
    axes: dict[int | None, TimeAxis] = {}
    parts = []
    for name, pairs in channels.items():
        if len(pairs) == 1 and segments == 1 and pairs[0][0] is not None:
            count = stacked_segments(values[:, pairs[0][0]], path)
        else:
            count = segments
        for clock, _ in pairs:
            if clock not in axes:
                axes[clock] = _time_axis(values, columns, clock, count, stated_s or 0.0, head, path)
        volts = np.concatenate([_within_range(values[:, column]).reshape(count, -1) for _, column in pairs])
        axis = axes[pairs[0][0]]
        if any(
            abs(axes[clock].interval_s / axis.interval_s - 1) > 2 * axis.tolerance + 1e-6
            for clock, _ in pairs
        ):
            raise damaged(path, f"the segments of {name!r} differ in sample rate")
        places = (
            [sum(other.role == "value" for other in columns[:column]) for _, column in pairs]
            if len(pairs) > 1
            else []
        )
        parts.append(
            Traces(
                files=(path,),
                format="text",
                channels=(name,),
                events=len(volts),
                samples=volts.shape[1],
                sample_rate_hz=rate_of(axis.interval_s),
                source=in_memory(volts[:, None]),
                gain_v=columns[pairs[0][1]].scale,
                t0_s=np.concatenate(
                    [_start_times(axes[clock], columns, column, head) for clock, column in pairs]
                )[:, None],
                timestamps_s=_timestamps(head, places, len(volts)),
                rate_tolerance=max(2e-7, axis.tolerance),
                held_bytes=volts.nbytes,
            )
        )
    return join_waveforms(parts)


def _counts_up(column: Floats) -> bool:
    return bool(np.all(np.diff(column) == 1) and column[0].is_integer())


def _untitled_columns(values: Floats) -> list[Column]:
    """A first column that hardly ever falls is the time, or counts the samples."""
    first, columns = values[:, 0], [Column() for _ in values.T]
    steps = np.diff(first)
    if len(columns) > 1 and np.count_nonzero(steps < 0) < np.count_nonzero(steps > 0) / 10:
        columns[0] = Column("index" if _counts_up(first) else "time")
    return columns


def _declared_segments(head: Head, rows: int, path: Path) -> int:
    """The number of segments stacked in the rows, which must be as many as the settings declare."""
    segments = head.number("segments", "fastframe count") or 1
    length = head.number("segmentsize", "record length", "points") or (
        rows // segments if segments > 1 else 0
    )
    gated = head.text("gating") not in ("", "0.0% to 100.0%")
    if segments > 1 and rows == length and "fastframe count" in head.settings:
        warn(f"{path}: holds one of the {segments:.0f} frames that it declares.")
        return 1
    if (rows != segments * length or segments % 1) if segments > 1 else (rows < length and not gated):
        raise damaged(path, f"it has {rows:,} rows of numbers, but declares {max(segments, 1) * length:,.0f}")
    return max(int(segments), 1)


def _channels(columns: list[Column], values: Floats, path: Path) -> dict[str, list[tuple[int | None, int]]]:
    """Each channel's columns of times and of volts: several pairs where segments stand side by side."""
    channels: dict[str, list[tuple[int | None, int]]] = {}
    skipped, clock = [], None
    paired = 2 * sum(column.role == "time" for column in columns) == len(columns)
    several = sum(column.role == "value" for column in columns) > 1
    for index, column in enumerate(columns):
        if column.role != "value":
            clock = index if column.role == "time" else None
        elif re.search("peak ?det|envelope", column.name, re.I):
            skipped.append(f"{column.name!r} (a peak-detect record)")
        elif re.fullmatch(r"D\d+ ?- ?D?\d+|digital.*", column.name, re.I) or (
            re.fullmatch(r"(CH\d+_)?D\d+", column.name, re.I) and np.isin(values[:, index], (0, 1)).all()
        ):
            skipped.append(f"{column.name!r} (a digital record)")
        elif not np.isnan(values[:, index]).all() or column.name:
            name = column.name or (f"CH{len(channels) + 1}" if several else "")
            if name in channels and not paired:
                raise damaged(path, f"it has two columns titled {name!r}")
            channels.setdefault(name, []).append((clock, index))
    if not channels:
        raise not_sampled(path, skipped[0]) if skipped else damaged(path, "its columns of values are blank")
    warn_not_sampled(path, skipped)
    return channels


def _without_blank_ends(values: Floats, channels: dict[str, list[tuple[int | None, int]]]) -> Floats:
    """Instruments leave cells blank where the screen is wider than the record."""
    blank = np.isnan(values[:, [column for pairs in channels.values() for _, column in pairs]])
    filled = np.flatnonzero(~blank.all(axis=1))
    return values[filled[0] : filled[-1] + 1] if filled.size else values


def _within_range(volts: Floats) -> Floats:
    """PicoScope writes ∞ for a clipped sample."""
    finite = volts[np.isfinite(volts)]
    return np.clip(volts, finite.min(), finite.max()) if finite.size else volts


def _time_axis(
    values: Floats,
    columns: list[Column],
    clock: int | None,
    segments: int,
    stated_s: float,
    head: Head,
    path: Path,
) -> TimeAxis:
    if len(values) % segments:
        raise damaged(path, "its segments differ in length")
    if clock is not None:
        return fit_time_axis(values[:, clock].reshape(segments, -1) * columns[clock].scale, stated_s, path)
    start_s = head.number("column start", "column t0") or 0.0
    if columns[0].role == "index":
        return fit_time_axis(start_s + values[:, 0].reshape(segments, -1) * stated_s, stated_s, path)
    return TimeAxis(stated_s, np.full(segments, start_s), np.inf, 0.0)


def _start_times(axis: TimeAxis, columns: list[Column], column: int, head: Head) -> Floats:
    """The settings' origin where there is one: it has more digits than the times, and no segment's delay."""
    place = sum(other.role == "value" for other in columns[:column])
    if origins_s := head.numbers("xorg")[place : place + 1]:
        return np.full(len(axis.t0_s), origins_s[0])
    if (zero_index := head.number("zero index")) is not None:
        stated_s = -zero_index * axis.interval_s
        return np.where(np.abs(axis.t0_s - stated_s) <= 2 * axis.error_s, stated_s, axis.t0_s)
    return axis.t0_s


def _timestamps(head: Head, places: list[int], events: int) -> Floats | None:
    times_s = np.array(head.numbers("time since seg 1"))
    if places and max(places) < len(times_s):
        times_s = times_s[places]
    return times_s - times_s[0] if len(times_s) == events > 1 else None
