"""Keysight Infiniium HDF5 (.h5, .osc) and MATLAB 7.3 exports, single and segmented."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from hw.finding import natural_order
from hw.formats import hdf5_access as h5
from hw.joining import join_waveforms, segment_length
from hw.limits import check_size
from hw.traces import (
    Fetch,
    Layout,
    Opener,
    Traces,
    damaged,
    not_sampled,
    only_empty,
    rate_of,
    warn_empty,
    warn_not_sampled,
)
from pdloc.base.arrays import Array, Floats
from pdloc.errors import warn

_SEGMENT = re.compile(r"Seg(?:ment)?[ _]?(\d{1,9})[ _]?Data$")
_SAMPLES = re.compile("(?<!^X)Data$")
_TIME_UNITS = ("", "s", "second", "seconds", "unknown")
_OTHER_KINDS = {2: "a peak-detect record", 4: "a histogram", 5: "a histogram", 6: "a digital record"}


def holds(file: h5py.File) -> bool:
    return "FileType/KeysightH5FileType" in file or any(map(_has_interval, _groups(file)))


def describe(file: h5py.File, path: Path, layout: Layout) -> Traces:
    parts, skipped, empty = [], [], []
    groups = _groups(file)
    check_size(path, 1, len(groups), 1)
    for group in groups:
        name = h5.base_name(group)
        if kind := _other_kind(group, name):
            skipped.append(f"{name!r} ({kind})")
        elif _is_empty(group):
            empty.append(name)
        else:
            parts.append(_channel(group, name, path))
    if not parts:
        raise not_sampled(path, skipped[0]) if skipped else only_empty(path)
    warn_empty(path, empty)
    warn_not_sampled(path, skipped)
    return replace(join_waveforms(parts), date=_date(file))


def _date(file: h5py.File) -> str:
    frame = file.get("Frame/TheFrame", file.get("Frame"))
    if isinstance(frame, h5py.Group):
        return h5.text(frame, "Date")
    if isinstance(frame, h5py.Dataset) and frame.size == 1 and "Date" in (frame.dtype.names or ()):
        return "".join(h5.strings(np.asarray(frame["Date"])))
    return ""


def _groups(file: h5py.File) -> list[h5py.Group]:
    if isinstance(parent := file.get("Waveforms"), h5py.Group):
        return [
            node for name in sorted(parent, key=natural_order) if isinstance(node := parent[name], h5py.Group)
        ]
    return [group for group in h5.subgroups(file) if _has_interval(group)]


def _has_interval(group: h5py.Group) -> bool:
    return "XInc" in group.attrs or "XInc" in group


def _other_kind(group: h5py.Group, name: str) -> str | None:
    if re.match(r"digital|pod|bus", name, re.I):
        return "a digital record"
    if re.match(r"meas|hist", name, re.I) or h5.text(group, "XUnits").lower() not in _TIME_UNITS:
        return "a spectrum, trend or histogram"
    if re.match(r"p(eak|det)", h5.text(group, "WaveformType"), re.I):
        return _OTHER_KINDS[2]
    kind = h5.number(group, "WaveformType")
    return next((what for code, what in _OTHER_KINDS.items() if code == kind), None)


def _is_empty(group: h5py.Group) -> bool:
    """Whether it declares no points and holds none."""
    datasets = (h5.find_dataset(group, key) for key in group if _SAMPLES.search(str(key)))
    return h5.number(group, "NumPoints") == 0 and not any(
        dataset is not None and dataset.size and "MATLAB_empty" not in dataset.attrs for dataset in datasets
    )


def _channel(group: h5py.Group, name: str, path: Path) -> Traces:
    keys = [key for key in group if isinstance(key, str)]
    segments = {int(match[1]): key for key in keys if (match := _SEGMENT.search(key))}
    if segments:
        traces, is_codes = _dataset_a_segment(group, segments, path)
    else:
        traces, is_codes = _one_dataset(group, [key for key in keys if _SAMPLES.search(key)], path)
    # Floats are volts already, although YInc and YOrg are filled in.
    gain_v, offset_v = (
        (h5.required_number(group, key, path) for key in ("YInc", "YOrg")) if is_codes else (1.0, 0.0)
    )
    return replace(traces, channels=(name,), gain_v=gain_v, offset_v=offset_v)


def _traces(
    group: h5py.Group, path: Path, samples: int, source: Opener, origins_s: Floats, tags_s: Floats
) -> Traces:
    """Unsegmented records have zeros for their segment's origin, and the true one in the group."""
    known = np.isfinite(origins_s) & (origins_s != 0)
    if not known.any():
        origins_s = np.full(len(origins_s), h5.required_number(group, "XOrg", path))
    return Traces(
        files=(path,),
        format="keysight-mat" if "MATLAB_class" in group.attrs else "keysight-h5",
        channels=("",),
        events=len(origins_s),
        samples=samples,
        sample_rate_hz=rate_of(h5.required_number(group, "XInc", path)),
        source=source,
        t0_s=origins_s[:, None],
        timestamps_s=tags_s - tags_s[0] if np.nan_to_num(tags_s[1:]).any() else None,
    )


def _dataset_a_segment(group: h5py.Group, segments: dict[int, str], path: Path) -> tuple[Traces, bool]:
    keys = [segments.get(number, "") for number in range(1, len(segments) + 1)]
    if "" in keys:
        raise damaged(path, f"{group.name} lacks segment {keys.index('') + 1}")
    if len(keys) < (declared := h5.number(group, "NumSegments") or 0):
        warn(f"{path}: {group.name} holds {len(keys)} of the {declared:.0f} segments that it declares.")
    lengths, types, times_s, cache = [], set(), [], 0
    for key in keys:
        dataset = h5.find_dataset(group, key)
        if dataset is None or not dataset.shape or max(dataset.shape) != dataset.size:
            raise damaged(path, f"{group.name}/{key} is not a row of samples")
        if dataset.dtype not in types:
            h5.check_waveforms([dataset], path)
            cache = h5.cache_bytes(dataset, _row_axes(dataset.shape))
        lengths.append(dataset.size)
        types.add(dataset.dtype)
        times_s.append(
            [h5.float_attribute(dataset, field) for field in ("SegmentedXOrg", "SegmentedTimeTag")]
        )
    if len(types) > 1:
        raise damaged(path, f"the segments of {group.name} differ in their type of sample")
    (dtype,) = types
    h5.check_held(sum(lengths) * dtype.itemsize, path)
    origins_s, tags_s = np.array(times_s, float).T
    source = _segment_source(path, [f"{group.name}/{key}" for key in keys], cache)
    return _traces(group, path, segment_length(lengths, path), source, origins_s, tags_s), dtype.kind != "f"


def _row_axes(shape: tuple[int, ...]) -> list[str]:
    return ["samples" if axis == np.argmax(shape) else f"unit {axis}" for axis in range(len(shape))]


def _segment_source(path: Path, names: list[str], cache: int) -> Opener:
    @contextmanager
    def source() -> Iterator[Fetch]:
        with h5.opened(path, cache) as file:
            # The latest dataset stays open, so that its chunks stay cached from one piece to the next.
            latest: dict[str, h5py.Dataset] = {}

            def row(name: str, samples: slice) -> Array:
                if name not in latest:
                    latest.clear()
                    latest[name] = h5py.Dataset(h5py.h5d.open(file.id, name.encode()), readonly=True)
                shape = latest[name].shape
                return np.ravel(latest[name][tuple(samples if size > 1 else 0 for size in shape)])

            def fetch(records: slice, samples: slice) -> Array:
                with h5.translating_errors(path):
                    return np.stack([row(name, samples) for name in names[records]])[:, None]

            yield fetch

    return source


def _one_dataset(group: h5py.Group, keys: list[str], path: Path) -> tuple[Traces, bool]:
    """All segments in one dataset: end to end, or in rows or columns."""
    dataset = h5.find_dataset(group, keys[0]) if len(keys) == 1 else None
    if dataset is None or dataset.ndim not in (1, 2):
        raise damaged(path, f"{group.name} has no dataset of samples")
    h5.check_waveforms([dataset], path)
    declared, points = h5.number(group, "NumSegments") or 1, h5.number(group, "NumPoints")
    if max(dataset.shape) == dataset.size:
        events = int(declared) if 1 < declared <= dataset.size else 1
        samples = dataset.size // events
        if events * samples != dataset.size or (points and points != samples):
            raise damaged(path, f"{dataset.name} has {dataset.size:,} samples, not {declared:g} × {points}")
        source = _end_to_end(h5.array_source(path, dataset, _row_axes(dataset.shape)), samples)
    else:
        in_rows = dataset.shape[1] == points or (dataset.shape[0] != points and dataset.shape[1] != declared)
        events, samples = dataset.shape if in_rows else dataset.shape[::-1]
        source = h5.array_source(path, dataset, ("events", "samples") if in_rows else ("samples", "events"))
    check_size(path, events, 1, samples)
    origins_s, tags_s = (_per_segment(dataset, key, events) for key in ("SegmentedXOrg", "SegmentedTimeTag"))
    return _traces(group, path, samples, source, origins_s, tags_s), dataset.dtype.kind != "f"


def _per_segment(dataset: h5py.Dataset, name: str, events: int) -> Floats:
    for node in (dataset, dataset.parent):
        values = h5.field(node, name)
        if values is not None and values.size == events and values.dtype.kind in "iuf":
            return values.astype(float).ravel()
    return np.full(events, np.nan)


def _end_to_end(whole: Opener, length: int) -> Opener:
    @contextmanager
    def source() -> Iterator[Fetch]:
        with whole() as fetch_row:

            def fetch(records: slice, samples: slice) -> Array:
                starts = range(records.start * length, records.stop * length, length)
                spans = [slice(start + samples.start, start + samples.stop) for start in starts]
                return np.concatenate([fetch_row(slice(0, 1), span) for span in spans])

            yield fetch

    return source
