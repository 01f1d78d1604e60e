"""What all oscilloscopes share: settings read back, and batches of segments armed, awaited and fetched."""

import math
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction

import numpy as np

from hw import dates
from hw.digitizer import Acquisition, Digitizer, block_spans
from hw.instruments.batch_clock import BatchClock
from hw.instruments.link import Link
from hw.joining import LENGTH_SLACK
from hw.limits import MAX_BATCH_SAMPLES, check_size
from hw.traces import rate_of
from pdloc.base.arrays import Array, Floats
from pdloc.base.channels import channel_key
from pdloc.errors import InputError, InstrumentError
from pdloc.model.capture import BLOCK_SAMPLES, Block, CaptureInfo

_MAX_INPUTS = 8
_LONGEST_POLL_S = 0.2


@dataclass(frozen=True)
class Segments:
    """One channel's share of a batch: `codes` is (segments, samples), and `t0_s` is (segments,)."""

    codes: Array
    interval_s: float
    gain_v: float
    offset_v: float
    t0_s: Floats


@dataclass(frozen=True)
class Batch:
    """`triggers_s` count from the batch's first trigger, which the instrument may also date.

    If it does not, `span_s` is the time from there to the trigger that ended the batch.
    """

    channels: list[Segments]
    triggers_s: Floats
    first_trigger_s: Fraction | None = None
    span_s: float | None = None


class Oscilloscope(Digitizer):
    """A live oscilloscope. Its trigger and vertical settings are the user's, made on the front panel."""

    FORMAT: str

    def __init__(self, link: Link, model: str, batch: int, timeout_s: float) -> None:
        self._link, self._model, self._batch, self._timeout_s = link, model, batch, timeout_s
        self._armed, self._armed_at_s, self._asked_samples = 0, 0.0, 0
        link.read_errors = self._errors
        self._inputs = self._prepare()
        self._info = self._read_back(batch)

    @abstractmethod
    def _prepare(self) -> list[int]:
        """Stop, choose segmented sampling, and return the inputs that are switched on."""

    @abstractmethod
    def _apply(self, inputs: Sequence[int], samples: int | None, sample_rate_hz: float | None) -> None:
        """Switch inputs on, and set what is not None."""

    @abstractmethod
    def _timebase(self) -> tuple[float, float]:
        """The record length and sample rate in force."""

    @abstractmethod
    def _start(self, segments: int) -> int:
        """Arm for so many triggers, and return how many the instrument will take."""

    @abstractmethod
    def _finished(self) -> bool: ...

    @abstractmethod
    def _stop(self) -> None: ...

    @abstractmethod
    def _fetch(self, segments: int) -> Batch: ...

    @abstractmethod
    def _errors(self) -> str:
        """Empty the error queue, and return what was in it."""

    def describe(self) -> CaptureInfo:
        """The settings in force. The first batch corrects them, where the instrument adds a few samples."""
        return self._info

    def configure(self, acquisition: Acquisition) -> None:
        name, rate_hz = self._link.resource, acquisition.sample_rate_hz
        inputs = self._inputs if acquisition.channels is None else self._input_numbers(acquisition.channels)
        events = self._info.events if acquisition.events is None else acquisition.events
        for what, value in (("events", events), ("samples", acquisition.samples), ("sample rate", rate_hz)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name}: the {what} must be above 0, not {value}.")
        check_size(name, events, max(len(inputs), 1), acquisition.samples or 1)
        self._disarm()
        self._apply(inputs, acquisition.samples, rate_hz)
        self._check("the settings")
        self._inputs = inputs
        self._info = info = self._read_back(events)
        for what, asked, got in (
            ("sample rate", rate_hz, info.sample_rate_hz),
            ("number of samples", acquisition.samples, info.samples),
        ):
            if asked is not None and not math.isclose(asked, got, rel_tol=1e-6):
                raise InputError(
                    f"{name}: cannot give a {what} of {asked:.10g}; ask for its nearest, {got:.10g}."
                )

    def arm(self) -> None:
        if not self._armed:
            self._arm(self._info.events)

    def blocks(self, max_samples: int = BLOCK_SAMPLES) -> Iterator[Block]:
        done, origin_s, clock = 0, None, BatchClock()
        while done < self._info.events:
            if not self._armed:
                self._arm(self._info.events - done)
            count = self._await_triggers()
            finished_s = time.perf_counter()
            batch = self._fetch(count)
            self._check("the transfer")
            count, shift_s = len(batch.triggers_s), math.nan
            if batch.span_s is not None:
                shift_s = clock.place(self._armed_at_s, finished_s, batch.span_s)
            elif batch.first_trigger_s is not None:
                origin_s = origin_s if done else batch.first_trigger_s
                shift_s = shift_s if origin_s is None else float(batch.first_trigger_s - origin_s)
            whole = self._as_block(batch, done)
            if not done:
                # An instrument that does not date its triggers is dated by this computer.
                now = datetime.now().astimezone().isoformat(timespec="seconds")
                self._info = replace(self._info, started_at=dates.from_calendar(batch.first_trigger_s) or now)
            for records, samples in block_spans(count, len(self._inputs), self._info.samples, max_samples):
                yield replace(
                    whole,
                    waveforms=whole.waveforms[records, :, samples],
                    t0_s=whole.t0_s[records],
                    first_record=done + records.start,
                    first_sample=samples.start,
                    samples_after=self._info.samples - samples.stop,
                    timestamps_s=batch.triggers_s[records] + shift_s,
                )
            done += count

    def close(self) -> None:
        with suppress(InstrumentError):
            self._disarm()
        self._link.close()

    def _check(self, what: str) -> None:
        if errors := self._errors():
            raise self._link.fault(f"reported an error in {what}: {errors:.300}")

    def _input_numbers(self, names: Sequence[str]) -> list[int]:
        """Only these numbers, and never the user's text, go into commands."""
        known = {str(number): number for number in range(1, _MAX_INPUTS + 1)}
        numbers = [known.get(channel_key(name), 0) for name in names]
        if not numbers or 0 in numbers or len(set(numbers)) < len(numbers):
            raise InputError(
                f"{self._link.resource}: cannot record the channels {', '.join(names)!r:.80}; "
                f"name each once, from CH1 to CH{_MAX_INPUTS}."
            )
        return numbers

    def _read_back(self, events: int) -> CaptureInfo:
        samples, rate_hz = self._timebase()
        self._check("the settings")
        if samples < 1 or rate_hz <= 0:
            raise self._link.fault(f"reports {samples:g} samples at {rate_hz:g} Hz")
        self._asked_samples = int(samples)
        channels = tuple(f"CH{number}" for number in self._inputs)
        return CaptureInfo(self._link.resource, self.FORMAT, channels, events, int(samples), rate_hz)

    def _arm(self, wanted: int) -> None:
        info = self._info
        if not self._inputs:
            raise InputError(f"{info.name}: has no channel switched on; name some with --channels.")
        if not (room := MAX_BATCH_SAMPLES // (len(self._inputs) * info.samples)):
            raise InputError(
                f"{info.name}: one event would have over {MAX_BATCH_SAMPLES:,} samples, the limit; "
                "lower --samples."
            )
        # Set first, so that an interruption here still stops the instrument.
        self._armed, self._armed_at_s = min(wanted, self._batch, room), time.perf_counter()
        self._armed = min(self._armed, self._start(self._armed))
        if self._armed < 1:
            raise self._link.fault("has no room for a segment")

    def _disarm(self) -> None:
        if self._armed:
            self._armed = 0
            self._stop()

    def _await_triggers(self) -> int:
        deadline, pause_s = time.monotonic() + self._timeout_s, 0.001
        while not self._finished():
            if time.monotonic() > deadline:
                count = self._armed
                self._disarm()
                self._check("arming")
                raise InstrumentError(
                    f"{self._info.name}: {count} triggers did not come within {self._timeout_s:g} s; "
                    "check the trigger's source and level, or raise --timeout, or lower --batch."
                )
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_POLL_S)
        count, self._armed = self._armed, 0
        self._check("the acquisition")
        return count

    def _as_block(self, batch: Batch, done: int) -> Block:
        """A whole batch, checked against those before it."""
        intervals_s = np.array([channel.interval_s for channel in batch.channels])
        samples = min(channel.codes.shape[1] for channel in batch.channels)
        if not done and intervals_s[0] > 0:
            self._info = replace(self._info, samples=samples, sample_rate_hz=rate_of(intervals_s[0]))
        info = self._info
        if (
            not np.allclose(intervals_s * info.sample_rate_hz, 1, rtol=1e-6)
            or abs(samples - info.samples) > LENGTH_SLACK
        ):
            raise self._link.fault("changed its sample rate or record length during the recording")
        return Block(
            np.stack([_fit_length(channel.codes, info.samples) for channel in batch.channels], 1).astype(
                np.int16
            ),
            info.sample_rate_hz,
            np.array([channel.gain_v for channel in batch.channels]),
            np.array([channel.offset_v for channel in batch.channels]),
            np.stack([channel.t0_s for channel in batch.channels], axis=1),
        )


def _fit_length(codes: Array, samples: int) -> Array:
    """Records cut to length, or lengthened by repeating their last sample."""
    return np.pad(codes[:, :samples], ((0, 0), (0, max(0, samples - codes.shape[1]))), "edge")
