"""TOML files checked against pydantic models, with errors that name the place and the cure."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from pdloc.errors import InputError
from pdloc.textfile import read_text


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _check_ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"must be [low, high], but {pair[0]:g} is above {pair[1]:g}")
    return pair


def _widen_single(value: object) -> object:
    return (value, value) if isinstance(value, int | float | str) else value


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_check_ordered)]
# One number stands for [number, number].
NumberOrInterval = Annotated[Interval, BeforeValidator(_widen_single)]


class Table(BaseModel):
    """An immutable TOML table whose keys may be in any letter case, and must all be known."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        spelled = [field.alias or name for name, field in cls.model_fields.items()]
        folded: dict[str, Any] = {}
        for key, value in values.items():
            name = str(key).strip().lower()
            if name not in spelled and name not in cls.model_fields:
                nearest = difflib.get_close_matches(name, spelled, n=1, cutoff=0.5)
                cure = (
                    f"did you mean {nearest[0]!r}?" if nearest else f"the keys here are {', '.join(spelled)}"
                )
                raise ValueError(f"unknown key {key!r}; {cure}")
            if name in folded:
                raise ValueError(f"key {name!r} is given twice")
            folded[name] = value
        return folded


TableT = TypeVar("TableT", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    """The contents of a TOML file."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error


def validate(model: type[TableT], values: Mapping[str, Any], where: object) -> TableT:
    """Build `model`, turning pydantic's report into one line about the first fault."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f" #{part + 1}" if isinstance(part, int) else f", {part}" for part in fault["loc"])
        message = fault["msg"].removeprefix("Value error, ").replace("Tuple", "List").replace("tuple", "list")
        if fault["type"] == "missing":
            message = "is missing"
        elif isinstance(fault["input"], str | int | float):
            message += f" (got {fault['input']!r:.60})"
        raise InputError(f"{where}{place}: {message}") from error
