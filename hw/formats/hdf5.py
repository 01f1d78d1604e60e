"""HDF5 files: told apart by their layout."""

from pathlib import Path

from hw.formats import reader
from hw.traces import Layout, Traces
from pdloc.errors import warn

# Modules with `holds` and `describe`, in this order. The last takes any file.
LAYOUTS = ("native", "keysight_h5", "tektronix_h5", "lecrunch", "own_hdf5")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def detects(head: bytes) -> bool:
    # MATLAB and others put a block of their own first.
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


def read(path: Path, layout: Layout) -> Traces:
    from hw.formats.hdf5_access import opened
    from hw.formats.hdf5_heaps import check_heaps

    with opened(path) as file:
        # A heap's fields are as wide as the file's lengths, which are 8 bytes unless a writer asks otherwise.
        if file.id.get_create_plist().get_sizes()[1] == 8:
            check_heaps(path)
        if file.swmr_mode:
            warn(f"{path}: the program that wrote it has not closed it; what it has saved so far is read.")
        names: tuple[str, ...] = LAYOUTS
        if layout.dataset:
            # A converted copy may lie among the files that --dataset describes.
            names = (LAYOUTS[-1],) if layout.dataset in file else (LAYOUTS[0], LAYOUTS[-1])
        module = next(module for module in map(reader, names) if module.holds(file))
        traces: Traces = module.describe(file, path, layout)
    return traces
