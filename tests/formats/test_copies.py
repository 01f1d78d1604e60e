"""Converted copies beside their originals, and many small files."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from formats import writers
from formats.writers import random_shot, read_all

import hw
from hw import files
from pdloc.errors import PdlocWarning

SHOTS = [random_shot(3, seed=second, second=second) for second in (5, 7, 10)]
VOLTS = np.concatenate([shot.volts for shot in SHOTS])

pytestmark = pytest.mark.filterwarnings("ignore:.*trigger times are unknown")


def survey(folder, write=writers.lecroy_trc):
    for number, shot in enumerate(SHOTS):
        write(folder, shot, f"run{number}")


@pytest.mark.parametrize("write", [writers.lecroy_trc, writers.tektronix_wfm, writers.native])
@pytest.mark.parametrize("events", [9, 4, 1])
def test_a_copy_of_many_files_is_skipped_and_can_be_made_again(write, events, tmp_path):
    survey(tmp_path, write)
    scope = hw.open(tmp_path)
    expected = read_all(scope)
    scope.configure(hw.Acquisition(events=events))
    hw.write_capture(tmp_path / "all.h5", scope)
    with pytest.warns(PdlocWarning, match="all.h5: skipped, since it is a copy of .*run0"):
        again = hw.open(tmp_path)
    np.testing.assert_equal(read_all(again), expected)
    with pytest.warns(PdlocWarning, match="kept as") if events < 9 else nullcontext():
        assert hw.write_capture(tmp_path / "all.h5", again).events == 9


@pytest.mark.filterwarnings("ignore:--dataset and --axes do not apply")
def test_a_copy_of_files_that_need_options(tmp_path):
    for number, shot in enumerate(SHOTS):
        np.savez(tmp_path / f"run{number}.npz", volts=shot.volts)
    options = {"dataset": "volts", "sample_rate_hz": 1e9, "axes": "events,channels,samples"}
    hw.write_capture(tmp_path / "all.h5", hw.open(tmp_path, **options))
    with pytest.warns(PdlocWarning, match="is a copy"):
        np.testing.assert_equal(read_all(hw.open(tmp_path, **options))[0], VOLTS)


def test_one_of_several_equal_copies_is_kept(tmp_path):
    source = writers.native(tmp_path, SHOTS[0])
    for name in "abc":
        hw.write_capture(tmp_path / f"{name}.h5", hw.open(source))
    source.unlink()
    with pytest.warns(PdlocWarning, match="is a copy"):
        assert hw.open(tmp_path).files == [tmp_path / "a.h5"]


def test_a_copy_with_more_stands_for_the_originals_that_are_left(tmp_path):
    survey(tmp_path)
    hw.write_capture(tmp_path / "all.h5", hw.open(tmp_path))
    for path in tmp_path.glob("*run0*"):
        path.unlink()
    with pytest.warns(PdlocWarning, match="run1.trc and 1 more: skipped, since .*all.h5"):
        np.testing.assert_equal(read_all(hw.open(tmp_path))[0], VOLTS)


def test_a_copy_does_not_part_channels_that_only_their_triggers_join(tmp_path):
    writers.lecroy_trc(tmp_path, SHOTS[0])
    for path, name in zip(sorted(tmp_path.iterdir()), ("east", "north", "west"), strict=True):
        path.rename(tmp_path / f"{name}.trc")
    hw.write_capture(tmp_path / "all.h5", hw.open(tmp_path))
    with pytest.warns(PdlocWarning, match="is a copy"):
        np.testing.assert_equal(read_all(hw.open(tmp_path))[0], SHOTS[0].volts)


@pytest.mark.parametrize("field", ["codes", "t0_s", "triggers_s"])
def test_a_capture_that_differs_in_its_last_value_is_no_copy(field, tmp_path):
    shot = random_shot(3, samples=400)
    values = getattr(shot, field).copy()
    values.flat[-1] += 1
    hw.write_capture(tmp_path / "a.h5", hw.open(writers.native(tmp_path, shot, "b")))
    writers.native(tmp_path, replace(shot, **{field: values}), "b")
    assert hw.open(tmp_path).describe().events == 6


@pytest.mark.parametrize(
    ("max_samples", "firsts"), [(1 << 20, [0, 9]), (720, [0, 6, 9]), (240, [0, 2, 3, 5, 6, 8, 9, 11])]
)
@pytest.mark.parametrize("held_bytes", [0, 1 << 20])
def test_small_files_of_one_scale_share_a_block(max_samples, firsts, held_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_HELD_BYTES", held_bytes)
    survey(tmp_path, writers.native)
    writers.native(tmp_path, last := random_shot(3, gain_v=np.ones(3)), "run3")
    blocks = list(hw.open(tmp_path).blocks(max_samples))
    assert [block.first_record for block in blocks] == firsts
    np.testing.assert_equal(np.concatenate([block.volts() for block in blocks]), [*VOLTS, *last.volts])
    starts_s = np.concatenate([shot.t0_s for shot in (*SHOTS, last)])
    np.testing.assert_equal(np.concatenate([block.t0_s for block in blocks]), starts_s)
