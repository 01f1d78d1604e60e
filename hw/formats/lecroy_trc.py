"""Teledyne LeCroy .trc, with sequences."""

import calendar
from fractions import Fraction
from pathlib import Path

import numpy as np

from hw.formats.binary import open_binary, padded_text, record_source
from hw.limits import check_size
from hw.traces import Layout, Traces, damaged, not_sampled, only_empty, rate_of
from pdloc.errors import InputError, warn

_MARK, _MARK_WITHIN = b"WAVEDESC", 64
_DESCRIPTOR_BYTES = 346
_SAMPLED_RECORDS, _PEAK_RECORDS = (0, 1, 7, 8), (6, 9)
_INPUTS = 8


def detects(head: bytes) -> bool:
    return _MARK + b"\0" in head[:_MARK_WITHIN]


def read(path: Path, layout: Layout) -> Traces:
    with open_binary(path) as file:
        base = file.read_some(0, _MARK_WITHIN).index(_MARK)
        template, little = file.unpack("16s2xB", base + 16, "the descriptor")
        if not (template := padded_text(template)).startswith("LECROY_2"):
            raise InputError(
                f"{path}: uses the template {template!r}, and only LECROY_2 is read; export the trace as CSV."
            )
        order = "<" if little else ">"
        wide, *lengths = file.unpack(order + "H2x8i", base + 32, "the descriptor")
        total, sparsing, segments = file.unpack(order + "i16xi4xi", base + 116, "the descriptor")
        gain_v, offset_v, interval_s, start_s = file.unpack(order + "ff12xfd", base + 156, "the descriptor")
        unit, *date, kind = file.unpack(order + "48s4xdBBBBH6xH", base + 244, "the descriptor")
        (source,) = file.unpack(order + "H", base + 344, "the descriptor")
        if kind not in _SAMPLED_RECORDS or padded_text(unit).lower() == "hz":
            raise not_sampled(
                path, "a peak-detect record" if kind in _PEAK_RECORDS else "a spectrum or histogram"
            )
        # Blocks follow as their lengths do: descriptor, text, spare, triggers, RIS, spare, samples.
        if wide > 1 or min(lengths) < 0 or lengths[0] < _DESCRIPTOR_BYTES:
            raise damaged(path, "its descriptor gives impossible sizes")
        if total == lengths[6] == 0:
            raise only_empty(path)
        width, segments = 1 + wide, max(segments, 1)
        check_size(path, segments, 1, total // segments)
        first = base + sum(lengths[:6])
        file.require(first, lengths[6], "the samples")
        if total * width != lengths[6] or total % segments or 0 < lengths[3] < 16 * segments:
            raise damaged(path, f"{total:,} points in {segments:,} segments do not fit its blocks' sizes")
        file.warn_of_rest(first + lengths[6])
        timestamps_s, t0_s = np.zeros(1), np.full((segments, 1), start_s)
        if lengths[3] and segments > 1:
            row = np.dtype((order + "f8", 2))
            triggers = file.table(row, base + sum(lengths[:3]), segments, "the trigger table").astype(float)
            timestamps_s, t0_s = triggers[:, 0] - triggers[0, 0], triggers[:, 1:]
    if sparsing > 1:
        warn(
            f"{path}: holds one sample in {sparsing}; check that `pdloc info` shows the rate of what is left."
        )
    samples, first_trigger_s = total // segments, _calendar_s(*date)
    return Traces(
        files=(path,),
        format="lecroy-trc",
        channels=(f"C{source + 1}" if source < _INPUTS else "",),
        events=segments,
        samples=samples,
        sample_rate_hz=rate_of(interval_s),
        source=record_source(
            path, np.dtype(f"{order}i{width}"), range(first, first + lengths[6], samples * width)
        ),
        gain_v=gain_v,
        offset_v=-offset_v,
        t0_s=t0_s,
        timestamps_s=timestamps_s if len(timestamps_s) == segments else None,
        first_trigger_s=first_trigger_s,
    )


def _calendar_s(seconds: float, minute: int, hour: int, day: int, month: int, year: int) -> Fraction | None:
    if not (0 <= seconds < 62 and 1 <= month <= 12 and 1970 <= year <= 9999):
        return None
    return calendar.timegm((year, month, day, hour, minute, 0)) + Fraction(seconds)
