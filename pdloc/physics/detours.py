"""Shortest paths round and over prisms, which bend only at their edges.

Each edge is cut into spans. Unfolded about the edges before it, the wave that reaches a span comes straight from one
virtual source, so the way on from there to any point has a closed form (Keller's law of edge diffraction). The spans
take their waves from each other until none can be reached sooner: Bellman and Ford's method. This is exact in 2-D
and round parallel edges.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdloc.base.arrays import Bools, Floats, Ints
from pdloc.base.columns import Columns
from pdloc.physics.solids import NOTHING, SKIN_M, Prism, Solids, outward_normals

STRAIGHT = -1
_SPANS = 700
# Bends stand this far off the steel, so that a path along a face is clear and one through a seam is not.
_STAND_OFF_M = 20 * SKIN_M
_UP = np.array([0.0, 0.0, 1.0])
_PAIRS_AT_ONCE = 1 << 19


@dataclass(frozen=True, eq=False, repr=False)
class Spans(Columns):
    """Pieces of the edges at which a path can bend."""

    middle_m: Floats
    axis: Floats
    reach_m: Floats  # (n, 2) its ends, along the axis from the middle
    faces: Floats  # (n, 2, 3) the outward normals of the two faces that meet there
    edge: Ints

    @classmethod
    def of(cls, solids: Solids, heights_m: tuple[float, float]) -> Spans:
        """An upright edge with no end is cut up between `heights_m`, and its last spans run on."""
        edges = [edge for prism in solids.prisms for edge in _edges(prism, heights_m)]
        longest_m = max(sum(math.dist(start, end) for start, end, *_ in edges) / _SPANS, SKIN_M)
        parts = []
        for number, (start_m, end_m, faces, endless) in enumerate(edges):
            length_m = math.dist(start_m, end_m)
            count = max(min(math.ceil(length_m / longest_m), 24), 1)
            axis = (end_m - start_m) / length_m if length_m else _UP
            reach_m = np.tile([-0.5, 0.5], (count, 1)) * length_m / count
            reach_m[[0, -1], [0, 1]] += np.where(endless, [-np.inf, np.inf], 0)
            middle_m = start_m + np.outer((np.arange(count) + 0.5) * length_m / count, axis)
            parts.append(
                cls(
                    middle_m,
                    np.tile(axis, (count, 1)),
                    reach_m,
                    np.tile(faces, (count, 1, 1)),
                    np.full(count, number),
                )
            )
        spans = cls.join(parts)
        return spans.take(np.flatnonzero(~solids.holding(spans.middle_m).any(axis=0)))


def _edges(prism: Prism, heights_m: tuple[float, float]) -> Iterator[tuple[Floats, Floats, Floats, Bools]]:
    """Each convex edge's ends, the normals of its faces, and whether each end runs on."""
    after = outward_normals(prism.corners_m)
    before = np.roll(after, 1, axis=0)
    mitres = (before + after) / np.maximum(1 + (before * after).sum(axis=1, keepdims=True), 1e-4)
    corners_m = np.pad(prism.corners_m, ((0, 0), (0, 1))) + _STAND_OFF_M * mitres
    ends_m = np.array([prism.low_m - _STAND_OFF_M, prism.high_m + _STAND_OFF_M])
    endless = np.isinf(ends_m)
    low_m, high_m = np.where(endless, [min(heights_m[0], ends_m[1]), max(heights_m[1], ends_m[0])], ends_m)
    for index, corner_m in enumerate(corners_m):
        if np.cross(before[index], after[index])[2] > 0:
            yield (
                corner_m + low_m * _UP,
                corner_m + high_m * _UP,
                np.array([before[index], after[index]]),
                endless,
            )
        next_m = corners_m[(index + 1) % len(corners_m)]
        for z_m, normal in zip(ends_m, (-_UP, _UP), strict=True):
            if np.isfinite(z_m):
                yield (
                    corner_m + z_m * _UP,
                    next_m + z_m * _UP,
                    np.array([after[index], normal]),
                    np.zeros(2, bool),
                )


@dataclass(frozen=True, eq=False, repr=False)
class Ways(Columns):
    """The shortest path from one origin to each of some points. It is infinite if a point is walled in."""

    length_m: Floats
    bend_m: Floats  # the last, or the origin
    span: Ints  # of that bend, or `STRAIGHT`


class Wavefront:
    """The shortest paths from one origin. A prism that holds an end of a path does not block the leg from that end."""

    def __init__(self, solids: Solids, spans: Spans, origin_m: Floats) -> None:
        self._solids, self._spans, self._origin_m = solids, spans, origin_m
        self._round_origin = solids.holding(origin_m[None])
        outside = np.zeros((len(solids.prisms), len(spans)), bool)
        self._arrivals = self._straight(spans.middle_m, outside)
        fresh = np.flatnonzero(np.isfinite(self._arrivals.length_m))
        shaded = np.flatnonzero(np.isinf(self._arrivals.length_m))
        for _ in range(len(spans)):
            known_m = self._arrivals.length_m[shaded] - 100 * SKIN_M
            found = self._bent(spans.middle_m[shaded], outside[:, shaded], fresh, known_m)
            sooner = np.flatnonzero(np.isfinite(found.length_m))
            if not len(fresh := shaded[sooner]):
                break
            self._arrivals = self._arrivals.with_rows(fresh, found.take(sooner))

    def ways(self, points_m: Floats, held: Bools) -> Ways:
        """`held` is what `Solids.holding` gives for the (n, 3) points."""
        ways = self._straight(points_m, held)
        hidden = np.flatnonzero(np.isinf(ways.length_m))
        reached = np.flatnonzero(np.isfinite(self._arrivals.length_m))
        return ways.with_rows(
            hidden, self._bent(points_m[hidden], held[:, hidden], reached, ways.length_m[hidden])
        )

    def path_m(self, point_m: Floats) -> Floats:
        """(corners, 3) from a point back to the origin."""
        corners_m, span = [point_m], self.ways(point_m[None], self._solids.holding(point_m[None])).span
        while span[0] != STRAIGHT and len(corners_m) <= len(self._spans):
            corners_m.append(self._bends(corners_m[-1][None], span)[1][0])
            span = self._arrivals.span[span]
        return np.array([*corners_m, self._origin_m])

    def _straight(self, points_m: Floats, held: Bools) -> Ways:
        clear = self._solids.blocking(points_m, self._origin_m, held | self._round_origin) == NOTHING
        length_m = np.where(clear, np.linalg.norm(points_m - self._origin_m, axis=1), np.inf)
        return Ways(length_m, np.tile(self._origin_m, (len(clear), 1)), np.full(len(clear), STRAIGHT))

    def _incoming(self, spans: Ints) -> Floats:
        """(n, 3) unit vectors along which the wave reaches these spans."""
        legs_m = self._spans.middle_m[spans] - self._arrivals.bend_m[spans]
        return np.asarray(legs_m / np.maximum(np.linalg.norm(legs_m, axis=1, keepdims=True), 1e-300))

    def _bends(self, points_m: Floats, spans: Ints) -> tuple[Floats, Floats]:
        """The length of the path to each point by its span, and where it bends there."""
        middle_m, axis, so_far_m = (
            self._spans.middle_m[spans],
            self._spans.axis[spans],
            self._arrivals.length_m[spans],
        )
        source_along_m = -so_far_m * np.einsum("ni,ni->n", self._incoming(spans), axis)
        source_off_m = np.sqrt(np.maximum(so_far_m**2 - source_along_m**2, 0))
        offsets_m = points_m - middle_m
        along_m = np.einsum("ni,ni->n", offsets_m, axis)
        off_m = np.sqrt(np.maximum(np.einsum("ni,ni->n", offsets_m, offsets_m) - along_m**2, 0))
        bend_m = (source_along_m * off_m + along_m * source_off_m) / np.maximum(off_m + source_off_m, 1e-300)
        bend_m = np.clip(bend_m, *self._spans.reach_m[spans].T)
        length_m = np.hypot(source_off_m, bend_m - source_along_m) + np.hypot(off_m, along_m - bend_m)
        return length_m, middle_m + bend_m[:, None] * axis

    def _bent(self, points_m: Floats, held: Bools, spans: Ints, known_m: Floats) -> Ways:
        """The shortest paths whose last bend is on one of these spans, where they beat `known_m`."""
        count = len(points_m)
        ways = Ways(np.full(count, np.inf), np.tile(self._origin_m, (count, 1)), np.full(count, STRAIGHT))
        spans, shadows = self._shadows(spans)
        step = _PAIRS_AT_ONCE // max(len(spans), 1)
        offers = [
            self._offers(points_m, np.arange(first, min(first + step, count)), spans, shadows, known_m)
            for first in range(0, count, step)
        ]
        if not offers:
            return ways
        rows, offered = np.concatenate([rows for rows, _ in offers]), Ways.join([ways for _, ways in offers])
        rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
        # The first offer whose last leg is clear wins, so they are tried in ever larger lots.
        tried = 0
        while len(
            lot := np.flatnonzero((rank >= tried) & (rank <= 2 * tried) & np.isinf(ways.length_m[rows]))
        ):
            ends = rows[lot]
            lot = lot[self._solids.blocking(points_m[ends], offered.bend_m[lot], held[:, ends]) == NOTHING]
            winners, first = np.unique(rows[lot], return_index=True)
            ways, tried = ways.with_rows(winners, offered.take(lot[first])), 2 * tried + 1
        return ways

    def _shadows(self, spans: Ints) -> tuple[Ints, Floats]:
        """The spans that the wave grazes, and the (spans, 3) normal of the plane behind which each casts its shadow."""
        incoming, faces = self._incoming(spans), self._spans.faces[spans]
        rates = np.einsum("nfi,ni->nf", faces, incoming)
        grazed = rates.max(axis=1) > -1e-6
        normals = np.cross(self._spans.axis[spans], incoming)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        normals *= -np.sign(np.einsum("nfi,ni->n", faces, normals))[:, None]
        dark = faces[np.arange(len(spans)), rates.argmax(axis=1)]
        return spans[grazed], np.stack([normals, dark])[:, grazed]

    def _offers(
        self, points_m: Floats, rows: Ints, spans: Ints, shadows: Floats, known_m: Floats
    ) -> tuple[Ints, Ways]:
        """The best way to each point by each edge that shades it, in order of point and then of length."""
        offsets_m = np.column_stack([points_m[rows] - self._origin_m, np.ones(len(rows))]).astype(np.float32)
        shaded = np.ones((len(rows), len(spans)), bool)
        slack_m = 1e-3 + 1e-6 * abs(offsets_m).max()
        for normals in shadows:
            levels_m = np.einsum("ni,ni->n", normals, self._origin_m - self._spans.middle_m[spans])
            shaded &= offsets_m @ np.vstack([normals.T, levels_m]).astype(np.float32) > -slack_m
        near, chosen = np.nonzero(shaded)
        rows, spans = rows[near], spans[chosen]
        length_m, bend_m = self._bends(points_m[rows], spans)
        edge = self._spans.edge[spans]
        beaten = length_m >= known_m[rows]
        alike = (rows[1:] == rows[:-1]) & (edge[1:] == edge[:-1])
        beaten[1:] |= alike & (length_m[:-1] <= length_m[1:])
        beaten[:-1] |= alike & (length_m[1:] < length_m[:-1])
        kept = np.flatnonzero(~beaten)
        kept = kept[np.lexsort((length_m[kept], rows[kept]))]
        return rows[kept], Ways(length_m[kept], bend_m[kept], spans[kept])
