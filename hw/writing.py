"""Any digitizer's waveforms, saved as a native capture."""

from collections.abc import Iterable
from dataclasses import replace

from hw.digitizer import Digitizer
from hw.limits import check_size
from pdloc.arrays import Progress
from pdloc.capture import CaptureInfo
from pdloc.output import PathName, replacing


def write_capture(
    path: PathName, digitizer: Digitizer, *, inputs: Iterable[PathName] = (), progress: Progress | None = None
) -> CaptureInfo:
    """Save everything that `digitizer` delivers, without loss, and describe the new file.

    The file appears whole or not at all, and never replaces the digitizer's own files or `inputs`.
    """
    import h5py

    from hw.formats.native import FORMAT
    from hw.formats.native_writer import CaptureWriter

    info = digitizer.describe()
    check_size(info.name, info.events, len(info.channels), info.samples)
    with (
        replacing(path, [*inputs, *digitizer.files]) as partial,
        # Through a Python file, a full disk is a plain OSError rather than a fault inside HDF5.
        partial.open("w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        writer = CaptureWriter(file, info)
        for block in digitizer.blocks():
            writer.append(block)
            if progress:
                progress(
                    block.first_record + len(block.waveforms) - block.samples_after / info.samples,
                    info.events,
                )
        check_size(info.name, writer.events, len(info.channels), info.samples)
        writer.finish()
    return replace(info, name=str(path), format=FORMAT, events=writer.events)
