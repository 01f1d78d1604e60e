"""The report of a survey, for an asset's owner: any warnings and the finding first, then the evidence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.base.output import Content
from pdloc.report import site_maps, survey_figures, survey_text
from pdloc.report.figures import MOST_SOURCES, colour
from pdloc.report.page import Page
from pdloc.report.tables import Table, counted, number
from pdloc.sources.phase import TIMESTAMPS
from pdloc.store.writing import events_csv, result_json

if TYPE_CHECKING:
    from pdloc.model.results import Source, Survey

_MAP_IN_THE_OPEN = (
    "Dots are single events, and the shaded region holds a source with 95% confidence (it can be smaller than the "
    "marker)."
)
_MAP_AMONG_SOLIDS = (
    "The darker the shading, the likelier the source is there. Thin lines are the paths to the antennas, dashed where "
    "the source is hidden. Solid plant is dark grey, and obstacles are hatched."
)


def survey_files(
    survey: Survey, truth_m: Floats | None = None, comparison: Table | None = None, **more: Any
) -> dict[str, Content]:
    """Everything that -o writes. A simulation adds its true positions, a table against them, and JSON keys."""
    site, shown = survey.site, survey_text.by_concern(survey.sources)[:MOST_SOURCES]
    subtitle = f"{survey.settings.get('input', 'Arrival times')}: {counted(len(survey.events), 'event')}, "
    subtitle += counted(len(site.antennas), "antenna") + (
        f", from {survey.started_at}" if survey.started_at else ""
    )
    page = Page("Partial discharge location", subtitle)
    details = [survey_text.statements(source, site) for source in shown]
    for failure in survey.failures[: survey_text.MOST_ROWS]:
        page.warning(f"Left out: {failure}")
    for warning in survey.warnings[: survey_text.MOST_ROWS]:
        page.warning(f"Warning: {warning}")
    if comparison:
        page.warning("This capture is simulated.")
    page.finding(survey_text.headline(survey), [*details, *survey_text.strays(survey)])
    if assumptions := survey_text.general_assumptions(survey):
        page.heading("Assumptions")
        page.points(assumptions)
    if comparison:
        page.table(comparison)

    page.heading("Where")
    page.figure(
        "map",
        site_maps.site_map(survey, truth_m),
        f"Plan of the site. {_MAP_AMONG_SOLIDS if site.solids else _MAP_IN_THE_OPEN} A hollow marker is another "
        "solution that fits; a wedge is a bearing without a range. Grey dots and lines are the positions and bearings "
        "of events that form no source.",
    )
    page.table(survey_text.sources_table(survey) if survey.sources else survey_text.events_table(survey))
    for table in survey_text.diagnosis_tables(survey):
        page.table(table)
    page.text(
        "Ranges and angles are taken from the middle of the antennas, and ± is a 95% margin. The diagnosis uses "
        "rules that have not met real interference: confirm a finding at the plant before acting on it."
    )
    for source in shown:
        _add_source(page, survey, source)
    page.heading("All events")
    page.table(survey_text.status_table(survey))
    page.heading("Settings")
    for table in [*survey_text.corrections_tables(survey), *_settings(survey)]:
        page.table(table)
    return {"events.csv": events_csv(survey), "result.json": result_json(survey, **more), **page.files()}


def _add_source(page: Page, survey: Survey, source: Source) -> None:
    site, shade, fix = survey.site, colour(source.id - 1), source.fix
    page.heading(f"Source {source.id}")
    page.text(survey_text.statements(source, site)[0])
    if site.solids and site.dimensions == 3 and source.position_m is not None:
        page.figure(
            f"source-{source.id}-side",
            site_maps.side_view(source, site),
            "The source's map and paths, from the side.",
        )
    examples = [one for one in survey._examples if survey.events.source[one.event] == source.id]
    if examples:
        example = max(examples, key=lambda one: one.count)
        timed = f"the average of {example.count:,} similar events" if example.average else "filtered"
        page.figure(
            f"source-{source.id}-pulse",
            survey_figures.pulse_figure(example, site, shade),
            f"Event {example.event}. Left: each channel as recorded (grey) and {timed}, free of cable delay and "
            "scaled to its own peak in this span; the black bar is the arrival time. Right: the event's spectrum.",
        )
    events = survey.events.take(survey.events.source == source.id)
    phased = bool(np.isfinite(events.mains_phase_deg).any())
    if source.events > 1 and ("timing" in survey.settings or phased or np.isfinite(events.timestamp_s).all()):
        relative = survey.mains_phase_from == TIMESTAMPS
        page.figure(
            f"source-{source.id}-activity",
            survey_figures.activity_figure(
                events, shade, np.fmin.reduce(survey.events.timestamp_s), relative=relative
            ),
            _activity_caption(phased=phased, relative=relative),
        )
    rows = [
        [
            name,
            number(tdoa, 3),
            number(sigma, 3),
            number(residual, 3),
            "left out" if dropped else "hidden" if name in source.hidden_from else "possibly late" * late,
        ]
        for name, tdoa, sigma, residual, dropped, late in zip(
            site.channels,
            fix.tdoa_ns[0],
            fix.arrival_sigma_ns[0],
            fix.residual_ns[0],
            fix.dropped[0],
            fix.possibly_late[0].tolist(),
            strict=True,
        )
    ]
    page.table(Table("Pooled timing", ("Channel", "TDOA (ns)", "Timing error (ns)", "Misfit (ns)", ""), rows))


def _activity_caption(*, phased: bool, relative: bool) -> str:
    if not phased:
        return "Activity. The mains phase is not known, so there is no phase-resolved pattern."
    caption = "Activity over time, and the phase-resolved pattern."
    if relative:
        caption += " The phase is only relative: it comes from timestamps, and its zero is not the voltage's."
    return caption


def _settings(survey: Survey) -> list[Table]:
    site = survey.site
    tables = site.to_dict()
    tables |= dict.fromkeys(tables.pop("unstated", ()), "not stated")
    values = {
        **survey.settings,
        **{key: value for key, value in tables.items() if not isinstance(value, dict)},
    }
    for table in ("search", "timing", "pose"):
        values |= {f"{table} {key}": value for key, value in tables.get(table, {}).items()}
    rows = [
        [key, _cell(tuple(value) if key == "pose origin_m" else value)]
        for key, value in values.items()
        if key not in ("antenna", "asset", "obstacle")
    ]
    antennas = [
        [antenna.channel, survey_text.point(position_m, site), number(antenna.delay_ns, 3)]
        for antenna, position_m in zip(site.antennas, site.positions_m, strict=True)
    ]
    return [
        Table("Processing and site", ("Setting", "Value"), rows),
        Table("Antennas", ("Channel", "Position (m)", "Cable delay (ns)"), antennas),
    ]


def _cell(value: object) -> str:
    if isinstance(value, list):
        return " to ".join(map(_cell, value))
    return f"{value:,.13g}" if isinstance(value, float) else str(value)
