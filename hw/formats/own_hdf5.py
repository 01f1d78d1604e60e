"""HDF5 and MATLAB 7.3 files of anyone's own layout, described by the user."""

from functools import partial
from pathlib import Path

import h5py

from hw.formats import hdf5_access as h5
from hw.formats import own_layout
from hw.traces import Layout, Traces


def holds(file: h5py.File) -> bool:
    return True


def describe(file: h5py.File, path: Path, layout: Layout) -> Traces:
    def find(name: str) -> own_layout.Stored | None:
        if (dataset := h5.find_dataset(file, name)) is None:
            return None
        return own_layout.Stored(
            dataset.name, dataset.shape, dataset.dtype, partial(h5.array_source, path, dataset)
        )

    links: list[bytes] = []
    file.id.links.visit(links.append)
    names = [name.decode(errors="replace") for name in links if not name.startswith(b"#")]
    arrays = own_layout.choose(names, find, layout.dataset, path, "HDF5")
    h5.check_waveforms([file[array.name] for array in arrays], path)
    first = file[arrays[0].name]
    rate_hz = h5.number(first, "sample_rate_hz") or h5.number(file, "sample_rate_hz")
    fields = (h5.field(node, "channel_names") for node in (first, first.parent, file))
    channel_names = [h5.strings(field) for field in fields if field is not None]
    return own_layout.describe(arrays, path, "hdf5", layout, rate_hz, channel_names)
