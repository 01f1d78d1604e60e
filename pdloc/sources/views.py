"""What stands between a source and the antennas, in sentences."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.model.fixes import LOCATED
from pdloc.model.results import Source
from pdloc.model.site import Site
from pdloc.physics.obstacles import Obstacles
from pdloc.physics.solids import NOTHING, Prism, Solids
from pdloc.solvers.map_reading import Reading
from pdloc.solvers.prior import spread_evenly, yard_m

_SURE_FROM = 0.9
_STANDS, _PLACES_SEEN = 300, 50
# An array whose radius is over this share of the yard's is not moved as a whole.
_MOVABLE = 0.6
# A stand loses this share of its worth for lying a whole yard's radius from the source.
_DISTANCE_COST = 0.15


def listed(names: Iterable[str]) -> str:
    """Names as "A, B and C"."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def paths_heard(reading: Reading, site: Site) -> list[tuple[Floats, int]]:
    """For each antenna, what `Obstacles.path` gives for the path that it most likely heard."""
    kinds = np.where(reading.heard_by > 0.5, reading.heard_by, 0).argmax(axis=1).tolist()
    return [
        Obstacles.of(site).path(reading.best_m, *pair) for pair in zip(site.positions_m, kinds, strict=True)
    ]


def view_sentences(
    source: Source, reading: Reading, paths: list[tuple[Floats, int]], site: Site
) -> list[str]:
    """What hides a mapped source, which antennas hear only its echo, and where to go if it is in doubt."""
    solids, sentences = Obstacles.of(site).solids, []
    sure = source.status == LOCATED
    if source.hidden_from:
        antennas_m = site.positions_m[[site.channels.index(name) for name in source.hidden_from]]
        blockers = Counter(solids.blocking(reading.best_m[None], antennas_m).tolist())
        names = [solids.prisms[index].name for index, _ in blockers.most_common() if index != NOTHING]
        own = [asset.name for asset in source.assets[:1] if asset.name in names]
        where = f"on the far side of {own[0]}, " if own else f"behind {listed(names[:2])}, " if names else ""
        sentences.append(
            f"It is {'' if sure else 'probably '}{where}hidden from {listed(source.hidden_from)}."
        )
    mirrors = [
        (name, solids.prisms[prism].name)
        for name, (_, prism) in zip(site.channels, paths, strict=True)
        if prism != NOTHING
    ]
    if mirrors:
        channels, prisms = zip(*mirrors, strict=True)
        sentences.append(
            f"At {listed(channels)} it seems to be heard only by an echo from {listed(dict.fromkeys(prisms))}."
        )
    likeliest = max(source.no_asset_probability, *(asset.probability for asset in source.assets), 0)
    if source.position_m is not None and not (sure and likeliest >= _SURE_FROM):
        sentences += _better_stand(reading.samples_m, site, solids)
    return sentences


def _better_stand(samples_m: Floats, site: Site, solids: Solids) -> list[str]:
    """The free spot that sees most of the map, and from near by."""
    import shapely

    low_m, high_m = yard_m(site)
    radius_m = float(np.linalg.norm((site.positions_m - site.centroid_m)[:, :2], axis=1).max())
    yard_radius_m = float(np.linalg.norm((high_m - low_m)[:2])) / 2
    limits_m = np.array(site.search.box_m)[:, :2]
    low_m, high_m = np.clip([low_m[:2] - yard_radius_m / 2, high_m[:2] + yard_radius_m / 2], *limits_m)
    stands_m = low_m + spread_evenly(_STANDS, 2) * (high_m - low_m)
    plant = shapely.GeometryCollection([shapely.Polygon(one.footprint_m) for one in site.plant])
    room_m = shapely.distance(plant, shapely.points(stands_m))
    places_m = samples_m[:: len(samples_m) // _PLACES_SEEN]
    choices = [("the array", radius_m)] * (radius_m < _MOVABLE * yard_radius_m) + [
        ("one antenna", 2 * site.wavelength_m)
    ]
    best: tuple[float, str, Floats] | None = None
    for what, needed_m in choices:
        if len(free_m := stands_m[room_m > needed_m]):
            ends_m = np.repeat(
                np.column_stack([free_m, np.full(len(free_m), site.centroid_m[2])]), len(places_m), axis=0
            )
            starts_m = np.tile(places_m, (len(free_m), 1))
            seen = (solids.blocking(starts_m, ends_m, solids.holding(starts_m)) == NOTHING).reshape(
                len(free_m), -1
            )
            away = np.minimum(np.linalg.norm(starts_m - ends_m, axis=1) / yard_radius_m, 3).reshape(
                seen.shape
            )
            chosen = (seen * (1 - _DISTANCE_COST * away)).mean(axis=1).argmax()
            if best is None or seen[chosen].mean() > 2 * best[0]:
                best = float(seen[chosen].mean()), what, free_m[chosen]
    if best is None or not best[0]:
        return []
    share, what, (x_m, y_m) = best
    digits = max(0, 1 - int(np.floor(np.log10(yard_radius_m))))
    return [
        f"To find it more exactly, move {what} to about ({x_m:z.{digits}f}, {y_m:z.{digits}f}) m, which "
        "has a clear view of "
        f"{'nearly all' if share > 0.95 else f'{share:.0%}'} of the places where it may be."
    ]


class OpenPlant:
    """A site's assets that are not solid, and so are taken to let waves through."""

    def __init__(self, site: Site) -> None:
        self._site, self._assets = site, [asset for asset in site.assets if not asset.solid]
        self._solids = Solids([Prism.of(asset, site) for asset in self._assets])

    def in_the_way(self, source: Source) -> list[str]:
        """A sentence on those that stand between a source and the antennas, if any do."""
        if source.position_m is None or not self._assets:
            return []
        antennas_m, prisms = self._site.positions_m, self._solids.prisms
        own = [
            prism.holds(source.position_m[None], one.reach_m)
            for prism, one in zip(prisms, self._assets, strict=True)
        ]
        blockers = self._solids.blocking(
            source.position_m[None], antennas_m, own | self._solids.holding(antennas_m)
        )
        if (blockers == NOTHING).all():
            return []
        names = list(dict.fromkeys(prisms[index].name for index in blockers if index != NOTHING))
        return [
            f"The way to {listed(itertools.compress(self._site.channels, blockers != NOTHING))} passes through "
            f"{listed(names)}, which the site file does not mark as solid. If it is steel, set solid = true and run "
            "again: the answer may change."
        ]
