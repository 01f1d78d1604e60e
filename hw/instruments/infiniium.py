"""Keysight Infiniium in segmented mode. Tested against an emulator only."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hw.instruments.link import UnansweredError
from hw.instruments.oscilloscope import Batch, Oscilloscope, Segments
from hw.joining import LENGTH_SLACK
from hw.limits import MAX_BATCH_SAMPLES
from pdloc.base.arrays import Array, Floats
from pdloc.errors import warn

_QUEUE_LENGTH = 30
# The code that stands where no sample was taken.
_HOLE = 31232
# Segments' origins differ by a sample at most, so a list further off than this holds something else.
_NEAR_S = 1e-6
_OUT_OF_RANGE = "-222"
# These only tell that we waited for a reply in vain.
_QUERY_ERRORS = ("-410", "-420")


class Infiniium(Oscilloscope):
    """Fetches a segment at a time: the transfer of all at once is reported to fail on some models."""

    FORMAT = "keysight-infiniium"
    # InfiniiVision models (DSO-X 3034T) have four digits from 1000 to 7999, and speak another dialect.
    IDENTITY = re.compile(
        r"(KEYSIGHT|AGILENT)[^,]*, *(?![DM]SO-?X? ?[1-7]\d{3}\D|EDU|HD3)([DM]S[OA]|[EMU]XR|N89)", re.I
    )
    _lists_origins = True

    def _prepare(self) -> list[int]:
        self._link.write(
            "*CLS",
            ":SYSTem:HEADer OFF",
            ":STOP",
            ":ACQuire:MODE SEGMented",
            ":ACQuire:INTerpolate 0",
            ":TRIGger:SWEep TRIGgered",
            ":WAVeform:FORMat WORD",
            ":WAVeform:BYTeorder LSBFirst",
            ":WAVeform:STReaming OFF",
            ":WAVeform:SEGMented:ALL OFF",
        )
        inputs = range(1, 9 if re.fullmatch(r"[EM]XR\d\d8\w?", self._model) else 5)
        return [number for number in inputs if self._link.number(f":CHANnel{number}:DISPlay?")]

    def _apply(self, inputs: Sequence[int], samples: int | None, sample_rate_hz: float | None) -> None:
        commands = [f":CHANnel{number}:DISPlay ON" for number in inputs]
        if sample_rate_hz:
            commands.append(f":ACQuire:SRATe:ANALog {sample_rate_hz:.10E}")
        if samples:
            commands.append(f":ACQuire:POINts:ANALog {samples:d}")
        self._link.write(":STOP", *commands)

    def _timebase(self) -> tuple[float, float]:
        return self._link.number(":ACQuire:POINts:ANALog?"), self._link.number(":ACQuire:SRATe:ANALog?")

    def _start(self, segments: int) -> int:
        while True:
            granted = int(
                self._link.number(f":ACQuire:SEGMented:COUNt {segments}", ":ACQuire:SEGMented:COUNt?")
            )
            if not (errors := self._errors()):
                break
            if segments == 1 or not errors.startswith(_OUT_OF_RANGE):
                raise self._link.fault(f"reported an error in arming: {errors:.300}")
            # Too many for its memory. It has taken its largest count, or kept an older one.
            segments = granted if segments // 2 < granted < segments else segments // 2
        # Reading the "acquisition done" flag clears what an earlier run left in it.
        self._finished()
        self._link.write(":SINGle")
        return granted

    def _finished(self) -> bool:
        return bool(self._link.number(":ADER?"))

    def _stop(self) -> None:
        self._link.write(":STOP")

    def _errors(self) -> str:
        errors = []
        for _ in range(_QUEUE_LENGTH):
            if re.match(r"\+?0\b", reply := self._link.query(":SYSTem:ERRor? STRing")):
                break
            if not reply.startswith(_QUERY_ERRORS):
                errors.append(reply)
        return "; ".join(errors)

    def _fetch(self, segments: int) -> Batch:
        channels = [self._channel(number, segments) for number in self._inputs]
        tags_s = np.array(
            [self._link.number(_select(index), ":WAVeform:SEGMented:TTAG?") for index in range(segments)]
        )
        holed = np.any([(channel.codes == _HOLE).any(axis=1) for channel in channels], axis=0)
        if holed.all():
            raise self._link.fault(f"sent holes (code {_HOLE}) in place of samples in every event of a batch")
        if holed.any():
            warn(
                f"{self._link.resource}: events with holes (code {_HOLE}) in place of samples are left out, "
                "and others are recorded instead."
            )
        channels = [replace(one, codes=one.codes[~holed], t0_s=one.t0_s[~holed]) for one in channels]
        tags_s -= tags_s[~holed][0]
        return Batch(channels, tags_s[~holed], span_s=float(tags_s[-1]))

    def _channel(self, number: int, segments: int) -> Segments:
        link = self._link
        # Any other view sends only what is on the screen.
        held = link.number(
            f":WAVeform:SOURce CHANnel{number}", ":WAVeform:VIEW ALL", ":WAVeform:SEGMented:COUNt?"
        )
        if held < segments:
            raise link.fault(f"holds {held:g} of {segments} segments on CH{number}")
        rows: list[Array] = []
        origins_s = []
        for index in range(segments):
            origins_s.append(link.number(_select(index), ":WAVeform:XORigin?"))
            points, where = int(link.number(":WAVeform:POINts?")), f"segment {index + 1} of CH{number}"
            if points < self._asked_samples:
                raise link.fault(
                    f"holds {points:,} of the {self._asked_samples:,} samples asked for in {where}"
                )
            if points > 2 * MAX_BATCH_SAMPLES // segments or (
                rows and abs(points - len(rows[0])) > LENGTH_SLACK
            ):
                raise link.fault(f"reports {points:,} samples in {where}")
            rows.append(np.frombuffer(link.data(":WAVeform:DATA?", 2 * points), "<i2"))
        spans = [_without_outer_holes(row, self._asked_samples) for row in rows]
        samples = min(span.stop - span.start for span in spans)
        interval_s = link.number(":WAVeform:XINCrement?")
        return Segments(
            np.stack([row[span][:samples] for row, span in zip(rows, spans, strict=True)]),
            interval_s,
            link.number(":WAVeform:YINCrement?"),
            link.number(":WAVeform:YORigin?"),
            self._own_origins(np.array(origins_s)) + interval_s * np.array([span.start for span in spans]),
        )

    def _own_origins(self, origins_s: Floats) -> Floats:
        """Triggers fall anywhere between samples, so equal origins mean that XORigin? ignores the segment."""
        if len(origins_s) == 1 or np.ptp(origins_s) or not self._lists_origins:
            return origins_s
        with suppress(UnansweredError):
            reply = self._link.query(":WAVeform:SEGMented:XLISt? RELXorigin")
            with suppress(ValueError):
                listed_s = np.array(reply.strip('",').split(","), float)[: len(origins_s)]
                if len(listed_s) == len(origins_s) and np.allclose(listed_s, origins_s, rtol=0, atol=_NEAR_S):
                    return listed_s
        # What is lost is common to all channels, so it changes no time difference.
        self._lists_origins = False
        return origins_s


def _without_outer_holes(codes: Array, fewest: int) -> slice:
    """The part of a record between the holes at its ends, or all of it if that part is too short."""
    taken = codes != _HOLE
    if taken.sum() < fewest:
        return slice(0, len(codes))
    return slice(int(taken.argmax()), len(codes) - int(taken[::-1].argmax()))


def _select(index: int) -> str:
    return f":ACQuire:SEGMented:INDex {index + 1}"
