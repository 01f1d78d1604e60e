"""Propagation among solid plant."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from pdloc.base.arrays import Bools, Floats, Ints
from pdloc.base.columns import Columns
from pdloc.model.site import Site
from pdloc.physics.detours import STRAIGHT, Spans, Wavefront, Ways
from pdloc.physics.reflections import Bounces, Faces, off_corners, off_faces
from pdloc.physics.solids import NOTHING, Prism, Solids

# A source at infinity is put this many times as far away as the yard is wide.
_FAR = 1e4
# A shorter detour is only a graze.
_GRAZE_M = 1e-3


SHORTEST, OFF_FACE, OFF_CORNER = range(3)


@dataclass(frozen=True, eq=False, repr=False)
class Rays(Columns):
    """(points, antennas, 3) paths: the `SHORTEST`, and for a hidden antenna the first echo `OFF_FACE` and `OFF_CORNER`."""

    length_m: Floats  # infinite where there is no such echo
    leaving: Floats  # (points, antennas, 3, 3) unit vectors: each length's gradient by the point
    detour_m: Floats  # (points, antennas) beyond the straight line; 0 in clear view, and infinite if there is no way


class Obstacles:
    """The shortest paths round and over prisms, at one speed.

    A prism does not block the leg from a point or an antenna inside it. Where there is no way at all, as in a closed
    yard of walls, the straight line stands in.
    """

    def __init__(
        self, prisms: tuple[Prism, ...], heights_m: tuple[float, float], wave_speed_m_s: float
    ) -> None:
        self.solids, self.wave_speed_m_s, self._heights_m = Solids(prisms), wave_speed_m_s, heights_m
        self._wavefront = lru_cache(256)(self._new_wavefront)
        self._largest_lags_s = lru_cache(8)(self._new_largest_lags_s)

    @staticmethod
    def of(site: Site) -> Obstacles:
        """For a site that has something solid. Sites with the same plant share the work.

        A solid stands on the ground unless a wavelength fits beneath it, above the lowest plant or antenna.
        """
        prisms = [Prism.of(plant, site) for plant in (*site.solids, *site.assets)]
        levels_m = [z_m for prism in prisms for z_m in (prism.low_m, prism.high_m) if math.isfinite(z_m)]
        ground_m = min([*levels_m, *site.positions_m[:, 2]], default=0.0)
        standing = tuple(
            replace(prism, low_m=-math.inf) if prism.low_m < ground_m + site.wavelength_m else prism
            for prism in prisms[: len(site.solids)]
        )
        return _shared(
            standing, (min(levels_m, default=0.0), max(levels_m, default=0.0)), site.wave_speed_m_s
        )

    def travel_times_s(self, points_m: Floats, antennas_m: Floats) -> Floats:
        return self._pairs(points_m[..., None, :], antennas_m)[0] / self.wave_speed_m_s

    def gradients_s_m(self, points_m: Floats, antennas_m: Floats) -> Floats:
        return self._pairs(points_m[..., None, :], antennas_m)[1] / self.wave_speed_m_s

    def plane_wave_times_s(self, directions: Floats, antennas_m: Floats) -> Floats:
        corners_m = np.vstack([prism.corners_m for prism in self.solids.prisms])
        far_m = _FAR * float(max(abs(corners_m).max(), abs(antennas_m).max()))
        return self.travel_times_s(far_m * directions, antennas_m) - far_m / self.wave_speed_m_s

    def largest_lags_s(self, antennas_m: Floats) -> Floats:
        return self._largest_lags_s(tuple(map(tuple, antennas_m.tolist())))

    def rays(self, points_m: Floats, antennas_m: Floats) -> Rays:
        """From (n, 3) points to (antennas, 3)."""
        held, shape = self.solids.holding(points_m), (len(points_m), len(antennas_m))
        rays = Rays(np.full((*shape, 3), np.inf), np.zeros((*shape, 3, 3), np.float32), np.zeros(shape))
        for antenna, antenna_m in enumerate(antennas_m):
            ways = self._wavefront(tuple(antenna_m)).ways(points_m, held)
            straight_m = np.linalg.norm(points_m - antenna_m, axis=1)
            hidden = np.flatnonzero(ways.length_m > straight_m + _GRAZE_M)
            rays.detour_m[hidden, antenna] = (ways.length_m - straight_m)[hidden]
            rays.length_m[:, antenna, SHORTEST] = np.where(np.isinf(ways.length_m), straight_m, ways.length_m)
            rays.leaving[:, antenna, SHORTEST] = _unit(points_m - ways.bend_m)
            for kind in (OFF_FACE, OFF_CORNER):
                echoes = self._echoes(kind, antenna_m, points_m[hidden], held[:, hidden], ways.length_m[hidden])
                rays.length_m[hidden, antenna, kind] = echoes.length_m
                rays.leaving[hidden, antenna, kind] = _unit(points_m[hidden] - echoes.spot_m)
        return rays

    def path_m(self, point_m: Floats, antenna_m: Floats) -> Floats:
        """(corners, 3) of the shortest path from a point to an antenna."""
        return self._wavefront(tuple(antenna_m)).path_m(point_m)

    def echo(self, kind: int, point_m: Floats, antenna_m: Floats) -> Bounces:
        """One row: where the first echo of this kind bounces."""
        held = self.solids.holding(point_m[None])
        return self._echoes(kind, antenna_m, point_m[None], held, self._pairs(point_m[None], antenna_m)[0])

    def _echoes(self, kind: int, antenna_m: Floats, points_m: Floats, held: Bools, shortest_m: Floats) -> Bounces:
        if kind == OFF_FACE:
            return off_faces(self.solids, self._faces, antenna_m, points_m, held)
        return off_corners(self.solids, self._faces, antenna_m, points_m, held, shortest_m + _GRAZE_M)

    @cached_property
    def _spans(self) -> Spans:
        return Spans.of(self.solids, self._heights_m)

    @cached_property
    def _faces(self) -> Faces:
        return Faces.of(self.solids)

    def _new_wavefront(self, origin_m: tuple[float, ...]) -> Wavefront:
        return Wavefront(self.solids, self._spans, np.array(origin_m))

    def _new_largest_lags_s(self, antennas_m: tuple[tuple[float, ...], ...]) -> Floats:
        lags_s = self.travel_times_s(np.array(antennas_m), np.array(antennas_m))
        return np.asarray(np.maximum(lags_s, lags_s.T))

    def _pairs(self, points_m: Floats, antennas_m: Floats) -> tuple[Floats, Floats]:
        """The lengths, and their gradients by the point, between places whose shapes broadcast."""
        points_m, antennas_m = np.broadcast_arrays(points_m, antennas_m)
        *shape, dimensions = points_m.shape
        starts_m, ends_m = (
            np.pad(one.reshape(-1, dimensions), ((0, 0), (0, 3 - dimensions)))
            for one in (points_m, antennas_m)
        )
        length_m, bend_m = np.linalg.norm(starts_m - ends_m, axis=1), ends_m.copy()
        held = self.solids.holding(starts_m)
        hidden = np.flatnonzero(
            self.solids.blocking(starts_m, ends_m, held | self.solids.holding(ends_m)) != NOTHING
        )
        origins_m, origin_of = np.unique(ends_m[hidden], axis=0, return_inverse=True)
        for number, origin_m in enumerate(origins_m):
            rows = hidden[origin_of.ravel() == number]
            ways: Ways = self._wavefront(tuple(origin_m)).ways(starts_m[rows], held[:, rows])
            length_m[rows] = np.where(np.isinf(ways.length_m), length_m[rows], ways.length_m)
            bend_m[rows] = ways.bend_m
        return length_m.reshape(shape), _unit(starts_m - bend_m)[:, :dimensions].reshape(*shape, dimensions)


_shared = lru_cache(4)(Obstacles)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))
