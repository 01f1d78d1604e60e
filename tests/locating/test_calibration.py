"""Cables and antennas corrected from known spots, and from a run's own sources."""

import json

import numpy as np
import pytest
from support import SHARED, error_of, needs_shared, run, run_json

import hw
import pdloc
import sim
from benchmarks import confidence
from benchmarks.common import FLAT_M, MASTS_M, SIX_M, SQUARE_M, exact_times_s, ring
from benchmarks.confidence import built, solved
from pdloc import Site

DELAYS_NS = np.array([0.9, -0.4, 0.3, -1.2, 0.7, -0.3])
AROUND_M = ring(np.array([7, 9, 6, 11, 8, 10, 7, 9]), np.arange(8) * 45 + 10.0)
SHIFTS_M = np.array([[0.03, -0.02], [-0.04, 0.01], [0.02, 0.04], [-0.01, -0.03]])
SPOTS_M = [[6, 1], [-1, 7], [-5, -2], [2, -6]]


def times_s(real, sources_m, pulses=20, sigma_ns=0.005):
    exact_s = np.repeat(exact_times_s(real, sources_m) + real.delays_s, pulses, axis=0)
    return exact_s + np.random.default_rng(0).normal(0, sigma_ns * 1e-9, exact_s.shape)


@pytest.mark.parametrize("keys", [{"delay_sigma_ns": 1}, {"delay_sigma_ns": 0}], ids=["stated", "overruled"])
def test_several_sources_reveal_the_cables(keys, tmp_path):
    site = Site.from_positions(SIX_M, tdoa_sigma_ns=0.007, position_sigma_m=0.001, **keys)
    time_s = times_s(built(SIX_M, DELAYS_NS), AROUND_M)
    survey = solved(time_s, site)
    found = np.array([[one.delay_ns, one.delay_sigma_ns] for one in survey.corrections.values()])
    np.testing.assert_allclose(found[:, 0], DELAYS_NS, atol=0.02)
    assert (abs(found[:, 0] - DELAYS_NS) < 3 * found[:, 1]).all()
    assert found[:, 1].max() < 0.03
    np.testing.assert_allclose(survey.events.position_m[::20], AROUND_M, atol=0.3)
    assert np.ptp(survey.sources[0].range_interval_m) < 0.4
    np.testing.assert_allclose(survey.events.tdoa_ns, (time_s - time_s[:, :1]) * 1e9, atol=1e-6)
    assert any("cable delays of CH1" in text for text in survey.warnings) == (not keys["delay_sigma_ns"])

    survey.save(tmp_path)
    assert json.loads(survey.to_json())["corrections"]["CH4"]["delay_ns"] == pytest.approx(-1.2, abs=0.02)
    again = pdloc.Survey.load(tmp_path)
    assert (again.corrections, again.assumptions) == (survey.corrections, survey.assumptions)
    assert "Corrections from this run" in (tmp_path / "report.html").read_text("utf-8")


def test_several_sources_reveal_an_antenna_that_is_out_of_place():
    real_m = np.array(SIX_M, float)
    real_m[4] += [0.06, -0.04]
    site = Site.from_positions(SIX_M, tdoa_sigma_ns=0.007, position_sigma_m=0.03)
    shifts_m = np.array(
        [
            one.shift_m
            for one in solved(times_s(Site.from_positions(real_m), AROUND_M), site).corrections.values()
        ]
    )
    np.testing.assert_allclose(shifts_m[4] - np.median(shifts_m, axis=0), [0.06, -0.04], atol=0.01)


def test_six_sources_on_unknown_cables():
    errors_m, held = np.moveaxis([confidence.self_calibration({}, seed) for seed in range(3)], 1, 0)
    assert np.median(errors_m) < 0.15
    assert held.mean() > 0.85


@pytest.mark.parametrize(
    ("layout_m", "sources_m"),
    [(SQUARE_M[:3], AROUND_M), (SIX_M, AROUND_M[:1]), (SIX_M, ring(8, np.linspace(30, 33, 8)))],
    ids=["no spare antenna", "one source", "one place"],
)
def test_nothing_is_corrected_from_too_little(layout_m, sources_m):
    site = Site.from_positions(layout_m)
    assert solved(times_s(built(layout_m, DELAYS_NS[: len(layout_m)] / 3), sources_m), site).corrections == {}


def test_a_good_installation_is_left_as_it_is_and_found_good():
    site = Site.from_positions(SIX_M, tdoa_sigma_ns=0.007, position_sigma_m=0.02, delay_sigma_ns=0.3)
    together, alone = (solved(times_s(site, places_m), site) for places_m in (AROUND_M, AROUND_M[:1]))
    assert max(abs(one.delay_ns) for one in together.corrections.values()) < 0.005
    assert np.ptp(together.events.range_interval_m[0]) < np.ptp(alone.events.range_interval_m[0]) / 4


def test_corrections_do_not_settle_a_mirror():
    sources_m = ring(8, np.arange(10) * 36 + 5.0, np.resize([6, 7, 8], 10))
    real = built(np.array(FLAT_M) + np.random.default_rng(0).normal(0, 0.02, (6, 3)), DELAYS_NS / 3)
    site = Site.from_positions(FLAT_M, tdoa_sigma_ns=0.007, position_sigma_m=0.02, delay_sigma_ns=0.3)
    survey = solved(times_s(real, sources_m), site)
    assert survey.corrections
    assert {source.status for source in survey.sources} == {"ambiguous"}


def test_a_wrong_wave_speed_does_not_pass_for_a_larger_array():
    layout_m = np.random.default_rng(0).uniform(-2, 2, (10, 2))
    site = Site.from_positions(layout_m, wave_speed_m_s=6000, position_sigma_m=0.002, tdoa_sigma_ns=30)
    sources_m = np.random.default_rng(1).uniform(-2, 2, (40, 3)) * [1, 1, 0]
    survey = solved(exact_times_s(site, sources_m) * 1.005, site)
    assert np.abs([one.shift_m for one in survey.corrections.values()] or [0]).max() < 0.001


def scope(real, *sources, **settings):
    return sim.SimulatedDigitizer(sim.Scenario.build(real, sources, **settings))


def test_one_spot_finds_long_cables_and_mends_locations():
    delays_ns = [0, 130.25, 7.5, -22.125, 61, 3.3]
    blind, real = Site.from_positions(MASTS_M), built(MASTS_M, delays_ns)

    def pulses(here, elsewhere):
        sources = {"position_m": [5, 1, 2], "events": here}, {"position_m": [0, 9, 2], "events": elsewhere}
        return scope(real, *sources, scope={"samples": 4096}, noise_trigger_share=0.1)

    with pytest.warns(pdloc.PdlocWarning, match="differ by 152 ns.*check its signs"):
        calibration = pdloc.calibrate(pulses(30, 4), blind, [5, 1, 2])
    np.testing.assert_allclose(calibration.site.delays_s * 1e9, delays_ns, atol=0.01)
    assert "cannot check itself" in calibration.assumptions[0]
    # The 2 cm assumed of the survey is in the delays too.
    assert calibration.delay_sigma_ns == pytest.approx(0.02 / 0.2998, rel=0.15)
    assert (calibration.site.positions_m == blind.positions_m).all()
    (source,) = pdloc.locate(
        scope(real, {"position_m": [-6, 6, 1], "events": 10}, scope={"samples": 4096}), calibration.site
    ).sources
    np.testing.assert_allclose(source.position_m, [-6, 6, 1], atol=0.1)
    with pytest.raises(pdloc.InputError, match="dominant"):
        pdloc.calibrate(pulses(9, 9), blind, [5, 1, 2])


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    folder, real = tmp_path_factory.mktemp("spots"), built(SQUARE_M + SHIFTS_M, DELAYS_NS[:4] - DELAYS_NS[0])
    Site.from_positions(SQUARE_M).save(folder / "site.toml")
    for index, spot_m in enumerate([*SPOTS_M, [7, 7]]):
        hw.write_capture(
            folder / f"{index}.h5", scope(real, {"position_m": spot_m, "events": 20}, seed=index)
        )
    return folder


def arguments(yard, spots_m, output, captures=None):
    sources = [part for x, y in spots_m for part in ("--source", f"{x},{y}")]
    files = [yard / f"{index}.h5" for index in range(captures or len(spots_m))]
    return ["calibrate", *files, "--site", yard / "site.toml", *sources, "-o", output]


def test_four_spots_correct_the_positions_too(yard, tmp_path):
    result = run_json(*arguments(yard, SPOTS_M, tmp_path / "new.toml"))
    shifts_m = np.array([antenna["shift_m"] for antenna in result["antennas"]])
    np.testing.assert_allclose(shifts_m - shifts_m.mean(axis=0), SHIFTS_M, atol=0.004)
    assert all(spot["misfit_ns"] < 0.005 < 0.03 < spot["delays_only_misfit_ns"] for spot in result["spots"])
    (source,) = run_json("locate", yard / "4.h5", "--site", tmp_path / "new.toml")["sources"]
    np.testing.assert_allclose(source["position_m"], [7, 7, 0], atol=0.07)
    assert source["range_interval_m"][0] < 98**0.5 < source["range_interval_m"][1] < 10.7
    assert "Misfit now" in run(*arguments(yard, SPOTS_M, tmp_path / "new.toml")).stdout


def test_a_mistyped_spot_is_named_and_left_out(yard, tmp_path):
    result = run_json(*arguments(yard, [*SPOTS_M[:2], [5, -2], SPOTS_M[3]], tmp_path / "new.toml"))
    assert [spot["used"] for spot in result["spots"]] == [True, True, False, True]
    assert result["spots"][2]["misfit_ns"] > 5
    assert any(text.startswith("spot 3 does not agree") for text in result["warnings"])
    assert max(abs(antenna["delay_ns"]) for antenna in result["antennas"]) < 3


def test_a_spot_that_is_a_little_wrong_is_doubted_and_does_no_harm(yard, tmp_path):
    result = run_json(*arguments(yard, [[7.2, 1.2], *SPOTS_M[1:]], tmp_path / "new.toml"))
    assert any("spot 1" in text for text in result["warnings"])
    (source,) = run_json("locate", yard / "4.h5", "--site", tmp_path / "new.toml")["sources"]
    assert source["range_interval_m"][0] < 98**0.5 < source["range_interval_m"][1]


def test_spots_that_cannot_be_reconciled_write_nothing(yard, tmp_path):
    assert "the spots do not agree" in error_of(
        *arguments(yard, [SPOTS_M[1], SPOTS_M[0]], tmp_path / "new.toml")
    )
    assert run(*arguments(yard, SPOTS_M[:2], tmp_path / "new.toml", captures=3)).exit_code == 2
    assert not (tmp_path / "new.toml").exists()


@needs_shared
def test_the_case_of_a_mistyped_pulser(tmp_path):
    folder = SHARED / "cases" / "pulser-typo"
    common = ["calibrate", folder / "capture.h5", "--site", folder / "site.toml", "-o", tmp_path / "new.toml"]
    wrong, right = (run_json(*common, "--source", f"{x},-0.62,1.5") for x in (5.97, -5.97))
    assert any("the source's position is wrong" in text for text in wrong["warnings"])
    assert not any("the source's position is wrong" in text for text in right["warnings"])


def test_a_files_name_in_place_of_a_digitizer_is_named_whole():
    with pytest.raises(pdloc.InputError, match=r"pass hw.open\('spot.h5'\)"):
        pdloc.calibrate("spot.h5", Site.from_positions(SQUARE_M), [6, 1])
