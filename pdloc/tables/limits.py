"""How large a table may be, so that solving it needs about 2 GB."""

from pathlib import Path

from pdloc.errors import InputError

MAX_TABLE_BYTES = 128 << 20
MAX_SURVEY_BYTES = 1 << 20
MAX_UNPACKED_BYTES = 128 << 20
# As many as a spreadsheet holds.
MAX_ROWS = 1 << 20
MAX_CELLS = 10_000_000
MAX_TITLE_ROWS = 200


def check_size(path: Path, rows: int, cells: int) -> None:
    """Refuse a table with too many rows or cells."""
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise InputError(f"{path}: has more {what} than the limit of {limit:,}; split the file.")
