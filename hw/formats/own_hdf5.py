"""HDF5 and MATLAB 7.3 files of anyone's own layout, described by the user."""

import fnmatch
import re
from pathlib import Path, PurePosixPath

import h5py

from hw.finding import natural_order
from hw.formats import hdf5_access as h5
from hw.joining import join_channels
from hw.limits import check_size
from hw.traces import Layout, Traces
from pdloc.errors import InputError, warn

# Without --axes, only an axis as short as this is taken for the channels.
_FEW_CHANNELS = 16
_LISTED = 8
_AXIS_WORDS = {
    **dict.fromkeys(("e", "event", "segment", "frame", "record"), "events"),
    **dict.fromkeys(("c", "ch", "channel"), "channels"),
    **dict.fromkeys(("s", "sample", "point", "time"), "samples"),
}


def holds(file: h5py.File) -> bool:
    return True


def describe(file: h5py.File, path: Path, layout: Layout) -> Traces:
    datasets = _chosen(file, path, layout.dataset)
    check_size(path, 1, len(datasets), 1)
    h5.check_waveforms(datasets, path)
    rate_hz = (
        layout.sample_rate_hz or h5.number(datasets[0], "sample_rate_hz") or h5.number(file, "sample_rate_hz")
    )
    if not rate_hz:
        raise InputError(f"{path}: does not state its sample rate; pass --sample-rate in hertz, such as 5e9.")
    parts = []
    for dataset, own_name in zip(datasets, _distinct_names(datasets), strict=True):
        axes = (
            _parse_axes(layout.axes, dataset, path)
            if layout.axes
            else _evident_axes(dataset, len(datasets) > 1, path)
        )
        events, channels, samples = (
            dataset.shape[axes.index(axis)] if axis in axes else 1 for axis in h5.AXES
        )
        check_size(path, events, channels, samples)
        if len(datasets) > 1 and channels > 1:
            raise InputError(
                f"{path}: several datasets must be one channel each; leave channels out of --axes."
            )
        names = (own_name,) if len(datasets) > 1 else _channel_names(file, dataset, channels)
        source = h5.array_source(path, dataset, axes)
        parts.append(
            Traces(
                files=(path,),
                format="hdf5",
                channels=names,
                events=events,
                samples=samples,
                sample_rate_hz=rate_hz,
                source=source,
            )
        )
    return join_channels(parts)


def _chosen(file: h5py.File, path: Path, wanted: str | None) -> list[h5py.Dataset]:
    """The datasets that a list of names, groups and patterns stands for."""
    found: list[bytes] = []
    file.id.links.visit(found.append)
    names = sorted(
        (name.decode(errors="replace") for name in found if not name.startswith(b"#")), key=natural_order
    )
    chosen: list[h5py.Dataset] = []
    for pattern in [wanted] if wanted in names else (wanted or "").split(","):
        pattern = pattern.strip().strip("/")
        matches = [name for name in names if pattern in (name, name.rpartition("/")[0]) and pattern]
        datasets = [h5.find_dataset(file, name) for name in matches or fnmatch.filter(names, pattern)]
        if not any(dataset is not None for dataset in datasets):
            fault = (
                f"has no dataset {pattern!r}" if wanted else "is HDF5 of a layout that pdloc does not know"
            )
            raise InputError(
                f"{path}: {fault}. It holds {_listing(file, names)}. Pass --dataset NAME, --sample-rate HZ "
                "and, unless the order is events,channels,samples, --axes."
            )
        chosen += [dataset for dataset in datasets if dataset is not None]
    return chosen


def _listing(file: h5py.File, names: list[str]) -> str:
    datasets = [dataset for name in names[:1000] if (dataset := h5.find_dataset(file, name)) is not None]
    datasets.sort(key=lambda dataset: -dataset.size)
    listed = ", ".join(
        f"{dataset.name:.80} {dataset.shape} {dataset.dtype.name}" for dataset in datasets[:_LISTED]
    )
    return (listed or "no datasets") + (" and more" if len(datasets) > _LISTED else "")


def _distinct_names(datasets: list[h5py.Dataset]) -> list[str]:
    """The part of their paths in which the datasets differ: ch1 for /ch1/data beside /ch2/data."""
    paths = [PurePosixPath(dataset.name).parts[::-1] for dataset in datasets]
    distinct = (list(parts) for parts in zip(*paths, strict=False) if len(set(parts)) == len(parts))
    return next(distinct, [dataset.name for dataset in datasets])


def _channel_names(file: h5py.File, dataset: h5py.Dataset, count: int) -> tuple[str, ...]:
    for node in (dataset, dataset.parent, file):
        names = h5.field(node, "channel_names")
        if names is not None and names.size == count and all(h5.strings(names)):
            return tuple(h5.strings(names))
    return ("",) if count == 1 else tuple(f"CH{number}" for number in range(1, count + 1))


def _parse_axes(text: str, dataset: h5py.Dataset, path: Path) -> list[str]:
    words = re.findall(r"[a-z]+", text.lower())
    if len(words) == 1 and set(words[0]) <= set("ecs"):
        words = list(words[0])
    axes = [_AXIS_WORDS.get(word) or _AXIS_WORDS.get(word.removesuffix("s"), "") for word in words]
    if "" in axes or "samples" not in axes or len(set(axes)) != len(axes) or len(axes) != dataset.ndim:
        raise InputError(
            f"{path}: --axes {text!r} does not fit {dataset.name} of shape {dataset.shape}; "
            "name each axis once, from events, channels and samples, such as events,samples,channels."
        )
    return axes


def _evident_axes(dataset: h5py.Dataset, one_channel: bool, path: Path) -> list[str]:
    """The usual order where the shape bears it out. A wrong guess would mix up the antennas."""
    shape, axes, doubtful = dataset.shape, [], False
    if len(shape) == 1:
        axes = ["samples"]
    elif len(shape) == 2 and one_channel:
        axes = ["samples", "events"] if shape[1] == 1 else ["events", "samples"]
        doubtful = shape[0] > shape[1] > 1
    elif len(shape) == 2 and min(shape) <= _FEW_CHANNELS < max(shape):
        axes = ["channels", "samples"] if shape[0] < shape[1] else ["samples", "channels"]
    elif len(shape) == 3 and shape[1] <= _FEW_CHANNELS < shape[2]:
        axes, doubtful = list(h5.AXES), 1 < shape[0] <= _FEW_CHANNELS or shape[0] > shape[2]
    if not axes:
        raise InputError(
            f"{path}: the axes of {dataset.name}, of shape {shape}, could be in several orders; "
            "pass --axes, such as events,channels,samples."
        )
    if doubtful:
        warn(
            f"{path}: the axes of {dataset.name} {shape} are taken as {','.join(axes)}; if not, pass --axes."
        )
    return axes
