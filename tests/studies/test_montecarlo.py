"""Monte Carlo studies against the bounds, and their promises of repeatability."""

import csv
import subprocess
import sys

import numpy as np
import pytest
from support import DATA, ROOT, error_of, run_json

import pdloc
import sim
from benchmarks.common import EIGHT_M, SIX_M, SQUARE_M, exact_times_s, ring
from pdloc import Site

EIGHT, SQUARE = Site.from_positions(EIGHT_M), Site.from_positions(SQUARE_M)
AZIMUTHS = range(0, 91, 15)


def rows(*arguments, **settings):
    return sim.montecarlo(*arguments, **settings).to_dict()["rows"]


@pytest.mark.parametrize("solver", ["ml", "chan"])
def test_eight_antennas_come_close_to_the_bound(solver):
    for row in rows(EIGHT, azimuth_deg=AZIMUTHS, solver=solver):
        assert 0.9 < row["rmse_m"] / row["crlb_m"] <= 1.2
        assert row["rmse_low_m"] < row["rmse_m"] < row["rmse_high_m"]
        assert row["failed"] < 0.01 * row["trials"]
        assert 0.92 < row["coverage"] < 0.98


def test_four_corners_keep_their_median_on_the_bound_and_count_their_failures():
    study = rows(SQUARE, azimuth_deg=AZIMUTHS)
    assert all(row["median_m"] <= 1.15 * 0.6745 * row["crlb_m"] for row in study)
    assert study[0]["failed"] > 0
    assert study[3]["crlb_m"] == pytest.approx(1.123, abs=0.01)


def test_directions_come_close_to_the_bound():
    for row in rows(
        Site.from_positions([[x / 4, y / 4, 0] for x, y in SQUARE_M]),
        azimuth_deg=[0, 30],
        solver="direction",
        trials=8000,
    ):
        assert (row["azimuth_crlb_deg"], row["elevation_crlb_deg"]) == pytest.approx((2.805, 4.858), abs=1e-3)
        for name in ("", "azimuth_", "elevation_"):
            assert row[f"{name}rmse_deg"] == pytest.approx(row[f"{name}crlb_deg"], rel=0.1)


def test_a_fixed_bias_moves_the_answer_as_it_moves_exact_times():
    free, biased = rows(EIGHT, azimuth_deg=40, sigma_ns=0.02, nlos_ns={"CH3": [0, 0.05], "6": [0, 0.05]})
    time_s = exact_times_s(EIGHT, ring(10, 40)) + np.array([0, 0, 1, 0, 0, 1, 0, 0]) * 0.05e-9
    assert biased["bias_m"] == pytest.approx(
        np.linalg.norm(pdloc.solvers.ml(time_s, EIGHT) - ring(10, 40)), abs=0.01
    )
    assert free["bias_m"] < 0.01


def test_a_survey_error_acts_like_timing_noise_of_the_same_path():
    (row,) = rows(EIGHT, azimuth_deg=40, sigma_ns=0, position_sigma_m=0.01)
    assert row["tdoa_error_ns"] == pytest.approx(np.sqrt(2) * 0.01 / 0.2998, rel=0.08)
    assert row["rmse_m"] == pytest.approx(row["crlb_m"], rel=0.06)


def test_a_trial_with_no_answer_is_an_infinite_error():
    (row,) = rows(SQUARE, azimuth_deg=40, random_nlos_ns=100, nlos_share=1, trials=300)
    assert row["failed"] > 200
    assert row["median_m"] is None


def test_layouts_and_workers_share_the_draws():
    settings = {"azimuth_deg": [10, 50], "trials": 40_000, "solver": "chan", "random_nlos_ns": 0.1}
    alone = rows({"b": SQUARE}, workers=1, **settings)
    assert rows({"a": EIGHT, "b": SQUARE}, workers=3, **settings)[2:] == alone
    assert rows({"b": SQUARE}, seed=1, **settings) != alone


def test_waveform_errors_fall_with_the_noise_and_follow_a_bias():
    site = Site.from_positions(SIX_M)
    weak, strong = rows(site, level="waveform", azimuth_deg=20, snr_db=[20, 40], trials=80)
    assert 5 < weak["median_m"] / strong["median_m"] < 20
    (biased,) = rows(site, level="waveform", azimuth_deg=20, nlos_ns={"CH5": 0.1, "CH6": 0.1}, trials=20)
    assert biased["range_bias_m"] > 0.5


def test_an_interrupted_study_resumes_without_redoing_or_losing_trials(tmp_path, monkeypatch):
    from sim.studies import running

    settings = {"azimuth_deg": AZIMUTHS, "trials": 300}
    whole = rows(EIGHT, **settings)
    code = (
        "import os, sys, sim, pdloc\n"
        f"sim.montecarlo(pdloc.Site.from_positions({EIGHT_M}), **{settings},"
        " output=sys.argv[1],"
        " progress=lambda done, total: done == 1200 and os._exit(9))"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path], cwd=ROOT, check=False).returncode == 9
    ran, run_batch = [], running.run_batch
    monkeypatch.setattr(
        running, "run_batch", lambda batch: ran.append(batch.point.azimuth_deg) or run_batch(batch)
    )
    with pytest.warns(pdloc.PdlocWarning, match="resuming"):
        assert rows(EIGHT, output=tmp_path, **settings) == whole
    assert sorted(ran) == [60, 75, 90]
    assert not list(tmp_path.glob("checkpoint*"))


def test_the_command_writes_one_tidy_row_a_point(tmp_path):
    sweep = (
        "--azimuths",
        "0:360:180",
        "--range",
        "8,12",
        "--solver",
        "ml",
        "--solver",
        "direction",
        "--nlos",
        "ch3=0.2",
    )
    result = run_json(
        "montecarlo",
        "--site",
        DATA / "substation.toml",
        *sweep,
        "--elevations",
        5,
        "--trials",
        50,
        "-o",
        tmp_path,
    )
    written = list(csv.DictReader((tmp_path / "montecarlo.csv").read_text("utf-8").splitlines()))
    assert [(row["solver"], row["range_m"], row["azimuth_deg"]) for row in result["rows"]] == [
        (solver, range_m, azimuth)
        for solver in ("ml", "direction")
        for range_m in (8, 12)
        for azimuth in (0, 180)
    ]
    assert [float(row["rmse_m"] or row["rmse_deg"]) for row in written] == [
        row.get("rmse_m") or row["rmse_deg"] for row in result["rows"]
    ]
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--nlos", "CH9=1"), "no channel 'CH9'"),
        (("--snr-db", "20"), "--level waveform"),
        (("--range", "-1"), "a range must be"),
        (("--sigma-ns", "0:1:0.0001"), "points"),
        (("--trials", 10**9), "trials a point"),
    ],
)
def test_an_impossible_study_is_refused(options, cause):
    assert cause in error_of("montecarlo", "--site", DATA / "substation.toml", *options)


def test_the_paper_is_reproduced_figure_by_figure(tmp_path):
    claims = run_json("reproduce", "--quick", "-o", tmp_path)["claims"]
    figures = [2, 3, *range(5, 15)]
    assert sorted({claim["figure"] for claim in claims}) == figures
    assert sorted(path.name for path in tmp_path.glob("*.png")) == [
        f"figure-{number:02}.png" for number in figures
    ]
    by_text = {claim["paper"]: claim for claim in claims}
    assert float(by_text["The optimum in 4×4 m is a square, with J = 13.06"]["ours"]) == pytest.approx(
        13.059, abs=0.002
    )
    beaten = by_text["8 in 4×4 m: the optimum is the corners and 4 in the middle"]
    assert (beaten["agrees"], beaten["verdict"]) == (False, "differs")
    assert [claim["figure"] for claim in claims if claim["verdict"] == "not decidable"] == [5, 9, 9]
    assert by_text["The parallel hybrid converges faster than GA"]["verdict"] == "not decidable"
    assert all(isinstance(claim["agrees"], bool) for claim in claims)
    assert (tmp_path / "claims.csv").read_text("utf-8").count("not decidable") == 3
    assert "Figure 9 differs" not in (tmp_path / "report.html").read_text("utf-8")
