"""The stages in order: blocks → arrival times → groups → the run's errors → fixes → sources → diagnosis."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdloc.base.arrays import Floats, Progress
from pdloc.base.output import PathName
from pdloc.errors import InputError, noting_warnings
from pdloc.model.arrays import ArrayRecording
from pdloc.model.capture import Recording, describe, files_of
from pdloc.model.picks import Picks
from pdloc.model.results import Events, Survey
from pdloc.model.site import Site, check_site
from pdloc.physics.error_model import ErrorModel, assumed_errors
from pdloc.solvers.learning import sketch
from pdloc.solvers.plain import without_delays
from pdloc.solvers.robust import fix_events
from pdloc.solvers.table import geometry_for, solver_named
from pdloc.sources.assumptions import run_assumptions
from pdloc.sources.faults import warn_of_faults
from pdloc.sources.finding import Found, Groups, find_sources
from pdloc.sources.judging import judged
from pdloc.sources.on_plant import find_on_plant
from pdloc.sources.poses import with_pose_errors
from pdloc.sources.run_errors import RunErrors
from pdloc.timing.own import OwnPicker
from pdloc.timing.picker import Measurements, Picker
from pdloc.timing.reference import ReferenceTap

_MOST_EXPLAINED = 8


def locate(
    digitizer: Recording | ArrayLike,
    site: Site,
    *,
    timing: str | OwnPicker = "first-arrival",
    solver: str = "ml",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    sample_rate_hz: float | None = None,
) -> Survey:
    """Find the pulses in a capture, locate each, and group them into sources.

    Parameters
    ----------
    digitizer
        An open file, oscilloscope or simulator; or (events, channels, samples) volts in the site's order.
    timing
        "first-arrival", "xcorr", "phat", "aic", "energy" or "threshold"; or a function of your own. It gets
        (events, channels, samples) volts and the sample rate, and returns (events, channels) seconds after each first
        sample, with NaN where not heard; or a tuple of those and their standard errors.
    solver
        "ml", "chan" or "direction".
    workers, scheduler
        Local threads (one a core by default), or the address of a Dask scheduler. Neither changes the result.
    progress
        Called with the records done and their total.
    sample_rate_hz
        Of an array.
    """
    geometry_for(site, solver)
    digitizer = _recording(digitizer, site, sample_rate_hz)
    tap = ReferenceTap(digitizer, site.phase_channel) if site.phase_channel else None
    with noting_warnings() as warnings:
        measured, examples = Picker(site, timing).run(tap or digitizer, workers, scheduler, progress)
    info = digitizer.describe()
    settings = {
        "input": info.name,
        "timing": getattr(timing, "__name__", "own") if callable(timing) else timing,
        "solver": solver,
        "sample_rate_hz": info.sample_rate_hz,
    }
    survey = _survey(
        measured,
        np.arange(len(measured)),
        site,
        assumed_errors(site),
        settings,
        workers,
        tap.samples if tap else None,
    )
    return replace(
        survey,
        failures=tuple(getattr(digitizer, "failures", ())),
        warnings=(*getattr(digitizer, "warnings", ()), *warnings, *survey.warnings),
        started_at=info.started_at,
        _examples=examples,
        _inputs=files_of(digitizer),
    )


def _recording(given: Any, site: Site, sample_rate_hz: float | None) -> Recording:
    if not hasattr(given, "blocks") and not isinstance(given, str | Path):
        names = (*site.channels, site.phase_channel) if site.phase_channel else site.channels
        return ArrayRecording.of(given, sample_rate_hz, names)
    recording: Recording = given
    if sample_rate_hz not in (describe(recording).sample_rate_hz, None):
        raise InputError("sample_rate_hz is for arrays; a digitizer knows its own.")
    return recording


def solve(
    arrival_times_s: ArrayLike,
    site: Site,
    *,
    solver: str = "ml",
    ids: Sequence[str] | None = None,
    timestamp_s: ArrayLike | None = None,
    amplitude_v: ArrayLike | None = None,
    phase_deg: ArrayLike | None = None,
) -> Survey:
    """Locate events from their arrival times, and group them into sources.

    Parameters
    ----------
    arrival_times_s : (events, antennas)
        In the site's order, each row from any origin, with NaN where not heard. The site's cable delays are
        subtracted, and each TDOA is taken to have an error of its `tdoa_sigma_ns`.
    ids
        The events' labels; by default their numbers from 0.
    timestamp_s, amplitude_v, phase_deg : (events,)
        When each event came, its height and its mains phase, with NaN where unknown. They give the diagnosis.
    """
    time_s = without_delays(arrival_times_s, site)
    rows = np.arange(len(time_s))
    if ids is not None and len(ids) != len(rows):
        raise InputError(f"there are {len(ids)} ids for {len(rows)} events.")
    measured = Measurements.of_times(time_s, site.arrival_sigma_s)
    given = {"timestamp_s": timestamp_s, "amplitude_v": amplitude_v, "phase_deg": phase_deg}
    columns: dict[str, Any] = {name: _column(name, values, len(rows)) for name, values in given.items()}
    measured = replace(measured, **columns | {"amplitude_v": abs(columns["amplitude_v"])})
    labels = rows if ids is None else np.array(ids, object)
    return _survey(measured, labels, site, assumed_errors(site, table=True), {"solver": solver})


def solve_table(path: PathName, site: Site, *, solver: str = "ml") -> Survey:
    """`solve` for an arrival table in a file."""
    from pdloc.tables import read_arrivals

    check_site(site)
    with noting_warnings() as warnings:
        table = read_arrivals(path, site.channels, wave_speed_m_s=site.wave_speed_m_s)
    survey = solve(
        table.times_s,
        site,
        solver=solver,
        ids=table.ids,
        timestamp_s=table.timestamp_s,
        amplitude_v=table.amplitude_v,
        phase_deg=table.phase_deg,
    )
    return replace(
        survey,
        settings={"input": str(path), **survey.settings},
        warnings=(*warnings, *survey.warnings),
        started_at=table.started_at,
        _inputs=(Path(path).absolute(),),
    )


def _column(name: str, values: ArrayLike | None, count: int) -> Floats:
    try:
        column = np.full(count, np.nan) if values is None else np.asarray(values)
        if column.dtype.kind in "mM":
            column = (column - np.nanmin(column)) / np.timedelta64(1, "s")
        column = np.array(column, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from error
    if column.shape != (count,) or np.isinf(column).any():
        raise InputError(f"{name} needs one finite number, or NaN, for each of the {count} events.")
    return column


@cache
def _version() -> str | None:
    from importlib import metadata

    try:
        return metadata.version("pdloc")
    except metadata.PackageNotFoundError:
        return None


def find(picks: Picks, site: Site, solver: str, stated: ErrorModel, workers: int | None = 1) -> Found:
    """The stages from arrival times to sources."""
    if site.solids and solver_named(solver).gives_range:
        return find_on_plant(picks, site, solver, stated, workers)
    first = sketch(picks.time_s, picks.sigma_s, site, solver, stated, workers)
    groups = Groups.of(picks, first, site)
    errors = RunErrors.learn(picks, first, groups, site, stated)
    del first
    fixes = fix_events(picks.time_s, picks.sigma_s, site, solver, picks.possibly_late, errors.events, workers)
    return Found(fixes, *find_sources(groups, fixes, site, solver, errors.sources), errors.events)


def _survey(
    measured: Measurements,
    ids: Any,
    site: Site,
    stated: ErrorModel,
    settings: dict[str, Any],
    workers: int | None = None,
    reference: Floats | None = None,
) -> Survey:
    solver, picks = settings["solver"], measured.picks
    found = with_pose_errors(find(picks, site, solver, stated, workers), site)
    with noting_warnings() as warnings:
        found, mains = judged(found, measured, site, reference)
        warn_of_faults(measured, found, site, stated, positions=solver_named(solver).gives_range)
    fixes, sources, errors = found.fixes, found.sources, found.errors
    events = Events(
        **vars(fixes),
        id=ids,
        record=measured.record,
        source=found.source_ids,
        timestamp_s=measured.timestamp_s,
        phase_deg=measured.phase_deg,
        peak_v=measured.peak_v,
        _channels=Events.naming(site.channels, len(ids)),
        amplitude_v=measured.amplitude_v,
        mains_phase_deg=mains.turns % 1 * 360,
    )
    assumptions = run_assumptions(
        site, stated, errors, table="timing" not in settings, mapped=found.in_view is not None
    )
    assumptions += [
        f"Source {one.id}: {text}" for one in sources[:_MOST_EXPLAINED] for text in one.assumptions
    ]
    installation = errors.installation
    return Survey(
        site,
        events,
        sources,
        settings,
        warnings=tuple(warnings),
        assumptions=tuple(assumptions),
        corrections=installation.by_channel(site) if installation else {},
        pdloc_version=_version(),
        mains_phase_from=mains.origin,
        noise_v=_median(measured.noise_v),
        clipped_peak_v=_median(measured.peak_v[measured.clipped & (found.source_ids > 0)]),
    )


def _median(values: Floats) -> float | None:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None
