"""What the rows above a text export's numbers say, in any vendor's words."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hw.formats.text_table import TIME_TITLE, TextTable, number_in
from hw.joining import is_input
from hw.traces import NotACaptureError, damaged, not_sampled, warn_empty
from pdloc.errors import InputError
from pdloc.tables.cells import SECONDS, VOLTS, split_unit

_UNITS = SECONDS | VOLTS
_INDEX_TITLE = re.compile(r"sequence|index|samples?|points?|n|i", re.I)
_NO_NAME = re.compile(r"ampl(itude)?|values?|voltage|y|data|signal|wave(form)?", re.I)
_ASSIGNMENT = re.compile(r"(\w+) *= *(\S+?)s?")
_SETTING = re.compile(r"([A-Za-z][\w ]{0,40}):+ *(.*)")


@dataclass
class Column:
    """One column of numbers. `role` is "time", "index", "value" or "spacer"; `scale` gives SI."""

    role: str = "value"
    name: str = ""
    scale: float = 1.0


@dataclass
class Head:
    """Settings by lower-case key, and the columns' titles and units where the file has them."""

    settings: dict[str, list[str]] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)

    def text(self, *keys: str) -> str:
        return next((self.settings[key][0] for key in keys if self.settings.get(key)), "")

    def numbers(self, *keys: str) -> list[float]:
        """The numbers of the first of `keys` that has any. Siglent writes "Analog:1400" and "CH1:2E-9"."""
        for key in keys:
            values = (number_in(cell.rpartition(":")[2]) for cell in self.settings.get(key, []))
            if found := [value for value in values if value is not None and math.isfinite(value)]:
                return found
        return []

    def number(self, *keys: str) -> float | None:
        return next(iter(self.numbers(*keys)), None)


def read_head(table: TextTable, path: Path) -> Head:
    head, rows = Head(), table.head
    for cells in rows:
        if setting := _SETTING.fullmatch(cells[0]):
            cells = [setting[1], setting[2], *cells[1:]]
        head.settings.setdefault(cells[0].casefold().strip("# "), [cell for cell in cells[1:] if cell])
        # LeCroy has two settings in a row, and a numbered row for each segment's trigger.
        if cells[0].casefold() == "segments" and len(cells) > 3:
            head.settings[cells[2].casefold()] = [cells[3]]
        if re.fullmatch(r"#\d+", cells[0]) and len(cells) > 2:
            head.settings.setdefault("time since seg 1", []).append(cells[2])
            head.settings.setdefault("trigger dates", []).append(cells[1])
    width = table.values.shape[1]
    if "tracename" in head.settings:
        head.settings["trigger dates"] = [
            f"{head.text('date').replace('/', '-')} {head.text('time')}".strip()
        ]
    if table.settings_beside or not rows or head.settings.keys() & {"xinc", "tracename"}:
        return head
    if len(rows[-1]) < width:
        if len(rows[-1]) > 1 and TIME_TITLE.fullmatch(split_unit(rows[-1][0], _UNITS)[0]):
            raise InputError(f"{path}: its rows have more cells than titles; check for decimal commas.")
        return head
    last = [cell.lstrip("#% ") for cell in rows[-1]]
    parts = [split_unit(cell, _UNITS) for cell in last[:width]]
    above = rows[-2] if len(rows) > 1 else []
    upper = [split_unit(cell.lstrip("#% "), _UNITS) for cell in above[:width]]
    timed_above = bool(upper and TIME_TITLE.fullmatch(upper[0][0]))
    only_units = all(not name and unit for name, unit in parts[1:]) and (
        not parts[0][0] or last[0].casefold() in ("sequence", "time")
    )
    # Below a title for the times, a bare "s" shows a row of units, even if the others are blank or unknown.
    only_units |= timed_above and len(above) >= width and not parts[0][0] and parts[0][1] in SECONDS
    titled_above = len(above) >= width > 1 and (
        last[0].startswith(("(", "["))
        or above[0].casefold() in ("", "source")
        or timed_above
        or (
            width > 2
            and all(is_input(cell) or re.fullmatch(r"[^\W\d][^:]*", cell) for cell in above[1:width])
        )
    )
    if only_units and titled_above:
        head.titles = [name or cell for (name, _), cell in zip(upper, above, strict=False)]
        head.titles[0] = last[0] if last[0].casefold() == "sequence" else head.titles[0]
        head.units = [_one_unit(title, unit, path) for title, (_, unit) in zip(upper, parts, strict=True)]
        if not any(last[width:]) or all(split_unit(cell, _UNITS)[1] for cell in last[width:] if cell):
            warn_empty(path, [cell for cell in above[width : width + table.blank_columns] if cell])
    else:
        head.titles, head.units = [name for name, _ in parts], [unit for _, unit in parts]
    # Rigol's settings stand to the right of the titles: as "tInc = 2e-9", or with their values below.
    for match in filter(None, map(_ASSIGNMENT.fullmatch, last[width:])):
        head.settings[f"column {match[1].casefold()}"] = [match[2]]
    for key, value in zip(above[width:], last[width:], strict=False) if only_units else ():
        head.settings[f"column {key.casefold()}"] = [value]
    if not only_units:
        more = [cell for cell in last[width:] if cell and not _ASSIGNMENT.fullmatch(cell)]
        if len(more) <= table.blank_columns:
            warn_empty(path, [split_unit(cell, _UNITS)[0] for cell in more])
        else:
            head.titles += more
    return head


def _one_unit(title: tuple[str, str], below: str, path: Path) -> str:
    """A column's unit, which may stand in its title, in a row of units, or in both."""
    name, unit = title
    if unit in _UNITS and below in _UNITS and _UNITS[unit] != _UNITS[below]:
        raise InputError(
            f"{path}: column {name!r:.40} has the unit {unit!r} in its title and {below!r} below it; "
            "remove the wrong one."
        )
    return below or unit


def read_columns(head: Head, table: TextTable, path: Path) -> list[Column] | None:
    """What each column is, or None if the file does not say."""
    width = table.values.shape[1]
    if head.text("pt fmt", "point format", "type").casefold().startswith(("env", "peak", "pdet")):
        raise not_sampled(path, "a peak-detect or envelope record")
    if (kinds := head.settings.get("waveform type")) and "ANALOG" not in kinds and "DIGITAL" in kinds:
        raise not_sampled(path, "a digital record")
    if head.text("xunits", "horizontal units", "hunit").casefold() in ("hz", "hertz") or any(
        unit.endswith("hz") for unit in head.units[:1]
    ):
        raise not_sampled(path, "a spectrum")
    if table.settings_beside:
        return _in_pairs(head.settings.get("source", []), width)
    if "xinc" in head.settings:
        return _infiniium_columns(head, width, path)
    if "tracename" in head.settings:
        return _yokogawa_columns(head, width, path)
    if not head.titles:
        return None
    if len(head.titles) > width:
        raise damaged(path, f"it has {len(head.titles)} titles over {width} columns of numbers")
    columns = [
        _titled_column(title, unit, index, path)
        for index, (title, unit) in enumerate(zip(head.titles, head.units, strict=True))
    ]
    for column, numbers in zip(columns, table.values.T, strict=True):
        if column.role == "value" and not column.name and np.isnan(numbers).all():
            column.role = "spacer"
    values = [column for column in columns if column.role == "value"]
    if not values or (sum(column.role == "time" for column in columns) > len(values)):
        raise NotACaptureError(
            f"{path}: holds times rather than waveforms; for arrival times, use `pdloc solve`."
        )
    if len(values) == len(sources := head.settings.get("source", [])) > 1:
        for column, source in zip(values, sources, strict=True):
            column.name = column.name or source
    if len(values) == 1 and not is_input(values[0].name):
        stated = re.match(r"CH\d+", head.text("vertical scale"))
        values[0].name = head.text("source", "channel") or (stated[0] if stated else values[0].name)
    return columns


def _titled_column(title: str, unit: str, index: int, path: Path) -> Column:
    if match := re.fullmatch(r"(CH\d+)V", title):
        return Column("value", match[1])
    if index == 0 and _INDEX_TITLE.fullmatch(title):
        return Column("index")
    if unit in SECONDS:
        return Column("time", scale=float(SECONDS[unit]))
    if (index == 0 and not title) or (TIME_TITLE.fullmatch(title) and (index == 0 or len(title) > 1)):
        if unit:
            raise InputError(
                f"{path}: its time column has the unknown unit {unit!r}; use s, ms, us, ns or ps."
            )
        return Column("time")
    return Column("value", "" if _NO_NAME.fullmatch(title) else title, float(VOLTS.get(unit, 1)))


def _in_pairs(names: list[str], width: int) -> list[Column]:
    names = names if 2 * len(names) == width else [""] * (width // 2)
    return [column for name in names for column in (Column("time"), Column("value", name))]


def _yokogawa_columns(head: Head, width: int, path: Path) -> list[Column]:
    """Settings with a value for each trace; below them the traces, with or without times."""
    names, units = head.settings["tracename"], head.settings.get("vunit", [])
    if not names or width - len(names) not in (0, 1):
        raise damaged(path, f"it has {width} columns of numbers for {len(names)} traces")
    units = units if len(units) == len(names) else [""] * len(names)
    return [Column("time")] * (width - len(names)) + [
        Column("value", name, float(VOLTS.get(unit.casefold(), 1)))
        for name, unit in zip(names, units, strict=True)
    ]


def _infiniium_columns(head: Head, width: int, path: Path) -> list[Column]:
    """Settings with a value for each waveform; below them pairs, one shared time, or volts alone."""
    count = len(head.settings["xinc"])
    names = head.settings.get("", [])
    names = names if len(names) == count else [""] * count
    if count and width == 2 * count:
        return _in_pairs(names, width)
    if not count or width not in (count, count + 1):
        raise damaged(path, f"it has {width} columns of numbers for {count} waveforms")
    return [Column("time")] * (width - count) + [Column("value", name) for name in names]
