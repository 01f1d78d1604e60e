"""The variables in a MATLAB file of version 4: plain matrices, each behind a short header."""

import re
import struct

import numpy as np

from hw.formats.matlab5 import Variables, shaped, text_rows
from hw.limits import MAX_VARIABLES

_HEADER_BYTES = 20
_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_NUMBERS, _TEXT, _SPARSE = range(3)
_NAME = re.compile(rb"([A-Za-z_][ -~]{0,254})\0+")


def detects(head: bytes) -> bool:
    # There is no signature, so the first header must make sense.
    try:
        _header(head, 0)
    except (struct.error, ValueError):
        return False
    return True


def variables(content: bytes) -> Variables:
    found, offset = Variables({}, {}), 0
    for _ in range(MAX_VARIABLES):
        name, dtype, kind, sizes, is_complex, start = _header(content, offset)
        count = sizes[0] * sizes[1]
        offset = start + count * np.dtype(dtype).itemsize * (1 + is_complex)
        if offset > len(content):
            raise ValueError("cut off")
        values = np.frombuffer(content, dtype, count, start)
        if kind == _NUMBERS:
            found.numbers[name] = shaped(values, sizes, is_complex)
        elif kind == _TEXT:
            found.texts[name] = text_rows(values, sizes[0])
        if offset == len(content):
            return found
    raise ValueError("too many variables")


def _header(content: bytes, offset: int) -> tuple[str, str, int, list[int], bool, int]:
    """A variable's name, type, kind and shape, whether it is complex, and where its values start."""
    # The type's decimal digits are the byte order, a zero, the type of number and the kind of matrix.
    order, base = ("<", 0) if struct.unpack_from("<I", content, offset)[0] < 1000 else (">", 1000)
    code, rows, columns, imaginary, letters = struct.unpack_from(order + "5I", content, offset)
    number, kind = divmod(code - base, 10)
    start = offset + _HEADER_BYTES + letters
    name = _NAME.fullmatch(content, offset + _HEADER_BYTES, start)
    if not name or not 0 <= number < len(_TYPES) or kind > _SPARSE or imaginary > 1:
        raise ValueError("not a variable")
    return name[1].decode(), order + _TYPES[number], kind, [rows, columns], bool(imaginary), start
