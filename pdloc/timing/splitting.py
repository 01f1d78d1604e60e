"""Cut long records into one short record a pulse."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdloc.arrays import Bools, Floats, Ints
from pdloc.capture import Block
from pdloc.timing.conditioning import condition
from pdloc.timing.dsp import cut
from pdloc.timing.onsets import CERTAIN
from pdloc.timing.records import Records

# In units of the silence between pulses: a record longer than this is searched for several.
_LONG = 3.0
# A burst that follows another more closely than that silence is an echo, unless it is this loud beside it.
_ECHO_BELOW = 0.4
_SCANNED_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Piece:
    """A block, and the samples of it whose pulses belong to it. The rest overlaps its neighbours."""

    block: Block
    owned: tuple[int, int]

    @property
    def records_done(self) -> float:
        """How far through the capture this piece ends."""
        block = self.block
        end = block.first_sample + block.waveforms.shape[-1]
        return float(block.first_record + len(block.waveforms) * end / (end + block.samples_after))


def overlapping(blocks: Iterable[Block], margin: Margin) -> Iterator[Piece]:
    """Blocks, with the pieces of a long record overlapped so that no pulse is cut, lost or counted twice."""
    held: Block | None = None
    begin = 0
    for block in blocks:
        if held is not None and block.first_sample:
            block = replace(
                block,
                waveforms=np.concatenate([held.waveforms, block.waveforms], axis=-1),
                first_sample=held.first_sample,
            )
        else:
            begin = 0
        length = block.waveforms.shape[-1]
        if not block.samples_after:
            held = None
            yield Piece(block, (begin, length))
        elif length < 4 * (overlap := margin(block)):
            held = block
        else:
            yield Piece(block, (begin, length - overlap))
            kept = length - 2 * overlap
            held = replace(
                block, waveforms=block.waveforms[..., kept:], first_sample=block.first_sample + kept
            )
            begin = overlap


@dataclass(frozen=True)
class Margin:
    """The samples needed on each side of a pulse to tell that it is one, and to time it."""

    quiet_s: float
    delays_s: Floats

    def __call__(self, block: Block) -> int:
        return int((_LONG * self.quiet_s + np.ptp(block.t0_s - self.delays_s)) * block.sample_rate_hz) + 64


def split(records: Records, owned: tuple[int, int]) -> tuple[Records, Ints, Bools]:
    """One record a pulse, the row of `records` that each came from, and which were really detected.

    A long record in which nothing stands out gives its loudest stretch, which the timing may yet accept.
    """
    count, channels, samples = records.waveforms.shape
    rate_hz = records.sample_rate_hz
    if samples <= _LONG * records.quiet_s * rate_hz and owned == (0, samples):
        return records, np.arange(count), np.ones(count, bool)

    lag_s = float(records.lag_limit_s.max())
    before_s = max(records.quiet_s / 4, 1.2 * lag_s)
    step = max(1, _SCANNED_AT_ONCE // (channels * samples))
    found = [
        (row, start_s, detected)
        for first in range(0, count, step)
        for row, (starts_s, detected) in enumerate(
            _scan(records.take(slice(first, first + step)), before_s), first
        )
        for start_s in starts_s
        # A piece's first and last pulses may begin before or after its first channel's samples.
        if not detected or (owned[0] or -np.inf) <= (start_s - records.start_s[row, 0]) * rate_hz
        if not detected or owned[1] == samples or (start_s - records.start_s[row, 0]) * rate_hz < owned[1]
    ]
    table = np.array(found).reshape(-1, 3)
    rows = table[:, 0].astype(int)
    length = min(samples, round((before_s + max(records.quiet_s / 2, lag_s + records.quiet_s / 4)) * rate_hz))
    starts = (
        np.rint((table[:, 1:2] - before_s - records.start_s[rows]) * rate_hz)
        .astype(int)
        .clip(0, samples - length)
    )
    waveforms = np.empty((len(rows), channels, length), records.waveforms.dtype)
    for index, row in enumerate(rows):
        waveforms[index] = cut(records.waveforms[row], starts[index], length)
    return (
        replace(records, waveforms=waveforms, start_s=records.start_s[rows] + starts / rate_hz),
        rows,
        table[:, 2] > 0,
    )


def _scan(records: Records, gap_s: float) -> Iterator[tuple[Floats, bool]]:
    """For each record, the times at which pulses start, and whether they stand out of the noise."""
    waveforms = records.waveforms
    if waveforms.dtype.kind == "f":
        # A NaN must cost only the pulse that it falls in, not its whole channel.
        waveforms = np.nan_to_num(waveforms, nan=0, posinf=0, neginf=0)
    clean = condition(waveforms, records.sample_rate_hz, records.band)
    for signals, start_s in zip(clean.signals, records.start_s, strict=True):
        size = abs(signals)
        detected = bool(size.max() > CERTAIN)
        loud = np.flatnonzero(size > CERTAIN) if detected else size.argmax(keepdims=True).ravel()
        channel, sample = np.divmod(loud, size.shape[1])
        time_s = start_s[channel] + sample / clean.rate_hz
        order = np.argsort(time_s)
        time_s, height = time_s[order], size.ravel()[loud][order]

        silence_s = np.diff(time_s, prepend=-np.inf)
        bursts = np.flatnonzero(silence_s > gap_s)
        peaks = np.maximum.reduceat(height, bursts)
        apart = np.diff(time_s[bursts], prepend=-np.inf) > records.quiet_s / 2
        loud_enough = peaks > _ECHO_BELOW * np.r_[0, peaks[:-1]]
        yield time_s[bursts[(silence_s[bursts] > records.quiet_s) | (apart & loud_enough)]], detected
