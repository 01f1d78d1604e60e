"""Keep a few waveforms to show. Sources are known only at the end, so one is kept for each pattern of TDOAs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pdloc.arrays import Array, Floats
from pdloc.timing.dsp import cut
from pdloc.timing.records import Records

_PER_BLOCK, _KEPT = 16, 96
_MAX_SAMPLES = 8192


@dataclass(frozen=True)
class Specimen:
    """One event's waveforms as recorded, around its pulse."""

    event: int
    pattern: bytes
    count: int  # of the events that it stands for
    waveforms: Array
    gain_v: Floats
    sample_rate_hz: float
    start_s: Floats  # on the same clock as `time_s`
    time_s: Floats


def choose_specimens(records: Records, gain_v: Floats, time_s: Floats, sigma_s: Floats) -> list[Specimen]:
    """The best-timed event of each of a block's commonest patterns."""
    heard = np.isfinite(time_s)
    events = np.flatnonzero(heard.sum(axis=1) >= 2)
    events = events[np.argsort(np.where(heard, sigma_s, 0)[events].max(axis=1), kind="stable")]
    cells = np.rint(
        (time_s[events] - np.nanmin(time_s[events], axis=1, keepdims=True)) * 3 * records.band.middle_hz
    )
    patterns, best, counts = np.unique(
        np.nan_to_num(cells, nan=-1), axis=0, return_index=True, return_counts=True
    )
    samples = records.waveforms.shape[-1]
    length = min(samples, _MAX_SAMPLES)
    chosen = []
    for index in np.argsort(-counts, kind="stable")[:_PER_BLOCK]:
        event = int(events[best[index]])
        arrival_s = np.where(heard[event], time_s[event], np.nanmin(time_s[event]))
        first = (
            np.rint((arrival_s - records.start_s[event]) * records.sample_rate_hz).astype(int) - length // 3
        )
        first = first.clip(0, samples - length)
        chosen.append(
            Specimen(
                event,
                patterns[index].tobytes(),
                int(counts[index]),
                cut(records.waveforms[event], first, length),
                gain_v,
                records.sample_rate_hz,
                records.start_s[event] + first / records.sample_rate_hz,
                time_s[event].copy(),
            )
        )
    return chosen


def collect(kept: dict[bytes, Specimen], found: Iterable[Specimen], first_event: int) -> None:
    """Add a block's specimens to those kept, forgetting the rarest patterns when there are too many."""
    for specimen in found:
        if known := kept.get(specimen.pattern):
            kept[specimen.pattern] = replace(known, count=known.count + specimen.count)
        else:
            kept[specimen.pattern] = replace(specimen, event=specimen.event + first_event)
    for pattern in sorted(kept, key=lambda pattern: -kept[pattern].count)[_KEPT:]:
        del kept[pattern]
