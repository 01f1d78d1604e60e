"""Shortest paths round and over prisms, which bend only at their edges.

Each edge is cut into spans. Unfolded about the edges before it, the wave that reaches a span comes straight from one
virtual source, so the way on from there to any point has a closed form (Keller's law of edge diffraction). The spans
take their waves from each other until none can be reached sooner: Bellman and Ford's method. This is exact in 2-D
and round parallel edges.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdloc.base.arrays import Bools, Floats, Ints, unit_rows
from pdloc.base.columns import Columns
from pdloc.physics.solids import NOTHING, SKIN_M, Prism, Solids, outward_normals

STRAIGHT = -1
_MOST_SPANS, _SPANS_AN_EDGE = 700, 4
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
    last: Bools  # (n, 2) whether each of its ends is the edge's

    @classmethod
    def of(cls, solids: Solids, heights_m: tuple[float, float]) -> Spans:
        """An upright edge with no end is cut up between `heights_m`, and its last spans run on."""
        edges = [edge for prism in solids.prisms for edge in _edges(prism, heights_m)]
        lengths_m = [math.dist(start, end) for start, end, *_ in edges]
        longest_m = max(sum(lengths_m) / _MOST_SPANS, float(np.median(lengths_m)) / _SPANS_AN_EDGE, SKIN_M)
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
                    np.column_stack([np.arange(count) == 0, np.arange(count) == count - 1]),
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
    """A path from one origin to each of some points; infinite where there is none."""

    length_m: Floats
    bend_m: Floats  # the last, or the origin
    span: Ints  # of that bend, or `STRAIGHT`


@dataclass(frozen=True, eq=False, repr=False)
class _Offers(Columns):
    """Paths whose last leg may be blocked, in order of point and then of length."""

    point: Ints
    length_m: Floats
    bend_m: Floats
    span: Ints
    at_tip: Bools  # it bends at the very end of its edge


class Wavefront:
    """The paths from one origin. A prism that holds an end of a path does not block the leg from that end.

    Points are (n, 3), and `held` is what `Solids.holding` gives for them.
    """

    def __init__(self, solids: Solids, spans: Spans, origin_m: Floats) -> None:
        self._solids, self._spans, self._origin_m = solids, spans, origin_m
        self._round_origin = solids.holding(origin_m[None])
        outside = np.zeros((len(solids.prisms), len(spans)), bool)
        self._reach(self._straight(spans.middle_m, outside))
        fresh, shaded = (
            np.isfinite(self._arrivals.length_m),
            np.flatnonzero(np.isinf(self._arrivals.length_m)),
        )
        for _ in range(len(spans)):
            offers = self._offers(spans.middle_m[shaded], fresh)
            offers = offers.take(
                offers.length_m < self._arrivals.length_m[shaded[offers.point]] - 100 * SKIN_M
            )
            found = self._first_clear(offers, spans.middle_m[shaded], outside[:, shaded])
            if not (sooner := np.isfinite(found.length_m)).any():
                break
            self._reach(self._arrivals.with_rows(shaded[sooner], found.take(sooner)))
            fresh = np.isin(np.arange(len(spans)), shaded[sooner])

    def ways(self, points_m: Floats, held: Bools) -> Ways:
        """The shortest paths."""
        return self._ways(points_m, held)[0]

    def two_ways(self, points_m: Floats, held: Bools) -> tuple[Ways, Ways]:
        """The shortest paths; and to a hidden point, the shortest by another edge, such as over a tank."""
        shortest, hidden, offers = self._ways(points_m, held)
        edge, points = self._spans.edge, hidden[offers.point]
        others = (offers.length_m >= shortest.length_m[points]) & (
            edge[offers.span] != edge[shortest.span[points]]
        )
        found = self._first_clear(offers.take(others & ~offers.at_tip), points_m[hidden], held[:, hidden])
        return shortest, self._none(len(points_m)).with_rows(hidden, found)

    def path_m(self, point_m: Floats, span: int) -> Floats:
        """(corners, 3) from a point back to the origin, by the span of one of its `Ways`."""
        corners_m = [point_m]
        while span != STRAIGHT and len(corners_m) <= len(self._spans):
            along_m = self._bends(corners_m[-1][None], np.array([span]))[1]
            corners_m.append(self._spans.middle_m[span] + along_m * self._spans.axis[span])
            span = int(self._arrivals.span[span])
        return np.array([*corners_m, self._origin_m])

    def _ways(self, points_m: Floats, held: Bools) -> tuple[Ways, Ints, _Offers]:
        ways = self._straight(points_m, held)
        hidden = np.flatnonzero(np.isinf(ways.length_m))
        offers = self._offers(points_m[hidden], np.isfinite(self._arrivals.length_m))
        return (
            ways.with_rows(hidden, self._first_clear(offers, points_m[hidden], held[:, hidden])),
            hidden,
            offers,
        )

    def _none(self, count: int) -> Ways:
        return Ways(np.full(count, np.inf), np.tile(self._origin_m, (count, 1)), np.full(count, STRAIGHT))

    def _straight(self, points_m: Floats, held: Bools) -> Ways:
        clear = self._solids.blocking(points_m, self._origin_m, held | self._round_origin) == NOTHING
        length_m = np.where(clear, np.linalg.norm(points_m - self._origin_m, axis=1), np.inf)
        return replace(self._none(len(clear)), length_m=length_m)

    def _reach(self, arrivals: Ways) -> None:
        """Take these as the ways to the spans' middles, and find each span's virtual source and shadow."""
        spans, self._arrivals = self._spans, arrivals
        incoming = unit_rows(spans.middle_m - arrivals.bend_m)
        so_far_m, cosine = np.nan_to_num(arrivals.length_m, posinf=0), (incoming * spans.axis).sum(axis=1)
        source_m = [-so_far_m * cosine, so_far_m * np.sqrt(np.maximum(1 - cosine**2, 0))]
        self._table = np.vstack([spans.middle_m.T, spans.axis.T, spans.reach_m.T, source_m])

        # The shadow lies between the face that is turned away and the plane in which the wave goes on.
        rates = np.einsum("nfi,ni->nf", spans.faces, incoming)
        onward = unit_rows(np.cross(spans.axis, incoming))
        onward *= -np.sign(np.einsum("nfi,ni->n", spans.faces, onward))[:, None]
        normals = np.stack([onward, spans.faces[np.arange(len(spans)), rates.argmax(axis=1)]])
        levels_m = (normals * (self._origin_m - spans.middle_m)).sum(axis=2, keepdims=True)
        self._shadows = np.concatenate([normals, levels_m], axis=2).astype(np.float32)
        self._grazed = rates.max(axis=1) > -1e-6

    def _bends(self, points_m: Floats, spans: Ints) -> tuple[Floats, Floats]:
        """The length of the path to each point by its span, and how far along the span it bends."""
        table = self._table.take(spans, 1)
        offsets_m, (low_m, high_m, source_along_m, source_off_m) = points_m.T - table[:3], table[6:]
        along_m = np.einsum("in,in->n", offsets_m, table[3:6])
        off_m2 = np.maximum(np.einsum("in,in->n", offsets_m, offsets_m) - along_m**2, 0)
        off_m = np.sqrt(off_m2)
        bend_m = (source_along_m * off_m + along_m * source_off_m) / (off_m + source_off_m + 1e-300)
        bend_m = np.minimum(np.maximum(bend_m, low_m), high_m)
        inward_m = np.sqrt(source_off_m**2 + (bend_m - source_along_m) ** 2)
        onward_m = np.sqrt(off_m2 + (along_m - bend_m) ** 2)
        return inward_m + onward_m, bend_m

    def _offers(self, points_m: Floats, usable: Bools) -> _Offers:
        """The best way to each point by each edge that shades it, from the `usable` spans."""
        spans = np.flatnonzero(usable & self._grazed)
        step = _PAIRS_AT_ONCE // max(len(spans), 1)
        return _Offers.join(
            [
                self._some_offers(points_m[first : first + step], first, spans)
                for first in range(0, len(points_m) + 1, step)
            ]
        )

    def _some_offers(self, points_m: Floats, first: int, spans: Ints) -> _Offers:
        offsets_m = np.column_stack([points_m - self._origin_m, np.ones(len(points_m))]).astype(np.float32)
        slack_m = 1e-3 + 1e-6 * abs(offsets_m).max(axis=1, keepdims=True)
        onward, dark = (offsets_m @ planes[spans].T for planes in self._shadows)
        rows, chosen = np.divmod(
            np.flatnonzero(np.minimum(onward, dark, out=dark) > -slack_m), max(len(spans), 1)
        )
        spans = spans[chosen]
        length_m, along_m = self._bends(points_m.take(rows, 0), spans)
        edge, beaten = self._spans.edge[spans], np.zeros(len(rows), bool)
        alike = (rows[1:] == rows[:-1]) & (edge[1:] == edge[:-1])
        beaten[1:] |= alike & (length_m[:-1] <= length_m[1:])
        beaten[:-1] |= alike & (length_m[1:] < length_m[:-1])
        kept = np.flatnonzero(~beaten)
        kept = kept[np.lexsort((length_m[kept], rows[kept]))]
        spans, along_m = spans[kept], along_m[kept, None]
        bend_m = self._spans.middle_m[spans] + along_m * self._spans.axis[spans]
        at_tip = ((along_m == self._spans.reach_m[spans]) & self._spans.last[spans]).any(axis=1)
        return _Offers(first + rows[kept], length_m[kept], bend_m, spans, at_tip)

    def _first_clear(self, offers: _Offers, points_m: Floats, held: Bools) -> Ways:
        """Each point's first offer whose last leg is clear. They are tried in ever larger lots."""
        ways, rows, tried = self._none(len(points_m)), offers.point, 0
        rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
        while len(
            lot := np.flatnonzero((rank >= tried) & (rank <= 3 * tried) & np.isinf(ways.length_m[rows]))
        ):
            lot = lot[
                self._solids.blocking(points_m[rows[lot]], offers.bend_m[lot], held[:, rows[lot]]) == NOTHING
            ]
            winners, first = np.unique(rows[lot], return_index=True)
            best, tried = offers.take(lot[first]), 3 * tried + 1
            ways = ways.with_rows(winners, Ways(best.length_m, best.bend_m, best.span))
        return ways
