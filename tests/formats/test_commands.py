"""`pdloc info` and `pdloc convert`."""

import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from formats import writers
from formats.writers import random_shot
from support import error_of, run, run_json

SHOT = random_shot(gain_v=np.array([0.5, -0.25, 2]))


def test_info_gives_each_channels_range_and_start(tmp_path):
    writers.lecroy_trc(tmp_path, SHOT)
    info = run_json("info", tmp_path)
    assert (info["format"], info["events"], info["samples"]) == ("lecroy-trc", 12, 40)
    assert info["sample_rate_hz"] == pytest.approx(1e10)
    assert (info["timed_events"], info["duration_s"]) == (12, SHOT.triggers_s[-1])
    for index, number in SHOT.channels():
        assert info["channels"][index] == {
            "name": f"C{number}",
            "min_v": SHOT.volts[:, index].min(),
            "max_v": SHOT.volts[:, index].max(),
            "t0_s": SHOT.t0_s[0, index],
            "t0_spread_s": np.ptp(SHOT.t0_s[:, index]),
            "missing_samples": 0,
        }
    text = run("info", tmp_path).stdout
    assert all(words in text for words in ("10 GS/s", "40 samples, 4 ns", "C4"))


def test_info_points_out_missing_and_flat_channels(tmp_path):
    codes = SHOT.codes.astype(float)
    codes[:, 0], codes[:, 1], codes[3, 2, 5] = np.nan, 0, np.inf
    path = writers.native(tmp_path, replace(SHOT, codes=codes))
    missing, _, spiked = run_json("info", path)["channels"]
    assert (missing["max_v"], missing["missing_samples"]) == (None, 480)
    assert (spiked["max_v"], spiked["missing_samples"]) == (SHOT.volts[:, 2].max(), 1)
    assert "flat: no signal" in run("info", path).stdout


def test_info_goes_on_past_a_damaged_file_but_convert_does_not(tmp_path):
    writers.native(tmp_path, SHOT)
    (tmp_path / "cut.h5").write_bytes((tmp_path / "run.h5").read_bytes()[:999])
    assert "cut.h5: is cut off" in error_of("info", tmp_path)
    assert "CH4" in run("info", tmp_path).stdout
    assert "cut.h5: is cut off" in error_of("convert", tmp_path, "-o", tmp_path / "all.h5")
    assert not (tmp_path / "all.h5").exists()


def test_convert_takes_a_layout_and_spares_its_input(tmp_path):
    with h5py.File(own := tmp_path / "own.h5", "w") as file:
        file["data"] = SHOT.codes.transpose(2, 1, 0)
    layout = ("--dataset", "data", "--sample-rate", "5e9", "--axes", "samples,channels,events")
    written = run_json("convert", own, "-o", tmp_path / "run.h5", *layout)
    assert (written["events"], written["samples"], written["sample_rate_hz"]) == (12, 40, 5e9)
    assert run_json("info", tmp_path / "run.h5")["channels"][1]["max_v"] == SHOT.codes[:, 1].max()
    assert "also an input" in error_of("convert", own, "-o", own, *layout)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
def test_a_full_disk_is_one_line_and_leaves_nothing(tmp_path):
    path = writers.native(tmp_path, random_shot(samples=20_000))
    script = "import resource, cli; resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5)); cli.main()"
    command = [sys.executable, "-c", script, "convert", path, "-o", tmp_path / "new.h5"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "new.h5: cannot be written" in result.stderr
    assert list(tmp_path.iterdir()) == [path]
