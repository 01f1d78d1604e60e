"""From the files' traces to blocks of a useful size."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hw.digitizer import block_spans
from hw.formats import OWN_FORMATS
from hw.limits import MAX_VOLTS
from hw.traces import Traces, damaged
from pdloc.base.arrays import Array, Floats, computable
from pdloc.base.channels import match_channels
from pdloc.errors import warn
from pdloc.model.capture import Block, CaptureInfo

# These hold whatever numbers their writer chose, which need not be volts.
_ANY_UNIT = ("pdloc-capture", *OWN_FORMATS)
# Instruments mark a lost sample with a huge number. More of them than this are misread bytes.
_MARKED_SHARE = 0.1
_PER_EVENT = ("waveforms", "t0_s", "timestamps_s", "phase_deg", "truth_m")


def stream(
    traces: Traces,
    info: CaptureInfo,
    timestamps_s: Floats | None,
    first_record: int,
    max_samples: int,
    skip: int = 0,
) -> Generator[Block, None, None]:
    """The channels, events and samples of `traces` that `info` describes, in blocks, after `skip` events."""
    chosen = match_channels(info.channels, traces.channels, str(traces.path))
    everything = chosen == list(range(len(traces.channels)))
    gain_v, offset_v, t0_s = traces.gains_v[chosen], traces.offsets_v[chosen], traces.starts_s
    from_instrument = traces.format not in _ANY_UNIT
    with traces.source() as fetch:
        for span, samples in block_spans(info.events, len(traces.channels), info.samples, max_samples):
            records = slice(span.start + skip, span.stop + skip)
            waveforms = fetch(records, samples)
            waveforms = computable(waveforms if everything else waveforms[:, chosen])
            if from_instrument:
                waveforms = _possible(waveforms, gain_v, offset_v, info.channels, traces.path)
            yield Block(
                waveforms,
                info.sample_rate_hz,
                gain_v,
                offset_v,
                t0_s[records][:, chosen],
                first_record + span.start,
                samples.start,
                info.samples - samples.stop,
                *(
                    None if part is None else part[records]
                    for part in (timestamps_s, traces.phase_deg, traces.truth_m)
                ),
            )


def _possible(codes: Array, gain_v: Floats, offset_v: Floats, channels: Sequence[str], path: Path) -> Array:
    """The samples, with NaN for the few that no instrument can have measured."""
    largest = max(-float(codes.min()), float(codes.max()))
    if largest * float(np.abs(gain_v).max()) + float(np.abs(offset_v).max()) <= MAX_VOLTS:
        return codes
    with np.errstate(all="ignore"):
        impossible = np.isfinite(codes) & (np.abs(codes * gain_v[:, None] + offset_v[:, None]) > MAX_VOLTS)
    if not impossible.any():
        return codes
    shares = impossible.mean(axis=(0, 2))
    fault = f"{channels[shares.argmax()]!r} has values of over {MAX_VOLTS:g} V"
    if shares.max() > _MARKED_SHARE or codes.dtype.kind != "f":
        raise damaged(path, fault)
    warn(f"{path}: {fault}; they are read as missing samples.")
    return np.where(impossible, np.nan, codes)


def merged(blocks: Iterable[Block | None], max_samples: int) -> Iterator[Block]:
    """The same records, with small blocks of one scale put together. None keeps two blocks apart."""
    waiting: list[Block] = []
    size = 0
    for block in blocks:
        if waiting and not (
            block and size + block.waveforms.size <= max_samples and _alike(waiting[0], block)
        ):
            yield _concatenated(waiting)
            waiting, size = [], 0
        if block:
            waiting.append(block)
            size += block.waveforms.size
            # One that is nearly full is not kept in memory while the next is read.
            if block.first_sample or block.samples_after or 2 * block.waveforms.size > max_samples:
                yield _concatenated(waiting)
                waiting, size = [], 0
    if waiting:
        yield _concatenated(waiting)


def _alike(first: Block, other: Block) -> bool:
    return (
        not (other.first_sample or other.samples_after)
        and first.waveforms.dtype == other.waveforms.dtype
        and first.gain_v.tolist() == other.gain_v.tolist()
        and first.offset_v.tolist() == other.offset_v.tolist()
        and all((getattr(first, name) is None) == (getattr(other, name) is None) for name in _PER_EVENT)
    )


def _concatenated(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(block, name) for block in blocks])
        for name in _PER_EVENT
        if getattr(blocks[0], name) is not None
    }
    return replace(blocks[0], **columns)
