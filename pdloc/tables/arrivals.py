"""Arrival tables, as spreadsheets save them."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.base.channels import channel_key, match_channels
from pdloc.base.output import PathName
from pdloc.base.textfile import read_text
from pdloc.errors import InputError, warn
from pdloc.tables.cells import DEGREES, SECONDS, VOLTS, split_unit
from pdloc.tables.sheets import Sheet, read_sheet

_EVENT_HEADING = re.compile(r"(event|shot|pulse)s?[ _]?(id|no\.?|number|name|#)?|id|name|label|no\.?|#", re.I)
_UNITS = SECONDS | VOLTS | DEGREES
# Further columns: their headings, their units and the usual one.
_EXTRAS = {
    "timestamp_s": (re.compile(r"time[ _-]?stamps?|trigger[ _]?time", re.I), SECONDS, "s"),
    "amplitude_v": (re.compile(r"amplitudes?", re.I), VOLTS, "V"),
    "phase_deg": (re.compile(r"(mains[ _]?)?phases?([ _]?angle)?", re.I), DEGREES, "deg"),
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
    timestamp_s, amplitude_v, phase_deg : (events,) or None
        The columns of those names, if the table has them.
    """

    ids: list[str]
    times_s: Floats
    _: KW_ONLY
    timestamp_s: Floats | None = None
    amplitude_v: Floats | None = None
    phase_deg: Floats | None = None


def read_arrivals(path: PathName, channels: Sequence[str]) -> ArrivalTable:
    """Read the arrival times of `channels` from a table with headings such as "CH1 (ns)"."""
    path = Path(path)
    wanted = {channel_key(name) for name in channels}

    def name_and_unit(heading: str) -> tuple[str, str]:
        return (heading, "") if channel_key(heading) in wanted else split_unit(heading, _UNITS)

    def score(cells: list[str]) -> int:
        # A row of whole numbers can spell channel names too, but has no units.
        parts = [name_and_unit(cell) for cell in cells]
        return sum((channel_key(name) in wanted) + 2 * bool(name and unit in SECONDS) for name, unit in parts)

    sheet = read_sheet(path, read_text(path), score, name_and_unit, _UNITS)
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
    extras = _extra_columns(sheet, columns)
    if unused := [sheet.names[column] for column in timed if column not in (*columns, *extras.values())]:
        warn(
            f"{path}: skipped the columns {', '.join(map(repr, unused))}, which are not antennas of the site."
        )
    values = {key: _extra_values(sheet, column, key) for key, column in extras.items()}
    return ArrivalTable(
        _event_labels(sheet, [*columns, *extras.values()]), _relative_times(sheet, columns, scales), **values
    )


def _extra_columns(sheet: Sheet, taken: Sequence[int]) -> dict[str, int]:
    """The columns of `_EXTRAS` that can be used. One with no usable unit is named and passed over."""
    found = {}
    for key, (heading, units, usual) in _EXTRAS.items():
        named = [
            column
            for column, name in enumerate(sheet.names)
            if column not in taken and heading.fullmatch(name)
        ]
        usable = [column for column in named if sheet.units[column] in units]
        if len(usable) == 1:
            found[key] = usable[0]
        elif named:
            listed = " and ".join(repr(sheet.heading.cells[column]) for column in named)
            warn(
                f"{sheet.where}: skipped {listed}; the diagnosis needs one column headed like {key} or "
                f"'{sheet.names[named[0]]} ({usual})'."
            )
    return found


def _extra_values(sheet: Sheet, column: int, key: str) -> Floats:
    cells = sheet.numbers([column])
    return np.asarray(np.array(cells, float)[:, 0] * float(_EXTRAS[key][1][sheet.units[column]]))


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
