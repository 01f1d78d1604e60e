"""Arrays in a layout of the user's own, whatever the file, as --dataset, --sample-rate and --axes describe it."""

import fnmatch
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from hw.finding import natural_order
from hw.formats.axes import AXES, evident_axes, parse_axes, take
from hw.joining import join_channels
from hw.limits import check_size
from hw.traces import Fetch, Layout, NotACaptureError, Opener, Traces, only_empty, warn_empty
from pdloc.base.arrays import Array
from pdloc.errors import InputError, warn

_LISTED, _SEARCHED = 8, 1000
_NATIVE_ONLY = ("t0_s", "timestamps_s", "phase_deg", "gain_v", "offset_v")
_GLANCE_SAMPLES = 32


@dataclass(frozen=True)
class Stored:
    """An array in a file. `source` takes the names of its axes."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    source: Callable[[Sequence[str]], Opener]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def held(name: str, array: Array) -> Stored:
    """An array that is in memory already."""
    return Stored(name, array.shape, array.dtype, lambda axes: held_source(array, axes))


def held_source(array: Array, axes: Sequence[str]) -> Opener:
    return lambda: nullcontext(lambda records, samples: take(array, axes, records, samples).copy())


def one_number(array: Array | None) -> float | None:
    return (
        float(array.flat[0]) if array is not None and array.size == 1 and array.dtype.kind in "iuf" else None
    )


def choose(
    names: Sequence[str], find: Callable[[str], Stored | None], wanted: str | None, path: Path, kind: str
) -> list[Stored]:
    """The arrays that a list of names, groups and patterns stands for. `kind` is the file's, for errors."""
    names = sorted(names, key=natural_order)
    chosen: list[Stored] = []
    for pattern in [wanted] if wanted and wanted in names else (wanted or "").split(","):
        pattern = pattern.strip().strip("/")
        matches = [name for name in names if pattern in (name, name.rpartition("/")[0]) and pattern]
        if not (arrays := list(filter(None, map(find, matches or fnmatch.filter(names, pattern))))):
            fault = (
                f"has no dataset {pattern!r}" if wanted else f"is {kind} of a layout that pdloc does not know"
            )
            raise (InputError if wanted else NotACaptureError)(
                f"{path}: {fault}. It holds {_listing(names, find)}. Pass --dataset NAME, --sample-rate HZ "
                "and, unless the order is events,channels,samples, --axes."
            )
        chosen += arrays
    check_size(path, 1, len(chosen), 1)
    if unread := [name for name in names if name.rpartition("/")[2] in _NATIVE_ONLY]:
        warn(
            f"{path}: skipped {', '.join(unread[:_LISTED]):.200}, which pdloc reads only in a native capture. "
            "To use them, save the waveforms in that layout."
        )
    return chosen


def describe(
    arrays: Sequence[Stored],
    path: Path,
    file_format: str,
    layout: Layout,
    stated_rate_hz: float | None = None,
    stated_names: Sequence[Sequence[str]] = (),
) -> Traces:
    """One array of all the channels, or one for each. Of `stated_names`, the first list that fits is used."""
    for array in arrays:
        if array.dtype.kind not in "iuf":
            raise InputError(
                f"{path}: {array.name} holds {array.dtype}; waveforms must be integers or floats."
            )
    if not (rate_hz := layout.sample_rate_hz or stated_rate_hz):
        raise InputError(f"{path}: does not state its sample rate; pass --sample-rate in hertz, such as 5e9.")
    if stated_rate_hz and abs(rate_hz / stated_rate_hz - 1) > 1e-4:
        warn(f"{path}: states a sample rate of {stated_rate_hz:g} Hz, but --sample-rate {rate_hz:g} is used.")
    several, parts = len(arrays) > 1, []
    for array, own_name in zip(arrays, _distinct_names(arrays), strict=True):
        if several and not array.size:
            warn_empty(path, [own_name])
            continue
        axes = (
            parse_axes(layout.axes, array.name, array.shape, path)
            if layout.axes
            else evident_axes(array.name, array.shape, several, path)
        )
        events, channels, samples = (array.shape[axes.index(axis)] if axis in axes else 1 for axis in AXES)
        check_size(path, events, channels, samples)
        if several and channels > 1:
            raise InputError(
                f"{path}: several datasets must be one channel each; leave channels out of --axes."
            )
        source = array.source(axes)
        names = (own_name,) if several else _channel_names(stated_names, channels)
        if events == 1 and channels > 2 and samples >= _GLANCE_SAMPLES and _starts_with_times(source):
            warn(
                f"{path}: its first channel rises in even steps, so it is taken for the times and is skipped."
            )
            named = any(len(own) == channels for own in stated_names)
            source, names = (
                _without_first(source),
                names[1:] if named else _channel_names(stated_names, channels - 1),
            )
        parts.append(
            Traces(
                files=(path,),
                format=file_format,
                channels=names,
                events=events,
                samples=samples,
                sample_rate_hz=rate_hz,
                source=source,
            )
        )
    if not parts:
        raise only_empty(path)
    return join_channels(parts)


def _starts_with_times(source: Opener) -> bool:
    with source() as fetch:
        steps = np.diff(fetch(slice(0, 1), slice(0, _GLANCE_SAMPLES))[0].astype(float))
    even = (steps > 0).all(axis=1) & (np.ptp(steps, axis=1) < 0.1 * steps.sum(axis=1) / _GLANCE_SAMPLES)
    return bool(even[0] and not even[1:].any())


def _without_first(source: Opener) -> Opener:
    @contextmanager
    def opener() -> Iterator[Fetch]:
        with source() as fetch:
            yield lambda records, samples: fetch(records, samples)[:, 1:]

    return opener


def _listing(names: Sequence[str], find: Callable[[str], Stored | None]) -> str:
    arrays = sorted(filter(None, map(find, names[:_SEARCHED])), key=lambda array: -array.size)
    listed = ", ".join(f"{array.name:.80} {array.shape} {array.dtype.name}" for array in arrays[:_LISTED])
    return (listed or "no datasets") + (" and more" if len(arrays) > _LISTED else "")


def _distinct_names(arrays: Sequence[Stored]) -> list[str]:
    """The part of their paths in which the arrays differ: ch1 for /ch1/data beside /ch2/data."""
    paths = [PurePosixPath(array.name).parts[::-1] for array in arrays]
    distinct = (list(parts) for parts in zip(*paths, strict=False) if len(set(parts)) == len(parts))
    return next(distinct, [array.name for array in arrays])


def _channel_names(stated: Sequence[Sequence[str]], count: int) -> tuple[str, ...]:
    for names in stated:
        if len(names) == count and all(names):
            return tuple(names)
    return ("",) if count == 1 else tuple(f"CH{number}" for number in range(1, count + 1))
