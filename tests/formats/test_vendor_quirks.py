"""Records that cannot be timed, and the oddities of particular instruments' files."""

import struct
from dataclasses import replace

import h5py
import numpy as np
import pytest
from formats import writers
from formats.writers import random_shot, read_all

import hw
from pdloc.errors import InputError, PdlocWarning

SHOT = random_shot()


def envelope_isf(folder, shot):
    (folder / "run.isf").write_bytes(writers.isf_curve(shot, 0, point_format="ENV"))


@pytest.mark.parametrize(
    ("write", "options", "kind"),
    [
        (writers.keysight_bin, {"kind": 2}, "peak-detect"),
        (writers.keysight_bin, {"kind": 6}, "digital"),
        (writers.lecroy_trc, {"kind": 9}, "peak-detect"),
        (envelope_isf, {}, "peak-detect"),
    ],
)
def test_a_file_of_nothing_else_is_refused(write, options, kind, tmp_path):
    write(tmp_path, SHOT, **options)
    with pytest.raises(InputError, match=f"holds only .*{kind}"):
        hw.open(tmp_path)


def test_isf_skips_an_envelope_between_two_curves(tmp_path):
    curves = [
        writers.isf_curve(SHOT, index, point_format=form) for index, form in ((0, "Y"), (0, "ENV"), (2, "Y"))
    ]
    (tmp_path / "run.isf").write_bytes(b";".join(curves) + b"\n")
    with pytest.warns(PdlocWarning, match="skipped a peak-detect"):
        np.testing.assert_allclose(read_all(hw.open(tmp_path))[0], SHOT.volts[:1, [0, 2]])


def test_wfm_skips_the_summary_frame(tmp_path):
    writers.tektronix_wfm(tmp_path, SHOT, summary=1)
    with pytest.warns(PdlocWarning, match="summary"):
        np.testing.assert_equal(read_all(hw.open(tmp_path))[0], SHOT.volts[:-1])


def test_keysight_skips_what_is_not_a_channels_record(tmp_path):
    writers.keysight_h5(tmp_path, SHOT)
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        for name, changes in {
            "Function 1": {"XUnits": "Hertz"},
            "Memory 1": {"XInc": 1e-6},
            "Digital 0": {},
        }.items():
            file.copy("Waveforms/Channel 1", f"Waveforms/{name}")
            file["Waveforms"][name].attrs.update(changes)
    with pytest.warns(PdlocWarning, match="skipped") as told:
        assert hw.open(tmp_path).describe().channels == ("Channel 1", "Channel 2", "Channel 4")
    assert len(told) == 2


def test_keysight_never_closes_a_gap_in_the_segments(tmp_path):
    writers.keysight_h5(tmp_path, SHOT)
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        del file["Waveforms/Channel 2/Channel 2 Seg5Data"]
    with pytest.raises(InputError, match="Channel 2 lacks segment 5"):
        hw.open(tmp_path)


def test_rohde_schwarz_may_hold_fewer_segments_but_needs_its_samples(tmp_path):
    writers.rohde_schwarz(tmp_path, SHOT)
    payload = tmp_path / "run.Wfm.bin"
    payload.write_bytes(payload.read_bytes()[: 8 + 5 * 47 * 3 * 4])
    with pytest.warns(PdlocWarning, match="5 of the 12 segments"):
        np.testing.assert_equal(read_all(hw.open(payload))[0], SHOT.volts[:5])
    payload.unlink()
    with pytest.raises(InputError, match=r"copy run\.Wfm\.bin"):
        hw.open(tmp_path)


def test_lecrunch_stopped_early_with_a_gain_that_changed(tmp_path):
    writers.lecrunch(tmp_path, replace(SHOT, offset_v=np.zeros(3)), version=3)
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        for number in SHOT.numbers:
            file[f"c{number}_horiz_scale"][9:] = 0
            file[f"c{number}_vert_scale"][:] = np.arange(12)
    with pytest.warns(PdlocWarning, match="stopped after 9 of 12"):
        np.testing.assert_equal(read_all(hw.open(tmp_path))[0], SHOT.codes[:9] * np.arange(9)[:, None, None])


def test_headers_that_leave_most_of_the_file_unread_are_refused(tmp_path):
    writers.keysight_bin(tmp_path, SHOT.first(1), cookie=b"RG01")
    with (tmp_path / "run.bin").open("ab") as file:
        file.write(b"v" * 9000)
    with pytest.raises(InputError, match=r"only 948 of its 9,948 bytes.*CSV"):
        hw.open(tmp_path)


@pytest.mark.parametrize("write", [writers.tektronix_wfm, writers.tektronix_isf, writers.lecroy_trc])
def test_an_unread_rest_is_told(write, tmp_path):
    write(tmp_path, SHOT.first(1))
    with (path := min(tmp_path.iterdir())).open("ab") as file:
        file.write(b"v" * 9000)
    with pytest.warns(PdlocWarning, match="the rest is not read"):
        hw.open(path)


def test_a_few_impossible_values_are_missing_and_many_are_refused(tmp_path):
    codes = SHOT.codes.astype(float)
    codes[3, 1, 7] = 9.9e37
    writers.keysight_bin(tmp_path, replace(SHOT, codes=codes))
    with pytest.warns(PdlocWarning, match="'2' has values of over"):
        assert np.argwhere(np.isnan(read_all(hw.open(tmp_path))[0])).tolist() == [[3, 1, 7]]
    codes[:, 1] = 1e33
    writers.keysight_bin(tmp_path, replace(SHOT, codes=codes))
    with pytest.raises(InputError, match="'2' has values of over"):
        read_all(hw.open(tmp_path))


@pytest.mark.parametrize("events", [1, 12])
def test_keysight_channels_with_one_label_stay_apart(events, tmp_path):
    writers.keysight_bin(tmp_path, replace(SHOT.first(events), numbers=(1, 77, 77)))
    path = tmp_path / "run.bin"
    path.write_bytes(path.read_bytes().replace(b"77" + bytes(14), b"UHF" + bytes(13)))
    with pytest.warns(PdlocWarning, match="the label 'UHF'"):
        scope = hw.open(path)
    assert scope.describe().channels == ("1", "UHF #1", "UHF #2")
    np.testing.assert_equal(read_all(scope)[0], SHOT.volts[:events])


@pytest.mark.parametrize("write", [writers.tektronix_wfm, writers.lecroy_trc])
def test_the_file_of_an_empty_channel_is_skipped(write, tmp_path):
    write(tmp_path, SHOT.first(1))
    write(tmp_path, replace(SHOT.first(1), codes=SHOT.codes[:1, :, :0], numbers=(3,)))
    with pytest.warns(PdlocWarning, match="skipped 1 file.*only empty channels"):
        np.testing.assert_equal(read_all(hw.open(tmp_path))[0], SHOT.volts[:1])


def test_keysight_skips_a_channel_without_points(tmp_path):
    writers.keysight_bin(tmp_path, replace(SHOT.first(1), codes=SHOT.codes[:1, :, :0], numbers=(3,)))
    empty = (path := tmp_path / "run.bin").read_bytes()[12:]
    writers.keysight_bin(tmp_path, SHOT.first(1))
    path.write_bytes(b"AG10" + struct.pack("<ii", 0, 4) + empty + path.read_bytes()[12:])
    writers.keysight_h5(tmp_path, SHOT.first(1))
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        file.create_group("Waveforms/Channel 3").attrs["NumPoints"] = 0
    for name in ("run.bin", "run.h5"):
        with pytest.warns(PdlocWarning, match="3', which is empty"):
            np.testing.assert_equal(read_all(hw.open(tmp_path / name))[0], SHOT.volts[:1])


@pytest.mark.parametrize("state", ["ON", "OFF"])
def test_rohde_schwarz_big_endian_with_time_stamps(state, tmp_path):
    writers.rohde_schwarz(tmp_path, SHOT, code=1)
    settings, payload = tmp_path / "run.bin", tmp_path / "run.Wfm.bin"
    more = f'<Prop Name="ByteOrder" Value="MSB_FIRST"/><Prop Name="TimestampState" Value="{state}"/>'
    settings.write_text(settings.read_text().replace("<Group>", "<Group>" + more))
    content = payload.read_bytes()
    records = np.frombuffer(content, "<i2", offset=8).astype(">i2").reshape(12, -1)
    stamped = zip(SHOT.triggers_s - SHOT.triggers_s[-1], records, strict=True)
    payload.write_bytes(content[:8] + b"".join(struct.pack("<d", at) + row.tobytes() for at, row in stamped))
    volts, _, triggers_s = read_all(hw.open(settings))
    np.testing.assert_allclose(volts, SHOT.volts, atol=1e-12)
    np.testing.assert_allclose(triggers_s, SHOT.triggers_s)
