"""Intersect the bearings of several array positions."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.base.output import PathName, write_files
from pdloc.errors import InputError, warn
from pdloc.model.fixes import AMBIGUOUS, BEARING_ONLY, LOCATED
from pdloc.model.results import AssetProbability, Survey
from pdloc.model.site import Site
from pdloc.physics.error_model import CANDIDATE_CHI2
from pdloc.sources.assets import rank_assets
from pdloc.sources.bearings import Bearing, Station

MAX_STATIONS = 30
# The χ² within which one bearing belongs to a crossing: noise exceeds it once in 100,000 times.
_BELONGS = 23.0
# A crossing is a position only if its longest error is below this share of the distance to the nearest array.
_BOUNDED = 0.5
# Bearings of different sources cross too, but not within this factor of each array's own range interval.
_RANGE_MARGIN = 1.5
_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Crossing:
    """Where bearings meet. `bearings` pairs each result's place in the input, from 0, with its source's id."""

    id: int
    status: str
    position_m: Floats | None
    covariance_m2: Floats | None
    candidates_m: Floats
    bearings: tuple[tuple[int, int], ...]
    assets: tuple[AssetProbability, ...]
    no_asset_probability: float = field(default=1.0, kw_only=True)


@dataclass(frozen=True, eq=False)
class Triangulation:
    """The sources that two or more array positions saw, the best supported first."""

    sources: tuple[Crossing, ...]
    _stations: tuple[Station, ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `pdloc triangulate --json` prints."""
        from pdloc.report.triangulation import triangulation_values

        return triangulation_values(self)

    def save(self, directory: PathName) -> None:
        """Write triangulation.json, report.html and its map, never over an input."""
        from pdloc.report.triangulation import triangulation_files

        write_files(
            directory, triangulation_files(self), [path for one in self._stations for path in one.files]
        )


@dataclass(frozen=True, eq=False)
class _Fit:
    position_m: Floats
    covariance_m2: Floats
    cost: float
    members: tuple[Bearing, ...]

    @property
    def key(self) -> frozenset[tuple[int, int]]:
        return frozenset((bearing.station, bearing.source) for bearing in self.members)

    def apart_from(self, other: _Fit) -> bool:
        gap = other.position_m - self.position_m
        return bool(gap @ np.linalg.pinv(self.covariance_m2, hermitian=True) @ gap > CANDIDATE_CHI2)


def triangulate(results: Sequence[Survey | PathName]) -> Triangulation:
    """Locate sources from surveys made at two or more array positions, whose sites share one coordinate frame.

    Each result is a `Survey`, a result.json, or the folder that holds one. Bearings are matched across the
    positions by where they meet.
    """
    results = [results] if isinstance(results, str | os.PathLike | Survey) else results
    if not 2 <= len(results) <= MAX_STATIONS:
        raise InputError(f"triangulation needs from 2 to {MAX_STATIONS} results, not {len(results)}.")
    stations = tuple(_station(result, index) for index, result in enumerate(results))
    for station in stations:
        if not station.bearings:
            warn(f"{station.name} has no sources, and adds nothing.")
    poses_m = np.array([station.site.pose.origin_m[:2] for station in stations if station.site.pose])
    if (
        len(poses_m) == len(stations)
        and 0 < np.ptp(poses_m, axis=0).max() < 0.01
        and 0.5 < abs(poses_m).max() <= 180
    ):
        raise InputError(
            "the stops' [pose] origin_m differ by less than 0.01, and look like latitude and longitude; give metres, "
            "on a local grid or in UTM."
        )
    origins_m = np.array([station.site.centroid_m[:2] for station in stations if station.bearings])
    if len(origins_m) < 2 or np.ptp(origins_m, axis=0).max() < 1e-6:
        raise InputError(
            "triangulation needs sources seen from two different places. In each position's site file, give its "
            "[pose], or the antennas in the yard's coordinates."
        )
    stations = _each_bearing_once(stations)
    solid = all(station.site.dimensions == 3 for station in stations)
    site = next((station.site for station in stations if station.site.assets), stations[0].site)
    anywhere = _all_fits(stations, solid)
    fits = [_held(fit, site, solid) for fit in anywhere if _within_search(fit, site, solid)]
    # Of two mirror images that fit alike, the upper comes first.
    fits.sort(key=lambda fit: (-len(fit.members), round(fit.cost, 6), -fit.position_m[2]))

    sources: list[Crossing] = []
    taken: set[tuple[int, int]] = set()
    for fit in fits:
        if not fit.key & taken:
            sources.append(_crossing(len(sources) + 1, fit, fits, site))
            taken |= fit.key
    if not sources and anywhere:
        warn(
            "the bearings meet only outside the site's [search] limits; check those, and each stop's position."
        )
    elif not sources:
        warn("no bearings meet at ranges that fit; they may be of different sources, or nearly parallel.")
    return Triangulation(tuple(sources), stations)


def _station(result: Survey | PathName, index: int) -> Station:
    if isinstance(result, Survey):
        return Station.of(result, str(result.settings.get("input", f"survey {index + 1}")), index)
    return Station.of(Survey.load(result), str(result), index)


def _each_bearing_once(stations: Sequence[Station]) -> tuple[Station, ...]:
    """A second survey from one stop has the errors of the first, and would only make the answer look surer."""
    kept: list[Station] = []
    for station in stations:
        earlier = [
            bearing
            for other in kept
            if np.linalg.norm(other.site.centroid_m - station.site.centroid_m) < 1e-6
            for bearing in other.bearings
        ]
        new = tuple(bearing for bearing in station.bearings if not any(map(bearing.repeats, earlier)))
        if len(new) < len(station.bearings):
            warn(f"{station.name} repeats bearings that were taken from the same place; each counts once.")
        kept.append(replace(station, bearings=new))
    return tuple(kept)


def _crossing(number: int, best: _Fit, fits: list[_Fit], site: Site) -> Crossing:
    answers = [best]
    for fit in fits:
        rival = (
            fit.key & best.key
            and len(fit.members) >= len(best.members)
            and fit.cost < best.cost + CANDIDATE_CHI2
        )
        if rival and all(answer.apart_from(fit) for answer in answers):
            answers.append(fit)
    nearest_m = min(float(np.linalg.norm(best.position_m - bearing.origin_m)) for bearing in best.members)
    bounded = np.linalg.eigvalsh(best.covariance_m2)[-1] < (_BOUNDED * nearest_m) ** 2
    rng = np.random.default_rng(0)
    chances = np.exp([(best.cost - fit.cost) / 2 for fit in answers])
    counts = rng.multinomial(_DRAWS, chances / chances.sum())
    samples_m = np.vstack(
        [
            rng.multivariate_normal(fit.position_m, fit.covariance_m2, count, check_valid="ignore")
            for fit, count in zip(answers, counts, strict=True)
        ]
    )
    ranking = rank_assets(samples_m, site)
    return Crossing(
        id=number,
        status=AMBIGUOUS if len(answers) > 1 else LOCATED if bounded else BEARING_ONLY,
        position_m=best.position_m if bounded else None,
        covariance_m2=best.covariance_m2 if bounded else None,
        candidates_m=np.array([fit.position_m for fit in answers]),
        bearings=tuple(sorted(best.key)),
        assets=ranking.assets,
        no_asset_probability=ranking.none,
    )


def _within_search(fit: _Fit, site: Site, solid: bool) -> bool:
    slack_m = 3 * np.sqrt(np.diag(fit.covariance_m2))
    limits = (site.search.x_m, site.search.y_m, site.search.z_m if solid else None)
    return all(
        not pair or pair[0] - slack <= value <= pair[1] + slack
        for pair, value, slack in zip(limits, fit.position_m, slack_m, strict=True)
    )


def _held(fit: _Fit, site: Site, solid: bool) -> _Fit:
    """The likeliest point within [search]. A fixed height takes its error out of the other coordinates too."""
    low_m, high_m = site.search.box_m
    if not solid:
        low_m[2], high_m[2] = -np.inf, np.inf
    position_m, covariance_m2, cost = fit.position_m, fit.covariance_m2, fit.cost
    for axis in (2, 0, 1):
        gap_m = np.clip(position_m, low_m, high_m)[axis] - position_m[axis]
        if (variance_m2 := covariance_m2[axis, axis]) > 0:
            gains = covariance_m2[axis] / variance_m2
            position_m, cost = position_m + gains * gap_m, cost + gap_m**2 / variance_m2
            if low_m[axis] == high_m[axis]:
                covariance_m2 = covariance_m2 - np.outer(gains, gains) * variance_m2
    return _Fit(np.clip(position_m, low_m, high_m), covariance_m2, float(cost), fit.members)


def _all_fits(stations: Sequence[Station], solid: bool) -> list[_Fit]:
    """Start at every crossing of two rays, gather the bearings that pass there, and fit them all."""
    bearings = [bearing for station in stations for bearing in station.bearings]
    fits: list[_Fit] = []
    for pair in itertools.combinations(bearings, 2):
        keys = {(bearing.station, bearing.source) for bearing in pair}
        for angles in itertools.product(pair[0].angles, pair[1].angles):
            start = _meeting(pair, angles, solid) if pair[0].station != pair[1].station else None
            fit = None if start is None else _refine(start, pair, solid)
            if fit is None or any(keys <= known.key and not fit.apart_from(known) for known in fits):
                continue
            for station in stations:
                if station.bearings and all(
                    member.station != station.bearings[0].station for member in fit.members
                ):
                    nearest = min(station.bearings, key=lambda one, at=fit: _miss(at, one, solid))  # type: ignore[misc]
                    if _miss(fit, nearest, solid) < _BELONGS:
                        fit = _refine(fit.position_m, (*fit.members, nearest), solid) or fit
            fits.append(fit)
    return fits


def _meeting(pair: Sequence[Bearing], angles: Sequence[Floats], solid: bool) -> Floats | None:
    """Where two rays cross in plan, if that is in front of both."""
    headings = np.array([[np.cos(azimuth), np.sin(azimuth)] for azimuth, _ in angles])
    matrix = headings.T * [1, -1]
    if abs(np.linalg.det(matrix)) < 1e-6:
        return None
    distances_m = np.linalg.solve(matrix, (pair[1].origin_m - pair[0].origin_m)[:2])
    if distances_m.min() <= 1e-6:
        return None
    heights_m = [
        one.origin_m[2] + distance * np.tan(angle[1])
        for one, distance, angle in zip(pair, distances_m, angles, strict=True)
    ]
    return np.array(
        [*(pair[0].origin_m[:2] + distances_m[0] * headings[0]), np.mean(heights_m) if solid else 0.0]
    )


def _linearise(position_m: Floats, bearing: Bearing, solid: bool) -> tuple[Floats, Floats]:
    """The nearest candidate's miss in units of its error, and how that changes with the position."""
    x, y, z = position_m - bearing.origin_m
    level2 = max(x * x + y * y, 1e-12)
    level = np.sqrt(level2)
    misses = (bearing.angles - [np.arctan2(y, x), np.arctan2(z, level)] + np.pi) % (2 * np.pi) - np.pi
    slopes = np.array(
        [[-y / level2, x / level2, 0], np.array([-x * z / level, -y * z / level, level]) / (level2 + z * z)]
    )
    weights = np.array([1.0, solid]) / np.hypot(
        bearing.sigma, bearing.origin_sigma_m * np.linalg.norm(slopes[:, :2], axis=1)
    )
    misses = misses * weights
    return misses[(misses**2).sum(axis=1).argmin()], slopes * weights[:, None]


def _miss(fit: _Fit, bearing: Bearing, solid: bool) -> float:
    """χ² of a further bearing, allowing for how well the fit is known."""
    miss, slopes = _linearise(fit.position_m, bearing, solid)
    return float(miss @ np.linalg.solve(np.eye(2) + slopes @ fit.covariance_m2 @ slopes.T, miss))


def _refine(position_m: Floats, members: Sequence[Bearing], solid: bool) -> _Fit | None:
    """The least-squares position by Gauss-Newton, or None if these bearings do not meet."""
    for _ in range(10):
        misses, slopes = (
            np.concatenate(part)
            for part in zip(*(_linearise(position_m, one, solid) for one in members), strict=True)
        )
        covariance_m2 = np.linalg.pinv(slopes.T @ slopes, hermitian=True)
        step = covariance_m2 @ slopes.T @ misses
        position_m = position_m + step
        if np.linalg.norm(slopes @ step) < 1e-4:
            break
    cost, dof = float(misses @ misses), (1 + solid) * len(members) - 2 - solid
    if not cost < _BELONGS + 2 * dof:
        return None
    slack_m = 3 * np.sqrt(np.trace(covariance_m2) + max(one.origin_sigma_m for one in members) ** 2)
    for one in members:
        low_m, high_m = one.range_interval_m
        if (
            not low_m / _RANGE_MARGIN - slack_m
            < np.linalg.norm(position_m - one.origin_m)
            < high_m * _RANGE_MARGIN + slack_m
        ):
            return None
    return _Fit(position_m, covariance_m2 * max(1.0, cost / max(dof, 1)), cost, tuple(members))
