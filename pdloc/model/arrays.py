"""Waveforms that are already in memory, as a recording."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdloc.base.arrays import Array, computable
from pdloc.base.channels import labelled_order
from pdloc.errors import InputError, check_between
from pdloc.model.capture import BLOCK_SAMPLES, MAX_RATE_HZ, MIN_RATE_HZ, Block, CaptureInfo
from pdloc.model.site import MAX_ANTENNAS


@dataclass(frozen=True)
class ArrayRecording:
    """(events, channels, samples) volts. All the channels of an event start at one moment."""

    waveforms: Array
    sample_rate_hz: float
    channels: tuple[str, ...]

    @classmethod
    def of(
        cls, waveforms: ArrayLike, sample_rate_hz: float | None, channels: Sequence[str] | None
    ) -> ArrayRecording:
        """One event may be given as (channels, samples). With no names, the channels are CH1, CH2, ..."""
        if sample_rate_hz is None:
            raise InputError("an array does not know its sample rate; pass sample_rate_hz, such as 5e9.")
        check_between("sample_rate_hz", sample_rate_hz, MIN_RATE_HZ, MAX_RATE_HZ)
        try:
            values = np.asarray(waveforms)
        except ValueError as error:
            raise InputError("the waveforms differ in length; cut them to one.") from error
        if channels and hasattr(waveforms, "columns"):
            frame: Any = waveforms
            if order := labelled_order(frame.columns, channels):
                values = np.array([frame[frame.columns[place]] for place in order])
            elif order := labelled_order(getattr(frame, "index", ()), channels):
                values = values[order]
        if values.dtype.kind not in "iuf":
            raise InputError(f"the waveforms must be integers or floats, not {values.dtype}.")
        given, values = values.shape, values[None] if values.ndim == 2 else values
        count = len(channels) if channels else values.shape[1] if values.ndim == 3 else 0
        if values.ndim != 3 or not values.size or values.shape[1] != count or not 2 <= count <= MAX_ANTENNAS:
            wanted = f"{count} channels, in the site's order" if channels else f"2 to {MAX_ANTENNAS} channels"
            raise InputError(
                f"the waveforms have the shape {given}, but need (events, channels, samples) with {wanted}."
            )
        return cls(values, float(sample_rate_hz), tuple(channels or (f"CH{n + 1}" for n in range(count))))

    def describe(self) -> CaptureInfo:
        events, _, samples = self.waveforms.shape
        return CaptureInfo("waveforms", "array", self.channels, events, samples, self.sample_rate_hz)

    def blocks(self, max_samples: int = BLOCK_SAMPLES) -> Iterator[Block]:
        events, channels, samples = self.waveforms.shape
        rows = max(max_samples // (channels * samples), 1)
        length = min(max(max_samples // channels, 1), samples)
        for first in range(0, events, rows):
            for start in range(0, samples, length):
                part = computable(self.waveforms[first : first + rows, :, start : start + length])
                scales = np.ones(channels), np.zeros(channels), np.zeros(part.shape[:2])
                yield Block(part, self.sample_rate_hz, *scales, first, start, samples - start - part.shape[2])
