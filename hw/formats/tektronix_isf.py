"""Tektronix .isf: a waveform's preamble and curve, as the instrument would send them."""

import re
from pathlib import Path

import numpy as np

from hw.formats.binary import BinaryFile, open_binary, record_source
from hw.joining import join_waveforms
from hw.limits import MAX_CHANNELS, check_size
from hw.traces import Layout, Traces, damaged, not_sampled, rate_of, warn_not_sampled
from pdloc.errors import InputError

_PREAMBLE_BYTES = 1 << 14
_START = re.compile(rb"[\s;]*:?(?:WFM\w*:)?(?:BYT_N|NR_P|BIT_N|WFI|ENC|PT_F|XIN)\w* [^;]*;", re.I)
_CURVE = re.compile(rb"(?:^|[;:])CURVE? *(?:#([1-9])|[-+\d])", re.I)
_SETTING = re.compile(r'(?:^|[;:])\s*(\w+) +("[^"]*"|[^;]*)')
# Any spelling from these short forms to the long ones is allowed.
_KEYS = (
    "BYT_N",
    "BYT_O",
    "BN_F",
    "NR_P",
    "NR_FR",
    "PT_F",
    "PT_OF",
    "WFI",
    "XIN",
    "XZE",
    "XUN",
    "YMU",
    "YOF",
    "YZE",
)


def detects(head: bytes) -> bool:
    return _START.match(head) is not None


def read(path: Path, layout: Layout) -> Traces:
    parts, skipped = [], []
    with open_binary(path) as file:
        offset = 0
        while detects(file.read_some(offset, _PREAMBLE_BYTES)):
            settings, start, length = _preamble(file, offset)
            if kind := _other_kind(settings):
                skipped.append(kind)
            elif not length:
                skipped.append("an empty curve")
            else:
                parts.append(_curve(path, settings, start, length))
            check_size(path, 1, min(len(parts) + len(skipped), MAX_CHANNELS + 1), 1)
            offset = start + length
        file.warn_of_rest(offset)
    if not parts:
        raise not_sampled(path, skipped[0])
    warn_not_sampled(path, skipped)
    return join_waveforms(parts)


def _preamble(file: BinaryFile, offset: int) -> tuple[dict[str, str], int, int]:
    """A curve's settings by short key, and the start and length of its samples."""
    head = file.read_some(offset, _PREAMBLE_BYTES)
    if (curve := _CURVE.search(head)) is None:
        raise damaged(file.path, f"no :CURVE follows the preamble at byte {offset:,}")
    if not curve[1]:
        raise InputError(f"{file.path}: its curve is text; save it with DATa:ENCdg RIBinary, or as CSV.")
    digits = file.read(offset + curve.end(), int(curve[1]), "the curve's length")
    if not digits.isdigit():
        raise damaged(file.path, f"the curve's length reads {digits!r}")
    start = offset + curve.end() + len(digits)
    file.require(start, int(digits), "the samples")
    settings = {}
    for word, value in _SETTING.findall(head[: curve.start()].decode("latin-1")):
        # PT_O is short for PT_OFF, but begins PT_ORDER too.
        word = "PT_OFF" if word.upper() == "PT_O" else word.upper()
        settings[next((key for key in _KEYS if word.startswith(key)), word)] = value.strip('" ')
    return settings, start, int(digits)


def _other_kind(settings: dict[str, str]) -> str | None:
    if settings.get("PT_F", "").upper().startswith("ENV"):
        return "a peak-detect or envelope record"
    if re.match(r"d\d|dig|ch\d+_d", settings.get("WFI", ""), re.I):
        return "a digital record"
    return "a spectrum" if settings.get("XUN", "").lower() == "hz" else None


def _curve(path: Path, settings: dict[str, str], start: int, length: int) -> Traces:
    def number(key: str, default: str = "") -> float:
        try:
            return float(settings.get(key, default))
        except ValueError:
            raise damaged(path, f"its preamble has no number for {key}") from None

    kind = {"RI": "i", "RP": "u", "FP": "f"}.get(settings.get("BN_F", "RI").upper())
    order = {"MSB": ">", "LSB": "<"}.get(settings.get("BYT_O", "MSB").upper())
    width, frames = number("BYT_N"), max(1.0, number("NR_FR", "1"))
    if not kind or not order or width not in ((4, 8) if kind == "f" else (1, 2, 4)):
        raise damaged(path, "its preamble gives no known type of sample (BN_FMT, BYT_NR, BYT_OR)")
    points = length / width / frames
    if not points.is_integer() or not frames.is_integer() or points < number("NR_P", "0") / frames:
        raise damaged(
            path, f"its curve of {length:,} bytes does not hold the points that its preamble declares"
        )
    check_size(path, int(frames), 1, int(points))
    starts = range(start, start + length, length // int(frames))
    source = re.match(r"ch\d+|ref\d+|math\d*", settings.get("WFI", ""), re.I)
    return Traces(
        files=(path,),
        format="tektronix-isf",
        channels=(source[0].upper() if source else "",),
        events=int(frames),
        samples=int(points),
        sample_rate_hz=rate_of(number("XIN")),
        source=record_source(path, np.dtype(f"{order}{kind}{int(width)}"), starts),
        gain_v=number("YMU"),
        offset_v=number("YZE") - number("YOF") * number("YMU"),
        t0_s=number("XZE") - number("PT_OF", "0") * number("XIN"),
    )
