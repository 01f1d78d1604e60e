"""A Monte Carlo study's rows as tables, figures and a report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pdloc.base.encoding import csv_lines, json_text
from pdloc.base.output import Content
from pdloc.report.tables import Table, counted, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdloc.report.page import Page

Rows: TypeAlias = Sequence[Mapping[str, Any]]

_SERIES = {"site": "Site", "solver": "Solver", "timing": "Timing"}
_AXES = {
    "azimuth_deg": "Azimuth (°)",
    "range_m": "Range (m)",
    "elevation_deg": "Elevation (°)",
    "sigma_ns": "TDOA error (ns)",
    "snr_db": "SNR (dB)",
    "nlos_ns": "NLOS bias (ns)",
    "random_nlos_ns": "Mean random NLOS (ns)",
    "position_sigma_m": "Survey error (m)",
}
_PLACE = ("azimuth_deg", "range_m", "elevation_deg")
_UNITS = {"m": "m", "deg": "°"}
_MOST_ROWS, _MOST_SERIES = 200, 8


def _varied(rows: Rows, keys: Mapping[str, str]) -> list[str]:
    return [key for key in keys if len({row[key] for row in rows}) > 1]


def _by_unit(rows: Rows) -> dict[str, Rows]:
    """Positions and directions cannot share a table or an axis."""
    return {unit: own for unit in _UNITS if (own := [row for row in rows if f"rmse_{unit}" in row])}


def _series(rows: Rows, also: Sequence[str] = ()) -> dict[str, Rows]:
    keys = _varied(rows, _SERIES) or ["site"] * (not also)
    series: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        name = ", ".join([*(row[key] for key in keys), *(f"{_AXES[key]} {row[key]:g}" for key in also)])
        series.setdefault(name, []).append(row)
    return dict(series)


def study_tables(rows: Rows) -> list[Table]:
    if "asset" in rows[0]:
        return [_assets_table(rows)]
    tables = []
    for unit, own in _by_unit(rows).items():
        keys = _varied(own, _SERIES | _AXES) or ["azimuth_deg"]
        names = {"bias": "Bias", "rmse": "RMSE", "median": "Median", "p95": "95%", "crlb": "Bound"}
        cells = [
            [
                *(row[key] if key in _SERIES else f"{row[key]:g}" for key in keys),
                *(number(row[f"{name}_{unit}"], 3) for name in names),
                f"{row['coverage']:.1%}",
                f"{row['failed']:,}",
            ]
            for row in own[:_MOST_ROWS]
        ]
        columns = [*((_SERIES | _AXES)[key] for key in keys), *names.values(), "Coverage", "Failed"]
        note = (
            f"{counted(own[0]['trials'], 'trial')} a point. A failed trial has no answer: it is left out of the bias "
            "and RMSE, and counts as an infinite error in the median and 95th percentile."
        )
        tables.append(Table(f"Errors ({_UNITS[unit]})", columns, cells, note + _more_rows(len(own))))
    return tables


def _by_layout(rows: Rows) -> dict[str, Rows]:
    """Rows on assets, by all that varies but the asset."""
    return _series(rows, [key for key in _varied(rows, _AXES) if key not in _PLACE])


def _assets_table(rows: Rows) -> Table:
    cells = [
        [
            name,
            row["asset"],
            *(f"{row[key]:.0%}" for key in ("right_asset", "sure_and_wrong", "coverage")),
            number(row["median_m"]),
            number(row["p95_m"]),
        ]
        for name, own in _by_layout(rows).items()
        for row in own
    ]
    columns = ("Study", "Asset", "Named first", "Sure and wrong", "Coverage", "Median (m)", "95% (m)")
    note = (
        f"{counted(rows[0]['trials'], 'trial')} an asset, each at its own place. Sure and wrong: another asset, or "
        "none, is given 90% or more."
    )
    return Table("Naming the asset", columns, cells[:_MOST_ROWS], note + _more_rows(len(cells)))


def _more_rows(count: int) -> str:
    return f" These are the first {_MOST_ROWS} of {count:,} rows; --json and -o give them all." * (
        count > _MOST_ROWS
    )


def _assets_figure(rows: Rows) -> Figure:
    from pdloc.report.figures import colour, literal, new_figure

    layouts, names = (
        list(_by_layout(rows).items())[:_MOST_SERIES],
        list(dict.fromkeys(row["asset"] for row in rows)),
    )
    figure, (panel,) = new_figure(size=(8, min(1.5 + 0.22 * len(names) * (len(layouts) + 0.6), 30)))
    for index, (name, own) in enumerate(layouts):
        places = [names.index(row["asset"]) + 0.8 * ((index + 0.5) / len(layouts) - 0.5) for row in own]
        panel.barh(
            places,
            [100 * row["right_asset"] for row in own],
            0.8 / len(layouts),
            color=colour(index),
            label=literal(name),
        )
    panel.set_yticks(range(len(names)), [literal(name) for name in names])
    panel.set(xlim=(0, 100), ylim=(len(names) - 0.5, -0.5), xlabel="Named first (%)")
    figure.legend(loc="outside upper center", frameon=False, fontsize=9)
    return figure


def study_files(rows: Rows, values: Mapping[str, Any]) -> dict[str, Content]:
    from pdloc.report.page import Page

    settings = values["settings"]
    page = Page(
        "Monte Carlo study", f"Simulated at the {settings['level']} level, with seed {settings['seed']}"
    )
    for text in values["warnings"]:
        page.warning(text[0].upper() + text[1:])
    total, failed = sum(row["trials"] for row in rows), sum(row["failed"] for row in rows)
    summary = f"{counted(total, 'trial')} at {counted(len(rows), 'point')}; {failed:,} gave no answer."
    if "asset" in rows[0]:
        shares = {
            name: np.mean([row["right_asset"] for row in own]) for name, own in _by_layout(rows).items()
        }
        page.finding(
            summary,
            [f"{name}: the right asset comes first in {share:.0%}." for name, share in shares.items()],
        )
        page.figure(
            "assets", _assets_figure(rows), "The share of trials in which the right asset comes first."
        )
    else:
        verdicts = [
            _verdict(name, own, unit)
            for unit, part in _by_unit(rows).items()
            for name, own in _series(part).items()
        ]
        page.finding(summary, verdicts)
        _add_sweeps(page, rows)
    for table in study_tables(rows):
        page.table(table)
    fixed = [
        key
        for key in _SERIES | _AXES | {"nlos": ""}
        if len({row[key] for row in rows}) == 1 and rows[0][key] not in (None, "")
    ]
    page.table(
        Table("The same at every point", ("Setting", "Value"), [[key, str(rows[0][key])] for key in fixed])
    )
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return {
        "montecarlo.csv": csv_lines(columns, ([row.get(key) for key in columns] for row in rows)),
        "montecarlo.json": json_text(values),
        **page.files(),
    }


def _add_sweeps(page: Page, rows: Rows) -> None:
    for unit, own in _by_unit(rows).items():
        swept = [
            key for key in _AXES if any(key in _varied(series, _AXES) for series in _series(own).values())
        ]
        for key in swept or ["azimuth_deg"]:
            others = [other for other in swept if other != key]
            # The other sweeps are drawn as further curves if they are short, and else held at their first value.
            curves = _series(own, others)
            held = others if len(curves) > _MOST_SERIES else []
            caption = (
                "RMSE with its 95% interval and the Cramér-Rao bound; median and 95th percentile; "
                "and the share of trials whose 95% interval held the truth."
            )
            if held:
                caption += (
                    " Held fixed: " + ", ".join(f"{_AXES[other]} {own[0][other]:g}" for other in held) + "."
                )
            page.figure(
                f"{key.rsplit('_', 1)[0]}-{unit}",
                _sweep_figure(_series(own) if held else curves, unit, key, held),
                caption,
            )


def _verdict(name: str, rows: Rows, unit: str) -> str:
    def span(key: str) -> str:
        values = [row[f"{key}_{unit}"] for row in rows]
        return f"{number(np.fmin.reduce(values), 3)} to {number(np.fmax.reduce(values), 3)} {_UNITS[unit]}"

    return f"{name}: median error {span('median')}, RMSE {span('rmse')}, bound {span('crlb')}."


def _sweep_figure(curves: Mapping[str, Rows], unit: str, key: str, held: list[str]) -> Figure:
    from matplotlib import ticker

    from pdloc.report.figures import colour, literal, new_figure

    figure, (rmse, quantiles, coverage) = new_figure(3, size=(8, 8), sharex=True, height_ratios=(3, 3, 1.6))
    for index, (name, own) in enumerate(list(curves.items())[:_MOST_SERIES]):
        line = sorted(
            (row for row in own if all(row[other] == own[0][other] for other in held)),
            key=lambda row: row[key],
        )
        x, shade = [row[key] for row in line], colour(index)
        y = {
            column: np.ma.masked_invalid([row[f"{column}_{unit}"] for row in line])
            for column in ("rmse", "rmse_low", "rmse_high", "crlb", "median", "p95")
        }
        rmse.plot(x, y["rmse"], "o-", color=shade, markersize=3, label=literal(name))
        rmse.fill_between(x, y["rmse_low"], y["rmse_high"], color=shade, alpha=0.2, linewidth=0)
        rmse.plot(x, y["crlb"], "--", color=shade, marker="_" if len(x) == 1 else "", linewidth=1)
        quantiles.plot(x, y["median"], "o-", color=shade, markersize=3)
        quantiles.plot(x, y["p95"], ".:", color=shade)
        coverage.plot(x, [100 * row["coverage"] for row in line], "o-", color=shade, markersize=3)
    coverage.axhline(95, color="black", linewidth=0.8, linestyle="--")
    coverage.set(xlabel=_AXES[key], ylabel="Coverage (%)")
    for panel, label in ((rmse, "RMSE; bound dashed"), (quantiles, "Median; 95% dotted")):
        panel.set_ylabel(f"{label} ({_UNITS[unit]})")
        low, high = panel.dataLim.intervaly
        if 0 < 20 * low < high:
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        else:
            panel.set_ylim(0, 1.1 * high if 0 < high < np.inf else 1)
    longest = max(len(literal(name)) for name in list(curves)[:_MOST_SERIES])
    figure.legend(
        loc="outside upper center", ncols=max(1, min(3, 100 // (longest + 10))), frameon=False, fontsize=9
    )
    return figure
