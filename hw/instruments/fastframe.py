"""Tektronix oscilloscopes with FastFrame. Tested against an emulator only."""

import calendar
import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from hw.dates import MONTHS
from hw.instruments.oscilloscope import Batch, Oscilloscope, Segments
from pdloc.base.arrays import Floats
from pdloc.errors import warn

# Device, execution and command errors in the standard event status register. A query error only tells that we
# waited for a reply in vain.
_ERROR_BITS = 0b111000
# Left otherwise, these overwrite frames, repeat the sequence, thin the samples out or send a picture.
_USUAL_SETTINGS = (
    "HORizontal:FASTframe:SEQuence FIRst",
    "ACQuire:SEQuence:MODe NUMACQs",
    "ACQuire:SEQuence:NUMSEQuence 1",
    "DATa:RESample 1",
    "DATa:MODe VECtor",
)
# 20.10.2026.12:10:19.020000000000, or 02 Mar 2000 20:10:54.542 037 272 620.
_DATE = re.compile(r"(\d\d?)[. ](\d\d?|[a-z]{3})[. ](\d{4})[. ](\d\d?):(\d\d):(\d\d)\.([\d .]{1,30})", re.I)


class FastFrame(Oscilloscope):
    """The 4, 5 and 6 Series MSO, and the DPO5000, 7000 and 70000 families, whose commands differ a little."""

    FORMAT = "tektronix-fastframe"
    IDENTITY = re.compile(r"TEKTRONIX, *(MSO[456]\d(?!\d)|LPD6\d|(DPO|MSO|DSA)[57]\d{3})", re.I)

    @property
    def _is_series_mso(self) -> bool:
        return not re.search(r"\d{4}", self._model)

    def _switch(self, number: int) -> str:
        return f"DISplay:GLObal:CH{number}:STATE" if self._is_series_mso else f"SELect:CH{number}"

    def _prepare(self) -> list[int]:
        link = self._link
        link.write(
            "*CLS",
            "HEADer OFF",
            "ACQuire:STATE OFF",
            "ACQuire:MODe SAMple",
            "ACQuire:STOPAfter SEQuence",
            "TRIGger:A:MODe NORMal",
            "HORizontal:FASTframe:STATE ON",
            "HORizontal:FASTframe:SUMFrame" + (":STATE OFF" if self._is_series_mso else " NONe"),
        )
        self._check("the settings")
        link.write(*_USUAL_SETTINGS, *([] if self._is_series_mso else ["ACQuire:SAMPlingmode RT"]))
        # No model has them all, and one that lacks a setting cannot have it wrong.
        self._errors()
        # An MSO58 has eight inputs.
        inputs = min(int(self._model[4]), 8) if self._is_series_mso else 4
        return [number for number in range(1, inputs + 1) if link.number(f"{self._switch(number)}?")]

    def _apply(self, inputs: Sequence[int], samples: int | None, sample_rate_hz: float | None) -> None:
        commands = [f"{self._switch(number)} ON" for number in inputs]
        if samples or sample_rate_hz:
            commands.append("HORizontal:MODe MANual")
        if sample_rate_hz:
            commands.append(f"HORizontal:MODe:SAMPLERate {sample_rate_hz:.10E}")
        if samples:
            commands.append(f"HORizontal:MODe:RECOrdlength {samples:d}")
        self._link.write("ACQuire:STATE OFF", *commands)

    def _timebase(self) -> tuple[float, float]:
        return self._link.number("HORizontal:MODe:RECOrdlength?"), self._link.number(
            "HORizontal:MODe:SAMPLERate?"
        )

    def _start(self, segments: int) -> int:
        granted = self._link.number(f"HORizontal:FASTframe:COUNt {segments}", "HORizontal:FASTframe:COUNt?")
        self._link.write("ACQuire:STATE ON")
        return int(granted)

    def _finished(self) -> bool:
        # *OPC? would block the instrument for as long as no trigger comes.
        return not self._link.number("ACQuire:STATE?")

    def _stop(self) -> None:
        self._link.write("ACQuire:STATE OFF")

    def _errors(self) -> str:
        return self._link.query("ALLEv?") if int(self._link.number("*ESR?")) & _ERROR_BITS else ""

    def _fetch(self, segments: int) -> Batch:
        link, samples = self._link, self._info.samples
        if link.number("HORizontal:MODe:RECOrdlength?") != samples:
            raise link.fault("changed its record length during the recording")
        if (held := link.number("ACQuire:NUMFRAMESACQuired?")) < segments:
            raise link.fault(f"was stopped after {held:g} of {segments} frames")
        channels: list[Segments] = []
        for number in self._inputs:
            # The window outlasts a session, and a stale one would silently cut the records short.
            window = (
                f"DATa:SOUrce CH{number}",
                "DATa:ENCdg RIBinary",
                "WFMOutpre:BYT_Nr 2",
                "DATa:STARt 1",
                f"DATa:STOP {samples}",
                "DATa:FRAMESTARt 1",
                f"DATa:FRAMESTOP {segments}",
            )
            # The Series MSO lists the offsets of the source just chosen.
            zeros_s = self._frame_zeros(number, segments, *window)
            interval_s, trigger_point, gain_v, zero_code, zero_v = (
                link.number(f"WFMOutpre:{name}?") for name in ("XINcr", "PT_Off", "YMUlt", "YOFf", "YZEro")
            )
            self._check("the transfer's settings")
            codes = np.frombuffer(link.data("CURVe?", 2 * segments * samples), ">i2").reshape(
                segments, samples
            )
            t0_s = zeros_s - trigger_point * interval_s
            channels.append(Segments(codes, interval_s, gain_v, zero_v - zero_code * gain_v, t0_s))
        return self._dated(channels, segments)

    def _frame_list(self, what: str, number: int, segments: int, *commands: str) -> list[str]:
        """The values of a reply such as "1: 2.5E-9","2: 3.1E-9"."""
        query = f"HORizontal:FASTframe:{what}:ALL" + (
            "?" if self._is_series_mso else f":CH{number}? 1,{segments}"
        )
        values = re.findall(r'"\s*(?:\d+: )?\s*([^"]*?)\s*"', self._link.query(*commands, query))
        if len(values) < segments:
            raise self._link.fault(f"lists {len(values)} of {segments} frames for {query}")
        return values[:segments]

    def _frame_zeros(self, number: int, segments: int, *commands: str) -> Floats:
        values = self._frame_list("XZEro", number, segments, *commands)
        try:
            return np.array(values, float)
        except ValueError:
            raise self._link.fault(
                f"lists frame offsets such as {values[0]!r:.40}, which are not numbers"
            ) from None

    def _dated(self, channels: list[Segments], segments: int) -> Batch:
        stamps = self._frame_list("TIMEStamp", self._inputs[0], segments)
        dates_s = [date_s for date_s in map(_calendar_s, stamps) if date_s is not None]
        if len(dates_s) < segments:
            warn(
                f"{self._link.resource}: trigger times such as {stamps[0]!r:.60} are not understood, nor "
                "kept."
            )
            return Batch(channels, np.full(segments, np.nan))
        return Batch(channels, np.array([float(date_s - dates_s[0]) for date_s in dates_s]), dates_s[0])


def _calendar_s(stamp: str) -> Fraction | None:
    if not (match := _DATE.fullmatch(stamp)):
        return None
    day, month, year, hour, minute, second, decimals = match.groups()
    try:
        number = int(month) if month.isdigit() else MONTHS.index(month.lower()) + 1
        whole_s = calendar.timegm((int(year), number, int(day), int(hour), int(minute), int(second)))
    except ValueError:
        return None
    return whole_s + Fraction("0." + re.sub(r"\D", "", decimals))
