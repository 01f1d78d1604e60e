import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHARED, needs_shared

from pdloc.bounds import direction_bound, position_bound, range_bound

NOISE = (0.2e-9, 299_792_458.0)
SQUARE = np.array([[2.0, 2, 0], [-2, 2, 0], [-2, -2, 0], [2, -2, 0]])
seeds = st.integers(0, 2**32 - 1)


def rows_of(name):
    return list(csv.DictReader((SHARED / "measured/chan_ho_1994" / name).read_text().splitlines()))


def bound_from_tdoas(paths, unknowns):
    """The textbook form: a numerical Jacobian of the TDOAs, with their full covariance."""
    steps = 1e-5 * np.eye(len(unknowns))
    slopes = np.array([(paths(unknowns + step) - paths(unknowns - step)) / 2e-5 for step in steps]).T
    jacobian = slopes[1:] - slopes[0]
    noise = (NOISE[0] * NOISE[1]) ** 2 / 2 * (np.eye(len(jacobian)) + 1)
    return np.linalg.inv(jacobian.T @ np.linalg.solve(noise, jacobian))


@needs_shared
def test_all_of_chan_and_hos_published_bounds():
    sensors, table = rows_of("sensors.csv"), rows_of("mse.csv")
    assert len(table) == 30
    for row in table:
        array = [[float(one["x"]), float(one["y"])] for one in sensors if one["array"] == row["array"]]
        source = [float(row["source_x"]), float(row["source_y"])]
        bound = position_bound(array[: int(row["M"])], source, float(row["range_diff_variance"]) ** 0.5, 1.0)
        assert np.trace(bound) == pytest.approx(float(row["crlb"]), rel=5e-4)


@given(seeds, st.sampled_from([2, 3]))
def test_position_bound_matches_the_textbook_form_anywhere_on_earth(seed, dimensions):
    random = np.random.default_rng(seed)
    antennas, source = random.uniform(-3, 3, (6, dimensions)), random.uniform(4, 12, dimensions)
    expected = bound_from_tdoas(lambda point: np.linalg.norm(point - antennas, axis=1), source)
    origin = np.array([500_000, 5_400_000, 300])[:dimensions]
    found = position_bound(antennas + origin, source + origin, *NOISE)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.trace(expected))


@given(seeds)
def test_direction_bound_matches_the_textbook_form(seed):
    random = np.random.default_rng(seed)
    antennas, angles = random.uniform(-1, 1, (5, 3)), random.uniform([-3, -1.2], [3, 1.2])

    def paths(angles):
        phi, theta = angles
        return -antennas @ [np.cos(phi) * np.cos(theta), np.sin(phi) * np.cos(theta), np.sin(theta)]

    expected = bound_from_tdoas(paths, angles)
    found = direction_bound(antennas, *angles, *NOISE)
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.trace(expected))


@given(seeds)
def test_range_bound_is_the_limit_of_the_exact_bound(seed):
    random = np.random.default_rng(seed)
    antennas, azimuth = random.uniform(-2, 2, (7, 2)), random.uniform(-3, 3)
    bearing = np.array([np.cos(azimuth), np.sin(azimuth)])
    exact = bearing @ position_bound(antennas, 1e5 * bearing, *NOISE) @ bearing
    assert range_bound(antennas, azimuth, 1e5, *NOISE) == pytest.approx(exact, rel=0.01)


def test_reference_values():
    bearing = np.full(2, 0.5**0.5)
    exact = position_bound(SQUARE[:, :2], 10 * bearing, *NOISE)
    assert np.sqrt(range_bound(SQUARE, np.pi / 4, 10, *NOISE)) == pytest.approx(1.060, abs=5e-4)
    assert np.sqrt(bearing @ exact @ bearing) == pytest.approx(1.123, abs=5e-4)
    angles = direction_bound(SQUARE / 4, np.linspace(-3, 3, 7), np.radians(30), *NOISE)
    errors_deg = np.degrees(np.sqrt(np.diagonal(angles, axis1=1, axis2=2)))
    np.testing.assert_allclose(errors_deg, [[2.805, 4.858]] * 7, atol=5e-4)


def test_only_what_is_undetermined_is_infinite():
    in_plane = position_bound(SQUARE, [8, 5, 0], *NOISE)
    assert np.isinf(in_plane[2]).all()
    np.testing.assert_allclose(in_plane[:2, :2], position_bound(SQUARE[:, :2], [8, 5], *NOISE))
    assert np.isinf(position_bound(SQUARE[:2], [8, 5, 1], *NOISE)).all()
    assert np.isinf(range_bound(SQUARE, [0, np.pi / 2], 10, *NOISE)).all()
    assert np.isinf(range_bound(np.zeros((4, 2)), 1, 10, *NOISE))
    assert np.isinf(np.diag(direction_bound(SQUARE, 1, 0, *NOISE))).tolist() == [False, True]
    assert np.isinf(np.diag(direction_bound(SQUARE, 1, np.pi / 2, *NOISE))).tolist() == [True, False]


def test_a_fixed_height_has_no_error():
    source = np.array([8.0, 5.0])
    expected = bound_from_tdoas(lambda point: np.linalg.norm([*point, 4] - SQUARE, axis=1), source)
    found = position_bound(SQUARE, [*source, 4], *NOISE, fixed_z=True)
    np.testing.assert_allclose(found, np.pad(expected, (0, 1)), rtol=1e-5)


def test_batches_broadcast_and_a_bad_source_spoils_only_itself():
    layouts = np.stack([SQUARE, 2 * SQUARE])[:, None]
    found = position_bound(layouts, [[8, 5, 3], [np.nan, 0, 0], SQUARE[0]], [1e-10, 2e-10, 3e-10], NOISE[1])
    assert found.shape == (2, 3, 3, 3)
    np.testing.assert_allclose(found[1, 0], position_bound(2 * SQUARE, [8, 5, 3], 1e-10, NOISE[1]))
    assert np.isnan(found).any(axis=(2, 3)).tolist() == [[False, True, False]] * 2
