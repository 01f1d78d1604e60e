"""pdloc's own capture: writing, a block at a time."""

import h5py
import numpy as np

from hw.digitizer import block_spans
from hw.formats.native import FORMAT, VERSION
from pdloc.arrays import Array, Floats
from pdloc.capture import BLOCK_SAMPLES, Block, CaptureInfo
from pdloc.errors import InputError

_CHUNK_SAMPLES = 1 << 18
_PER_EVENT = ("t0_s", "timestamps_s", "phase_deg", "truth/source_m")


class CaptureWriter:
    """Appends blocks to a new or an unfinished capture. `events` counts its whole records."""

    def __init__(self, file: h5py.File, info: CaptureInfo) -> None:
        self._file, self._info = file, info
        self.events = len(file["waveforms"]) if "waveforms" in file else 0

    def append(self, block: Block) -> None:
        info, (count, _, length) = self._info, block.waveforms.shape
        samples = block.first_sample + length + block.samples_after
        if (samples, block.sample_rate_hz) != (info.samples, info.sample_rate_hz):
            raise InputError(
                f"{info.name}: record {block.first_record + 1} has {samples} samples at {block.sample_rate_hz:g} "
                f"Hz, not {info.samples} at {info.sample_rate_hz:g} Hz; save it in a capture of its own."
            )
        if "waveforms" not in self._file:
            self._begin(block)
        values = block.waveforms
        if not self.has_scale_of(block):
            self._turn_to_volts()
            values = block.volts()
        rows = slice(self.events, self.events + count)
        waveforms = self._file["waveforms"]
        waveforms.resize(rows.stop, axis=0)
        waveforms[rows, :, block.first_sample : block.first_sample + length] = values
        if not block.samples_after:
            columns = (block.t0_s, block.timestamps_s, block.phase_deg, block.truth_m)
            for name, column in zip(_PER_EVENT, columns, strict=True):
                self._extend(name, rows, column)
            self.events = rows.stop

    def finish(self) -> None:
        """Drop a record whose last pieces never came."""
        self._file["waveforms"].resize(self.events, axis=0)

    def has_scale_of(self, block: Block) -> bool:
        """Whether the block's codes can be stored as they are."""
        file = self._file
        return (
            np.can_cast(block.waveforms.dtype, file["waveforms"].dtype)
            and np.array_equal(file["gain_v"], block.gain_v)
            and np.array_equal(file["offset_v"], block.offset_v)
        )

    def _begin(self, block: Block) -> None:
        file, info = self._file, self._info
        file.attrs.update(format=FORMAT, format_version=VERSION, sample_rate_hz=float(info.sample_rate_hz))
        names = [name.replace("\0", " ").encode(errors="replace") for name in info.channels]
        file.create_dataset("channel_names", data=names, dtype=h5py.string_dtype())
        file["gain_v"], file["offset_v"] = np.asarray(block.gain_v, float), np.asarray(block.offset_v, float)
        self._new_waveforms("waveforms", block.waveforms)

    def _new_waveforms(self, name: str, like: Array) -> h5py.Dataset:
        events, channels, samples = self._info.events, len(self._info.channels), self._info.samples
        # Chunks of equal size, since a part-filled one takes its full room on disk.
        length = _even_share(samples, _CHUNK_SAMPLES // channels)
        records = _even_share(events, _CHUNK_SAMPLES // (channels * samples))
        return self._file.create_dataset(
            name,
            (0, channels, samples),
            like.dtype,
            maxshape=(None, channels, samples),
            chunks=(records, channels, length),
        )

    def _turn_to_volts(self) -> None:
        """The format has one gain a channel, so a change of gain is kept by storing volts throughout."""
        file = self._file
        codes, gain_v, offset_v = file["waveforms"], file["gain_v"][()], file["offset_v"][()]
        if codes.dtype == np.float64 and np.all(gain_v == 1) and not offset_v.any():
            return
        volts = self._new_waveforms("volts", gain_v)
        volts.resize(len(codes), axis=0)
        for records, samples in block_spans(len(codes), len(gain_v), self._info.samples, BLOCK_SAMPLES):
            volts[records, :, samples] = codes[records, :, samples] * gain_v[:, None] + offset_v[:, None]
        del file["waveforms"], codes
        file.move("volts", "waveforms")
        file["gain_v"][:], file["offset_v"][:] = 1.0, 0.0

    def _extend(self, name: str, rows: slice, column: Floats | None) -> None:
        """Add to an optional column, which is NaN for the events that lack it."""
        if column is not None and name not in self._file:
            width = column.shape[1:]
            chunks = (_even_share(self._info.events, 4096), *width)
            self._file.create_dataset(
                name, (0, *width), float, maxshape=(None, *width), chunks=chunks, fillvalue=np.nan
            )
        if name in self._file:
            dataset = self._file[name]
            dataset.resize(rows.stop, axis=0)
            if column is not None:
                dataset[rows] = column


def _even_share(total: int, most: int) -> int:
    parts = -(-max(total, 1) // max(most, 1))
    return -(-max(total, 1) // parts)
