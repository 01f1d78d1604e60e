"""The stages in order: blocks → arrival times → groups → the run's errors → fixes → sources."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdloc.base.arrays import Progress
from pdloc.base.output import PathName
from pdloc.errors import InputError, noting_warnings
from pdloc.model.capture import Recording, files_of
from pdloc.model.picks import Picks
from pdloc.model.results import Events, Survey
from pdloc.model.site import Site
from pdloc.physics.error_model import ErrorModel, assumed_errors
from pdloc.solvers.learning import sketch
from pdloc.solvers.plain import without_delays
from pdloc.solvers.robust import fix_events
from pdloc.solvers.table import geometry_for, solver_named
from pdloc.sources.assumptions import run_assumptions
from pdloc.sources.faults import warn_of_faults
from pdloc.sources.finding import Found, Groups, find_sources
from pdloc.sources.on_plant import find_on_plant
from pdloc.sources.run_errors import RunErrors
from pdloc.timing.picker import Measurements, Picker

_MOST_EXPLAINED = 8


def locate(
    digitizer: Recording,
    site: Site,
    *,
    timing: str = "first-arrival",
    solver: str = "ml",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Survey:
    """Find the pulses in a capture, locate each, and group them into sources.

    Parameters
    ----------
    digitizer
        An open file, oscilloscope or simulator.
    timing
        "first-arrival", "xcorr", "phat", "aic", "energy" or "threshold".
    solver
        "ml", "chan" or "direction".
    workers, scheduler
        Local threads (one a core by default), or the address of a Dask scheduler. Neither changes the result.
    progress
        Called with the records done and their total.
    """
    geometry_for(site, solver)
    with noting_warnings() as warnings:
        measured, examples = Picker(site, timing).run(digitizer, workers, scheduler, progress)
    info = digitizer.describe()
    settings = {"input": info.name, "timing": timing, "solver": solver, "sample_rate_hz": info.sample_rate_hz}
    survey = _survey(measured, np.arange(len(measured)), site, assumed_errors(site), settings, workers)
    return replace(
        survey,
        failures=tuple(getattr(digitizer, "failures", ())),
        warnings=(*getattr(digitizer, "warnings", ()), *warnings, *survey.warnings),
        started_at=info.started_at,
        _examples=examples,
        _inputs=files_of(digitizer),
    )


def solve(
    arrival_times_s: ArrayLike, site: Site, *, solver: str = "ml", ids: Sequence[str] | None = None
) -> Survey:
    """Locate events from their arrival times, and group them into sources.

    Parameters
    ----------
    arrival_times_s : (events, antennas)
        In the site's order, each row from any origin, with NaN where not heard. The site's cable delays are
        subtracted, and each TDOA is taken to have an error of its `tdoa_sigma_ns`.
    ids
        The events' labels; by default their numbers from 0.
    """
    time_s = without_delays(arrival_times_s, site)
    rows = np.arange(len(time_s))
    if ids is not None and len(ids) != len(rows):
        raise InputError(f"there are {len(ids)} ids for {len(rows)} events.")
    measured = Measurements.of_times(time_s, site.arrival_sigma_s)
    labels = rows if ids is None else np.array(ids, object)
    return _survey(measured, labels, site, assumed_errors(site, table=True), {"solver": solver})


def solve_table(path: PathName, site: Site, *, solver: str = "ml") -> Survey:
    """`solve` for an arrival table in a file."""
    from pdloc.tables import read_arrivals

    with noting_warnings() as warnings:
        table = read_arrivals(path, site.channels)
    survey = solve(table.times_s, site, solver=solver, ids=table.ids)
    return replace(
        survey,
        settings={"input": str(path), **survey.settings},
        warnings=(*warnings, *survey.warnings),
        _inputs=(Path(path).absolute(),),
    )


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
) -> Survey:
    solver, picks = settings["solver"], measured.picks
    found = find(picks, site, solver, stated, workers)
    fixes, sources, errors = found.fixes, found.sources, found.errors
    with noting_warnings() as warnings:
        warn_of_faults(measured, found, site, stated, positions=solver_named(solver).gives_range)
    events = Events(
        **vars(fixes),
        id=ids,
        record=measured.record,
        source=found.source_ids,
        timestamp_s=measured.timestamp_s,
        phase_deg=measured.phase_deg,
        peak_v=measured.peak_v,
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
    )
