"""A triangulation as JSON, a table and a report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pdloc.base.encoding import json_text, plain_values
from pdloc.base.output import Content
from pdloc.report.survey_text import likely_assets, point
from pdloc.report.tables import UNKNOWN, Table, counted, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdloc.triangulation import Triangulation

# Semi-axes, in standard deviations, of the ellipse that holds 95% in a plane.
_ELLIPSE_95 = 2.448


def triangulation_values(result: Triangulation) -> dict[str, Any]:
    sources = [
        {
            "id": source.id,
            "status": source.status,
            "position_m": source.position_m,
            "covariance_m2": source.covariance_m2,
            "candidates": [{"position_m": position_m} for position_m in source.candidates_m],
            "bearings": [{"result": station, "source": seen} for station, seen in source.bearings],
            "assets": [vars(asset) for asset in source.assets],
            "no_asset_probability": source.no_asset_probability,
        }
        for source in result.sources
    ]
    stations = [
        {"input": station.name, "centroid_m": station.site.centroid_m} for station in result._stations
    ]
    return dict(
        plain_values(
            {"format": "pdloc-triangulation", "format_version": 1, "results": stations, "sources": sources}
        )
    )


def triangulation_parts(result: Triangulation) -> tuple[str, Table]:
    site = result._stations[0].site
    rows = [
        [
            str(source.id),
            source.status,
            " or ".join(point(place, site) for place in source.candidates_m)
            if source.position_m is not None
            else UNKNOWN,
            UNKNOWN
            if source.covariance_m2 is None
            else number(_ELLIPSE_95 * np.sqrt(np.linalg.eigvalsh(source.covariance_m2)[-1])),
            str(len(source.bearings)),
            likely_assets(source.assets, source.no_asset_probability),
        ]
        for source in result.sources
    ]
    unused = sum(len(station.bearings) for station in result._stations) - sum(
        len(s.bearings) for s in result.sources
    )
    note = f"{counted(unused, 'bearing')} did not cross any other." if unused else ""
    table = Table(
        "Sources",
        ("Source", "Status", "Position (m)", "Largest error, 95% (m)", "Bearings", "Plant"),
        rows,
        note,
    )
    return (
        f"{counted(len(result.sources), 'source')} found from {len(result._stations)} array positions.",
        table,
    )


def triangulation_files(result: Triangulation) -> dict[str, Content]:
    from pdloc.report.page import Page

    page = Page("Triangulation", ", ".join(station.name for station in result._stations))
    headline, table = triangulation_parts(result)
    page.finding(
        headline, [f"Source {row[0]}: {row[1]}, {row[2]} m. Likely plant: {row[-1]}." for row in table.rows]
    )
    page.table(table)
    page.figure(
        "map",
        _map(result),
        "Bearings from each array position, and 95% ellipses where they meet. "
        "A hollow marker is another solution that fits.",
    )
    return {"triangulation.json": json_text(result.to_dict()), **page.files()}


def _map(result: Triangulation) -> Figure:
    from pdloc.report.figures import colour, draw_site, new_figure

    figure, (panel,) = new_figure(size=(8, 6))
    stations = result._stations
    plant = next((station.site.assets for station in stations if station.site.assets), ())
    for place, station in enumerate(stations, 1):
        draw_site(
            panel,
            station.site.replace(assets=plant, obstacles=station.site.obstacles)
            if place == 1
            else station.site.replace(assets=(), obstacles=()),
        )
        panel.annotate(
            f"Position {place}",
            (station.site.centroid_m[0], station.site.positions_m[:, 1].min()),
            xytext=(0, -16),
            textcoords="offset points",
            ha="center",
        )
    circle = np.stack([np.cos(turn := np.linspace(0, 2 * np.pi, 60)), np.sin(turn)])
    for source in result.sources:
        if source.position_m is not None and source.covariance_m2 is not None:
            shade, (variances, axes) = colour(source.id - 1), np.linalg.eigh(source.covariance_m2[:2, :2])
            outline = source.position_m[:2, None] + axes * _ELLIPSE_95 * np.sqrt(abs(variances)) @ circle
            panel.fill(*outline, color=shade, alpha=0.3, zorder=3)
            panel.plot(*source.candidates_m[1:, :2].T, "o", color=shade, markerfacecolor="white", zorder=4)
            panel.plot(*source.position_m[:2], "o", color=shade, zorder=5)
            panel.annotate(
                f"Source {source.id}",
                tuple(source.position_m[:2]),
                xytext=(8, -12),
                textcoords="offset points",
                color=shade,
            )
    panel.margins(0.15)
    panel.autoscale_view()
    panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
    reach_m = 2 * max(np.ptp(panel.get_xlim()), np.ptp(panel.get_ylim()))
    for bearing in (bearing for station in stations for bearing in station.bearings):
        for azimuth in bearing.angles[:, 0]:
            ray = bearing.origin_m[:2] + np.outer([0, reach_m], [np.cos(azimuth), np.sin(azimuth)])
            panel.plot(*ray.T, color="#777777", linewidth=0.8, zorder=2)
    return figure
