"""Paths that bounce once in an upright face, by the method of images."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdloc.base.arrays import Bools, Floats, Ints
from pdloc.base.columns import Columns
from pdloc.physics.solids import NOTHING, SKIN_M, Solids, outward_normals

_PAIRS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False, repr=False)
class Faces(Columns):
    """The sides of prisms."""

    start_m: Floats
    along: Floats
    normal: Floats
    width_m: Floats
    heights_m: Floats  # (n, 2)
    prism: Ints

    @classmethod
    def of(cls, solids: Solids) -> Faces:
        parts = []
        for index, prism in enumerate(solids.prisms):
            start_m = np.pad(prism.corners_m, ((0, 0), (0, 1)))
            sides_m = np.roll(start_m, -1, axis=0) - start_m
            width_m = np.linalg.norm(sides_m, axis=1)
            heights_m = np.tile([prism.low_m, prism.high_m], (len(width_m), 1))
            normal, owner = outward_normals(prism.corners_m), np.full(len(width_m), index)
            parts.append(cls(start_m, sides_m / width_m[:, None], normal, width_m, heights_m, owner))
        return cls.join(parts)


@dataclass(frozen=True, eq=False, repr=False)
class Bounces(Columns):
    """The shortest reflected path from one origin to each of some points; infinite where there is none."""

    length_m: Floats
    spot_m: Floats
    prism: Ints


def bounces(solids: Solids, faces: Faces, origin_m: Floats, points_m: Floats, held: Bools) -> Bounces:
    """Both legs are clear. `held` is what `Solids.holding` gives for the (n, 3) points."""
    count = len(points_m)
    found = Bounces(np.full(count, np.inf), np.zeros((count, 3)), np.full(count, NOTHING))
    faces = faces.take(((origin_m - faces.start_m) * faces.normal).sum(axis=1) > SKIN_M)
    if not count or not len(faces):
        return found
    step = _PAIRS_AT_ONCE // len(faces)
    offers = [
        _mirrored(faces, origin_m, points_m[first : first + step], first) for first in range(0, count, step)
    ]
    rows, offered = np.concatenate([rows for rows, _ in offers]), Bounces.join([one for _, one in offers])
    round_origin = np.broadcast_to(solids.holding(origin_m[None]), (len(held), len(rows)))
    clear = np.flatnonzero(solids.blocking(offered.spot_m, origin_m, round_origin) == NOTHING)
    clear = clear[
        solids.blocking(offered.spot_m[clear], points_m[rows[clear]], held[:, rows[clear]]) == NOTHING
    ]
    clear = clear[np.argsort(offered.length_m[clear], kind="stable")]
    winners, first = np.unique(rows[clear], return_index=True)
    return found.with_rows(winners, offered.take(clear[first]))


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
