"""Values as CSV that no spreadsheet runs, and as strict JSON."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json

from pdloc.base.arrays import Array


def csv_lines(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """CSV text, a line at a time. Unknown numbers are empty, and text never reads as a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for row in itertools.chain([columns], rows):
        writer.writerow([_csv_cell(cell) for cell in row])
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def _csv_cell(cell: object) -> object:
    if isinstance(cell, str):
        return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    if isinstance(cell, float | np.floating):
        return float(cell) if math.isfinite(cell) else ""
    return cell


def json_text(value: Any) -> str:
    """Strict JSON: arrays become lists, and NaN and infinity become null."""
    return json.dumps(plain_values(value), indent=2, allow_nan=False) + "\n"


def plain_values(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def compact_json(value: Any) -> str:
    """Strict JSON on one line."""
    return to_json(value, inf_nan_mode="null", ensure_ascii=True).decode()


def json_rows(values: Array) -> list[str]:
    """The JSON of each row. A vector or matrix that starts with NaN is null.

    A whole column is written at once and then cut up, which is five times faster than a row at a time.
    """
    if not len(values):
        return []
    if values.ndim == 1:
        # JSON's strings hold no bare line end.
        return (
            to_json(values.tolist(), indent=0, inf_nan_mode="null", ensure_ascii=True)
            .decode()[2:-2]
            .split(",\n")
        )
    cells = json_rows(values.ravel())
    for width in values.shape[:0:-1]:
        cells = [f"[{','.join(row)}]" for row in zip(*[iter(cells)] * width, strict=True)]
    for row in np.flatnonzero(np.isnan(values.reshape(len(values), -1)[:, 0])).tolist():
        cells[row] = "null"
    return cells


def json_objects(columns: Mapping[str, list[str]]) -> list[str]:
    """An object for each row, from each key's JSON in each row."""
    template = "{" + ",".join(compact_json(key).replace("%", "%%") + ":%s" for key in columns) + "}"
    return [template % row for row in zip(*columns.values(), strict=True)]
