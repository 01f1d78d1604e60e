"""Text exports of any oscilloscope: CSV and its kin, as one table of times and volts."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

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
    only_empty,
    rate_of,
    warn_empty,
    warn_not_sampled,
    within_range,
)
from pdloc.base.arrays import Floats
from pdloc.base.textfile import wide_encoding
from pdloc.errors import InputError, warn


def detects(head: bytes) -> bool:
    return bool(wide_encoding(head)) or not re.search(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0") or b"\0")


def read(path: Path, layout: Layout) -> Traces:
    table = read_table(path)
    head = read_head(table, path)
    columns = read_columns(head, table, path) or _untitled_columns(table.values)
    stated_s = head.number("xinc", "sample interval", "hresolution", "column increment", "column tinc")
    if not stated_s and (rate_hz := head.number("sample rate") or layout.sample_rate_hz):
        stated_s = 1 / rate_hz
    # Steps of a whole second are no times, but row numbers.
    numbered = "column increment" in head.settings or columns[0].scale == 1
    if columns[0].role == "time" and numbered and _counts_up(table.values[:, 0]):
        columns[0] = Column("index")
    roles = {column.role for column in columns}
    if "time" not in roles and not stated_s:
        raise NotACaptureError(
            f"{path}: has no column of times; if it is a waveform, pass --sample-rate in hertz."
        )
    segments = _declared_segments(head, len(table.values), path)
    channels = _channels(columns, table.values, path)
    _check_shared_clocks(head, channels, path)
    _warn_of_unused_times(head, columns, channels, table.values, path)
    # Rows can be dropped only where each carries its own time.
    trimmable = segments == 1 and bool(roles & {"time", "index"}) and "xorg" not in head.settings
    values = _without_blank_ends(table.values, channels) if trimmable else table.values
    check_size(path, 1, len(channels), len(values))
    export = _Export(path, head, columns, values, segments, stated_s or 0.0)
    return join_waveforms([export.channel(name, waveforms) for name, waveforms in channels.items()])


class _Waveform(NamedTuple):
    """A column of volts, its column of times if it has one, and its place among the columns of volts."""

    volts: int
    clock: int | None
    place: int


@dataclass
class _Export:
    """A table whose columns are understood. `segments` is the number declared to be stacked in its rows."""

    path: Path
    head: Head
    columns: list[Column]
    values: Floats
    segments: int
    stated_interval_s: float
    _axes: dict[int | None, TimeAxis] = field(default_factory=dict)

    def channel(self, name: str, waveforms: list[_Waveform]) -> Traces:
        axes = [self._time_axis(waveform.clock) for waveform in waveforms]
        interval_s, tolerance = axes[0].interval_s, axes[0].tolerance
        for axis in axes:
            other_rate = abs(axis.interval_s / interval_s - 1) > 2 * tolerance + 1e-6
            if other_rate or len(axis.t0_s) != len(axes[0].t0_s):
                raise damaged(self.path, f"the segments of {name!r} differ in sample rate or length")
        volts = np.stack([within_range(self.values[:, waveform.volts]) for waveform in waveforms])
        volts = volts.reshape(len(axes) * len(axes[0].t0_s), 1, -1)
        return Traces(
            files=(self.path,),
            format="text",
            channels=(name,),
            events=len(volts),
            samples=volts.shape[2],
            sample_rate_hz=rate_of(interval_s),
            source=in_memory(volts),
            gain_v=self.columns[waveforms[0].volts].scale,
            t0_s=self._start_times(waveforms, axes)[:, None],
            timestamps_s=self._timestamps(waveforms, len(volts)),
            trigger_stamp=self.head.text("trigger dates"),
            rate_tolerance=max(2e-7, tolerance),
            held_bytes=volts.nbytes,
        )

    def _time_axis(self, clock: int | None) -> TimeAxis:
        if clock in self._axes:
            return self._axes[clock]
        segments, stated_s = self.segments, self.stated_interval_s
        start_s = self.head.number("column start", "column t0", "hoffset") or 0.0
        if clock is not None:
            times_s = self.values[:, clock] * self.columns[clock].scale
        elif self.columns[0].role == "index":
            times_s = start_s + self.values[:, 0] * stated_s
        else:
            return TimeAxis(stated_s, np.full(segments, start_s), np.inf, 0.0)
        segments = segments if segments > 1 else stacked_segments(times_s, self.path)
        self._axes[clock] = fit_time_axis(times_s.reshape(segments, -1), stated_s, self.path)
        return self._axes[clock]

    def _start_times(self, waveforms: list[_Waveform], axes: list[TimeAxis]) -> Floats:
        """The settings' origin where there is one: it has more digits, and lacks a segment's delay."""
        t0_s = np.concatenate([axis.t0_s for axis in axes])
        origins_s = self.head.numbers("xorg")
        if waveforms[-1].place < len(origins_s) and len(t0_s) == len(waveforms):
            return np.array([origins_s[waveform.place] for waveform in waveforms])
        stated_s = [-index * axes[0].interval_s for index in self.head.numbers("zero index")]
        if not (stated_s := stated_s or self.head.numbers("hoffset")):
            return t0_s
        place, clock = waveforms[0].place, waveforms[0].clock
        # A column of times is that of the first waveform after it. Others that share it start apart.
        owner = sum(column.role == "value" for column in self.columns[: clock or 0])
        if len(stated_s) != sum(column.role == "value" for column in self.columns):
            if len(set(stated_s)) > 1 and place > owner and place >= len(stated_s):
                raise damaged(self.path, f"it has {len(stated_s)} start times for more channels than that")
            if place >= len(stated_s):
                place = owner = 0
        t0_s = t0_s + (stated_s[place] - stated_s[min(owner, place)])
        return np.where(np.abs(t0_s - stated_s[place]) <= 2 * axes[0].error_s, stated_s[place], t0_s)

    def _timestamps(self, waveforms: list[_Waveform], events: int) -> Floats | None:
        times_s = np.array(self.head.numbers("time since seg 1"))
        if len(waveforms) > 1 and waveforms[-1].place < len(times_s):
            times_s = times_s[[waveform.place for waveform in waveforms]]
        return times_s - times_s[0] if len(times_s) == events > 1 else None


def _check_shared_clocks(head: Head, channels: dict[str, list[_Waveform]], path: Path) -> None:
    intervals_s = head.numbers("sample interval", "hresolution")
    shared: dict[int | None, float] = {}
    for name, (waveform, *_) in channels.items():
        for interval_s in intervals_s[waveform.place : waveform.place + 1]:
            if shared.setdefault(waveform.clock, interval_s) != interval_s:
                raise InputError(
                    f"{path}: {name!r} has another sample interval than the channels before it; "
                    "save only channels of one sample rate."
                )


def _warn_of_unused_times(
    head: Head, columns: list[Column], channels: dict[str, list[_Waveform]], values: Floats, path: Path
) -> None:
    clocks = {waveform.clock for waveforms in channels.values() for waveform in waveforms}
    for index, title in enumerate(head.titles):
        # Times before a skipped channel go with it, and a count of the rows says nothing.
        followed = index + 1 < len(columns) and columns[index + 1].role == "value"
        unused = columns[index].role == "time" and index not in clocks and not followed
        if unused and not _counts_up(values[:, index]):
            warn(
                f"{path}: skipped column {index + 1}, {title!r:.60}, which holds times that no channel uses."
            )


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
    segments = head.number("segments", "fastframe count", "blocknumber") or 1
    length = head.number("segmentsize", "record length", "points", "blocksize") or (
        rows // segments if segments > 1 else 0
    )
    gated = head.text("gating") not in ("", "0.0% to 100.0%")
    if segments > 1 and rows == length and "fastframe count" in head.settings:
        warn(f"{path}: holds one of the {segments:.0f} frames that it declares.")
        return 1
    if (rows != segments * length or segments % 1) if segments > 1 else (rows < length and not gated):
        raise damaged(path, f"it has {rows:,} rows of numbers, but declares {max(segments, 1) * length:,.0f}")
    return max(int(segments), 1)


def _channels(columns: list[Column], values: Floats, path: Path) -> dict[str, list[_Waveform]]:
    """Each channel's waveforms: several where its segments stand side by side, each with its own times."""
    channels: dict[str, list[_Waveform]] = {}
    skipped, empty, place = [], [], -1
    clock = next((index for index, column in enumerate(columns) if column.role == "time"), None)
    unnamed = sum(column.role == "value" and not column.name for column in columns)
    paired = 2 * sum(column.role == "time" for column in columns) == len(columns)
    for index, column in enumerate(columns):
        if column.role != "value":
            clock = index if column.role == "time" else clock
            continue
        place += 1
        if kind := _other_kind(column.name, values[:, index]):
            skipped.append(f"{column.name!r} ({kind})")
        elif np.isnan(values[:, index]).all():
            empty.append(column.name or f"column {index + 1}")
        else:
            name = column.name or (f"CH{len(channels) + 1}" if channels or unnamed > 1 else "")
            if name in channels and not paired:
                raise damaged(path, f"it has two columns titled {name!r}")
            channels.setdefault(name, []).append(_Waveform(index, clock, place))
    if not channels:
        raise not_sampled(path, skipped[0]) if skipped else only_empty(path)
    warn_empty(path, [name for name in empty if name not in channels])
    warn_not_sampled(path, skipped)
    if unnamed > 1:
        warn(f"{path}: does not name its columns; they are called CH1, CH2, ... from the left.")
    elif unnamed and len(channels) > 1:
        for name, (waveform, *_) in channels.items():
            if not columns[waveform.volts].name:
                warn(f"{path}: column {waveform.volts + 1} has no title; it is called {name!r}.")
    return channels


def _other_kind(name: str, values: Floats) -> str | None:
    if re.search("peak ?det|envelope", name, re.I):
        return "a peak-detect record"
    # Antennas may be called D1 and D2 too, but hold more than zeros and ones.
    one_line = re.fullmatch(r"(CH\d+_)?D\d+", name, re.I) and np.isin(values, (0, 1)).all()
    return "a digital record" if one_line or re.fullmatch(r"D\d+ ?- ?D?\d+|digital.*", name, re.I) else None


def _without_blank_ends(values: Floats, channels: dict[str, list[_Waveform]]) -> Floats:
    """Instruments leave cells blank where the screen is wider than the record."""
    blank = np.isnan(values[:, [waveform.volts for waveforms in channels.values() for waveform in waveforms]])
    filled = np.flatnonzero(~blank.all(axis=1))
    return values[filled[0] : filled[-1] + 1] if filled.size else values
