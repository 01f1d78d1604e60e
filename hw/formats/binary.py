"""Binary files, read with every length checked against the file's own."""

import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hw.traces import Fetch, Opener, damaged
from pdloc.base.arrays import Array
from pdloc.base.textfile import unreadable
from pdloc.errors import warn

# Instruments may put a checksum and a few notes behind the samples.
_TRAILER_BYTES = 4096


class BinaryFile:
    """An open file. `what` names the part being read, for errors."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self._stream = path, stream
        self.size = os.fstat(stream.fileno()).st_size

    def require(self, offset: int, length: int, what: str) -> None:
        if offset < 0 or length < 0 or offset + length > self.size:
            raise damaged(
                self.path, f"{what} should span bytes {offset:,} to {offset + length:,} of its {self.size:,}"
            )

    def warn_of_rest(self, end: int) -> None:
        """Tell of more than a trailer after `end`, where the headers say that the waveforms stop."""
        if self.size - end > min(end // 2, _TRAILER_BYTES):
            warn(
                f"{self.path}: its headers describe only {end:,} of its {self.size:,} bytes, and the rest "
                "is not read; if waveforms are missing, save it again."
            )

    def read(self, offset: int, length: int, what: str) -> bytes:
        self.require(offset, length, what)
        self._stream.seek(offset)
        if len(data := self._stream.read(length)) < length:
            raise damaged(self.path, "it shrank while it was being read")
        return data

    def read_some(self, offset: int, most: int) -> bytes:
        self._stream.seek(offset)
        return self._stream.read(most)

    def unpack(self, layout: str, offset: int, what: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.read(offset, struct.calcsize(layout), what))

    def table(self, row: np.dtype[Any], offset: int, rows: int, what: str) -> Array:
        return np.frombuffer(self.read(offset, rows * row.itemsize, what), row)


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryFile]:
    try:
        with path.open("rb") as stream:
            yield BinaryFile(path, stream)
    except OSError as error:
        raise unreadable(path, error) from error


def padded_text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def record_source(
    path: Path, dtype: np.dtype[Any], starts: Sequence[int], channels: int = 1, lead_bytes: int = 0
) -> Opener:
    """Records that begin at byte `starts`. Each instant holds `lead_bytes` to skip, then every channel."""
    instant = np.dtype({"names": ["values"], "formats": [(dtype, (channels,))], "offsets": [lead_bytes]})

    @contextmanager
    def source() -> Iterator[Fetch]:
        with open_binary(path) as file:

            def fetch(records: slice, samples: slice) -> Array:
                skip, length = samples.start * instant.itemsize, samples.stop - samples.start
                try:
                    pieces = [
                        file.read(start + skip, length * instant.itemsize, "the samples")
                        for start in starts[records]
                    ]
                except OSError as error:
                    raise unreadable(path, error) from error
                values = np.frombuffer(bytearray().join(pieces), instant)["values"]
                return values.reshape(-1, length, channels).transpose(0, 2, 1)

            yield fetch

    return source
