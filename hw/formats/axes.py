"""Which axes of a stored array are its events, channels and samples."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pdloc.base.arrays import Array
from pdloc.errors import InputError, warn

AXES = ("events", "channels", "samples")
# Without --axes, only an axis as short as this is taken for the channels.
_FEW_CHANNELS = 16
_AXIS_WORDS = {
    **dict.fromkeys(("e", "event", "segment", "frame", "record"), "events"),
    **dict.fromkeys(("c", "ch", "channel"), "channels"),
    **dict.fromkeys(("s", "sample", "point", "time"), "samples"),
}


def take(stored: Any, axes: Sequence[str], records: slice, samples: slice) -> Array:
    """A (records, channels, samples) part of an array or dataset. An axis not in AXES has length 1."""
    spans = {"events": records, "channels": slice(None), "samples": samples}
    values: Array = stored[tuple(spans.get(axis, 0) for axis in axes)]
    kept = [axis for axis in axes if axis in AXES]
    kept += [axis for axis in AXES if axis not in kept]
    return values.reshape(values.shape + (1,) * (3 - values.ndim)).transpose(
        [kept.index(axis) for axis in AXES]
    )


def parse_axes(text: str, name: str, shape: tuple[int, ...], path: Path) -> list[str]:
    words = re.findall(r"[a-z]+", text.lower())
    if len(words) == 1 and set(words[0]) <= set("ecs"):
        words = list(words[0])
    axes = [_AXIS_WORDS.get(word) or _AXIS_WORDS.get(word.removesuffix("s"), "") for word in words]
    named_once = "" not in axes and "samples" in axes and len(set(axes)) == len(axes)
    # MATLAB has no vectors, so axes of length 1 may go unnamed.
    if named_once and len(axes) == sum(size != 1 for size in shape):
        names = iter(axes)
        return ["" if size == 1 else next(names) for size in shape]
    if not named_once or len(axes) != len(shape):
        raise InputError(
            f"{path}: --axes {text!r} does not fit {name} of shape {shape}; "
            "name each axis once, from events, channels and samples, such as events,samples,channels."
        )
    return axes


def evident_axes(name: str, shape: tuple[int, ...], one_channel: bool, path: Path) -> list[str]:
    """The usual order where the shape bears it out. A wrong guess would mix up the antennas."""
    axes, doubtful = [], False
    if len(shape) == 1:
        axes = ["samples"]
    elif len(shape) == 2 and one_channel:
        axes = ["samples", "events"] if shape[1] == 1 else ["events", "samples"]
        doubtful = shape[0] > shape[1] > 1
    elif len(shape) == 2 and min(shape) <= _FEW_CHANNELS < max(shape):
        axes = ["channels", "samples"] if shape[0] < shape[1] else ["samples", "channels"]
    elif len(shape) == 3 and shape[1] <= _FEW_CHANNELS < shape[2]:
        axes, doubtful = list(AXES), 1 < shape[0] <= _FEW_CHANNELS or shape[0] > shape[2]
    if not axes:
        raise InputError(
            f"{path}: the axes of {name}, of shape {shape}, could be in several orders; "
            "pass --axes, such as events,channels,samples."
        )
    if doubtful:
        warn(f"{path}: the axes of {name} {shape} are taken as {','.join(axes)}; if not, pass --axes.")
    return axes
