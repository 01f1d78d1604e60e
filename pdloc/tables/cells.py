"""The cells of delimited text: separators, and headings with units."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from pdloc.errors import InputError
from pdloc.tables.limits import MAX_TITLE_ROWS

SEPARATORS = (",", ";", "\t", "|", " ")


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
# East Asian keyboards type brackets and digits in wide forms.
FULL_WIDTH = {ord(letter) + 0xFEE0: letter for letter in "()[]0123456789.+-"}


class Row(NamedTuple):
    """A row's cells, trimmed, and the line of the file on which it ends."""

    line: int
    cells: list[str]


def split_rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    """The rows that are not blank."""
    lines = itertools.chain.from_iterable(map(io.StringIO, _blocks_of_lines(text)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: is not a table ({error}); check its quotes."
        ) from error


def _blocks_of_lines(text: str) -> Iterator[str]:
    """A StringIO of the whole text would take four bytes a letter."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + (1 << 16)) + 1 or len(text)
        yield text[start:end]
        start = end


def csv_line(cells: Iterable[str], separator: str = ",") -> str:
    """Cells as one line of delimited text."""
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator="\n").writerow(
        " ".join(cell.split()) for cell in cells
    )
    return buffer.getvalue()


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
    heading = " ".join(heading[:300].translate(FULL_WIDTH).split())
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].casefold()
    if (match := _SUFFIXED.fullmatch(heading)) and match[2].casefold() in units:
        return match[1] or "", match[2].casefold()
    return heading, ""
