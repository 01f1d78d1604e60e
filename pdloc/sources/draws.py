"""Places at which a source could be, drawn from its errors."""

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.model.fixes import AMBIGUOUS, Fixes, unit_vectors
from pdloc.model.site import Site
from pdloc.physics.error_model import ErrorModel, assumed_errors
from pdloc.solvers.linalg import norm, unit
from pdloc.solvers.problem import FAR, Geometry, Problem
from pdloc.solvers.robust import implied_times_s
from pdloc.solvers.search import MAX_CANDIDATES, ml_solutions
from pdloc.solvers.table import solver_named
from pdloc.solvers.what_if import best_offset_m, covariance_under

_DRAWS, _FEWEST_DRAWS, _DRAWS_IN_ALL = 1000, 50, 200_000
_CLEAR_AZIMUTH_DEG = 20.0


def draw_places(fix: Fixes, site: Site, solver: str, sources: int) -> Floats:
    """(draws, 3) places for one fix, NaN at infinity. The more `sources` there are, the fewer each gets."""
    draw = _draw_positions if solver_named(solver).gives_range else _draw_bearings
    return draw(fix, site, int(np.clip(_DRAWS_IN_ALL // sources, _FEWEST_DRAWS, _DRAWS)))


def _draw_positions(fix: Fixes, site: Site, draws: int) -> Floats:
    """Positions that the source could have: its timing, disturbed and solved again.

    The disturbance is sized to give the fix's own errors, so a stored result is all that it needs.
    """
    rng, geometry, errors = np.random.default_rng(0), Geometry.of(site), assumed_errors(site)
    used = np.isfinite(fix.tdoa_ns[0])
    sigma_s = errors.total_sigma_s(fix.arrival_sigma_ns[0] * 1e-9) * _widening(fix, site, errors)
    slots = MAX_CANDIDATES if fix.status[0] == AMBIGUOUS else 1
    centres_s = np.vstack([implied_times_s(fix, site, slot) for slot in range(slots)])
    centres_s = centres_s[np.isfinite(centres_s[:, 0])]
    time_s = centres_s[np.arange(draws) % len(centres_s)] + errors.draw(rng, sigma_s, (draws, len(used)))
    with np.errstate(all="ignore"):
        solutions = ml_solutions(Problem.of(time_s, sigma_s, site, geometry))
        # Gumbel noise picks each solution as often as its likelihood deserves.
        chosen = (solutions.costs / 2 - rng.gumbel(size=solutions.costs.shape)).argmin(axis=0)
        points = solutions.points[:, chosen, np.arange(draws)]
        return geometry.positions_m(_spanning(points, fix, geometry) if slots == 1 else points)


def _widening(fix: Fixes, site: Site, errors: ErrorModel) -> float:
    """How many times these errors the fix's own are. The azimuth's tells, if the source has a clear one."""
    nominal_m2 = covariance_under(fix, site, "ml", errors)
    if np.isfinite(fix.range_m[0]) and fix.azimuth_sigma_deg[0] > _CLEAR_AZIMUTH_DEG:
        ratio = np.sqrt(np.trace(fix.covariance_m2[0]) / np.trace(nominal_m2))
    else:
        across = unit_vectors(fix.azimuth_deg[0] + 90, 0.0)
        lever_m = np.linalg.norm((best_offset_m(fix, site))[:2])
        ratio = np.radians(fix.azimuth_sigma_deg[0]) * lever_m / np.sqrt(abs(across @ nominal_m2 @ across))
    return float(ratio) if 0 < ratio < np.inf else 1.0


def _spanning(points: Floats, fix: Fixes, geometry: Geometry) -> Floats:
    """(dimensions, draws) points moved along their bearings so that 95% fill the fix's range interval.

    The interval knows of long tails and shared errors, which the disturbance does not.
    """
    low_m, high_m = fix.range_interval_m[0]
    ranges = np.array([low_m, np.linalg.norm(fix.candidate_position_m[0, 0] - geometry.centroid_m), high_m])
    wanted = np.arctan(np.sqrt(np.maximum((ranges / geometry.radius_m) ** 2 - geometry.height**2, 0)))
    if not 0 < wanted[0] < wanted[1] < np.arctan(FAR / 2):
        return points
    angles = np.arctan(norm(points))
    low, middle, high = np.nanquantile(angles, [0.025, 0.5, 0.975])
    stretch = np.where(
        angles < middle, (wanted[0] - wanted[1]) / (low - middle), (wanted[2] - wanted[1]) / (high - middle)
    )
    moved = unit(points) * np.tan(np.clip(wanted[1] + stretch * (angles - middle), 0, np.arctan(FAR)))
    return np.where(np.isnan(moved[0]) | geometry.outside(moved[:, None])[0], points, moved)


def _draw_bearings(fix: Fixes, site: Site, draws: int) -> Floats:
    """Points along a bearing's cone, out to twice the distance of the farthest plant."""
    rng = np.random.default_rng(0)
    sides = rng.choice(np.flatnonzero(np.isfinite(fix.candidate_azimuth_deg[0])), draws)
    directions = unit_vectors(
        rng.normal(fix.candidate_azimuth_deg[0, sides], fix.azimuth_sigma_deg[0]),
        rng.normal(fix.candidate_elevation_deg[0, sides], fix.elevation_sigma_deg[0]),
    )
    corners_m = [
        np.linalg.norm(asset.footprint_m - site.centroid_m[:2], axis=1).max() for asset in site.assets
    ]
    reach_m = 2 * max(corners_m, default=10 * Geometry.of(site).radius_m)
    return np.asarray(site.centroid_m + directions * rng.uniform(0, reach_m, (draws, 1)))
