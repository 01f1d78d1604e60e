"""The last stage: what moves, the mains phase, and each source's level, rate and diagnosis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdloc.base.arrays import Floats, Ints
from pdloc.model.fixes import AMBIGUOUS, BEARING_ONLY, MOVING, REJECTED
from pdloc.model.results import INTERFERENCE, UNKNOWN_KIND, Diagnosis, Source
from pdloc.model.site import Site
from pdloc.physics.propagation import straight_rays
from pdloc.sources.assets import rank_assets
from pdloc.sources.diagnosis import Activity, diagnose
from pdloc.sources.finding import Found
from pdloc.sources.grouping import members_of
from pdloc.sources.movement import moving_groups
from pdloc.sources.phase import RECORDED, Mains, mains_phases
from pdloc.sources.rhythm import phase_step_deg, resolution_s
from pdloc.timing.picker import Measurements


def judged(found: Found, measured: Measurements, site: Site, reference: Floats | None) -> tuple[Found, Mains]:
    """`reference` has the (samples, 2) times and levels of the site's `phase_channel`."""
    found = _with_movers(found, measured, site)
    timestamp_s = measured.timestamp_s
    groups = [
        group[np.argsort(timestamp_s[group], kind="stable")] for group in members_of(found.source_ids - 1)
    ]
    still = [
        group[:0] if source.moves else group for source, group in zip(found.sources, groups, strict=True)
    ]
    mains = mains_phases(measured.phase_deg, timestamp_s, still, site.mains_hz, reference)

    known_s = np.sort(timestamp_s[np.isfinite(timestamp_s)])
    span_s, step_s = (float(np.ptp(known_s)), resolution_s(known_s)) if len(known_s) > 1 else (0.0, 0.0)
    shortest_s = float(np.quantile(np.diff(known_s), 0.02)) if len(known_s) > 1 else 0.0
    cycle_s = 1 / mains.nominal_hz
    busy = shortest_s > cycle_s / 50 and bool(np.median(np.diff(known_s)) < shortest_s + cycle_s / 4)
    step_deg = phase_step_deg(measured.phase_deg) if mains.origin == RECORDED else 360 * step_s / cycle_s

    def diagnosis(number: int, mains: Mains) -> Diagnosis:
        rows, paces = groups[number], number in mains.pacemakers
        pulses = timestamp_s[rows], mains.turns[rows], measured.amplitude_v[rows]
        return diagnose(Activity(*pulses, mains, paces, step_s, shortest_s, busy, step_deg))

    if mains.pacemakers:
        mains = replace(mains, doubtful=diagnosis(mains.pacemakers[0], mains).kind == UNKNOWN_KIND)
    sources = []
    for number, (source, group) in enumerate(zip(found.sources, groups, strict=True)):
        heights_v = measured.amplitude_v[group]
        sources.append(
            replace(
                source,
                amplitude_v=float(np.nanmedian(heights_v)) if np.isfinite(heights_v).any() else None,
                rate_hz=len(group) / span_s if span_s else None,
                diagnosis=source.diagnosis if source.moves else diagnosis(number, mains),
            )
        )
    return replace(found, sources=tuple(sources)), mains


def _with_movers(found: Found, measured: Measurements, site: Site) -> Found:
    """One source for each thing that moves, in place of the pieces of its path. The sources stay busiest first."""
    if np.isnan(measured.timestamp_s).all():
        return found
    groups = members_of(found.source_ids - 1)
    time_s = np.where((found.fixes.status == REJECTED)[:, None], np.nan, measured.time_s)
    largest_lag_s = float(straight_rays(site).largest_lags_s(site.positions_m).max())
    if not (paths := moving_groups(time_s, measured.timestamp_s, groups, largest_lag_s)):
        return found
    moving = np.isin(np.arange(len(measured)), np.concatenate(paths))
    pairs = [
        (source, group[~moving[group]])
        for source, group in zip(found.sources, groups, strict=True)
        if moving[group].mean() < 0.5
    ]
    pairs += [(_mover(path, found, measured.timestamp_s, site), path) for path in paths]
    ids, sources = np.zeros(len(measured), int), []
    for number, (source, group) in enumerate(sorted(pairs, key=lambda pair: -len(pair[1])), 1):
        ids[group] = number
        sources.append(replace(source, id=number, events=len(group)))
    return replace(found, source_ids=ids, sources=tuple(sources))


def _mover(path: Ints, found: Found, timestamp_s: Floats, site: Site) -> Source:
    fixes = found.fixes.take(path)
    fix = fixes.take(np.array([len(path) // 2]))
    status = AMBIGUOUS if np.isfinite(fix.range_m[0]) else BEARING_ONLY
    fix = replace(fix, status=np.array([status], object), reason=np.array([MOVING], object))
    (first_deg, last_deg), span_s = fixes.azimuth_deg[[0, -1]], float(np.ptp(timestamp_s[path]))
    reason = (
        f"It moves, from azimuth {first_deg:z.0f}° to {last_deg:z.0f}° in {span_s:.3g} s, as a vehicle does."
    )
    source = Source.of(
        fix, 0, len(path), rank_assets(np.full((1, 3), np.nan), site), fix.candidate_position_m[0, :1]
    )
    return replace(source, diagnosis=Diagnosis(INTERFERENCE, (reason,)))
