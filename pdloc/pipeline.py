"""The stages in order: blocks → arrival times → fixes → sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdloc.arrays import Progress
from pdloc.capture import Recording, describe, files_of
from pdloc.errors import InputError
from pdloc.faults import warn_of_faults, without_faulty_channel
from pdloc.fixes import Fixes
from pdloc.output import PathName
from pdloc.parallel import ordered_map
from pdloc.results import Events, Survey
from pdloc.site import Site
from pdloc.solvers.plain import without_delays
from pdloc.solvers.robust import fix_events, geometry_for
from pdloc.sources import find_sources
from pdloc.timing.measuring import Measurements, Timer
from pdloc.timing.specimens import Specimen, collect
from pdloc.timing.splitting import Piece

# Echoes and antenna differences repeat with every pulse of a source, so some waveform error never averages away.
_SHARED_WAVEFORM_ERROR = 0.5


@dataclass(frozen=True)
class Locator:
    """The work on one block, which needs nothing from any other."""

    timer: Timer
    solver: str

    def __call__(self, piece: Piece) -> tuple[Measurements, Fixes, list[Specimen], float]:
        measured, specimens = self.timer.measure(piece)
        fixes = fix_events(measured.time_s, measured.sigma_s, self.timer.site, self.solver)
        return measured, fixes, specimens, piece.records_done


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
        "first-arrival", "xcorr", "phat", "aic" or "energy".
    solver
        "ml", "chan" or "direction".
    workers, scheduler
        Local threads (one a core by default), or the address of a Dask scheduler. Neither changes the result.
    progress
        Called with the records done and their total.
    """
    geometry_for(site, solver)
    timer, info = Timer(site, timing), describe(digitizer)
    measured_parts: list[Measurements] = []
    fix_parts: list[Fixes] = []
    specimens: dict[bytes, Specimen] = {}
    count = 0
    for measured, fixes, found, done in ordered_map(
        Locator(timer, solver), timer.pieces(digitizer), workers, scheduler
    ):
        collect(specimens, found, count)
        measured_parts.append(measured)
        fix_parts.append(fixes)
        count += len(measured)
        if progress:
            progress(done, info.events)
    failures = tuple(getattr(digitizer, "failures", ()))
    if not count:
        raise InputError(failures[0] if failures else f"{info.name} holds no records.")

    measured, fixes = Measurements.join(measured_parts), Fixes.join(fix_parts)
    del measured_parts, fix_parts
    kept = measured.kept()
    if not kept.all():
        measured, fixes = measured.take(kept), fixes.take(kept)
    numbers = np.cumsum(kept) - 1
    shown = tuple(
        replace(one, event=int(numbers[one.event])) for one in specimens.values() if kept[one.event]
    )
    settings = {"input": info.name, "timing": timing, "solver": solver, "sample_rate_hz": info.sample_rate_hz}
    survey = _survey(measured, fixes, np.arange(len(fixes)), site, settings, _SHARED_WAVEFORM_ERROR)
    return replace(survey, failures=failures, _specimens=shown, _inputs=files_of(digitizer))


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
    return _survey(
        measured, fix_events(time_s, measured.sigma_s, site, solver), labels, site, {"solver": solver}, 0.0
    )


def solve_table(path: PathName, site: Site, *, solver: str = "ml") -> Survey:
    """`solve` for an arrival table in a file."""
    from pdloc.tables import read_arrivals

    table = read_arrivals(path, site.channels)
    survey = solve(table.times_s, site, solver=solver, ids=table.ids)
    return replace(survey, settings={"input": str(path), **survey.settings}, _inputs=(Path(path).absolute(),))


def _survey(
    measured: Measurements, fixes: Fixes, ids: Any, site: Site, settings: dict[str, Any], shared_share: float
) -> Survey:
    warn_of_faults(measured, fixes, site)
    measured, fixes = without_faulty_channel(measured, fixes, site, settings["solver"])
    source_ids, sources = find_sources(measured, fixes, site, settings["solver"], shared_share=shared_share)
    events = Events(
        **vars(fixes),
        id=ids,
        record=measured.record,
        source=source_ids,
        timestamp_s=measured.timestamp_s,
        phase_deg=measured.phase_deg,
        peak_v=measured.peak_v,
    )
    return Survey(site, events, sources, settings)
