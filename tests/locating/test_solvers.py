"""The solvers against geometry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import pdloc
from benchmarks import location
from benchmarks.common import EIGHT_M, FLAT_M, MASTS_M, SIX_M, SQUARE_M, coverage, exact_times_s, ring
from pdloc import Site, solvers
from pdloc.bounds import position_bound
from pdloc.model.fixes import unit_vectors

AZIMUTHS = np.arange(0, 360, 5.0)
SHARP = {"tdoa_sigma_ns": 1e-4, "position_sigma_m": 0}
UTM_M = np.array([512_345.678, 5_712_345.678, 0])
LINE_M = [[-3, 0], [-1, 0], [0.5, 0], [3, 0]]
seeds = st.integers(0, 2**32 - 1)


def noisy_times_s(site, sources_m, seed=0):
    exact_s = exact_times_s(site, sources_m)
    return exact_s + np.random.default_rng(seed).normal(0, site.arrival_sigma_s, exact_s.shape)


def nearest_candidate_m(events, sources_m):
    return np.fmin.reduce(np.linalg.norm(events.candidate_position_m - sources_m[:, None], axis=-1), axis=1)


@pytest.mark.parametrize("solver", ["ml", "chan"])
@pytest.mark.parametrize("origin_m", [np.zeros(3), UTM_M], ids=["local", "utm"])
@pytest.mark.parametrize(("layout_m", "z_m"), [(SQUARE_M, 0), (EIGHT_M, 0), (MASTS_M, 1.5)])
def test_exact_times_give_the_source_to_a_millimetre(layout_m, z_m, origin_m, solver):
    site = Site.from_positions(np.array(layout_m) + origin_m[: len(layout_m[0])], **SHARP)
    rings = [ring(range_m, AZIMUTHS, z_m) + origin_m for range_m in (0.7, 2.5, 10, 60)]
    sources_m = np.vstack([*rings, site.positions_m, site.centroid_m])
    events = pdloc.solve(exact_times_s(site, sources_m), site, solver=solver).events
    assert set(events.status) == {"located"}
    np.testing.assert_allclose(events.position_m, sources_m, atol=1e-3, rtol=0)
    plain_m = getattr(solvers, solver)(exact_times_s(site, sources_m), site)
    np.testing.assert_allclose(plain_m, sources_m, atol=1e-3, rtol=0)


@pytest.mark.parametrize("solver", ["ml", "chan"])
@pytest.mark.parametrize(("layout_m", "z_m"), [(SQUARE_M[:3], 0), (MASTS_M[:4], 1)])
def test_the_fewest_antennas_report_both_roots(layout_m, z_m, solver):
    site = Site.from_positions(layout_m, **SHARP)
    sources_m = np.vstack([ring(range_m, AZIMUTHS + 1, z_m) for range_m in (1, 4, 10)])
    events = pdloc.solve(exact_times_s(site, sources_m), site, solver=solver).events
    assert nearest_candidate_m(events, sources_m).max() < 1e-3
    twofold = events.status == "ambiguous"
    assert twofold.sum() > 20
    for slot in (0, 1):
        implied_s = exact_times_s(site, events.candidate_position_m[twofold, slot])
        np.testing.assert_allclose((implied_s - implied_s[:, :1]) * 1e9, events.tdoa_ns[twofold], atol=1e-3)


@pytest.mark.parametrize("solver", ["ml", "chan"])
@pytest.mark.parametrize(
    ("layout_m", "source_m", "mirror_m", "search"),
    [(LINE_M, [4, -7, 0], [4, 7, 0], {"y_m": [-30, 0]}), (FLAT_M, [7, 4, 0.5], [7, 4, 5.5], {"z_m": [0, 3]})],
)
def test_a_mirror_is_reported_until_the_search_rules_it_out(layout_m, source_m, mirror_m, search, solver):
    site = Site.from_positions(layout_m, **SHARP)
    time_s = exact_times_s(site, source_m)
    events = pdloc.solve(time_s, site, solver=solver).events
    assert events.status[0] == "ambiguous"
    np.testing.assert_allclose(events.candidate_position_m[0, :2], [mirror_m, source_m], atol=1e-3)
    events = pdloc.solve(time_s, site.replace(search=search), solver=solver).events
    assert events.status[0] == "located"
    np.testing.assert_allclose(events.position_m[0], source_m, atol=1e-3)


def test_a_fixed_height_is_used_and_has_no_error():
    site = Site.from_positions(FLAT_M[:4], search={"z_m": 1.0}, **SHARP)
    sources_m = ring(9, AZIMUTHS, 1.0)
    events = pdloc.solve(exact_times_s(site, sources_m), site).events
    np.testing.assert_allclose(events.position_m, sources_m, atol=1e-3)
    np.testing.assert_allclose(events.range_m, np.hypot(9, 2), atol=1e-3)
    assert not events.covariance_m2[:, 2].any()


def test_a_source_outside_the_search_is_not_pulled_into_it():
    site = Site.from_positions(SIX_M, search={"x_m": [-5, 5]})
    events = pdloc.solve(exact_times_s(site, [12, 3, 0]), site.replace(tdoa_sigma_ns=0.02)).events
    assert (events.status[0], "search limits" in events.reason[0]) == ("rejected", True)


def test_a_flat_square_gives_no_position_on_its_axis():
    site = Site.from_positions(FLAT_M[:4], **SHARP)
    assert np.isnan(pdloc.solve(exact_times_s(site, [10, 0, 6]), site).events.position_m).all()


@given(seeds)
def test_the_answer_follows_translation_rotation_and_channel_order(seed):
    rng = np.random.default_rng(seed)
    site = Site.from_positions(np.array(MASTS_M) + rng.normal(0, 0.3, (6, 3)), tdoa_sigma_ns=0.02)
    time_s = noisy_times_s(site, ring(rng.uniform(3, 10, 8), rng.uniform(0, 360, 8), 2.0), seed)
    turn, shift, order = Rotation.random(rng=rng), rng.uniform(-1e6, 1e6, 3), rng.permutation(6)
    moved = Site.from_positions(turn.apply(site.positions_m)[order] + shift, tdoa_sigma_ns=0.02)
    for solver in (solvers.ml, solvers.chan):
        expected_m = turn.apply(solver(time_s, site)) + shift
        np.testing.assert_allclose(solver(time_s[:, order] + 1e-6, moved), expected_m, atol=1e-3, rtol=0)


@given(seeds)
def test_ml_fits_as_well_as_a_general_optimiser_started_at_the_truth(seed):
    rng = np.random.default_rng(seed)
    site = Site.from_positions(rng.uniform(-3, 3, (rng.integers(5, 9), 3)), tdoa_sigma_ns=0.05)
    source_m = rng.uniform(-7, 7, 3)
    time_s = noisy_times_s(site, source_m, seed)

    def misfit(point_m):
        excess_ns = (time_s - exact_times_s(site, point_m))[0] * 1e9
        return excess_ns - excess_ns.mean()

    found_m = solvers.ml(time_s, site)[0]
    assert np.sum(misfit(found_m) ** 2) <= 2 * least_squares(misfit, source_m).cost * 1.001 + 1e-9


@pytest.mark.parametrize("layout_m", [FLAT_M[:3], FLAT_M, MASTS_M])
def test_a_plane_wave_gives_its_direction(layout_m):
    site = Site.from_positions(layout_m)
    azimuth_deg, elevation_deg = np.meshgrid(np.arange(-175.0, 181, 5), [2, 30, 80])
    time_s = (
        -unit_vectors(azimuth_deg.ravel(), elevation_deg.ravel()) @ site.positions_m.T / site.wave_speed_m_s
    )
    found = solvers.direction(time_s, site)
    np.testing.assert_allclose(
        unit_vectors(*found), unit_vectors(azimuth_deg.ravel(), elevation_deg.ravel()), atol=2e-3
    )


def test_a_direction_has_no_position_and_keeps_its_mirror():
    site = Site.from_positions(FLAT_M)
    events = pdloc.solve(exact_times_s(site, [300, 300, 303]), site, solver="direction").events
    assert events.status[0] == "bearing_only"
    assert np.isnan(events.position_m).all()
    np.testing.assert_allclose(events.candidate_elevation_deg[0, :2], [35.26, -35.26], atol=0.1)


def test_a_near_source_is_no_fault_to_the_direction_solver():
    site = Site.from_positions(SIX_M, tdoa_sigma_ns=0.02)
    events = pdloc.solve(exact_times_s(site, ring(7, AZIMUTHS)), site, solver="direction").events
    assert set(events.status) == {"bearing_only"}
    assert not events.dropped.any()
    assert (
        abs((events.azimuth_deg - AZIMUTHS + 180) % 360 - 180) < 2 * events.azimuth_sigma_deg + 0.01
    ).all()


def test_the_covariance_is_the_bound_with_the_survey_error_added():
    site = Site.from_positions(MASTS_M, tdoa_sigma_ns=0.03, position_sigma_m=0.01)
    source_m = np.array([6.0, 5, 2])
    total_s = np.hypot(0.03e-9, np.sqrt(2) * 0.01 / site.wave_speed_m_s)
    expected = position_bound(site.positions_m, source_m, total_s, site.wave_speed_m_s)
    np.testing.assert_allclose(
        pdloc.solve(exact_times_s(site, source_m), site).events.covariance_m2[0], expected, rtol=0.01
    )


@pytest.mark.parametrize("layout_m", [SQUARE_M, EIGHT_M, FLAT_M, MASTS_M])
def test_the_range_interval_holds_the_truth_95_times_in_100(layout_m):
    assert 0.93 <= location.table_coverage(layout_m, 4000, seed=3) <= 0.97


def test_the_range_interval_is_lopsided_and_then_unbounded():
    site = Site.from_positions(SIX_M, tdoa_sigma_ns=0.2)
    events = pdloc.solve(exact_times_s(site, ring(np.array([15, 300]), 40)), site).events
    (low_m, high_m), (least_m, endless_m) = events.range_interval_m
    assert high_m - 15 > 1.5 * (15 - low_m) > 0
    assert list(events.status) == ["located", "bearing_only"]
    assert 20 < least_m < 300
    assert np.isinf(endless_m)
    assert np.isnan(events.position_m[1]).all()


@pytest.mark.parametrize("solver", ["ml", "chan", "direction"])
@pytest.mark.parametrize("bias_ns", [4, -40, 1e6])
def test_a_bad_channel_is_dropped_and_named(solver, bias_ns):
    site = Site.from_positions(EIGHT_M)
    time_s = noisy_times_s(site, ring(8, AZIMUTHS))
    clean = pdloc.solve(time_s, site, solver=solver).events
    time_s[:, 5] += bias_ns * 1e-9
    with pytest.warns(pdloc.PdlocWarning, match="CH6 did not fit"):
        events = pdloc.solve(time_s, site, solver=solver).events
    assert (events.dropped == (np.arange(8) == 5)).all()
    assert all("CH6" in reason for reason in events.reason)
    assert np.isnan(events.tdoa_ns[:, 5]).all()
    assert abs((events.azimuth_deg - clean.azimuth_deg + 180) % 360 - 180).max() < 0.5


def test_two_bad_channels_of_many_are_both_dropped():
    site = Site.from_positions(np.random.default_rng(1).uniform(-4, 4, (10, 2)))
    time_s = noisy_times_s(site, [7, 2, 0]) + np.array([0, 0, 6, 0, 0, 0, 0, 11, 0, 0]) * 1e-9
    events = pdloc.solve(time_s, site).events
    assert list(np.flatnonzero(events.dropped[0])) == [2, 7]
    assert np.linalg.norm(events.position_m[0] - [7, 2, 0]) < 0.7


@pytest.mark.filterwarnings("ignore::pdloc.PdlocWarning")
@pytest.mark.parametrize("layout_m", [SIX_M, FLAT_M, MASTS_M])
def test_a_blocked_path_seldom_gives_a_confident_wrong_position(layout_m):
    site, rng = Site.from_positions(layout_m), np.random.default_rng(2)
    sources_m = ring(rng.uniform(6, 12, 600), rng.uniform(0, 360, 600), 5.0 * (site.dimensions == 3))
    time_s = noisy_times_s(site, sources_m)
    time_s[np.arange(600), rng.integers(0, 6, 600)] += rng.uniform(3e-9, 10e-9, 600)
    events = pdloc.solve(time_s, site).events
    range_m = np.linalg.norm(sources_m - site.centroid_m, axis=1)
    missed = (range_m < events.range_interval_m[:, 0]) | (range_m > events.range_interval_m[:, 1])
    # Noise alone misses 5%. A few more are delays that some other position explains exactly.
    assert np.mean(missed & (events.status == "located")) < 0.11


def test_each_event_that_cannot_be_solved_says_why():
    site = Site.from_positions(SQUARE_M)
    good_ns = exact_times_s(site, [6, 5, 0])[0] * 1e9
    rows_ns = [
        [np.nan] * 4,
        [0, 1, np.nan, np.nan],
        [0, 90, 200, 400],
        [np.nan, *good_ns[1:]],
        [*good_ns[:3], 900],
    ]
    events = pdloc.solve(np.array(rows_ns) * 1e-9, site).events
    assert list(events.reason[:3]) == ["no pulse", "too few channels", "inconsistent timing"]
    assert set(events.status[:3]) == {"rejected"}
    assert events.tdoa_ns[3, 1] == 0
    assert nearest_candidate_m(events, np.tile([6.0, 5, 0], (5, 1)))[3:].max() < 1e-3


@pytest.mark.filterwarnings("ignore::pdloc.PdlocWarning")
@given(
    seeds, st.sampled_from(["ml", "chan", "direction"]), st.sampled_from([SQUARE_M, LINE_M, FLAT_M, MASTS_M])
)
def test_any_times_at_all_give_a_status(seed, solver, layout_m):
    rng, site = np.random.default_rng(seed), Site.from_positions(layout_m)
    time_s = rng.choice([0, 1e-9, 5e-9, 1e-8, 3.0, 1e30, np.nan, np.inf], (12, len(layout_m)))
    events = pdloc.solve(time_s, site, solver=solver).events
    assert (np.isnan(events.azimuth_deg) == (events.status == "rejected")).all()
    assert np.isfinite(events.position_m[events.status == "located"]).all()


@pytest.mark.parametrize(
    ("layout_m", "cause"),
    [
        (FLAT_M[:3], "needs 4 in 3-D"),
        ([[x, 0, 3] for x in range(5)], "one line"),
        ([[1, 1]] * 4, "different positions"),
    ],
)
def test_a_site_that_can_never_give_a_position_is_refused(layout_m, cause):
    with pytest.raises(pdloc.InputError, match=cause):
        pdloc.solve(np.zeros((1, len(layout_m))), Site.from_positions(layout_m))


def test_a_channel_that_is_always_late_is_named_even_where_one_event_cannot_tell():
    site, rng = Site.from_positions(SIX_M), np.random.default_rng(0)
    sources_m = ring(rng.uniform(6, 12, 600), rng.uniform(0, 360, 600))
    time_s = noisy_times_s(site, sources_m)
    time_s[:, 2] += 2e-9
    with pytest.warns(pdloc.PdlocWarning, match="cable delays of CH3 are not"):
        events = pdloc.solve(time_s, site).events
    assert coverage(events, site, sources_m) > 0.88


def test_a_channel_with_glitches_still_serves_the_other_events():
    site = Site.from_positions(SIX_M)
    time_s = noisy_times_s(site, ring(8, AZIMUTHS))
    time_s[::2, 2] += 200e-9
    with pytest.warns(pdloc.PdlocWarning, match="CH3 did not fit"):
        events = pdloc.solve(time_s, site).events
    assert list(events.dropped[:, 2]) == [True, False] * 36


def test_a_far_source_with_no_spare_antenna_keeps_an_honest_bearing():
    site = Site.from_positions(np.array(FLAT_M[:4]) / 4, position_sigma_m=0)
    events = pdloc.solve(noisy_times_s(site, np.tile(ring(9, 35, 5), (500, 1))), site).events
    assert 0.9 < np.mean(abs(events.azimuth_deg - 35) < 1.96 * events.azimuth_sigma_deg) < 0.99
