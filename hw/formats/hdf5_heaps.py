"""A check of the heaps in which HDF5 keeps strings: the library loops for ever on some damaged ones."""

import re
from pathlib import Path

from hw.formats.binary import BinaryFile, open_binary
from hw.traces import damaged

_SIGNATURE = re.compile(rb"GCOL\x01\0\0\0")
_HEADER_BYTES = 16
# Names and settings are written before the samples or after them, so only a file's ends are searched.
_END_BYTES = 1 << 20


def check_heaps(path: Path) -> None:
    with open_binary(path) as file:
        for start in {0, max(0, file.size - _END_BYTES)}:
            for signature in _SIGNATURE.finditer(file.read_some(start, _END_BYTES)):
                _walk(file, start + signature.start())


def _walk(file: BinaryFile, start: int) -> None:
    """Each object must move on through the heap. Object 0, the free space, counts its own header."""
    (length,) = file.unpack("<Q", start + 8, "a heap of strings")
    file.require(start, length, "a heap of strings")
    offset = _HEADER_BYTES
    while offset + _HEADER_BYTES <= length:
        index, size = file.unpack("<H6xQ", start + offset, "a heap of strings")
        step = _HEADER_BYTES + size + -size % 8 if index else size
        if not _HEADER_BYTES <= step <= length - offset:
            raise damaged(file.path, f"the heap of strings at byte {start:,} is inconsistent")
        offset += step
