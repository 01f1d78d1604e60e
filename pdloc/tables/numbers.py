"""Numbers in any locale."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.errors import InputError, warn
from pdloc.tables.cells import FULL_WIDTH

# An array of StringDType, which holds a short cell in 16 bytes.
Texts = np.ndarray[Any, Any]

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{re.escape(other)} '’\u202f\u2009]\d{{3}})+(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
BLANKS = {"", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "#nv", "null", "none"}
_PLAIN_LETTERS = {mark: re.compile(rf"[0-9eE+\-{mark}]*") for mark in ".,"}


@dataclass(frozen=True)
class Numbers:
    """Some columns of a table as floats, NaN where blank, with the text that holds all their digits."""

    values: Floats
    cells: Texts
    columns: Sequence[int]
    mark: str

    def exact(self, row: int) -> dict[int, Decimal]:
        """A row's numbers as they were written, by their place in `values`."""
        cells = self.cells[row].tolist()
        written = [cells[column] for column in self.columns]
        if not _PLAIN_LETTERS["."].fullmatch("".join(written)) or self.mark != ".":
            written = [respell(cell, self.mark) or "" for cell in written]
        return {place: Decimal(cell) for place, cell in enumerate(written) if cell.strip("-na")}


def plain_floats(cells: list[str], mark: str) -> Floats | None:
    """Many cells at once, if each is empty or a plain number."""
    letters = "".join(cells)
    if not _PLAIN_LETTERS[mark].fullmatch(letters):
        return None
    if "e" in letters.lower() and re.search(r"[eE][+-]?\d{5}", " ".join(cells)):
        return None
    if mark != ".":
        cells = " ".join(cells).replace(mark, ".").split(" ")
    try:
        values = np.fromiter(map(float, [cell or "nan" for cell in cells]), float, len(cells))
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def are_numbers(cells: Texts) -> bool:
    """Whether most of a column's first filled cells are numbers."""
    filled = [cell for cell in cells[np.flatnonzero(cells != "")[:200]] if cell.casefold() not in BLANKS]
    return 2 * sum(bool(respell(cell, ".") or respell(cell, ",")) for cell in filled) > len(filled)


def looks_cut(last: str, above: Iterable[str]) -> bool:
    """Whether a number has fewer digits than those above it in its column."""
    others = [cell for cell in above if cell.casefold() not in BLANKS]
    if len(others) < 2 or not last:
        return False
    own, *tails = (len(cell.lstrip("+-−0123456789")) for cell in (last, *others))
    if not any(tails):
        return len(last) < min(map(len, others))
    return sum(own < tail for tail in tails) >= 0.75 * len(tails)


def respell(cell: str, mark: str) -> str | None:
    """A cell as Python spells numbers: "nan" if it is blank, and None if it is no number."""
    if cell.casefold() in BLANKS:
        return "nan"
    # Spreadsheets keep long numbers whole as '123 or ="123".
    cell = cell.removeprefix("'").removeprefix('="').removesuffix('"').replace("−", "-").replace("–", "-")
    cell = cell.translate(FULL_WIDTH)
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{mark}]", "", cell)
    elif mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".")
    return cell if _NUMBER.fullmatch(cell) and math.isfinite(float(cell)) else None


def decimal_mark(cells: Iterable[str], separator: str, path: Path) -> str:
    """The mark that the first unmistakable number uses. "1,234" and "1.234" could be either."""
    doubtful, has_points = "", False
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        has_points = has_points or "." in cell
        if _EITHER.fullmatch(cell):
            doubtful = doubtful if "," in doubtful else cell
            continue
        for mark in ".,":
            if respell(cell, mark):
                return mark
    if "," in doubtful:
        if separator != ";" or has_points:
            raise InputError(
                f"{path}: the comma in {doubtful!r} could mark decimals or thousands; "
                "save the table with decimal points and no thousands separators."
            )
        return ","
    if doubtful and separator == ";":
        warn(f"{path}: the point in {doubtful!r} is read as a decimal point, not as a thousands separator.")
    return "."
