"""Arrival tables and antenna surveys, as spreadsheets save them."""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from pdloc.arrays import Floats
from pdloc.cells import METRES, SECONDS, Row, find_heading, plain_numbers, split_rows, split_unit
from pdloc.channels import channel_key, match_channels
from pdloc.errors import InputError, warn
from pdloc.output import PathName
from pdloc.textfile import read_text

__all__ = ["ArrivalTable", "read_arrivals", "read_survey"]

MAX_SURVEY_BYTES = 1 << 20

_EVENT_HEADING = re.compile(r"(event|shot|pulse)s?[ _]?(id|no\.?|number|name|#)?|id|name|label|no\.?|#", re.I)
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "grand total"}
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
    events : list of str
        The rows' labels, or "1", "2", ... if the table has none.
    times_s : (events, channels)
        Times from each row's earliest, NaN where not heard. Cable delays are still in them.
    """

    events: list[str]
    times_s: Floats


@dataclass(frozen=True)
class _Sheet:
    """A table below its title rows, with every row as wide as the heading."""

    path: Path
    separator: str
    heading: Row
    names: list[str]
    units: list[str]
    rows: list[Row]

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.heading.line}"

    def numbers(self, columns: Sequence[int]) -> list[list[str]]:
        headings = {column: self.heading.cells[column] for column in columns}
        return plain_numbers(self.rows, headings, self.separator, self.path)

    def scale(self, column: int, units: Mapping[str, Decimal], usual: str) -> Decimal:
        unit = self.units[column]
        if unit not in units:
            fault = f"has the unknown unit {unit!r}" if unit else "has no unit"
            raise InputError(
                f"{self.where}: column {self.heading.cells[column]!r} {fault}; "
                f"head it like '{self.names[column]} ({usual})'."
            )
        return units[unit]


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

    sheet = _read_sheet(path, read_text(path), score, name_and_unit, SECONDS)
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


def _event_labels(sheet: _Sheet, taken: Sequence[int]) -> list[str]:
    free = [column for column, unit in enumerate(sheet.units) if column not in taken and not unit]
    titled = [column for column in free if _EVENT_HEADING.fullmatch(sheet.names[column])]
    titled.sort(key=lambda column: not sheet.names[column].casefold().startswith("event"))
    column = titled[0] if titled else 0 if 0 in free else None
    return [
        (column is not None and row.cells[column]) or str(number) for number, row in enumerate(sheet.rows, 1)
    ]


def _relative_times(sheet: _Sheet, columns: Sequence[int], scales: Sequence[Decimal]) -> Floats:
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


def read_survey(path: PathName) -> list[dict[str, Any]]:
    """Read columns channel, x_m, y_m[, z_m][, delay_ns] as a site file's [[antenna]] tables."""
    path = Path(path)
    units = METRES | SECONDS
    known = [name for names in _SURVEY_HEADINGS.values() for name in names]

    def name_and_unit(heading: str) -> tuple[str, str]:
        name, unit = split_unit(heading, units)
        return name.casefold().replace("_", " "), unit

    def score(cells: list[str]) -> int:
        return sum(name_and_unit(cell)[0] in known for cell in cells)

    sheet = _read_sheet(path, read_text(path, MAX_SURVEY_BYTES), score, name_and_unit, units)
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


def _survey_columns(sheet: _Sheet) -> dict[str, int]:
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


def _read_sheet(
    path: Path,
    text: str,
    score: Callable[[list[str]], int],
    name_and_unit: Callable[[str], tuple[str, str]],
    known_units: Mapping[str, Decimal],
) -> _Sheet:
    separator, heading = find_heading(text, path, score)
    rows = [row for row in split_rows(text, separator, path) if row.line > heading.line]
    parts = [name_and_unit(cell.lstrip("# ") or cell) for cell in heading.cells]
    names, units = [name for name, _ in parts], [unit for _, unit in parts]
    if rows and not any(letter.isdigit() for cell in rows[0].cells for letter in cell):
        below = [split_unit(cell, known_units) for cell in rows[0].cells] + [("", "")] * len(units)
        if any(not name and unit in known_units for name, unit in below):
            units = [own or under for own, (_, under) in zip(units, below, strict=False)]
            del rows[0]
        elif all(re.fullmatch(r"[-–—=:]*", cell) for cell in rows[0].cells):
            del rows[0]
    whole = [len(row.cells) >= len(heading.cells) for row in rows]
    if (
        len(rows) > 1
        and all(whole[:-1])
        and not whole[-1]
        and not text.endswith("\n")
        and len(rows[-1].cells) > 1
    ):
        raise InputError(f"{path}, line {rows[-1].line}: ends in the middle of a row; the file is cut off.")
    rows = _data_rows(path, heading, rows, [column for column, unit in enumerate(units) if unit], separator)
    if not rows:
        raise InputError(f"{path}: has no rows below its heading on line {heading.line}.")
    return _Sheet(path, separator, heading, names, units, rows)


def _data_rows(path: Path, heading: Row, rows: list[Row], measured: list[int], separator: str) -> list[Row]:
    """The rows without notes, totals and repeated headings, padded to the heading's width."""
    width = max(column for column, cell in enumerate(heading.cells, 1) if cell)
    kept, notes, short = [], [], []
    for row in rows:
        cells = row.cells
        if cells == heading.cells:
            continue
        commented = cells[0].startswith("#") and not cells[0][1:2].isdigit() and cells[0].casefold() != "#n/a"
        prose = len(cells) == 1 < width and (0 not in measured or cells[0][0].isalpha())
        if commented or prose or cells[0].casefold().rstrip(":") in _SUMMARIES:
            notes.append(row.line)
            continue
        if any(cells[width:]) and (len(cells) > len(heading.cells) or separator == ","):
            raise InputError(
                f"{path}, line {row.line}: has {len(cells)} cells under {width} headings; "
                "check for decimal commas or a missing heading."
            )
        if len(cells) < width:
            if separator == " ":
                raise InputError(f"{path}, line {row.line}: a cell is missing; write nan in its place.")
            short.append(row.line)
        cells += [""] * (len(heading.cells) - len(cells))
        kept.append(row)
    if notes:
        warn(f"{path}: skipped {len(notes)} line(s) of notes or totals, from line {notes[0]}.")
    if short:
        warn(
            f"{path}: {len(short)} row(s), from line {short[0]}, end early; their last cells count as empty."
        )
    return kept
