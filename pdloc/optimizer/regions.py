"""The ground on which antennas may stand. Points are (..., 2) arrays in metres from the region's centre."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from pdloc.base.arrays import Bools, Floats, Ints
from pdloc.errors import InputError

# Points are projected this far inside, so that rounding them to a micrometre cannot put them outside.
MARGIN_M = 1e-6
_LOOKUP_CELLS = 96

Corners = Sequence[Sequence[float]]


class Region(ABC):
    """An area with its `shape` in site coordinates, and the `centre_m` and `half_m` of its bounding box."""

    def __init__(self, shape: Any) -> None:
        self.shape = shape
        low, high = np.reshape(shape.bounds, (2, 2))
        self.centre_m: Floats = (low + high) / 2
        self.half_m: Floats = (high - low) / 2
        self.size_m = float(2 * self.half_m.max())

    @abstractmethod
    def project(self, points: Floats) -> Floats:
        """The nearest points that are inside."""

    def covers(self, site_points: Floats) -> Bools:
        """Which points, in site coordinates, are inside or on the edge."""
        return np.asarray(shapely.intersects_xy(self.shape, site_points[..., 0], site_points[..., 1]))

    def gene_box(self, overshoot: float) -> tuple[Floats, Floats]:
        """The limits of an antenna's two genes, which reach the share `overshoot` past the edge."""
        return -self.half_m * (1 + overshoot), self.half_m * (1 + overshoot)

    def decode(self, genes: Floats) -> Floats:
        """The points that pairs of genes stand for."""
        return genes

    def outlines_m(self) -> list[Floats]:
        """The closed outer and inner edges, in site coordinates."""
        rings = shapely.get_rings(shapely.get_parts(self.shape))
        return [shapely.get_coordinates(ring) for ring in rings]


class Rectangle(Region):
    def project(self, points: Floats) -> Floats:
        # As one long row this is several times faster than broadcasting over pairs.
        limit = np.tile(self.half_m - MARGIN_M, points.shape[-2])
        rows = points.reshape(-1, len(limit))
        return np.asarray(np.minimum(np.maximum(rows, -limit), limit).reshape(points.shape))


class Circle(Region):
    """A disc about the origin, whose genes are polar coordinates."""

    def __init__(self, radius_m: float) -> None:
        super().__init__(shapely.Point(0, 0).buffer(radius_m, quad_segs=64))
        self.radius_m = radius_m

    def project(self, points: Floats) -> Floats:
        rim = self.radius_m - MARGIN_M
        radii = np.sqrt(points[..., 0] ** 2 + points[..., 1] ** 2)
        return np.asarray(points * (rim / np.maximum(radii, rim))[..., None])

    def covers(self, site_points: Floats) -> Bools:
        return np.asarray(np.linalg.norm(site_points, axis=-1) <= self.radius_m)

    def gene_box(self, overshoot: float) -> tuple[Floats, Floats]:
        return np.array([0, -np.pi]), np.array([self.radius_m * (1 + 2 * overshoot), np.pi])

    def decode(self, genes: Floats) -> Floats:
        radii, angles = genes[..., 0], genes[..., 1]
        return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)


class Outline(Region):
    """Any polygon, with holes or in several pieces."""

    def __init__(self, shape: Any) -> None:
        super().__init__(shape)
        local = shapely.transform(shape, lambda points: points - self.centre_m)
        self._inner = local.buffer(-MARGIN_M, join_style="mitre")
        shapely.prepare(self._inner)
        rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(self._inner)))
        self._edges = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])

    @cached_property
    def _nearby_edges(self) -> Ints:
        """For each cell of a grid, the edges nearest to its four corners: speed whatever their number."""
        ticks = np.linspace(-1.5, 1.5, _LOOKUP_CELLS + 1)
        nodes = np.stack(np.meshgrid(ticks, ticks, indexing="ij"), axis=-1) * self.half_m
        nearest = shapely.STRtree(shapely.linestrings(self._edges)).nearest(shapely.points(nodes).ravel())
        nearest = nearest.reshape(len(ticks), len(ticks))
        return np.stack([nearest[:-1, :-1], nearest[1:, :-1], nearest[:-1, 1:], nearest[1:, 1:]], axis=-1)

    def project(self, points: Floats) -> Floats:
        projected = points.reshape(-1, 2).copy()
        outside = np.flatnonzero(~shapely.intersects_xy(self._inner, projected[:, 0], projected[:, 1]))
        strays = projected[outside]
        cells = np.clip((strays / self.half_m / 3 + 0.5) * _LOOKUP_CELLS, 0, _LOOKUP_CELLS - 1).astype(int)
        candidates = self._nearby_edges[cells[:, 0], cells[:, 1]]
        ends = self._edges.view(complex)[..., 0]
        starts, spans = ends[:, 0].take(candidates), (ends[:, 1] - ends[:, 0]).take(candidates)
        offsets = strays.view(complex) - starts
        steps = spans * np.clip((offsets / spans).real, 0, 1)
        nearest = np.abs(offsets - steps).argmin(axis=1)
        projected.view(complex)[outside, 0] = (starts + steps)[np.arange(len(outside)), nearest]
        return projected.reshape(points.shape)


def without(region: Region, footprints_m: Sequence[Corners], clearance_m: float) -> Region:
    """What is left of a region clear of some solid plant."""
    steel = shapely.union_all(
        [shapely.Polygon(corners).buffer(clearance_m, quad_segs=2) for corners in footprints_m]
    )
    if not region.shape.intersects(steel):
        return region
    if (shape := region.shape.difference(steel)).buffer(-10 * MARGIN_M).is_empty:
        raise InputError(
            "solid plant fills the whole area, and leaves no room for an antenna; enlarge the area, or for a roof give "
            "heights above the solid's z_m."
        )
    return Outline(shape)


def polygon_region(area_m: Corners, keep_out_m: Sequence[Corners] = ()) -> Region:
    """What the keep-outs leave of an area."""
    shape = shapely.Polygon(area_m)
    if keep_out_m:
        shape = shape.difference(shapely.union_all([shapely.Polygon(corners) for corners in keep_out_m]))
    if shape.buffer(-10 * MARGIN_M).is_empty:
        raise InputError("[mounting] leaves no room for an antenna; enlarge area_m or shrink keep_out_m.")
    return Rectangle(shape) if shape.equals(shape.envelope) else Outline(shape)
