"""Sources on a site with solid plant: each from its probability map."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from pdloc.base.arrays import Bools, Ints, median_where
from pdloc.model.fixes import AMBIGUOUS, LOCATED, REJECTED, Fixes
from pdloc.model.picks import Picks
from pdloc.model.results import Source
from pdloc.model.site import Site
from pdloc.physics.error_model import ErrorModel
from pdloc.physics.shadows import Hearing
from pdloc.solvers.learning import Sketch, sketch
from pdloc.solvers.map_reading import Reading, own_timing, read_map
from pdloc.solvers.mapping import Mapper, PlaceMap, mapper_of
from pdloc.solvers.posing import corrected
from pdloc.solvers.robust import fix_events
from pdloc.sources.assets import near_plant, rank_assets
from pdloc.sources.assumptions import rests_on
from pdloc.sources.finding import Found, Groups
from pdloc.sources.run_errors import RunErrors
from pdloc.sources.views import OpenPlant, paths_heard, view_sentences

MOST_MAPPED = 200
BY_STRAIGHT_RAYS = "solved with straight rays, though plant may be in the way"
WITH_ITS_SOURCE = "placed with its source, since plant may be in the way"
_FEWEST_HEARD, _SAMPLES_KEPT = 3, 500
# A source is in clear view if no antenna is hidden with this chance.
_CLEAR_BELOW = 0.1
# Two groups are one source if a common place is e to this power times likelier than two separate ones; and only the
# busiest few can take in others.
_SAME_PLACE, _MOST_HOSTS = 1.0, 20
# Picks of one path agree to this many errors. Another path, or another cycle, lies at least this many wavelengths off.
_AGREEING, _OTHER_PATH = 4.0, 0.2


@dataclass(frozen=True)
class _Mapped:
    """Some events, their pooled picks, and the map of those."""

    members: Ints
    picks: Picks
    hearing: Hearing
    found: PlaceMap
    reading: Reading

    @classmethod
    def of(cls, members: Ints, picks: Picks, mapper: Mapper, errors: ErrorModel) -> _Mapped:
        hearing = Hearing.of(picks, mapper.site, errors)
        found = mapper.map(hearing)
        return cls(members, picks, hearing, found.thinned(), read_map(found, picks, mapper))

    @property
    def in_clear_view(self) -> bool:
        return bool(self.reading.fix.status[0] == LOCATED and (self.reading.hidden < _CLEAR_BELOW).all())


def find_on_plant(picks: Picks, site: Site, solver: str, stated: ErrorModel, workers: int | None) -> Found:
    """Only sources in clear view can show the run's errors, or have their events placed one by one."""
    usable = np.isfinite(picks.time_s).sum(axis=1) >= min(_FEWEST_HEARD, len(site.antennas))
    groups, mapper = Groups.of(picks, _unfitted(picks, usable), site), mapper_of(site)
    mapped = _merged(
        [
            _Mapped.of(members, groups.pooled.take(slice(row, row + 1)), mapper, stated)
            for row, members in enumerate(groups.members[:MOST_MAPPED])
        ],
        site,
    )
    errors = _learnt([one for one in mapped if one.in_clear_view], picks, site, stated)
    if errors.sources != stated:
        mapper = mapper_of(corrected(site, errors.sources)) if errors.sources.installation else mapper
        mapped = [_Mapped.of(one.members, one.picks, mapper, errors.sources) for one in mapped]

    fixes = fix_events(picks.time_s, picks.sigma_s, site, solver, picks.possibly_late, errors.events, workers)
    ids, seen, open_plant = np.zeros(len(picks), int), np.zeros(len(picks), bool), OpenPlant(site)
    sources = tuple(
        _source(one, number, mapper.site, errors.sources, open_plant) for number, one in enumerate(mapped, 1)
    )
    for source, one in zip(sources, mapped, strict=True):
        ids[one.members], seen[one.members] = source.id, one.in_clear_view
    borrowing = np.flatnonzero((ids > 0) & (~seen | (fixes.status == REJECTED)))
    if len(borrowing):
        theirs = Fixes.join([source.fix for source in sources]).take(ids[borrowing] - 1)
        reason = np.full(len(borrowing), WITH_ITS_SOURCE, object)
        fixes = fixes.with_rows(
            borrowing, replace(theirs, reason=reason, **own_timing(picks.take(borrowing), theirs.dropped))
        )

    lone = np.flatnonzero(usable & (ids == 0))
    # Lone events are worth a map each only if they are most of the run, and so not just mistimed.
    room = MOST_MAPPED - len(mapped) if len(lone) > usable.sum() / 2 else 0
    alone = lone[:room]
    if len(alone):
        own = [
            _Mapped.of(alone, picks.take(slice(row, row + 1)), mapper, errors.events).reading.fix
            for row in alone
        ]
        fixes = fixes.with_rows(alone, Fixes.join(own))
    return Found(_doubted(fixes, lone[len(alone) :]), ids, sources, errors.events, seen)


def _unfitted(picks: Picks, usable: Bools) -> Sketch:
    """No straight-ray fit can be trusted to say what a silent channel would have heard."""
    heard = np.isfinite(picks.time_s)
    return Sketch(
        usable, np.where(heard, picks.time_s, median_where(picks.time_s, heard)), np.zeros_like(heard)
    )


def _merged(mapped: list[_Mapped], site: Site) -> list[_Mapped]:
    """One source for groups that are the same place heard by other paths, busiest first. The surer map stands."""
    kept: list[_Mapped] = []
    for one in mapped:
        for index, host in enumerate(kept[:_MOST_HOSTS]):
            if _same_place(host, one, site) or _same_place(one, host, site):
                surer = one if one.found.unexplained < host.found.unexplained / 100 else host
                kept[index] = replace(surer, members=np.sort(np.r_[host.members, one.members]))
                break
        else:
            kept.append(one)
    return sorted(kept, key=lambda one: -len(one.members))


def _same_place(first: _Mapped, second: _Mapped, site: Site) -> bool:
    """Whether the second's picks are the first's, but for channels that can have heard another path."""
    gaps_s = (second.picks.time_s - first.picks.time_s)[0]
    shared = np.isfinite(gaps_s)
    if shared.sum() < _FEWEST_HEARD:
        return False
    errors_s = _AGREEING * np.hypot(first.picks.sigma_s, second.picks.sigma_s)[0, shared]
    gaps_s = abs(gaps_s[shared] - gaps_s[shared, None])
    other_path = (gaps_s > _OTHER_PATH * site.wavelength_m / site.wave_speed_m_s) & (
        first.reading.hidden[shared] > 0.5
    )
    if not ((gaps_s < errors_s) | other_path).all(axis=1).any():
        return False
    logs = second.hearing.judge(first.found.rays).log_likelihood + np.log(first.found.weights)
    return bool(np.logaddexp.reduce(logs) > second.found.log_evidence + _SAME_PLACE)


def _learnt(clear: list[_Mapped], picks: Picks, site: Site, stated: ErrorModel) -> RunErrors:
    if not clear:
        return RunErrors(stated, stated)
    sizes = np.cumsum([len(one.members) for one in clear])
    own = picks.take(np.concatenate([one.members for one in clear]))
    groups = Groups(np.split(np.arange(sizes[-1]), sizes[:-1]), Picks.join([one.picks for one in clear]))
    return RunErrors.learn(own, sketch(own.time_s, own.sigma_s, site, "ml", stated), groups, site, stated)


def _source(one: _Mapped, number: int, site: Site, errors: ErrorModel, open_plant: OpenPlant) -> Source:
    reading, paths = one.reading, paths_heard(one.reading, site)
    ranking = rank_assets(reading.samples_m, site, favoured=near_plant(reading.samples_m, site))
    digits = 3 - int(np.floor(np.log10(site.wavelength_m)))
    kept_m = reading.samples_m[:: len(reading.samples_m) // _SAMPLES_KEPT].round(digits)
    source = replace(
        Source.of(reading.fix, number, len(one.members), ranking, kept_m),
        hidden_from=tuple(itertools.compress(site.channels, reading.hidden > 0.5)),
        _paths_m=tuple(path_m for path_m, _ in paths),
    )
    sentences = view_sentences(source, reading, paths, site) + open_plant.in_the_way(source)
    if one.in_clear_view:
        sentences += rests_on(source, site, "ml", errors)
    return replace(source, assumptions=tuple(sentences))


def _doubted(fixes: Fixes, rows: Ints) -> Fixes:
    """Fixes in which these rows say that they knew nothing of the plant."""
    rows = rows[fixes.status[rows] != REJECTED]
    status, reason = fixes.status.copy(), fixes.reason.copy()
    status[rows[status[rows] == LOCATED]] = AMBIGUOUS
    reason[rows] = BY_STRAIGHT_RAYS
    return replace(fixes, status=status, reason=reason)
