"""Tektronix .h5: Data in volts beside Spacing and StartTime, at the root or in a group a channel."""

from pathlib import Path

import h5py

from hw.formats import hdf5_access as h5
from hw.joining import join_waveforms
from hw.limits import check_size
from hw.traces import Layout, Traces, damaged, rate_of
from pdloc.errors import warn


def holds(file: h5py.File) -> bool:
    return bool(_groups(file))


def describe(file: h5py.File, path: Path, layout: Layout) -> Traces:
    groups = _groups(file)
    check_size(path, 1, len(groups), 1)
    return join_waveforms([_channel(group, path) for group in groups])


def _groups(file: h5py.File) -> list[h5py.Group]:
    return [group for group in (file, *h5.subgroups(file)) if "Data" in group and "Spacing" in group]


def _channel(group: h5py.Group, path: Path) -> Traces:
    data, starts_s = h5.find_dataset(group, "Data"), h5.field(group, "StartTime")
    if data is None or data.ndim not in (1, 2) or starts_s is None or starts_s.dtype.kind not in "iuf":
        raise damaged(path, f"{group.name} needs Data of one or two axes, and a StartTime")
    h5.check_waveforms([data], path)
    axes, frames = ["samples"], 1
    if data.ndim == 2:
        frames = starts_s.size if starts_s.size > 1 else min(data.shape)
        axes = ["events", "samples"] if data.shape[0] == frames else ["samples", "events"]
        if frames > starts_s.size:
            warn(f"{path}: Data {data.shape} is taken as {frames} frames; if not, pass --dataset and --axes.")
    if starts_s.size not in (1, frames) or (data.ndim == 2 and frames not in data.shape):
        raise damaged(path, f"it has {starts_s.size} start times for Data of shape {data.shape}")
    return Traces(
        files=(path,),
        format="tektronix-h5",
        channels=(h5.base_name(group),),
        events=frames,
        samples=data.shape[axes.index("samples")],
        sample_rate_hz=rate_of(h5.required_number(group, "Spacing", path)),
        source=h5.array_source(path, data, axes),
        t0_s=starts_s.astype(float).reshape(-1, 1),
    )
