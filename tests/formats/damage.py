"""Seeded damage, for the tests of every parser."""

import struct

import numpy as np


def mutations(content, rng, count):
    """Cuts, changed bytes, absurd numbers and dropped spans, mostly within the headers."""
    absurd = [struct.pack("<I", value) for value in (0, 1, 2**31 - 1, 2**31, 2**32 - 1, 2**24)]
    absurd += [struct.pack("<d", value) for value in (np.nan, np.inf, 1e308, -1e-320)]
    absurd += [b"9" * 30, b"e999", b"nan", b"-", b"\n", b",", b'"', b":", b"0"]
    for _ in range(count):
        data = bytearray(content)
        for _ in range(rng.integers(1, 4)):
            at = int(rng.integers(min(len(data), rng.choice([200, 1000, 10**6])) + 1))
            patch = absurd[rng.integers(len(absurd))]
            match rng.integers(9):
                case 0:
                    del data[at:]
                case 1:
                    del data[at : at + rng.integers(1, 40)]
                case 2:
                    data[at:at] = patch
                case 3 | 4 | 5:
                    data[at : at + 1] = rng.bytes(1)
                case _:
                    data[at & ~1 : (at & ~1) + len(patch)] = patch
        yield data
