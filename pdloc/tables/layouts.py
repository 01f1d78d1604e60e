"""Where an arrival table keeps its times: in a column a channel, as differences, or in a row an arrival."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from pdloc.base.arrays import Array
from pdloc.base.channels import channel_key, match_channels
from pdloc.errors import InputError, warn
from pdloc.tables.cells import SECONDS
from pdloc.tables.headings import CHANNEL, EVENT, TIME, TIMESTAMP
from pdloc.tables.limits import check_size
from pdloc.tables.numbers import Numbers, Texts
from pdloc.tables.sheets import Sheet

_MINUS = re.compile(r" ?[-−–] ?|[ _]minus[ _]", re.I)
_DIFFERENCE_PREFIX = re.compile(r"^(tdoa|dt|δt|delta[ _]?t?|delay)[ _:]*", re.I)
_TIME_PREFIX = re.compile(r"^t_?(?=\d|ch)", re.I)


@dataclass(frozen=True)
class Layout:
    """The times as (events, channels), with each channel's seconds per unit.

    `zero` is the place of a channel that has no column, because the others count from it. `first_rows` holds the
    row on which each event begins and, if events take several rows, `events` holds the event of each row.
    """

    numbers: Numbers
    scales: list[Decimal]
    time_columns: list[int]
    other_columns: list[int]
    ids: list[str]
    first_rows: Array
    zero: int | None = None
    events: Array | None = None


def find_layout(sheet: Sheet, channels: Sequence[str]) -> Layout:
    """The times of `channels`, however the table sets them out."""
    timed = [column for column, unit in enumerate(sheet.units) if unit in SECONDS]
    timed_keys = {channel_key(sheet.names[column]) for column in timed}
    # Beside the times there may be other columns of the same channels, such as "CH1 (mV)".
    offered = [
        column
        for column, name in enumerate(sheet.names)
        if name and (column in timed or channel_key(name) not in timed_keys)
    ]
    keys = {channel_key(sheet.names[column]) for column in offered}
    absent = [name for name in channels if channel_key(name) not in keys]
    if absent and (layout := _differences(sheet, channels)):
        return layout
    named = [column for column, name in enumerate(sheet.names) if CHANNEL.fullmatch(name)]
    if named and len(absent) == len(channels):
        return _row_an_arrival(sheet, channels, named[0])
    try:
        found = match_channels(
            channels, [sheet.names[column] for column in offered], f"{sheet.where}: the heading"
        )
    except InputError as error:
        if len(absent) != 1 and not any(
            _DIFFERENCE_PREFIX.match(name) or _MINUS.search(name) for name in sheet.names
        ):
            raise
        raise InputError(f"{error} {_difference_cure(channels, (absent or channels)[0])}") from None
    columns = [offered[index] for index in found]
    return _row_an_event(sheet, columns, [sheet.scale(column, SECONDS, "ns") for column in columns])


def _difference_cure(channels: Sequence[str], reference: str) -> str:
    other = next((name for name in channels if name != reference), reference)
    return f"If the times are differences, count all from one channel, and head them like '{other}-{reference} (ns)'."


def _row_an_event(sheet: Sheet, columns: list[int], scales: list[Decimal], zero: int | None = None) -> Layout:
    label = _label_column(sheet, columns)
    labels = [""] * len(sheet.cells) if label is None else sheet.cells[:, label].tolist()
    ids = [name or str(number) for number, name in enumerate(labels, 1)]
    others = [] if label is None else [label]
    return Layout(sheet.numbers(columns), scales, columns, others, ids, np.arange(len(ids)), zero)


def _label_column(sheet: Sheet, taken: Sequence[int]) -> int | None:
    free = [column for column, unit in enumerate(sheet.units) if column not in taken and not unit]
    titled = [column for column in free if EVENT.fullmatch(sheet.names[column])]
    titled.sort(key=lambda column: not sheet.names[column].casefold().startswith("event"))
    return titled[0] if titled else 0 if 0 in free else None


def _differences(sheet: Sheet, channels: Sequence[str]) -> Layout | None:
    """Columns such as "CH2-CH1", if they tie every channel to one."""
    keys = [channel_key(name) for name in channels]
    pairs = [_pair(name, keys) for name in sheet.names]
    timed = [
        pair if unit in SECONDS or not unit else None for pair, unit in zip(pairs, sheet.units, strict=True)
    ]
    for sign in (1, -1):
        for zero, reference in enumerate(keys):
            needed = [(key, reference)[::sign] for key in keys if key != reference]
            if not needed or any(timed.count(pair) != 1 for pair in needed):
                continue
            columns = [timed.index(pair) for pair in needed]
            if sign < 0:
                warn(
                    f"{sheet.where}: {sheet.names[columns[0]]!r} is read as the first channel's time minus the "
                    "second's. If it is the delay from the first to the second, swap the names in each heading."
                )
            scales = [sign * sheet.scale(column, SECONDS, "ns") for column in columns]
            return _row_an_event(sheet, columns, scales, zero)
    return None


def _pair(name: str, keys: Sequence[str]) -> tuple[str, ...] | None:
    name = _DIFFERENCE_PREFIX.sub("", name)
    # A channel's own name may hold a hyphen.
    for minus in _MINUS.finditer(name):
        sides = (name[: minus.start()], name[minus.end() :])
        for spelling in (sides, [_TIME_PREFIX.sub("", side) for side in sides]):
            if set(pair := tuple(map(channel_key, spelling))) <= set(keys):
                return pair
    return None


def _row_an_arrival(sheet: Sheet, channels: Sequence[str], channel_column: int) -> Layout:
    time_column = _time_column(sheet)
    scale = sheet.scale(time_column, SECONDS, "ns")
    numbers = sheet.numbers([time_column])
    spellings, spelled = _distinct(sheet.cells[:, channel_column])
    if "" in spellings:
        row = int(np.argmax(spelled == spellings.index("")))
        raise InputError(f"{sheet.where_row(row)}: has no channel; fill it in or remove the row.")
    present = {channel_key(name): name for name in spellings}
    if absent := [name for name in channels if channel_key(name) not in present]:
        raise InputError(
            f"{sheet.path}: has no row for channel {absent[0]!r}; it has {', '.join(map(repr, spellings)):.200}. "
            "Use the same channel names as in the site file."
        )
    place_of = {channel_key(name): place for place, name in enumerate(channels)}
    if unknown := ", ".join(repr(name) for key, name in present.items() if key not in place_of):
        warn(f"{sheet.path}: skipped the rows of {unknown:.200}, which are not antennas of the site.")
    places = np.array([place_of.get(channel_key(name), -1) for name in spellings])[spelled]
    label = _label_column(sheet, [channel_column, time_column])
    ids, events = _events(sheet, label, spelled)
    check_size(sheet.path, len(ids), len(ids) * len(channels))
    rows = np.flatnonzero(places >= 0)
    slots = events[rows] * len(channels) + places[rows]
    repeats = np.delete(rows, np.unique(slots, return_index=True)[1])
    if len(repeats):
        row = repeats[0]
        raise InputError(
            f"{sheet.where_row(row)}: event {ids[events[row]]!r:.60} has channel {channels[places[row]]!r} again; "
            "remove one row, or give each event its own label in a column headed event."
        )
    shape = (len(ids), len(channels))
    values, cells = np.full(shape, np.nan), np.zeros(shape, sheet.cells.dtype)
    values[events[rows], places[rows]] = numbers.values[rows, 0]
    cells[events[rows], places[rows]] = sheet.cells[rows, time_column]
    return Layout(
        Numbers(values, cells, range(len(channels)), numbers.mark),
        [scale] * len(channels),
        [time_column],
        [channel_column] + ([] if label is None else [label]),
        ids,
        np.unique(events, return_index=True)[1],
        events=np.where(places >= 0, events, -1),
    )


def _time_column(sheet: Sheet) -> int:
    timed = [column for column, unit in enumerate(sheet.units) if unit in SECONDS]
    named = [column for column, name in enumerate(sheet.names) if TIME.fullmatch(name)]
    others = [column for column in timed if not TIMESTAMP.fullmatch(sheet.names[column])]
    # A lone "delay" is more likely a survey's cable delay than an arrival.
    columns = [column for column in named if column in timed] or named or others or timed
    if len(columns) != 1 or "delay" in sheet.names[columns[0]].casefold():
        raise InputError(
            f"{sheet.where}: a table with a column of channels needs exactly one column headed like 'time (ns)'; "
            "or make the channels columns, headed like 'CH1 (ns)'."
        )
    return columns[0]


def _events(sheet: Sheet, label: int | None, channels: Array) -> tuple[list[str], Array]:
    """The events' labels, and the event of each row."""
    if label is None:
        count = channels.max() + 1
        rows = np.arange(len(channels))
        if len(rows) % count or (channels != rows % count).any():
            raise InputError(
                f"{sheet.where}: does not say which rows belong together; add a column headed event."
            )
        return [str(number + 1) for number in range(len(rows) // count)], rows // count
    labels = sheet.cells[:, label]
    if not labels[0]:
        raise InputError(f"{sheet.where_row(0)}: has no event; fill it in or remove the row.")
    # Merged cells leave the label on an event's first row only.
    filled = labels != ""
    ids, events = _distinct(labels[filled])
    return ids, events[np.cumsum(filled) - 1]


def _distinct(cells: Texts) -> tuple[list[str], Array]:
    """The different texts in order of appearance, and each cell's index among them."""
    seen: dict[str, int] = {}
    indices = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), int, len(cells))
    return list(seen), indices
