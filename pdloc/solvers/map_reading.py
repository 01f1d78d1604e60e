"""A probability map as a fix: its status, candidates, region and range."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdloc.base.arrays import Bools, Floats, Ints
from pdloc.model.fixes import AMBIGUOUS, BEARING_ONLY, LOCATED, Fixes, angles_deg, wrap_deg
from pdloc.model.picks import Picks
from pdloc.model.site import Site
from pdloc.physics.error_model import Z_95
from pdloc.solvers.mapping import Mapper, PlaceMap, evenly_drawn
from pdloc.solvers.prior import yard_m
from pdloc.solvers.robust import left_out
from pdloc.solvers.search import MAX_CANDIDATES

UNEXPLAINED = "no place explains the timing well: it may be an echo's, or the site file may be wrong"
_DRAWS = 1500
# Draws are neighbours within this many wavelengths or this share of their range. A mode's core has this share as such.
_NEIGHBOURS, _NEIGHBOURS_BY_RANGE, _CORE_SHARE = 1.5, 0.08, 0.015
# The shares of the map that make a mode a candidate, and the only one that counts.
_CANDIDATE_FROM, _LOCATED_FROM = 0.03, 0.92
# A place this many times as far as the yard's farthest corner is as good as infinitely far.
_FAR = 4.0
# A hidden source is placed by the corners of the footprints, which are good to about this many wavelengths.
_FOOTPRINT_ERROR = 0.2
# A region holds this share of the map: more than 95%, since the model of the shadows is itself rough.
_HELD = 0.975
_CHI2_95 = {2: 5.991, 3: 7.815}


@dataclass(frozen=True)
class Reading:
    """What a map says."""

    fix: Fixes
    samples_m: Floats
    hidden: Floats  # (antennas,) the chance that each has no clear view
    heard_by: Floats  # (antennas, kinds) the chance of each of the `Rays`, near the best place
    best_m: Floats  # the likeliest point there


def read_map(found: PlaceMap, picks: Picks, mapper: Mapper) -> Reading:
    """`picks` has the one row that was mapped."""
    site, size = mapper.site, mapper.prior.dimensions
    explained = max(round(_DRAWS * (1 - found.unexplained)), _DRAWS // 10)
    drawn = evenly_drawn(found.weights, explained)
    own_m = found.points_m[drawn]
    samples_m = np.vstack([own_m, mapper.prior_draws(_DRAWS - explained)])
    ranges_m = np.linalg.norm(samples_m - site.centroid_m, axis=1)
    far = ranges_m > _FAR * np.linalg.norm(np.maximum(*abs(np.array(yard_m(site)) - site.centroid_m)))
    modes = _modes(own_m, ranges_m[:explained], site.wavelength_m)
    hidden = found.weights @ (found.rays.detour_m > 0)

    places_m = np.array([_middle(own_m[mode], site.wavelength_m) for mode in modes])
    blur_m = site.wavelength_m * (1e-3 + _FOOTPRINT_ERROR * float(hidden.mean()))
    covariance_m2 = _region(samples_m - places_m[0], modes[0], size, blur_m)
    low_m, high_m = np.quantile(ranges_m, [0.025, 0.975])
    best_range_m = float(np.linalg.norm(places_m[0] - site.centroid_m))
    low_m = max(min(low_m, best_range_m) - blur_m, 0)
    high_m = np.inf if far.mean() > 0.025 else max(high_m, best_range_m) + blur_m
    placed = not far[modes[0]].mean() > 0.025 and far.mean() < 0.5
    sure = len(modes[0]) >= _LOCATED_FROM * _DRAWS and np.isfinite(high_m)

    near = drawn[modes[0]]
    best = near[found.judgement.log_likelihood[near].argmax()]
    heard_by = found.judgement.chances[near].mean(axis=0) * np.isfinite(found.rays.length_m[best])
    heard = np.isfinite(picks.time_s[0])
    dropped = heard & (heard_by.sum(axis=1) < 0.1) & (hidden < 0.5) & ~picks.possibly_late[0] & bool(sure)
    reason = UNEXPLAINED if found.unexplained > 0.5 else left_out(site, dropped) if dropped.any() else None
    if not placed:
        places_m = places_m[:1]
    candidates_m = np.pad(places_m, ((0, MAX_CANDIDATES - len(places_m)), (0, 0)), constant_values=np.nan)
    azimuth_deg, elevation_deg = angles_deg(candidates_m - site.centroid_m)
    spread_deg = _angle_sigmas_deg(own_m[modes[0]] if placed else samples_m, places_m[0], site, blur_m)
    fix = Fixes(
        status=np.array([LOCATED if sure else AMBIGUOUS if placed else BEARING_ONLY], object),
        reason=np.array([reason], object),
        **own_timing(picks, dropped[None]),
        residual_ns=found.judgement.miss_m[None, best, :, 0] / site.wave_speed_m_s * 1e9,
        position_m=np.where(placed, places_m[:1], np.nan),
        covariance_m2=np.where(placed, covariance_m2[None], np.nan),
        range_m=np.array([best_range_m if placed else np.nan]),
        range_interval_m=np.array([[low_m, high_m]]),
        azimuth_sigma_deg=spread_deg[:1],
        elevation_sigma_deg=spread_deg[1:],
        candidate_position_m=np.where(placed, candidates_m[None], np.nan),
        candidate_azimuth_deg=azimuth_deg[None],
        candidate_elevation_deg=elevation_deg[None],
    )
    return Reading(fix, samples_m, hidden, heard_by, found.points_m[best])


def own_timing(picks: Picks, dropped: Bools) -> dict[str, Any]:
    """The columns of `Fixes` that come from the picks alone."""
    used = np.isfinite(picks.time_s) & ~dropped
    reference_s = np.take_along_axis(picks.time_s, used.argmax(axis=1)[:, None], axis=1)
    return {
        "tdoa_ns": np.where(used, (picks.time_s - reference_s) * 1e9, np.nan),
        "arrival_sigma_ns": np.where(used, picks.sigma_s * 1e9, np.nan),
        "dropped": dropped & np.isfinite(picks.time_s),
        "possibly_late": picks.possibly_late & used,
    }


def _modes(draws_m: Floats, ranges_m: Floats, wavelength_m: float) -> list[Ints]:
    """The draws of each separate mode that is a candidate, largest first: dense cores, with their neighbours."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial.distance import cdist

    step = len(draws_m) // 400 + 1
    reach_m = np.maximum(_NEIGHBOURS * wavelength_m, _NEIGHBOURS_BY_RANGE * ranges_m[::step])
    gaps = cdist(draws_m, draws_m[::step]) / reach_m
    crowd = (gaps < 1).mean(axis=0)
    core = np.flatnonzero(crowd >= min(_CORE_SHARE, crowd.max()))
    labels = connected_components(gaps[core * step][:, core] < 1, directed=False)[1]
    labels = np.where(gaps[:, core].min(axis=1) < 1, labels[gaps[:, core].argmin(axis=1)], -1)
    modes: list[Ints] = sorted(
        (np.flatnonzero(labels == label) for label in range(labels.max() + 1)), key=len, reverse=True
    )
    return modes[:1] + [
        mode for mode in modes[1:MAX_CANDIDATES] if len(mode) >= _CANDIDATE_FROM * len(draws_m)
    ]


def _middle(draws_m: Floats, wavelength_m: float) -> Floats:
    """The median; or the draw nearest to it, if the mode curves round it as it does round a tank's corner."""
    middle_m = np.median(draws_m, axis=0)
    gaps_m = np.linalg.norm(draws_m - middle_m, axis=1)
    return np.asarray(middle_m if gaps_m.min() < wavelength_m / 10 else draws_m[gaps_m.argmin()])


def _region(offsets_m: Floats, mode: Ints, size: int, blur_m: float) -> Floats:
    """A (3, 3) covariance shaped like the best mode, whose 95% region holds that of the map if that mode can."""
    own_m = offsets_m[mode, :size]
    spread_m2 = own_m.T @ own_m / len(own_m) + blur_m**2 * np.eye(size)
    depths = np.einsum("ni,ij,nj->n", own_m, np.linalg.inv(spread_m2), own_m)
    needed = np.quantile(depths, min(_HELD * len(offsets_m) / len(mode), 0.995))
    return np.pad(spread_m2 * max(needed / _CHI2_95[size], 1), (0, 3 - size))


def _angle_sigmas_deg(draws_m: Floats, best_m: Floats, site: Site, blur_m: float) -> Floats:
    """The standard errors of the azimuth and the elevation that give the draws' 95% spans."""
    turns_deg = np.array(angles_deg(draws_m - site.centroid_m)).T - angles_deg(best_m - site.centroid_m)
    blur_deg = np.degrees(np.arctan2(blur_m, np.linalg.norm(best_m - site.centroid_m)))
    sigmas_deg = np.hypot(np.quantile(abs(wrap_deg(turns_deg)), 0.95, axis=0) / Z_95, blur_deg)
    return np.asarray(sigmas_deg * [1, site.dimensions == 3])
