"""pdloc's own capture: reading."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py

from hw.formats import hdf5_access as h5
from hw.formats.axes import AXES
from hw.formats.own_layout import held_source
from hw.limits import check_size
from hw.traces import Layout, Traces, damaged
from pdloc.errors import InputError, warn

FORMAT = "pdloc-capture"
VERSION = 1
# Present only while a recording runs, or after it was killed: the events that are safely on disk.
COMMITTED = "events_committed"
# Opening a file again takes longer than reading this much.
_SMALL_BYTES = 1 << 18


def holds(file: h5py.File) -> bool:
    return h5.has_attribute(file, "format") and h5.text(file, "format") == FORMAT


def describe(file: h5py.File, path: Path, layout: Layout) -> Traces:
    if (version := h5.required_number(file, "format_version", path)) != VERSION:
        raise InputError(
            f"{path}: is a capture of version {version:g}, not {VERSION}; update pdloc to read it."
        )
    waveforms = h5.find_dataset(file, "waveforms")
    if waveforms is None or waveforms.ndim != 3:
        raise damaged(path, "it has no /waveforms of shape (events, channels, samples)")
    events, channels, samples = waveforms.shape
    if unfinished := h5.has_attribute(file, COMMITTED):
        events = min(events, int(h5.required_number(file, COMMITTED, path)))
    check_size(path, events, channels, samples)
    h5.check_waveforms([waveforms], path)
    names = h5.field(file, "channel_names")
    if names is None or names.shape != (channels,) or not all(h5.strings(names)):
        raise damaged(path, f"/channel_names must name each of the {channels} channels in /waveforms")
    if unfinished:
        warn(f"{path}: its recording did not finish; the {events} events saved so far are read.")
    gain_v, offset_v = (h5.numbers(file, name, (channels,)) for name in ("gain_v", "offset_v"))
    t0_s = h5.numbers(file, "t0_s", (events, channels), unfinished)
    traces = Traces(
        files=(path,),
        format=FORMAT,
        channels=tuple(h5.strings(names)),
        events=events,
        samples=samples,
        sample_rate_hz=h5.required_number(file, "sample_rate_hz", path),
        source=h5.array_source(path, waveforms, AXES),
        gain_v=1.0 if gain_v is None else gain_v,
        offset_v=0.0 if offset_v is None else offset_v,
        date=h5.text(file, "started_at"),
        t0_s=0.0 if t0_s is None else t0_s,
        timestamps_s=h5.numbers(file, "timestamps_s", (events,), unfinished),
        phase_deg=h5.numbers(file, "phase_deg", (events,), unfinished),
        truth_m=h5.numbers(file, "truth/source_m", (events, 3), unfinished),
        may_be_copy=waveforms.maxshape[0] is None,
    )
    if (size := waveforms.size * waveforms.dtype.itemsize) <= _SMALL_BYTES:
        # Damaged samples are reported when their turn comes, as in a large file.
        with suppress(InputError), h5.translating_errors(path):
            source = held_source(h5.whole(waveforms), AXES)
            return replace(traces, source=source, held_bytes=size, unheld_source=traces.source)
    return traces
