"""Type names and small array operations, shared by the numerical code."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

# Called with the work done so far and the total, which may be unknown.
Progress: TypeAlias = Callable[[float, float | None], None]


def median_where(values: Floats, used: Bools, otherwise: float = 0) -> Floats:
    """(..., 1) medians of the values in use, or `otherwise`. NumPy's own is slow on many short rows."""
    ordered, counts = np.sort(np.where(used, values, np.inf), axis=-1), used.sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, middle, -1) for middle in ((counts - 1) // 2, counts // 2))
    return np.where(counts > 0, (low + high) / 2, otherwise)


def unit_rows(vectors: Floats) -> Floats:
    """(..., dimensions) vectors scaled to a length of 1. Zero stays zero."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def computable(waveforms: Array) -> Array:
    """Contiguous, in the machine's byte order, and of a type that NumPy's transforms take."""
    dtype = waveforms.dtype.newbyteorder("=")
    if dtype.kind == "f":
        dtype = np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.ascontiguousarray(waveforms, dtype)
