"""Results kept as columns: dataclasses whose arrays share a leading axis."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from pdloc.base.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Columns:
    """Every field is an array with one row an event."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} rows of {', '.join(self._columns())}>"

    def _columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, rows: Array | slice) -> Self:
        """Some rows, by index, mask or slice."""
        return type(self)(**{name: column[rows] for name, column in self._columns().items()})

    def with_rows(self, rows: Array, other: Self) -> Self:
        """A copy in which these rows are another's."""
        columns = {name: column.copy() for name, column in self._columns().items()}
        for name, column in columns.items():
            column[rows] = getattr(other, name)
        return type(self)(**columns)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of several, one after another."""
        return cls(**{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)})

    @classmethod
    def fill(cls, parts: Iterable[Self], count: int) -> Self:
        """`join` for parts with `count` rows in all, which are let go one by one."""
        columns: dict[str, Array] = {}
        start = 0
        for part in parts:
            for name, rows in part._columns().items():
                if name not in columns:
                    columns[name] = np.empty((count, *rows.shape[1:]), rows.dtype)
                columns[name][start : start + len(rows)] = rows
            start += len(part)
        return cls(**columns)
