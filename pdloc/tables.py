"""Arrival tables and antenna surveys, as spreadsheets save them."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from pdloc.arrays import Floats
from pdloc.cells import METRES, SECONDS, split_unit
from pdloc.channels import channel_key, match_channels
from pdloc.errors import InputError, warn
from pdloc.output import PathName
from pdloc.sheets import Sheet, read_sheet
from pdloc.textfile import read_text

__all__ = ["ArrivalTable", "read_antennas", "read_arrivals"]

MAX_SURVEY_BYTES = 1 << 20

_EVENT_HEADING = re.compile(r"(event|shot|pulse)s?[ _]?(id|no\.?|number|name|#)?|id|name|label|no\.?|#", re.I)
# The headings that each survey column may have, the most telling first.
_SURVEY_HEADINGS = {
    "channel": ("channel", "ch", "chan", "kanal", "antenna", "sensor", "name", "id"),
    "x": ("x", "east", "easting"),
    "y": ("y", "north", "northing"),
    "z": ("z", "height", "elevation", "up"),
    "delay": ("delay", "cable delay"),
}


@dataclass(frozen=True)
class ArrivalTable:
    """Arrival times, one row an event.

    Attributes
    ----------
    ids : list of str
        The rows' labels, or "1", "2", ... if the table has none.
    times_s : (events, channels)
        Times from each row's earliest, NaN where not heard. Cable delays are still in them.
    """

    ids: list[str]
    times_s: Floats


def read_arrivals(path: PathName, channels: Sequence[str]) -> ArrivalTable:
    """Read the arrival times of `channels` from a table with headings such as "CH1 (ns)"."""
    path = Path(path)
    wanted = {channel_key(name) for name in channels}

    def name_and_unit(heading: str) -> tuple[str, str]:
        return (heading, "") if channel_key(heading) in wanted else split_unit(heading, SECONDS)

    def score(cells: list[str]) -> int:
        # A row of whole numbers can spell channel names too, but has no units.
        parts = [name_and_unit(cell) for cell in cells]
        return sum((channel_key(name) in wanted) + 2 * bool(name and unit in SECONDS) for name, unit in parts)

    sheet = read_sheet(path, read_text(path), score, name_and_unit, SECONDS)
    timed = [column for column, unit in enumerate(sheet.units) if unit in SECONDS]
    # Beside the times there may be other columns of the same channels, such as "CH1 (mV)".
    timed_keys = {channel_key(sheet.names[column]) for column in timed}
    offered = [
        column
        for column, name in enumerate(sheet.names)
        if name and (column in timed or channel_key(name) not in timed_keys)
    ]
    found = match_channels(
        channels, [sheet.names[column] for column in offered], f"{sheet.where}: the heading"
    )
    columns = [offered[index] for index in found]
    scales = [sheet.scale(column, SECONDS, "ns") for column in columns]
    if unused := [sheet.names[column] for column in timed if column not in columns]:
        warn(
            f"{path}: skipped the columns {', '.join(map(repr, unused))}, which are not antennas of the site."
        )
    return ArrivalTable(_event_labels(sheet, columns), _relative_times(sheet, columns, scales))


def _event_labels(sheet: Sheet, taken: Sequence[int]) -> list[str]:
    free = [column for column, unit in enumerate(sheet.units) if column not in taken and not unit]
    titled = [column for column in free if _EVENT_HEADING.fullmatch(sheet.names[column])]
    titled.sort(key=lambda column: not sheet.names[column].casefold().startswith("event"))
    column = titled[0] if titled else 0 if 0 in free else None
    return [
        (column is not None and row.cells[column]) or str(number) for number, row in enumerate(sheet.rows, 1)
    ]


def _relative_times(sheet: Sheet, columns: Sequence[int], scales: Sequence[Decimal]) -> Floats:
    cells = sheet.numbers(columns)
    absolute_s = np.array(cells, float).reshape(len(cells), len(columns)) * np.array(scales, float)
    with np.errstate(over="ignore"):
        origin_s = np.fmin.reduce(absolute_s, axis=1)
        times_s = absolute_s - origin_s[:, None]
    # Under a distant origin, floats have lost the digits that matter: subtract those rows in decimal.
    for index in np.flatnonzero(np.abs(origin_s) / 1e4 > np.fmax.reduce(times_s, axis=1)):
        heard = {place: Decimal(cell) for place, cell in enumerate(cells[index]) if cell != "nan"}
        exact = {place: value * scales[place] for place, value in heard.items()}
        origin = min(exact.values())
        for place, value in exact.items():
            times_s[index, place] = float(value - origin)
        if len(heard) > 1 and all(_is_abridged(value) for value in heard.values()):
            raise InputError(
                f"{sheet.path}, line {sheet.rows[index].line}: times such as {cells[index][min(heard)]} have "
                "lost their last digits, as a spreadsheet does to long numbers; use the original file."
            )
    return np.asarray(times_s)


def _is_abridged(value: Decimal) -> bool:
    """Whether a long count is written like 1.69999E+18."""
    return value.adjusted() >= 11 and len(value.as_tuple().digits) <= min(15, value.adjusted())


def read_antennas(path: PathName) -> list[dict[str, Any]]:
    """Read columns channel, x_m, y_m[, z_m][, delay_ns] as a site file's [[antenna]] tables."""
    path = Path(path)
    units = METRES | SECONDS
    known = [name for names in _SURVEY_HEADINGS.values() for name in names]

    def name_and_unit(heading: str) -> tuple[str, str]:
        name, unit = split_unit(heading, units)
        return name.casefold().replace("_", " "), unit

    def score(cells: list[str]) -> int:
        return sum(name_and_unit(cell)[0] in known for cell in cells)

    sheet = read_sheet(path, read_text(path, MAX_SURVEY_BYTES), score, name_and_unit, units)
    columns = _survey_columns(sheet)
    channel = columns.pop("channel")
    scales = {
        key: sheet.scale(column, SECONDS, "ns") * 10**9
        if key == "delay"
        else sheet.scale(column, METRES, "m")
        for key, column in columns.items()
    }
    records = [dict(zip(columns, cells, strict=True)) for cells in sheet.numbers(list(columns.values()))]
    needed = [key for key in columns if key in ("x", "y") or any(cells[key] != "nan" for cells in records)]
    antennas = []
    for row, cells in zip(sheet.rows, records, strict=True):
        values = {key: float(Decimal(cells[key]) * scales[key]) for key in needed if cells[key] != "nan"}
        empty = [key for key in needed if key not in values] + ([] if row.cells[channel] else ["channel"])
        if empty == ["delay"]:
            warn(f"{path}, line {row.line}: the delay is empty, and is taken as 0.")
        elif empty:
            raise InputError(
                f"{path}, line {row.line}: has no {' or '.join(empty)}; fill it in or remove the row."
            )
        antenna = {
            "channel": row.cells[channel],
            "position_m": [values[key] for key in "xyz" if key in values],
        }
        antennas.append(antenna | ({"delay_ns": values["delay"]} if "delay" in values else {}))
    return antennas


def _survey_columns(sheet: Sheet) -> dict[str, int]:
    columns = {}
    for key, spellings in _SURVEY_HEADINGS.items():
        if name := next((name for name in spellings if name in sheet.names), None):
            if sheet.names.count(name) > 1:
                raise InputError(f"{sheet.where}: has more than one {name!r} column; remove all but one.")
            columns[key] = sheet.names.index(name)
        elif key in ("channel", "x", "y"):
            raise InputError(
                f"{sheet.where}: has no {key} column in {', '.join(sheet.heading.cells)!r:.120}; "
                "a survey needs the headings channel, x_m, y_m and, optionally, z_m and delay_ns."
            )
    absent = [name for key, names in _SURVEY_HEADINGS.items() if key not in columns for name in names]
    for column, name in enumerate(sheet.names):
        if column in columns.values():
            continue
        heading = sheet.heading.cells[column]
        if meant := difflib.get_close_matches(name, absent, n=1, cutoff=0.75):
            raise InputError(f"{sheet.where}: unknown column {heading!r}; did you mean {meant[0]!r}?")
        if name.partition(" ")[0] in absent:
            raise InputError(
                f"{sheet.where}: column {heading!r} has no known unit; head it like z_m or delay_ns."
            )
        if sheet.units[column]:
            warn(f"{sheet.where}: skipped the column {heading!r}, which is not x, y, z or delay.")
    return columns
