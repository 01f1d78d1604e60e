"""Keysight and Agilent .bin, and Rigol's variant of it."""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hw.formats.binary import BinaryFile, open_binary, padded_text, record_source
from hw.joining import is_input, join_waveforms, segment_length
from hw.limits import MAX_SEGMENT_HEADERS, check_size
from hw.traces import Layout, Traces, damaged, not_sampled, only_empty, rate_of, warn_empty, warn_not_sampled
from pdloc.errors import InputError, warn

_HEADER = struct.Struct("<iiii16xddi60x16sdI")
_HEADER_TO_LABEL = 128
_FLOAT_VOLTS, _MAXIMA, _MINIMA = 1, 2, 3
_TIME_UNITS = (0, 2)
_MAX_BUFFERS = 16
_DAY, _CLOCK = slice(56, 72), slice(72, 88)


class _Waveform(NamedTuple):
    """One segment of one channel. `other_kind` says what it is if not sampled volts."""

    label: str
    other_kind: str
    start: int
    points: int
    interval_s: float
    origin_s: float
    time_tag_s: float
    segment: int
    date: str


def detects(head: bytes) -> bool:
    return re.match(rb"(AG|RG)(01|03|10)", head) is not None


def read(path: Path, layout: Layout) -> Traces:
    with open_binary(path) as file:
        rigol = file.read(0, 2, "the header") == b"RG"
        waveforms = list(_waveforms(file, rigol))
    skipped = [f"{one.label!r} ({one.other_kind})" for one in waveforms if one.other_kind]
    sampled = [one for one in waveforms if not one.other_kind and one.points]
    if not sampled:
        raise not_sampled(path, skipped[0]) if skipped else only_empty(path)
    warn_not_sampled(path, skipped)
    channels = _by_channel([one for one in waveforms if not one.other_kind], path, rigol)
    empty = [name for name, segments in channels.items() if not any(one.points for one in segments)]
    warn_empty(path, empty)
    return join_waveforms(
        [_channel(path, name, segments, rigol) for name, segments in channels.items() if name not in empty]
    )


def _by_channel(waveforms: list[_Waveform], path: Path, rigol: bool) -> dict[str, list[_Waveform]]:
    """Each channel's segments. A label that comes again in the same segment is another channel's."""
    seen: Counter[tuple[str, int, float]] = Counter()
    found: dict[tuple[str, int], list[_Waveform]] = {}
    for one in waveforms:
        seen[segment := (one.label, one.segment, one.time_tag_s)] += 1
        # Rigol's labels are the inputs' own names, which no two channels share.
        place = 1 if rigol and is_input(one.label) else seen[segment]
        found.setdefault((one.label, place), []).append(one)
    check_size(path, 1, len(found), 1)
    if len(found) > 1 and not any(label for label, _ in found):
        warn(f"{path}: does not name its waveforms; they are called CH1, CH2, ... in the order saved.")
        return {f"CH{number}": segments for number, segments in enumerate(found.values(), 1)}
    channels = {}
    for (label, place), segments in found.items():
        if place == 2:
            warn(
                f"{path}: several channels have the label {label!r}; they are called "
                f"{label + ' #1'!r}, {label + ' #2'!r}, ... in the order saved."
            )
        channels[f"{label} #{place}" if (label, 2) in found else label] = segments
    return channels


def _waveforms(file: BinaryFile, rigol: bool) -> Iterator[_Waveform]:
    # Version 3 has 64-bit sizes. The file's own size is not used: Rigol's can be wrong.
    offset = 16 if file.read(2, 2, "the header") == b"03" else 12
    (count,) = file.unpack("<i", offset - 4, "the header")
    if not 0 < count <= file.size // _HEADER_TO_LABEL:
        raise damaged(file.path, f"it declares {count:,} waveforms in {file.size:,} bytes")
    if count > MAX_SEGMENT_HEADERS:
        raise InputError(
            f"{file.path}: has over {MAX_SEGMENT_HEADERS:,} waveforms, the limit; save it in parts."
        )
    for number in range(1, count + 1):
        what = f"waveform {number}"
        (size,) = file.unpack("<i", offset, what)
        if size < _HEADER_TO_LABEL:
            raise damaged(file.path, f"the header of {what} is only {size} bytes long")
        header = file.read(offset, min(size, _HEADER.size), what).ljust(_HEADER.size, b"\0")
        _, _, buffers, points, interval_s, origin_s, x_unit, label, time_tag_s, segment = _HEADER.unpack(
            header
        )
        if not 0 < buffers <= _MAX_BUFFERS:
            raise damaged(file.path, f"{what} declares {buffers:,} buffers")
        offset += size
        for _ in range(buffers):
            size, kind, width = file.unpack("<ihh", offset, what)
            (length,) = file.unpack("<q" if size == 16 else "<i", offset + 8, what)
            if size < 12:
                raise damaged(file.path, f"a buffer's header in {what} is only {size} bytes long")
            start = offset + size
            file.require(start, length, f"the samples of {what}")
            offset = start + length
        other_kind = ""
        if kind != _FLOAT_VOLTS or x_unit not in _TIME_UNITS:
            peak = kind in (_MAXIMA, _MINIMA)
            other_kind = "a peak-detect record" if peak else "a digital record, spectrum or histogram"
        elif width != 4 or (not rigol and length != 4 * points):
            raise damaged(file.path, f"{what} has {length:,} bytes for {points:,} points of {width} bytes")
        origin_s = -origin_s if rigol else origin_s
        date = f"{padded_text(header[_DAY])} {padded_text(header[_CLOCK])}"
        yield _Waveform(
            padded_text(label),
            other_kind,
            start,
            length // 4,
            interval_s,
            origin_s,
            time_tag_s,
            segment,
            date,
        )
    if file.size > 2 * offset:
        raise InputError(
            f"{file.path}: its headers describe only {offset:,} of its {file.size:,} bytes, so they are false. "
            "Some Rigol MSO5000 firmware writes such files; save the waveforms as CSV, or update the firmware."
        )
    file.warn_of_rest(offset)


def _channel(path: Path, name: str, segments: list[_Waveform], rigol: bool) -> Traces:
    first = segments[0]
    if any(abs(one.interval_s - first.interval_s) > 1e-9 * abs(first.interval_s) for one in segments):
        raise damaged(path, f"the segments of {name!r} differ in sample rate")
    tags_s = np.array([one.time_tag_s - first.time_tag_s for one in segments])
    return Traces(
        files=(path,),
        format="rigol-bin" if rigol else "keysight-bin",
        channels=(name,),
        events=len(segments),
        samples=segment_length([one.points for one in segments], path),
        sample_rate_hz=rate_of(first.interval_s),
        source=record_source(path, np.dtype("<f4"), [one.start for one in segments]),
        t0_s=np.array([[one.origin_s] for one in segments]),
        timestamps_s=tags_s if tags_s.any() else None,
        date=first.date,
    )
