"""Where a source is likely to be before it is heard: on or near plant and, less likely, in the open."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pdloc.base.arrays import Bools, Floats
from pdloc.errors import InputError
from pdloc.model.site import Site
from pdloc.physics.solids import Prism, Solids

_OPEN_SHARE = 0.05
# A place inside a solid is this much less likely than one beside it: a source in a tank is heard where it leaks out.
_ENCLOSED = 0.01
# The points on plant are this many wavelengths apart, unless that would make too many; and those in the open this many.
_SPACING, _MOST_ON_PLANT, _FEWEST_ON_ASSET, _IN_THE_OPEN = 0.3, 16_000, 32, 6_000
_MOST_TRIED = 50_000


def spread_evenly(count: int, dimensions: int, first: int = 1) -> Floats:
    """(count, dimensions) points that fill the unit cube: the additive recurrence of the generalised golden ratio."""
    ratio = {2: 1.324717957244746, 3: 1.2207440846057595}[dimensions]
    return np.asarray(
        (0.5 + np.arange(first, first + count)[:, None] * ratio ** -np.arange(1.0, dimensions + 1)) % 1
    )


@dataclass(frozen=True)
class _Region:
    """The places that count as on one asset, as far as they lie within a box."""

    prism: Prism
    margin_m: float
    low_m: Floats
    high_m: Floats

    def holds(self, points_m: Floats) -> Bools:
        within = (points_m[:, 2] >= self.low_m[2]) & (points_m[:, 2] <= self.high_m[2])
        return np.asarray(within & self.prism.holds(points_m, self.margin_m))

    def box_volume(self, dimensions: int) -> float:
        return float(np.prod((self.high_m - self.low_m)[:dimensions]))

    def filled(self, tried: int, dimensions: int) -> Floats:
        """Those of so many points in the box that lie in the region."""
        shares = np.pad(spread_evenly(tried, dimensions), ((0, 0), (0, 3 - dimensions)))
        points_m = self.low_m + shares * (self.high_m - self.low_m)
        return np.asarray(points_m[self.holds(points_m)])


class Prior:
    """A density over the unknown coordinates, and (n, 3) `points_m` that cover it evenly.

    It is even over the plant, and doubles where two assets overlap. In the open, each coordinate has a Cauchy
    distribution as wide as the yard, so that only `[search]` rules a distance out.
    """

    def __init__(self, site: Site, solids: Solids) -> None:
        self._solids = solids
        self.dimensions = size = site.unknowns
        self._low_m, self._high_m = site.search.box_m
        if site.dimensions == 2:
            self._low_m[2] = self._high_m[2] = 0
        low_m, high_m = yard_m(site)
        self._middle_m = np.clip((low_m + high_m) / 2, self._low_m, self._high_m)
        self._half_m = np.maximum((high_m - low_m) / 2, np.linalg.norm(high_m - low_m) / 8)
        self._angles = np.arctan((np.array([self._low_m, self._high_m]) - self._middle_m) / self._half_m)

        regions = [self._region(site, index, low_m[2], high_m[2]) for index in range(len(site.assets))]
        regions = [region for region in regions if (region.low_m <= region.high_m).all()]
        volumes = np.array([one.box_volume(size) * len(one.filled(2000, size)) / 2000 for one in regions])
        self._regions = [region for region, volume in zip(regions, volumes, strict=True) if volume > 0]
        volumes = volumes[volumes > 0]
        cell = max((_SPACING * site.wavelength_m) ** size, volumes.sum() / _MOST_ON_PLANT)
        cells = np.minimum(cell, volumes / min(_FEWEST_ON_ASSET, _MOST_ON_PLANT / max(len(volumes), 1)))
        boxes = np.array([region.box_volume(size) for region in self._regions])
        tried = np.minimum(np.ceil(boxes / cells), _MOST_TRIED).astype(int)
        parts = [region.filled(count, size) for region, count in zip(self._regions, tried, strict=True)]
        self._crowding = tried / boxes
        free = np.array([self._freedom(part).sum() for part in parts]) / self._crowding
        self._open_share = _OPEN_SHARE if len(parts) else 1.0
        self._on_plant = (1 - self._open_share) / max(free.sum(), 1e-300)

        shares = np.pad(spread_evenly(_IN_THE_OPEN, size), ((0, 0), (0, 3 - size)))
        open_m = self._middle_m + self._half_m * np.tan(
            self._angles[0] + shares * np.ptp(self._angles, axis=0)
        )
        points_m = np.vstack([*parts, np.clip(open_m, self._low_m, self._high_m)])
        self.points_m = points_m[self.densities(points_m)[0] > 0]
        if not len(self.points_m):
            raise InputError("the site's [search] limits lie wholly inside an [[obstacle]]; widen them.")

    def densities(self, points_m: Floats) -> tuple[Floats, Floats]:
        """The probability, and the number of `points_m`, for a unit of volume (or area) at each point."""
        size = self.dimensions
        scaled = ((points_m - self._middle_m) / self._half_m)[:, :size]
        in_open = 1 / ((1 + scaled**2) * (self._half_m * np.ptp(self._angles, axis=0))[:size]).prod(axis=1)
        on_plant, crowding = np.zeros(len(points_m)), _IN_THE_OPEN * in_open
        for region, crowd in zip(self._regions, self._crowding, strict=True):
            held = region.holds(points_m)
            on_plant, crowding = on_plant + self._on_plant * held, crowding + crowd * held
        freedom = self._freedom(points_m)
        allowed = ((points_m >= self._low_m) & (points_m <= self._high_m)).all(axis=1)
        return allowed * (on_plant * freedom + self._open_share * in_open * (freedom == 1)), crowding

    def _freedom(self, points_m: Floats) -> Floats:
        return np.where(self._solids.holding(points_m).any(axis=0), _ENCLOSED, 1.0)

    def _region(self, site: Site, index: int, floor_m: float, ceiling_m: float) -> _Region:
        asset = site.assets[index]
        prism, margin_m = Prism.of(asset, site), max(asset.reach_m, asset.solid * site.wavelength_m / 4)
        margin_m += site.pose.slack_m(asset) if site.pose else 0
        top_m = prism.high_m + margin_m if math.isfinite(prism.high_m) else ceiling_m
        low_m = np.r_[prism.corners_m.min(axis=0) - margin_m, max(prism.low_m - margin_m, floor_m)]
        high_m = np.r_[prism.corners_m.max(axis=0) + margin_m, top_m]
        if self.dimensions == 2:
            low_m[2], high_m[2] = -np.inf, np.inf
        return _Region(prism, margin_m, np.maximum(low_m, self._low_m), np.minimum(high_m, self._high_m))


def yard_m(site: Site) -> tuple[Floats, Floats]:
    """The low and high corners of a box round the antennas and the plant.

    Plant that has no heights may reach the `[search]` limits, or else a quarter of the yard's width each way.
    """
    prisms = [Prism.of(plant, site) for plant in site.plant]
    plan_m = np.vstack([site.positions_m[:, :2], *(prism.corners_m for prism in prisms)])
    levels_m = [*site.positions_m[:, 2], *(z_m for prism in prisms for z_m in (prism.low_m, prism.high_m))]
    if not np.isfinite(levels_m).all():
        reach_m = float(np.ptp(plan_m, axis=0).max()) / 4
        levels_m += site.search.z_m or (site.centroid_m[2] - reach_m, site.centroid_m[2] + reach_m)
    levels_m = [z_m for z_m in levels_m if math.isfinite(z_m)]
    return np.r_[plan_m.min(axis=0), min(levels_m)], np.r_[plan_m.max(axis=0), max(levels_m)]
