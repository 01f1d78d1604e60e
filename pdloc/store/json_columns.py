"""JSON for many rows, written a column at a time, which is several times faster than a row at a time."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from pydantic_core import to_json

from pdloc.base.arrays import Array

# The parts of each row's text, in order: one text for all the rows, or a list with one for each.
Parts: TypeAlias = list[str | list[str]]


def compact_json(value: Any) -> str:
    """Strict JSON on one line."""
    return to_json(value, inf_nan_mode="null", ensure_ascii=True).decode()


def column(values: Array) -> Parts:
    """One value a row. A vector or matrix that starts with NaN is null."""
    if not len(values):
        return []
    if values.ndim == 1:
        if (values == values[:1]).all() or (values != values).all():
            return [compact_json(values[:1].tolist()[0])]
        # JSON's strings hold no bare line end.
        lines = to_json(values.tolist(), indent=0, inf_nan_mode="null", ensure_ascii=True).decode()
        return [lines[2:-2].split(",\n")]
    known = ~np.isnan(values.reshape(len(values), -1)[:, 0])
    if known.all():
        return _nested(values)
    texts = np.full(len(values), "null", object)
    texts[known] = rows(_nested(values[known]), int(known.sum()))
    return [texts.tolist()]


def _nested(values: Array) -> Parts:
    if values.ndim == 1:
        return column(values)
    return enclosed("[", map(_nested, values.swapaxes(0, 1)), "]")


def enclosed(opening: str, items: Iterable[Parts], closing: str) -> Parts:
    return [opening, *[part for item in items for part in (",", *item)][1:], closing]


def objects(columns: Mapping[str, Parts]) -> Parts:
    return enclosed("{", ([f"{compact_json(key)}:", *parts] for key, parts in columns.items()), "}")


def rows(parts: Parts, count: int) -> list[str]:
    """The text of each of so many rows."""
    template = "".join(part.replace("%", "%%") if isinstance(part, str) else "%s" for part in parts)
    varying = [part for part in parts if not isinstance(part, str)]
    return [template % row for row in zip(*varying, strict=True)] if varying else [template % ()] * count
