"""Rohde & Schwarz RTO and RTP: settings in NAME.bin or NAME.csv, samples in NAME.Wfm.bin or NAME.Wfm.csv."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hw.formats.binary import open_binary, record_source
from hw.formats.text_table import read_table
from hw.limits import check_size
from hw.traces import Layout, Traces, damaged, in_memory, not_sampled, rate_of
from pdloc.base.arrays import Floats
from pdloc.base.textfile import file_size, read_text
from pdloc.errors import InputError, warn

_MAX_SETTINGS_BYTES = 64 << 20
_INT16, _XY = 1, 6
_STAMP_BYTES = 8
_MAX_SETTLING_SAMPLES = 1000
_SAMPLE_TYPES = {0: "<i1", _INT16: "<i2", 4: "<f4", _XY: "<f4"}
# The 8-bit converter spreads this many codes over the screen's ten divisions.
_LEVELS_8_BIT = 253


@dataclass(frozen=True)
class _Settings:
    """Each setting's values: one, or one for each of the instrument's channels."""

    path: Path
    values: dict[str, list[str]]

    def text(self, name: str, index: int = 0) -> str:
        values = self.values.get(name, [])
        return values[index].strip() if index < len(values) else ""

    def number(self, name: str, index: int = 0, default: str = "") -> float:
        try:
            if math.isfinite(value := float(self.text(name, index).replace(",", ".") or default)):
                return value
        except ValueError:
            pass
        raise damaged(self.path, f"it has no number for {name}")

    def is_on(self, name: str) -> bool:
        return self.text(name).upper().endswith("ON")

    def exported(self) -> list[tuple[str, int]]:
        """The prefix and index under which each exported channel's settings stand."""
        if not self.is_on("MultiChannelExport"):
            return [("", 0)]
        states = self.values.get("MultiChannelExportState", [])
        return [("MultiChannel", index) for index, state in enumerate(states) if state.upper().endswith("ON")]


def detects(head: bytes) -> bool:
    if head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        return b"<Database" in head and b"<Prop " in head
    return re.search(rb"^RecordLength:\d+:", head, re.M) is not None and b"Resolution:" in head


def read(path: Path, layout: Layout) -> Traces:
    text = read_text(path, _MAX_SETTINGS_BYTES).lstrip()
    binary = text.startswith("<")
    settings = _Settings(path, _xml_values(text, path) if binary else _text_values(text))
    exported = settings.exported()
    if any(settings.number(f"{prefix}InterleavedTraceCount", index, "1") > 1 for prefix, index in exported):
        raise not_sampled(path, "a peak-detect or envelope record")
    if re.search("SPECTRUM|DIGITAL", settings.text("SourceType").upper()):
        raise not_sampled(path, "a digital record or spectrum")
    samples, skip = (
        int(settings.number("RecordLength")),
        int(settings.number("LeadingSettlingSamples", 0, "0")),
    )
    samples = min(samples, int(settings.number("SignalRecordLength", 0, str(samples))))
    stored = int(settings.number("SignalHardwareRecordLength", 0, str(samples)))
    declared = int(settings.number("NumberOfAcquisitions", 0, "1"))
    check_size(path, declared, len(exported), samples)
    if not 0 <= skip <= stored - samples:
        raise damaged(path, f"{samples:,} samples after {skip:,} do not fit in its records of {stored:,}")
    if stored - samples > max(samples, _MAX_SETTLING_SAMPLES):
        warn(f"{path}: its settings describe only {samples:,} of the {stored:,} samples stored for a record.")
    described = Traces(
        files=(path, _payload_of(path)),
        format="rohde-schwarz",
        channels=tuple(_channel_name(settings.text(f"{prefix}Source", index)) for prefix, index in exported),
        events=declared,
        samples=samples,
        sample_rate_hz=rate_of(settings.number("Resolution")),
        source=in_memory(np.empty((0, 0, 0))),
        t0_s=settings.number("XStart"),
        # Only its seconds: the date before them is sometimes left out.
        trigger_stamp="".join(re.findall(r"\d\d,[\d.]+ s", ":".join(settings.values.get("Timestamp", [])))),
    )
    return (_with_binary if binary else _with_text)(described, settings, stored, skip)


def _xml_values(text: str, path: Path) -> dict[str, list[str]]:
    if "<!DOCTYPE" in text:
        raise damaged(path, "its XML declares a document type, which the instrument never does")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise damaged(path, f"its XML is broken ({error})") from error
    values: dict[str, list[str]] = {}
    for element in root.iter("Prop"):
        listed = [
            element.attrib[key]
            for index in range(len(element.attrib))
            if (key := f"I_{index}") in element.attrib
        ]
        values.setdefault(element.get("Name", ""), listed or [element.get("Value", "")])
    return values


def _text_values(text: str) -> dict[str, list[str]]:
    values = {}
    for line in text.splitlines():
        name, *fields = line.strip().split(":")
        # A list begins with its length.
        values[name] = (
            fields[1:] if name.startswith("MultiChannel") and name != "MultiChannelExport" else fields
        )
    return values


def _channel_name(source: str) -> str:
    channel = re.search(r"ch(\d+)", source, re.I)
    return f"CH{channel[1]}" if channel else source.removeprefix("eRS_SIGNAL_SOURCE_")


def _payload_of(path: Path) -> Path:
    candidates = [path.with_name(f"{path.stem}.{mark}{path.suffix}") for mark in ("Wfm", "wfm", "WFM")]
    if payload := next((candidate for candidate in candidates if candidate.exists()), None):
        file_size(payload)
        return payload
    raise InputError(
        f"{path}: holds only settings; copy {candidates[0].name}, which has the samples, beside it."
    )


def _with_binary(traces: Traces, settings: _Settings, stored: int, skip: int) -> Traces:
    channels = len(traces.channels)
    with open_binary(traces.files[1]) as file:
        code, length = file.unpack("<II", 0, "the header")
        if code not in _SAMPLE_TYPES or length != stored:
            raise damaged(
                file.path, f"its header (type {code}, {length:,} samples) does not match {traces.path.name}"
            )
        dtype, lead = np.dtype(_SAMPLE_TYPES[code]), 8 if code == _XY else 0
        # The byte order applies to 16-bit samples alone.
        if code == _INT16 and "MSB" in settings.text("ByteOrder").upper():
            dtype = dtype.newbyteorder(">")
        instant, size = lead + channels * dtype.itemsize, file.size - 8
        stamp = (
            _STAMP_BYTES if _is_stamped(settings, traces.events, size, stored * instant, _STAMP_BYTES) else 0
        )
        stride = stamp + stored * instant
        events = _segments_held(traces, (size - size // stride * stamp) / instant, stored)
        starts = range(8 + stamp + skip * instant, file.size, stride)
        t0_s = np.array([file.unpack("<d", start, "a time") for start in starts]) if lead else traces.t0_s
        if stamp:
            stamps_s = [file.unpack("<d", start, "a time stamp")[0] for start in range(8, file.size, stride)]
            traces = _with_stamps(traces, np.array(stamps_s))
    traces = replace(
        traces, events=events, t0_s=t0_s, source=record_source(file.path, dtype, starts, channels, lead)
    )
    return _scaled(traces, settings, dtype.itemsize) if dtype.kind == "i" else traces


def _with_text(traces: Traces, settings: _Settings, stored: int, skip: int) -> Traces:
    channels = len(traces.channels)
    try:
        values = read_table(traces.files[1]).values
    except InputError as error:
        if not settings.is_on("TimestampState"):
            raise
        raise InputError(f"{error} If its time stamps are the cause, export it as .bin.") from None
    if _is_stamped(settings, traces.events, len(values), stored, 1):
        traces = _with_stamps(traces, values[:: stored + 1, 0])
        values = np.delete(values, np.s_[:: stored + 1], axis=0)
    if (timed := values.shape[1] - channels) not in (0, 1):
        raise damaged(traces.files[1], f"it has {values.shape[1]} columns for {channels} channels")
    events = _segments_held(traces, len(values), stored)
    records = values.reshape(events, stored, -1)[:, skip : skip + traces.samples]
    traces = replace(
        traces,
        events=events,
        t0_s=records[:, 0, :1].copy() if timed else traces.t0_s,
        source=in_memory(records[:, :, timed:].transpose(0, 2, 1)),
        held_bytes=values.nbytes,
    )
    raw = re.search(r"INT(8|16)", settings.text("SignalFormat").upper())
    return _scaled(traces, settings, int(raw[1]) // 8) if raw else traces


def _is_stamped(settings: _Settings, declared: int, size: int, record_size: int, stamp_size: int) -> bool:
    """Whether a time stamp precedes each record. The size decides, as the setting is not always right."""
    if settings.is_on("TimestampState"):
        return size % (record_size + stamp_size) == 0
    return declared > 1 and size == declared * (record_size + stamp_size)


def _with_stamps(traces: Traces, stamps_s: Floats) -> Traces:
    steps_s = np.diff(stamps_s)
    if not np.all(np.abs(stamps_s) < 1e15) or (np.any(steps_s < 0) and np.any(steps_s > 0)):
        raise damaged(traces.files[1], "the time stamps before its segments are not times in order")
    return replace(traces, timestamps_s=stamps_s - stamps_s[:1])


def _segments_held(traces: Traces, instants: float, stored: int) -> int:
    held, rest = divmod(instants, stored)
    if rest or not 1 <= held <= traces.events:
        raise damaged(
            traces.files[1], f"it holds {instants:,.0f} samples a channel, not {traces.events} × {stored:,}"
        )
    if held < traces.events:
        warn(
            f"{traces.files[1]}: holds {held:.0f} of the {traces.events} segments that its settings declare."
        )
    return int(held)


def _scaled(traces: Traces, settings: _Settings, width: int) -> Traces:
    """Raw codes: zero is the middle of the screen."""

    def each(name: str) -> Floats:
        return np.array(
            [settings.number(f"{prefix}Vertical{name}", index) for prefix, index in settings.exported()]
        )

    levels = settings.number("NofQuantisationLevels")
    if not 256 ** (width - 1) < levels <= 256**width:
        levels = _LEVELS_8_BIT * 256 ** (width - 1)
    return replace(
        traces, gain_v=each("Scale") * 10 / levels, offset_v=each("Offset") - each("Position") * each("Scale")
    )
