"""The cells of delimited text: separators, headings with units, and numbers in any locale."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from pdloc.errors import InputError, warn

SEPARATORS = (",", ";", "\t", "|", " ")
MAX_TITLE_ROWS = 200


def _units(spellings: Mapping[str, str]) -> dict[str, Decimal]:
    return {name: Decimal(size) for size, names in spellings.items() for name in names.split()}


# Keys are case-folded, which turns the micro sign into a Greek mu.
SECONDS = _units(
    {
        "1": "s sec secs second seconds",
        "1e-3": "ms msec millisecond milliseconds",
        "1e-6": "us μs usec μsec microsecond microseconds",
        "1e-9": "ns nsec nanosecond nanoseconds",
        "1e-12": "ps psec picosecond picoseconds",
    }
)
METRES = _units(
    {
        "1": "m metre metres meter meters",
        "1e-2": "cm",
        "1e-3": "mm",
        "1e3": "km",
        "0.3048": "ft foot feet",
        "0.0254": "in inch inches",
    }
)
VOLTS = _units({"1": "v volt volts", "1e-3": "mv", "1e-6": "uv μv", "1e3": "kv"})
DEGREES = _units({"1": "deg degree degrees °", "57.29577951308232": "rad radian radians"})

_BRACKETED = re.compile(r"(.*?)[ _]?[(\[] ?(?:in )?([^()\[\]]*?) ?[)\]]")
_SUFFIXED = re.compile(r"(?:(.*?)(?: ?in | ?[/,] ?|[ _]))?([^ _/,]+)")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{re.escape(other)} '’\u202f\u2009]\d{{3}})+(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# East Asian keyboards type brackets and digits in wide forms.
_FULL_WIDTH = {ord(letter) + 0xFEE0: letter for letter in "()[]0123456789.+-"}
_BLANKS = {"", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "#nv", "null", "none"}


class Row(NamedTuple):
    """A row's cells, trimmed, and the line of the file on which it ends."""

    line: int
    cells: list[str]


def split_rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    """The rows that are not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: is not a table ({error}); check its quotes."
        ) from error


def find_heading(text: str, path: Path, score: Callable[[list[str]], int]) -> tuple[str, Row]:
    """The separator and the row, among the first, that score highest as a table's heading."""
    found: list[tuple[int, str, Row]] = []
    for separator in SEPARATORS:
        # Spaces also part a name from its unit, so they are the last resort.
        if separator == " " and any(points > 1 and len(row.cells) > 1 for points, _, row in found):
            break
        rows = itertools.islice(split_rows(text[: 1 << 17], separator, path), MAX_TITLE_ROWS)
        found += [(score(row.cells), separator, row) for row in rows]
    if not found:
        raise InputError(f"{path}: is empty; it needs a heading and rows below it.")
    _, separator, row = max(found, key=lambda item: (item[0], item[1] != " " and len(item[2].cells)))
    return separator, row


def split_unit(heading: str, units: Mapping[str, Decimal]) -> tuple[str, str]:
    """Name and unit of "x (mm)", "x [mm]", "x_mm", "x/mm" or "x in mm". Brackets may hold an unknown unit."""
    heading = " ".join(heading[:300].translate(_FULL_WIDTH).split())
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].casefold()
    if (match := _SUFFIXED.fullmatch(heading)) and match[2].casefold() in units:
        return match[1] or "", match[2].casefold()
    return heading, ""


def plain_numbers(
    rows: Sequence[Row], columns: Mapping[int, str], separator: str, path: Path
) -> list[list[str]]:
    """The cells of some columns, by index and heading, as Python spells numbers; "nan" where blank."""
    table = [[row.cells[column] or "nan" for column in columns] for row in rows]
    mark = _decimal_mark([cell for cells in table for cell in cells], separator, path)
    is_plain = _NUMBER.fullmatch
    for row, cells in zip(rows, table, strict=True):
        for index, cell in enumerate(cells):
            if (
                mark == "." and len(cell) < 40 and "e" not in cell.lower() and is_plain(cell)
            ) or cell == "nan":
                continue
            if (plain := _respell(cell, mark)) is None:
                cure = "write a plain number, with the same decimal mark throughout"
                heading = list(columns.values())[index]
                raise InputError(
                    f"{path}, line {row.line}, column {heading!r}: cannot read {cell!r:.60}; {cure}."
                )
            cells[index] = plain
    return table


def _respell(cell: str, mark: str) -> str | None:
    if cell.casefold() in _BLANKS:
        return "nan"
    # Spreadsheets keep long numbers whole as '123 or ="123".
    cell = cell.removeprefix("'").removeprefix('="').removesuffix('"').replace("−", "-").replace("–", "-")
    cell = cell.translate(_FULL_WIDTH)
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{mark}]", "", cell)
    elif mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".")
    return cell if _NUMBER.fullmatch(cell) and math.isfinite(float(cell)) else None


def _decimal_mark(cells: Sequence[str], separator: str, path: Path) -> str:
    """The mark that the first unmistakable number uses. "1,234" and "1.234" could be either."""
    doubtful = ""
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        if _EITHER.fullmatch(cell):
            doubtful = doubtful if "," in doubtful else cell
            continue
        for mark in ".,":
            if _respell(cell, mark):
                return mark
    if "," in doubtful:
        if separator != ";" or any("." in cell for cell in cells):
            raise InputError(
                f"{path}: the comma in {doubtful!r} could mark decimals or thousands; "
                "save the table with decimal points and no thousands separators."
            )
        return ","
    if doubtful and separator == ";":
        warn(f"{path}: the point in {doubtful!r} is read as a decimal point, not as a thousands separator.")
    return "."
