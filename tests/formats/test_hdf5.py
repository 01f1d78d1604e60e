"""The native capture, layouts of users' own, and what is refused in any HDF5 file."""

import itertools
import tracemalloc

import h5py
import numpy as np
import pytest
from formats import writers
from formats.writers import random_shot, read_all
from formats.yard import simulator
from support import ROOT

import hw
from hw.formats.axes import AXES
from pdloc.errors import InputError, PdlocWarning

CODES = random_shot(20).codes


@pytest.fixture
def path(tmp_path):
    return writers.native(tmp_path, random_shot())


def own_file(folder, **datasets):
    with h5py.File(folder / "own.h5", "w") as file:
        file.update(datasets)
    return folder / "own.h5"


def test_a_stored_capture_of_version_1_still_reads():
    (block,) = (scope := hw.open(ROOT / "tests" / "stored" / "capture_v1.h5")).blocks()
    assert (scope.describe().channels, block.sample_rate_hz) == (("CH1", "Süd"), 5e9)
    assert block.volts()[1].tolist() == [[4.0, 4.5, 5.0], [1.25, 1.5, 1.75]]
    assert block.t0_s.tolist() == [[-1e-9, -2e-9], [-3e-9, -4e-9]]
    assert (block.timestamps_s.tolist(), block.phase_deg.tolist()) == ([0, 0.02], [45, 225])
    assert block.truth_m.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_the_written_file_has_the_published_layout(tmp_path):
    scope = simulator(records_phase=True)
    (block,) = scope.blocks()
    steps = []
    hw.write_capture(tmp_path / "run.h5", scope, progress=lambda *step: steps.append(step))
    assert steps[-1] == (7, 7)
    with h5py.File(tmp_path / "run.h5") as file:
        attributes = {name: value for name, value in file.attrs.items() if name != "made_from"}
        assert attributes == {"format": "pdloc-capture", "format_version": 1, "sample_rate_hz": 1e10}
        assert list(file["channel_names"].asstr()) == ["CH1", "CH2", "CH3", "CH4"]
        assert file["waveforms"].dtype == np.int8
        for name in ("waveforms", "gain_v", "offset_v", "t0_s", "timestamps_s", "phase_deg"):
            np.testing.assert_equal(file[name][()], getattr(block, name))
        np.testing.assert_equal(file["truth/source_m"][()], block.truth_m)


def test_an_output_never_replaces_an_input_or_appears_in_part(tmp_path):
    writers.rohde_schwarz(tmp_path, random_shot())
    scope, before = hw.open(tmp_path / "run.bin"), sorted(tmp_path.iterdir())
    with pytest.raises(InputError, match="also an input"):
        hw.write_capture(tmp_path / "run.Wfm.bin", scope)
    with pytest.raises(ZeroDivisionError):
        hw.write_capture(tmp_path / "new.h5", scope, progress=lambda done, total: 1 / 0)
    assert sorted(tmp_path.iterdir()) == before


def test_a_long_record_streams_in_bounded_memory(path, tmp_path):
    samples = 12_000_000
    with h5py.File(path, "r+") as file:
        del file["waveforms"], file["t0_s"], file["timestamps_s"]
        file.create_dataset("waveforms", (1, 3, samples), "i1", chunks=(1, 1, 1 << 20))[0, 2, -1] = 100
    tracemalloc.start()
    try:
        hw.write_capture(tmp_path / "copy.h5", hw.open(path))
        summary = hw.summarize(hw.open(tmp_path / "copy.h5"))
        assert tracemalloc.get_traced_memory()[1] < samples
    finally:
        tracemalloc.stop()
    assert (summary["events"], summary["samples"], summary["channels"][2]["max_v"]) == (
        1,
        samples,
        400 / 1024,
    )


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_own_layout_in_any_axis_order(order, tmp_path):
    path = own_file(tmp_path, **{"run/data": CODES.transpose(order)})
    scope = hw.open(
        path, dataset="/run/data", sample_rate_hz=5e9, axes=",".join(AXES[axis] for axis in order)
    )
    assert (scope.describe().channels, scope.describe().sample_rate_hz) == (("CH1", "CH2", "CH3"), 5e9)
    np.testing.assert_equal(read_all(scope)[0], CODES)


@pytest.mark.parametrize(
    ("stored", "expected"), [(CODES, CODES), (CODES[0], CODES[:1]), (CODES[0].T, CODES[:1])]
)
def test_an_evident_axis_order_needs_no_option(stored, expected, tmp_path):
    np.testing.assert_equal(
        read_all(hw.open(own_file(tmp_path, x=stored), dataset="x", sample_rate_hz=1e9))[0], expected
    )


def test_a_doubtful_axis_order_is_told_or_asked_for(tmp_path):
    with pytest.warns(PdlocWarning, match="taken as events,channels,samples"):
        hw.open(own_file(tmp_path, x=CODES[:4]), dataset="x", sample_rate_hz=1e9)
    with pytest.raises(InputError, match="pass --axes"):
        hw.open(own_file(tmp_path, x=CODES.transpose(1, 0, 2)), dataset="x", sample_rate_hz=1e9)


@pytest.mark.parametrize("dataset", ["scope/ch1,scope/ch2,scope/ch10", "scope", "scope/ch*"])
def test_own_layout_with_a_dataset_a_channel(dataset, tmp_path):
    path = own_file(
        tmp_path, **{f"scope/ch{number}": CODES[:, index] for index, number in enumerate((1, 2, 10))}
    )
    scope = hw.open(path, dataset=dataset, sample_rate_hz=1e9)
    assert scope.describe().channels == ("ch1", "ch2", "ch10")
    np.testing.assert_equal(read_all(scope)[0], CODES)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, r"/data \(20, 3, 40\) int16.*--dataset NAME, --sample-rate HZ.*--axes"),
        ({"dataset": "dta"}, "no dataset 'dta'. It holds /data"),
        ({"dataset": "data"}, "pass --sample-rate"),
        ({"dataset": "data", "sample_rate_hz": float("nan")}, "positive number of hertz"),
        ({"dataset": "data", "sample_rate_hz": 1e9, "axes": "events,samples"}, "does not fit"),
        ({"dataset": "note", "sample_rate_hz": 1e9}, "integers or floats"),
    ],
)
def test_own_layout_says_what_to_pass(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        hw.open(own_file(tmp_path, data=CODES, note="text"), **options)


def test_a_rate_that_contradicts_the_file_is_refused(path):
    with pytest.raises(InputError, match="states a sample rate of 1e"):
        hw.open(path, sample_rate_hz=5e9)


@pytest.mark.parametrize("name", ["waveforms", "t0_s"])
@pytest.mark.parametrize("how", ["link", "soft link to a link", "storage", "virtual"])
def test_pointers_to_other_files_are_refused(how, name, path, tmp_path):
    other = writers.native(tmp_path, random_shot(), "other")
    with h5py.File(path, "r+") as file:
        shape = file.pop(name).shape
        if how == "storage":
            file.create_dataset(name, shape, "i1", external=[(other, 0, h5py.h5f.UNLIMITED)])
        elif how == "virtual":
            layout = h5py.VirtualLayout(shape, "f8")
            layout[:] = h5py.VirtualSource(other, name, shape)
            file.create_virtual_dataset(name, layout)
        elif how == "link":
            file[name] = h5py.ExternalLink(other, name)
        else:
            file["deep/down"], file[name] = h5py.ExternalLink(other, "/"), h5py.SoftLink(f"/deep/down/{name}")
    with pytest.raises(InputError, match="points at another file"):
        hw.open(path)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((10**9, 3, 40), "events, over the limit"),
        ((12, 10**6, 40), "channels, over the limit"),
        ((12, 3, 10**12), "samples a record, over the limit"),
        ((12, 3, 10**9), "never written"),
        ((0, 3, 40), "holds no waveforms"),
        ((12, 4, 40), "name each of the 4 channels"),
        ((11, 3, 40), r"t0_s must be numbers of shape \(11, 3\)"),
        ((12, 40), "no /waveforms of shape"),
    ],
)
def test_impossible_shapes_are_refused_at_opening(shape, cause, path):
    with h5py.File(path, "r+") as file:
        del file["waveforms"]
        file.create_dataset("waveforms", shape, "i1", chunks=True)
    with pytest.raises(InputError, match=cause):
        hw.open(path)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("format_version", 2, "update pdloc"),
        *(("sample_rate_hz", value, "sample.rate") for value in (0, np.nan, "fast")),
    ],
)
def test_unusable_attributes_are_named(name, value, cause, path):
    with h5py.File(path, "r+") as file:
        file.attrs[name] = value
    with pytest.raises(InputError, match=cause):
        hw.open(path)


def test_a_heap_on_which_hdf5_would_loop_is_refused(path):
    content = bytearray(path.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    path.write_bytes(content)
    with pytest.raises(InputError, match="heap of strings"):
        hw.open(path)
