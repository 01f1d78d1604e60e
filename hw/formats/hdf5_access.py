"""Guarded access to HDF5 files, which can point at other files and declare data that they do not hold."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hw.finding import natural_order
from hw.formats.axes import take
from hw.limits import MAX_CHUNK_BYTES, MAX_TRACES
from hw.traces import Fetch, Opener, damaged
from pdloc.base.arrays import Array, Floats
from pdloc.errors import InputError

# h5py reports a damaged file as any of these.
_H5PY_ERRORS = (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError, AttributeError)
_CACHE_BYTES = 256 << 20
# gzip packs at most 1032 bytes into one. The allowance is for small files with unwritten parts.
_MAX_PACKING, _UNWRITTEN_BYTES = 1100, 1 << 30


@contextmanager
def translating_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BlockingIOError as error:
        raise InputError(
            f"{path}: another program is writing it; try again when that has finished."
        ) from error
    except _H5PY_ERRORS as error:
        raise damaged(path, f"HDF5 reports {' '.join(str(error).split()):.200}") from error


@contextmanager
def opened(path: Path, cache_bytes: int = 1 << 20) -> Iterator[h5py.File]:
    """The file, checked to have no link to another, with h5py's errors put into one line."""

    def outside(name: bytes, link: Any) -> bytes | None:
        return None if link.type in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT) else name

    with translating_errors(path), _open(path, cache_bytes) as file:
        if name := file.id.links.visit(outside, info=True):
            raise _points_outside(path, name.decode(errors="replace"), "an external link")
        yield file


def _open(path: Path, cache_bytes: int) -> h5py.File:
    """Open as usual or, where HDF5 asks for it, without a lock or as the reader of an SWMR writer."""
    options: dict[str, Any] = {
        "rdcc_nbytes": cache_bytes,
        "rdcc_nslots": 100_003 if cache_bytes > 1 << 20 else 521,
    }
    while True:
        try:
            return h5py.File(path, "r", **options)
        except BlockingIOError:
            raise
        except OSError as error:
            if "locking" not in options and re.search("unable to lock|file locking", str(error), re.I):
                options["locking"] = False
            elif not re.search("already open for|SWMR .* flag", str(error)):
                raise
            elif "swmr" not in options:
                options["swmr"] = True
            else:
                raise InputError(
                    f"{path}: the program that wrote it has not closed it; try again when that has "
                    "finished or, if it crashed, run `h5clear -s` on a copy."
                ) from error


def _points_outside(path: object, name: str, how: str) -> InputError:
    return InputError(
        f"{path}: {name} points at another file ({how}), which is refused; copy the data into it."
    )


def subgroups(parent: h5py.Group) -> list[h5py.Group]:
    """The groups directly below, in natural order, without MATLAB's own."""
    names = sorted((name for name in parent if not str(name).startswith("#")), key=natural_order)
    return [node for name in names if isinstance(node := parent.get(name), h5py.Group)]


def base_name(node: h5py.Group | h5py.Dataset) -> str:
    return strings(np.array([node.name], object))[0].rpartition("/")[2]


def find_dataset(group: h5py.Group, name: str) -> h5py.Dataset | None:
    """A dataset that is safe to read, or None if the group has none of that name."""
    first, _, rest = name.partition("/")
    if not name or (first and not group.id.links.exists(first.encode())) or (rest and name not in group):
        return None
    if not isinstance(node := h5py.h5o.open(group.id, name.encode()), h5py.h5d.DatasetID):
        return None
    dataset = h5py.Dataset(node, readonly=True)
    creation = dataset.id.get_create_plist()
    storage = creation.get_layout()
    if creation.get_external_count() or storage == h5py.h5d.VIRTUAL:
        raise _points_outside(group.file.filename, dataset.name, "external storage or a virtual dataset")
    for code, *_ in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{group.file.filename}: {dataset.name} is packed with filter {code}, which is not "
                "installed; "
                "repack it with gzip."
            )
    chunk_bytes = (
        math.prod(creation.get_chunk()) * dataset.dtype.itemsize if storage == h5py.h5d.CHUNKED else 0
    )
    if chunk_bytes > MAX_CHUNK_BYTES:
        raise InputError(
            f"{group.file.filename}: {dataset.name} has chunks of {chunk_bytes:,} bytes, over the limit of "
            f"{MAX_CHUNK_BYTES:,}; repack it with smaller chunks."
        )
    return None if dataset.shape is None else dataset


def check_waveforms(datasets: Sequence[h5py.Dataset], path: Path) -> None:
    """Refuse samples that are not real numbers, or are far more than the file can hold."""
    for dataset in datasets:
        if dataset.dtype.kind not in "iuf":
            raise InputError(
                f"{path}: {dataset.name} holds {dataset.dtype}; waveforms must be integers or floats."
            )
    check_held(sum(math.prod(dataset.shape) * dataset.dtype.itemsize for dataset in datasets), path)


def check_held(declared_bytes: int, path: Path) -> None:
    if declared_bytes > _MAX_PACKING * path.stat().st_size + _UNWRITTEN_BYTES:
        raise damaged(path, f"it declares {declared_bytes:,} bytes of samples, which were never written")


def numbers(group: h5py.Group, name: str, shape: tuple[int, ...], spare_rows: bool = False) -> Floats | None:
    """An optional dataset of a known shape. With `spare_rows`, it may have more rows."""
    if (dataset := find_dataset(group, name)) is None:
        return None
    found = dataset.shape
    if spare_rows and found and found[0] > shape[0]:
        found = (shape[0], *found[1:])
    if found != shape or dataset.dtype.kind not in "iuf" or math.prod(shape) > MAX_TRACES:
        raise InputError(
            f"{group.file.filename}: {dataset.name} must be numbers of shape {shape}, "
            f"but is {dataset.dtype} of shape {dataset.shape}."
        )
    return np.asarray(whole(dataset) if dataset.shape == shape else dataset[: shape[0]], float)


def whole(dataset: h5py.Dataset) -> Array:
    """All of a dataset. For a small one this is several times quicker than indexing."""
    values = np.zeros(dataset.shape, dataset.dtype)
    dataset.id.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values


def has_attribute(node: h5py.Group | h5py.Dataset, name: str) -> bool:
    return bool(h5py.h5a.exists(node.id, name.encode()))


def field(node: h5py.Group | h5py.Dataset, name: str) -> Array | None:
    """A short value kept as an attribute or, as MATLAB does, as a small dataset."""
    if has_attribute(node, name):
        stored = h5py.h5a.open(node.id, name.encode())
        if not _is_short_and_plain(shape := stored.shape, dtype := stored.dtype):
            return None
        stored.read(values := np.zeros(shape, dtype))
        return values
    dataset = find_dataset(node, name) if isinstance(node, h5py.Group) else None
    if dataset is None or not _is_short_and_plain(dataset.shape, dataset.dtype):
        return None
    return None if has_attribute(dataset, "MATLAB_empty") else whole(dataset)


def _is_short_and_plain(shape: tuple[int, ...] | None, dtype: np.dtype[Any]) -> bool:
    """Numbers or text. A damaged string type passes for a sequence, and reading that crashes HDF5."""
    plain = dtype.kind in "iuf" or h5py.check_string_dtype(dtype) is not None
    return plain and shape is not None and math.prod(shape) * dtype.itemsize <= 1 << 20


def number(node: h5py.Group | h5py.Dataset, name: str) -> float | None:
    """A field that holds one number, in figures or as text."""
    value = field(node, name)
    if value is None or value.size != 1:
        return None
    try:
        return float(value.item())
    except (TypeError, ValueError):
        return None


def float_attribute(dataset: h5py.Dataset, name: str) -> float:
    """An attribute's number, or NaN: several times quicker than `number`, for thousands of segments."""
    value = np.full(1, np.nan)
    if has_attribute(dataset, name):
        stored = h5py.h5a.open(dataset.id, name.encode())
        is_number = stored.get_type().get_class() in (h5py.h5t.FLOAT, h5py.h5t.INTEGER)
        if is_number and stored.get_space().get_simple_extent_npoints() == 1:
            stored.read(value, mtype=h5py.h5t.NATIVE_DOUBLE)
    return float(value[0])


def required_number(node: h5py.Group | h5py.Dataset, name: str, path: Path) -> float:
    if (value := number(node, name)) is None:
        raise damaged(path, f"{node.name} has no number {name}")
    return value


def text(node: h5py.Group | h5py.Dataset, name: str) -> str:
    """A field that holds text; "" if there is none."""
    value = field(node, name)
    if value is None:
        return ""
    if value.dtype == np.uint16:
        return value.astype("<u2").tobytes().decode("utf-16-le", "replace").strip("\0 ")
    return "".join(strings(value))


def strings(values: Array) -> list[str]:
    items = (item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in values.flat)
    return [item.encode(errors="replace").decode().partition("\0")[0].strip() for item in items]


def cache_bytes(dataset: h5py.Dataset, axes: Sequence[str]) -> int:
    """A cache for every chunk that a later block will need again, so that each is unpacked once."""
    if not dataset.chunks or not dataset.id.get_create_plist().get_nfilters():
        return 0
    chunk = dict(zip(axes, dataset.chunks, strict=True))
    across = {axis: -(-size // chunk[axis]) for axis, size in zip(axes, dataset.shape, strict=True)}
    chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
    least = across.get("channels", 1) * chunk_bytes
    band = least * across["samples"] if chunk.get("events", 1) > 1 else least
    return int(max(min(band + least, _CACHE_BYTES), min(least, MAX_CHUNK_BYTES), 1 << 20))


def array_source(path: Path, dataset: h5py.Dataset, axes: Sequence[str]) -> Opener:
    """The source of a dataset whose axes have these names. Any other than AXES has length 1."""
    name, cache = dataset.name, cache_bytes(dataset, axes)

    @contextmanager
    def source() -> Iterator[Fetch]:
        with opened(path, cache) as file:
            stored = file[name]

            def fetch(records: slice, samples: slice) -> Array:
                with translating_errors(path):
                    return take(stored, axes, records, samples)

            yield fetch

    return source
