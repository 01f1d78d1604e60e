"""A digitizer's blocks to arrival times."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdloc.arrays import Bools, Floats, Ints
from pdloc.capture import Block, Recording
from pdloc.channels import match_channels
from pdloc.columns import Columns
from pdloc.errors import InputError, warn
from pdloc.site import Site
from pdloc.timing.methods import timing_method
from pdloc.timing.records import MIN_SAMPLES, Arrivals, Band, Records, lag_limits_s, quiet_s
from pdloc.timing.slips import settle
from pdloc.timing.specimens import Specimen, choose_specimens
from pdloc.timing.splitting import Margin, Piece, overlapping, split

# Smaller batches suit the processor's cache, but then threads lose more than that waiting for each other in Python.
_TASK_SAMPLES = 1 << 23
_BATCH_SAMPLES = 1 << 21


@dataclass(frozen=True, eq=False, repr=False)
class Measurements(Columns):
    """One row a pulse."""

    time_s: Floats  # (events, antennas) from the trigger, free of cable delays
    sigma_s: Floats
    edge_s: Floats  # as in `Arrivals`
    record: Ints
    timestamp_s: Floats
    phase_deg: Floats
    peak_v: Floats
    detected: Bools  # False for a long record's stand-in when nothing in it stood out
    crowded: Bools  # other pulses followed too closely to be parted from it

    @classmethod
    def of_times(cls, time_s: Floats, sigma_s: float) -> Measurements:
        """From a table, which knows nothing else."""
        count = len(time_s)
        unknown, true = np.full(count, np.nan), np.ones(count, bool)
        return cls(
            time_s,
            np.full(time_s.shape, sigma_s),
            np.nan * time_s,
            np.arange(count),
            unknown,
            unknown,
            unknown,
            true,
            ~true,
        )

    def kept(self) -> Bools:
        """All but the stand-ins of records that have a row already."""
        first = np.zeros(len(self), bool)
        first[np.unique(self.record, return_index=True)[1]] = True
        return np.asarray(self.detected | (first & ~np.isin(self.record, self.record[self.detected])))


@dataclass(frozen=True)
class Timer:
    """Times a site's pulses. With `unknown_delay_s`, the cable delays may be that far off, as in calibration."""

    site: Site
    method: str
    unknown_delay_s: float = 0.0

    def pieces(self, recording: Recording) -> Iterator[Piece]:
        """The recording as independent tasks. What cannot work is refused before any is read."""
        timing_method(self.method)
        info = recording.describe()
        try:
            columns = match_channels(self.site.channels, info.channels, info.name)
        except InputError as error:
            # The missing channel may be in a file that could not be read.
            failures = getattr(recording, "failures", ())
            raise InputError(f"{error} Left out: {failures[0]}" if failures else str(error)) from error
        if info.samples < MIN_SAMPLES:
            raise InputError(
                f"{info.name}: records of {info.samples} samples are too short; {MIN_SAMPLES} are needed."
            )
        try:
            band = Band.of(self.site, info.sample_rate_hz)
        except InputError as error:
            raise InputError(f"{info.name}: {error}") from error
        if band.low_hz * info.samples < info.sample_rate_hz:
            raise InputError(
                f"{info.name}: a record of {info.samples / info.sample_rate_hz:g} s is shorter than one period of "
                f"{band.low_hz:g} Hz, where the site's band starts. band_hz is in hertz, as in [200e6, 2e9]."
            )
        if self.site.band_hz[1] > info.sample_rate_hz / 2:
            warn(
                f"the sample rate cuts the band at {band.high_hz:g} Hz. Pulses above half the rate give wrong "
                "positions unless a filter removed them; if one did, lower band_hz to match."
            )
        blocks = (_select(block, columns) for block in recording.blocks(_TASK_SAMPLES))
        return overlapping(blocks, Margin(quiet_s(band, self._lag_limit_s), self.site.delays_s))

    @property
    def _lag_limit_s(self) -> Floats:
        return lag_limits_s(self.site) + self.unknown_delay_s

    def measure(self, piece: Piece) -> tuple[Measurements, list[Specimen]]:
        block, rate_hz = piece.block, piece.block.sample_rate_hz
        start_s = block.t0_s + block.first_sample / rate_hz - self.site.delays_s
        whole = Records(block.waveforms, rate_hz, start_s, Band.of(self.site, rate_hz), self._lag_limit_s)
        records, found = split(whole, piece.owned)
        rows = found.row
        time_s = sigma_s = edge_s = records.start_s  # empty, unless there are pulses
        if len(rows):
            step = max(1, _BATCH_SAMPLES // records.waveforms[0].size)
            batches = (records.take(slice(start, start + step)) for start in range(0, len(rows), step))
            arrivals = Arrivals.join([timing_method(self.method)(batch) for batch in batches])
            time_s, sigma_s = settle(arrivals, None if self.unknown_delay_s else self.site)
            edge_s = np.where(time_s == arrivals.time_s, arrivals.edge_s, np.nan)

        with np.errstate(invalid="ignore"):
            swing = records.waveforms.max(axis=-1).astype(float) - records.waveforms.min(axis=-1)
        # An event late in a long record is also later than its trigger, and later in the mains cycle.
        late_s = np.nan_to_num(np.fmin.reduce(time_s, axis=1))
        unknown: Floats = np.full(len(block.waveforms), np.nan)
        timestamps_s = unknown if block.timestamps_s is None else block.timestamps_s
        if block.timestamps_s is None and block.first_record == 0 and records is not whole:
            timestamps_s = np.r_[0.0, unknown[1:]]
        phase_deg = (unknown if block.phase_deg is None else block.phase_deg)[rows]
        measured = Measurements(
            time_s=time_s,
            sigma_s=sigma_s.astype(float),
            edge_s=edge_s.astype(float),
            record=block.first_record + rows,
            timestamp_s=timestamps_s[rows] + late_s,
            phase_deg=(phase_deg + 360 * (self.site.mains_hz or 50.0) * late_s) % 360,
            peak_v=np.fmax.reduce(
                np.where(np.isfinite(swing), swing, np.nan) * abs(block.gain_v) / 2, axis=1
            ),
            detected=found.detected,
            crowded=found.crowded,
        )
        return measured, choose_specimens(records, block.gain_v, time_s, sigma_s)


def _select(block: Block, columns: list[int]) -> Block:
    """The site's channels, in its order."""
    if columns == list(range(block.waveforms.shape[1])):
        return block
    return replace(
        block,
        waveforms=block.waveforms[:, columns],
        gain_v=block.gain_v[columns],
        offset_v=block.offset_v[columns],
        t0_s=block.t0_s[:, columns],
    )
