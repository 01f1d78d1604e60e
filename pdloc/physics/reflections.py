"""Echoes: paths that bounce once, in an upright face as in a mirror, or off an upright corner."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdloc.base.arrays import Bools, Floats, Ints
from pdloc.base.columns import Columns
from pdloc.physics.solids import NOTHING, SKIN_M, Solids, outward_normals

_PAIRS_AT_ONCE = 1 << 18
_CORNERS_TRIED = 4


@dataclass(frozen=True, eq=False, repr=False)
class Faces(Columns):
    """The sides of prisms."""

    start_m: Floats
    along: Floats
    normal: Floats
    width_m: Floats
    heights_m: Floats  # (n, 2)
    prism: Ints
    before: Floats  # the normal of the side that ends where this one starts

    @classmethod
    def of(cls, solids: Solids) -> Faces:
        parts = []
        for index, prism in enumerate(solids.prisms):
            start_m = np.pad(prism.corners_m, ((0, 0), (0, 1)))
            sides_m = np.roll(start_m, -1, axis=0) - start_m
            width_m = np.linalg.norm(sides_m, axis=1)
            heights_m = np.tile([prism.low_m, prism.high_m], (len(width_m), 1))
            normal, owner = outward_normals(prism.corners_m), np.full(len(width_m), index)
            parts.append(
                cls(
                    start_m,
                    sides_m / width_m[:, None],
                    normal,
                    width_m,
                    heights_m,
                    owner,
                    np.roll(normal, 1, axis=0),
                )
            )
        return cls.join(parts)


@dataclass(frozen=True, eq=False, repr=False)
class Bounces(Columns):
    """The shortest reflected path from one origin to each of some points; infinite where there is none."""

    length_m: Floats
    spot_m: Floats
    prism: Ints

    @classmethod
    def none(cls, count: int) -> Bounces:
        return cls(np.full(count, np.inf), np.zeros((count, 3)), np.full(count, NOTHING))


def off_faces(solids: Solids, faces: Faces, origin_m: Floats, points_m: Floats, held: Bools) -> Bounces:
    """Both legs are clear. `held` is what `Solids.holding` gives for the (n, 3) points."""
    count = len(points_m)
    found = Bounces.none(count)
    faces = faces.take(((origin_m - faces.start_m) * faces.normal).sum(axis=1) > SKIN_M)
    if not count or not len(faces):
        return found
    step = _PAIRS_AT_ONCE // len(faces)
    offers = [
        _mirrored(faces, origin_m, points_m[first : first + step], first) for first in range(0, count, step)
    ]
    rows, offered = np.concatenate([rows for rows, _ in offers]), Bounces.join([one for _, one in offers])
    clear = _clear(solids, origin_m, offered.spot_m, points_m[rows], held[:, rows])
    clear = clear[np.argsort(offered.length_m[clear], kind="stable")]
    winners, first = np.unique(rows[clear], return_index=True)
    return found.with_rows(winners, offered.take(clear[first]))


def off_corners(
    solids: Solids, faces: Faces, origin_m: Floats, points_m: Floats, held: Bools, least_m: Floats
) -> Bounces:
    """The same off a corner, among paths longer than `least_m`. Only the shortest few are tried."""
    found = Bounces.none(len(points_m))
    corners = faces.take(np.cross(faces.before, faces.normal)[:, 2] > 0)
    corners_m = corners.start_m + 10 * SKIN_M * (corners.before + corners.normal)
    tops_m = corners_m.copy()
    tops_m[:, 2] = np.where(np.isinf(corners.heights_m[:, 1]), origin_m[2], corners.heights_m[:, 1])
    lit = _clear(solids, origin_m, tops_m, tops_m, np.zeros((len(held), len(tops_m)), bool))
    if not len(lit):
        return found
    corners, corners_m = corners.take(lit), corners_m[lit]
    inward_m = np.linalg.norm((corners_m - origin_m)[:, :2], axis=1)
    for first in range(0, len(points_m), step := _PAIRS_AT_ONCE // len(lit)):
        rows = np.arange(first, min(first + step, len(points_m)))
        x_m, y_m = (points_m[rows, axis, None] - corners_m[:, axis] for axis in (0, 1))
        plan_m, rise_m = inward_m + np.sqrt(x_m * x_m + y_m * y_m), points_m[rows, 2:] - origin_m[2]
        length_m, z_m = np.sqrt(plan_m * plan_m + rise_m * rise_m), origin_m[2] + rise_m * inward_m / plan_m
        facing = (
            np.maximum(
                *(x_m * normal[:, 0] + y_m * normal[:, 1] for normal in (corners.before, corners.normal))
            )
            > 0
        )
        within = (z_m > corners.heights_m[:, 0]) & (z_m < corners.heights_m[:, 1])
        length_m[~(facing & within & (length_m > least_m[rows, None]))] = np.inf
        ranked = np.argsort(length_m, axis=1)[:, :_CORNERS_TRIED]
        near, rank = np.nonzero(np.isfinite(np.take_along_axis(length_m, ranked, axis=1)))
        corner = ranked[near, rank]
        spot_m = np.column_stack([corners_m[corner, :2], z_m[near, corner]])
        clear = _clear(solids, origin_m, spot_m, points_m[rows[near]], held[:, rows[near]])
        winners, best = np.unique(rows[near[clear]], return_index=True)
        found = found.with_rows(
            winners, Bounces(length_m[near, corner], spot_m, corners.prism[corner]).take(clear[best])
        )
    return found


def _clear(solids: Solids, origin_m: Floats, spots_m: Floats, points_m: Floats, held: Bools) -> Ints:
    """The rows in which a spot sees both the origin and its point."""
    round_origin = np.broadcast_to(solids.holding(origin_m[None]), held.shape)
    rows = np.flatnonzero(solids.blocking(spots_m, points_m, held) == NOTHING)
    return np.asarray(rows[solids.blocking(spots_m[rows], origin_m, round_origin[:, rows]) == NOTHING])


def _mirrored(faces: Faces, origin_m: Floats, points_m: Floats, first: int) -> tuple[Ints, Bounces]:
    """The points, numbered from `first`, that see the origin's image in each face; and those paths."""
    from_start_m = origin_m - faces.start_m
    origin_off_m, origin_along_m = ((from_start_m * axis).sum(axis=1) for axis in (faces.normal, faces.along))
    offsets_m = points_m - origin_m
    off_m, along_m = offsets_m @ faces.normal.T + origin_off_m, offsets_m @ faces.along.T
    shares = origin_off_m / (origin_off_m + abs(off_m))
    spot_along_m = origin_along_m + shares * along_m
    rows, face = np.nonzero((off_m > 0) & (spot_along_m > 0) & (spot_along_m < faces.width_m))
    spot_m = faces.start_m[face] + spot_along_m[rows, face, None] * faces.along[face]
    spot_m[:, 2] = origin_m[2] + shares[rows, face] * offsets_m[rows, 2]
    length_m = np.linalg.norm(spot_m - origin_m, axis=1) / shares[rows, face]
    within = (spot_m[:, 2] > faces.heights_m[face, 0]) & (spot_m[:, 2] < faces.heights_m[face, 1])
    return rows[within] + first, Bounces(length_m, spot_m, faces.prism[face]).take(within)
