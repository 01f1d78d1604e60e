"""Tektronix .wfm, versions 1 to 3, with FastFrame."""

from fractions import Fraction
from pathlib import Path

import numpy as np

from hw.formats.binary import BinaryFile, open_binary, padded_text, record_source
from hw.joining import is_input
from hw.limits import check_size
from hw.traces import Layout, Traces, damaged, not_sampled, only_empty, rate_of
from pdloc.base.arrays import Array
from pdloc.errors import warn

# Where the vertical axis, the time axis and the first frame's trigger are described, by version.
_SECTIONS = {b"1": (166, 478, 766), b"2": (168, 480, 768), b"3": (168, 488, 784)}
_SAMPLE_TYPES = dict(enumerate(("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")))
_TIME_RECORD, _DIGITAL, _MIN_MAX = 2, 6, 1
_TRIGGER_BYTES, _CURVE_BYTES = 24, 30


def detects(head: bytes) -> bool:
    return head[:2] in (b"\x0f\x0f", b"\xf0\xf0") and head[2:9] == b":WFM#00" and head[9:10] in _SECTIONS


def read(path: Path, layout: Layout) -> Traces:
    with open_binary(path) as file:
        head = file.read(0, 156, "the header")
        order = "<" if head[0] == 0x0F else ">"
        vertical, horizontal, trigger = _SECTIONS[head[9:10]]
        width, curves, label, more_frames = file.unpack(order + "Bi20x32sI", 15, "the header")
        (kind,) = file.unpack(order + "I", 122, "the header")
        summary = head[9:10] != b"1" and any(head[154:156])
        gain_v, offset_v, sample_type, storage = file.unpack(order + "dd56xii", vertical, "the vertical axis")
        interval_s, start_s, unit = file.unpack(order + "dd4x20s", horizontal, "the time axis")
        begin, end, stride = file.unpack(order + "III", trigger + _TRIGGER_BYTES + 14, "the curve's offsets")
        if kind != _TIME_RECORD or padded_text(unit).lower() == "hz":
            raise not_sampled(path, "a digital record" if kind == _DIGITAL else "a spectrum or histogram")
        if storage == _MIN_MAX:
            raise not_sampled(path, "a peak-detect or envelope record")
        if sample_type not in _SAMPLE_TYPES or np.dtype(_SAMPLE_TYPES[sample_type]).itemsize != width:
            raise damaged(path, f"samples of type {sample_type} cannot be {width} bytes wide")
        if begin == end:
            raise only_empty(path)
        frames = more_frames + 1
        check_size(path, frames, 1, (end - begin) // width)
        if end > stride or curves < trigger + frames * (_TRIGGER_BYTES + _CURVE_BYTES):
            raise damaged(path, "its frames overlap each other or the header")
        file.require(curves, frames * stride, "the samples")
        file.warn_of_rest(curves + frames * stride)
        triggers = _triggers(file, order, trigger, frames)
    if summary and frames > 1:
        warn(f"{path}: skipped the last frame, which is a summary of the others.")
        triggers, frames = triggers[:-1], frames - 1
    # Whole seconds and fractions are subtracted apart: their float sum resolves only 238 ns.
    whole_s, fraction_s = triggers["whole_s"].astype(float), triggers["fraction_s"].astype(float)
    dated = whole_s[0] > 0 and 0 <= fraction_s[0] < 1
    timestamps_s = (whole_s - whole_s[0]) + (fraction_s - fraction_s[0])
    starts = range(curves + begin, curves + begin + frames * stride, stride)
    return Traces(
        files=(path,),
        format="tektronix-wfm",
        channels=(name if is_input(name := padded_text(label)) else "",),
        events=frames,
        samples=(end - begin) // width,
        sample_rate_hz=rate_of(interval_s),
        source=record_source(path, np.dtype(order + _SAMPLE_TYPES[sample_type]), starts),
        gain_v=gain_v,
        offset_v=offset_v,
        t0_s=start_s + triggers["offset"][:, None] * interval_s,
        timestamps_s=timestamps_s if dated or timestamps_s.any() else None,
        first_trigger_s=int(whole_s[0]) + Fraction(fraction_s[0]) if dated else None,
    )


def _triggers(file: BinaryFile, order: str, first: int, frames: int) -> Array:
    """Each frame's trigger: its offset in samples, and its time. The first is stored apart."""
    row = np.dtype([("point", "u4"), ("offset", "f8"), ("fraction_s", "f8"), ("whole_s", "u4")])
    row = row.newbyteorder("<" if order == "<" else ">")
    others = file.table(row, first + _TRIGGER_BYTES + _CURVE_BYTES, frames - 1, "the frames' triggers")
    return np.concatenate([file.table(row, first, 1, "the trigger"), others])
