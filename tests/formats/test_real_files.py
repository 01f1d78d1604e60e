"""Files saved by real oscilloscopes, against values that other readers found in them."""

import json
import warnings

import numpy as np
import pytest
from support import SHARED, needs_shared

import hw
from pdloc.base.channels import channel_key
from pdloc.errors import InputError, PdlocWarning

pytestmark = needs_shared

SCOPES = SHARED / "scopes"
AWKWARD = SHARED / "cases" / "scope-files"
LISTED = json.loads((SCOPES / "MANIFEST.json").read_text())["files"] if SCOPES.is_dir() else []
TRUTH = {entry["file"]: entry["truth"]["channels"] for entry in LISTED if "truth" in entry}
REFUSED = {
    "lecroy/header.trc": "cut off",
    "lecroy/trace1.000": "LECROY_1_0",
    "tektronix/data1.isf": "peak-detect",
}
READABLE = [entry for entry in LISTED if entry["file"] not in REFUSED]


@pytest.mark.parametrize("entry", READABLE, ids=lambda entry: entry["file"])
def test_file_reads_to_the_expected_values(entry):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", PdlocWarning)
        scope = hw.open(SCOPES / entry["file"])
    assert bool(told) == entry["file"].endswith("T0000CH1.ISF")
    info, (block,) = scope.describe(), scope.blocks(1 << 30)
    expected = TRUTH[entry.get("companion_of", entry["file"])]
    assert len(info.channels) == len(expected)
    for index, truth in enumerate(expected):
        volts = block.volts()[:, index]
        assert volts.shape == (truth["segments"], truth["samples"]) == (info.events, info.samples)
        assert 1 / info.sample_rate_hz == pytest.approx(truth["dt"], rel=1e-7, abs=0)
        starts_s = truth.get("segment_t0") or truth.get("segment_first_time_value") or [truth["t0"]]
        assert block.t0_s[: len(starts_s), index] == pytest.approx(starts_s, abs=truth["dt"] / 1000)
        found = [volts.min(), volts.max(), *volts[0, :3]]
        # One expectation comes from a reader that rounds to 16 bits.
        assert found == pytest.approx([truth["min"], truth["max"], *truth["first3"]], rel=3e-5, abs=1e-9)
        if "last_segment_first3" in truth:
            assert volts[-1, :3] == pytest.approx(truth["last_segment_first3"])
        if len(truth.get("segment_time", [])) > 1:
            assert block.timestamps_s == pytest.approx(truth["segment_time"], rel=0, abs=1e-12)
        if channel_key(truth["name"]).isdecimal():
            assert channel_key(info.channels[index]) == channel_key(truth["name"])


@pytest.mark.parametrize(("name", "cause"), REFUSED.items())
def test_file_is_refused_with_its_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        hw.open(SCOPES / name)


def test_one_file_a_channel_is_joined():
    (block,) = hw.open(SCOPES / "tektronix" / "F0001CH?.CSV").blocks()
    assert np.max(block.volts(), axis=2).tolist() == [[5.12, 3.44]]


@pytest.mark.filterwarnings("ignore:.*the label 'UHF'")
@pytest.mark.parametrize(
    ("name", "events", "ranges_v"),
    [
        ("rs16_msb.bin", 1, [-0.06244, 1.08103]),
        ("same_label.bin", 1, [-2.87437, 2.75377, -1.61809, 1.59799]),
        ("yokogawa.csv", 1, [-0.000453, 0.016863, 0.05025, 0.14572]),
        ("pico.mat", 1, [-0.003501, 0.099891, -0.003506, 0.099754]),
    ],
)
def test_awkward_file_reads_to_its_range(name, events, ranges_v):
    summary = hw.summarize(hw.open(AWKWARD / name))
    found = [channel[key] for channel in summary["channels"] for key in ("min_v", "max_v")]
    assert (summary["events"], found) == (events, pytest.approx(ranges_v, abs=1e-5))


def test_time_stamps_zero_indexes_and_false_headers():
    stamped, own, shared = (
        next(hw.open(AWKWARD / name).blocks()) for name in ("rs_ts.bin", "mso_own.csv", "mso_shared.csv")
    )
    np.testing.assert_allclose(stamped.timestamps_s, 4e-6 * np.arange(10))
    np.testing.assert_allclose(shared.t0_s, own.t0_s)
    with pytest.raises(InputError, match="they are false"):
        hw.open(AWKWARD / "MSO5074-B.bin")
