"""Events to sources: each solved from its pooled timing, and set against the plant."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pdloc.base.arrays import Bools, Ints
from pdloc.model.fixes import REJECTED, Fixes
from pdloc.model.picks import Picks
from pdloc.model.results import Source
from pdloc.model.site import Site
from pdloc.physics.error_model import ErrorModel
from pdloc.solvers.learning import Sketch, repeat_scatter_s
from pdloc.solvers.problem import Geometry
from pdloc.solvers.robust import fix_events
from pdloc.sources.assets import rank_assets
from pdloc.sources.assumptions import rests_on
from pdloc.sources.draws import draw_places
from pdloc.sources.gaps import filled
from pdloc.sources.grouping import group_events, members_of
from pdloc.sources.pooling import pool
from pdloc.sources.views import OpenPlant

# Picks are grouped by their measured scatter if it is this many times their stated error.
_UNDERSTATED = 1.5
# Scatter beyond this share of the array's radius is that of random times, not of a source.
_WIDEST_SCATTER = 0.15


@dataclass(frozen=True)
class Groups:
    """The events of each place that repeats, busiest first, and one row of pooled picks for each."""

    members: list[Ints]
    pooled: Picks

    @classmethod
    def of(cls, picks: Picks, first: Sketch, site: Site) -> Groups:
        usable = np.flatnonzero(first.usable)
        comparable = _comparable(picks, first, site)
        labels = group_events(comparable if first.usable.all() else comparable.take(usable), site, len(picks))
        members: list[Ints] = [usable[group] for group in members_of(labels)]
        return cls(
            members, Picks.join([picks.take(slice(0)), *(pool(picks.take(group)) for group in members)])
        )


@dataclass(frozen=True)
class Found:
    """A run's answers, and the errors with which its events were solved."""

    fixes: Fixes
    source_ids: Ints
    sources: tuple[Source, ...]
    errors: ErrorModel
    in_view: Bools | None = None  # the events that straight rays should fit, if not all


def find_sources(
    groups: Groups, events: Fixes, site: Site, solver: str, errors: ErrorModel
) -> tuple[Ints, tuple[Source, ...]]:
    """Each event's source id (0 for none), and the sources, busiest first."""
    ids, pooled = np.zeros(len(events), int), groups.pooled
    found = fix_events(pooled.time_s, pooled.sigma_s, site, solver, pooled.possibly_late, errors)
    members = [group[events.status[group] != REJECTED] for group in groups.members]
    # Pooled picks are sharper, and so can be refuted where each event's own are not. Those errors then stand.
    for row in np.flatnonzero(found.status == REJECTED).tolist():
        if len(members[row]):
            own = pooled.take(slice(row, row + 1))
            sigma_s = np.fmax(own.sigma_s, np.nanmedian(events.arrival_sigma_ns[members[row]]) * 1e-9)
            again = fix_events(own.time_s, sigma_s, site, solver, own.possibly_late, errors)
            found = found.with_rows(np.array([row]), again)
    sources: list[Source] = []
    open_plant = OpenPlant(site)
    for row in sorted(np.flatnonzero(found.status != REJECTED).tolist(), key=lambda row: -len(members[row])):
        if len(members[row]):
            fix = found.take(slice(row, row + 1))
            samples_m = draw_places(fix, site, solver, len(members))
            source = Source.of(
                fix, len(sources) + 1, len(members[row]), rank_assets(samples_m, site), samples_m
            )
            sentences = (*open_plant.in_the_way(source), *rests_on(source, site, solver, errors))
            sources.append(replace(source, assumptions=sentences))
            ids[members[row]] = len(sources)
    return ids, tuple(sources)


def _comparable(picks: Picks, first: Sketch, site: Site) -> Picks:
    """Picks with no gaps, and with errors that their scatter does not belie."""
    scatter_s = repeat_scatter_s(picks.time_s, first, site.unknowns)
    heard = np.isfinite(picks.time_s)
    if 0 < scatter_s < _WIDEST_SCATTER * Geometry.of(site).unit_s and scatter_s > _UNDERSTATED * max(
        float(np.median(picks.sigma_s[heard])), site.arrival_sigma_s
    ):
        picks = replace(picks, sigma_s=np.maximum(picks.sigma_s, np.hypot(picks.shared_s, scatter_s)))
    if heard.all():
        return picks
    sigma_s, shared_s = (
        np.where(heard, errors, np.where(heard, errors, 0).max(axis=1, keepdims=True))
        for errors in (picks.sigma_s, picks.shared_s)
    )
    time_s = filled(picks.time_s, first.implied_s, np.maximum(sigma_s, site.arrival_sigma_s), first.usable)
    return replace(picks, time_s=time_s, sigma_s=sigma_s, shared_s=shared_s)
