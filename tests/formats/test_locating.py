"""From each kind of input to a position, and from users' names to the reports."""

import csv

import h5py
import numpy as np
import pytest
from formats import writers
from formats.writers import FORMATS, Shot
from formats.yard import SITE, SOURCE_M, simulator
from instruments.emulator import MODELS
from support import run

import hw
import pdloc

(BLOCK,) = simulator(1, 1024).blocks()
SAMPLES = 960


def simulated_shot(skipped=(0, 0, 0, 0)):
    """The event, with each channel's record begun so many samples late."""
    codes = np.stack(
        [BLOCK.waveforms[:, index, skip : skip + SAMPLES] for index, skip in enumerate(skipped)], 1
    )
    t0_s = BLOCK.t0_s + np.array(skipped) / BLOCK.sample_rate_hz
    return Shot(codes.astype(np.int16), BLOCK.gain_v, BLOCK.offset_v, t0_s, np.zeros(1), numbers=(1, 2, 3, 4))


def place(digitizer):
    return pdloc.locate(digitizer, SITE).events.position_m[:, :2]


@pytest.fixture(scope="module")
def expected_m():
    (position_m,) = place(simulator(1, 1024))
    assert np.linalg.norm(position_m - SOURCE_M) < 0.2
    return position_m


@pytest.mark.parametrize("kind", [kind for key, kind in FORMATS.items() if key != "native gzip"])
def test_one_event_in_each_format_locates_to_one_place(kind, expected_m, tmp_path):
    # Ignoring these start times would move the source by metres.
    kind.save(
        tmp_path, simulated_shot((0, 31, 7, 60) if kind.starts in ("trace", "channel") else (0, 0, 0, 0))
    )
    np.testing.assert_allclose(place(hw.open(tmp_path)), [expected_m], atol=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_a_live_oscilloscope_locates_too(model, expected_m):
    emulator = model(simulator(1, 1024))
    emulator.t0_s[:] = BLOCK.t0_s
    with emulator, hw.connect(emulator.resource, batch=1) as scope:
        np.testing.assert_allclose(place(scope), [expected_m], atol=0.01)


def test_names_stay_text_in_every_output(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"$\nonsense{x$", "[bold]"]
    with h5py.File(capture := writers.native(tmp_path, simulated_shot()), "r+") as file:
        file["channel_names"][:] = names
    antennas = [
        {"channel": name, "position_m": antenna.position_m}
        for name, antenna in zip(names, SITE.antennas, strict=True)
    ]
    assets = [{"name": name, "footprint_m": [[5, 2], [7, 2], [7, 4], [5, 4]]} for name in names[:3]]
    SITE.replace(antennas=antennas, assets=assets).save(site := tmp_path / "site.toml")
    with (table := tmp_path / "arrivals.csv").open("w", newline="") as stream:
        times_ns = np.linalg.norm(SITE.positions_m[:, :2] - SOURCE_M, axis=1) / 0.299792458
        csv.writer(stream).writerows(
            [["event", *(f"{name} (ns)" for name in names)], *([name, *times_ns] for name in names)]
        )

    assert all(name in run("info", capture).stdout for name in names)
    for command, given in (("locate", capture), ("solve", table)):
        # The unbalanced name would stop the drawing of any figure that took it for mathematics.
        result = run(command, given, "--site", site, "-o", tmp_path / command)
        assert result.exit_code == 0, result.stderr
        page = (tmp_path / command / "report.html").read_text(encoding="utf-8")
        assert "&lt;script&gt;" in page
        assert "<script>" not in page
        cells = [
            cell
            for path in (tmp_path / command).glob("*.csv")
            for row in csv.reader(path.read_text(encoding="utf-8").splitlines())
            for cell in row
        ]
        assert any("=1+1" in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
