"""A site file's values, with those of the files that it includes and of its survey."""

from pathlib import Path
from typing import Any

from pdloc.base.config import named_file, read_toml
from pdloc.errors import InputError

MAX_INCLUDES = 16
_SINGULAR = {"antennas": "antenna", "assets": "asset", "obstacles": "obstacle"}


def read_site_values(path: Path, including: tuple[Path, ...] = ()) -> tuple[dict[str, Any], list[Path]]:
    """The values, and the files that they came from. A key given in the including file wins."""
    if path.resolve() in including or len(including) > MAX_INCLUDES:
        raise InputError(
            f"{path}: includes itself, or lies over {MAX_INCLUDES} includes deep; remove an include."
        )
    values, files = read_toml(path), [path]
    keys = [key for key in values if _plain(key) == "antenna"]
    if len(keys) > 1:
        raise InputError(f'{path}: give either antennas = "survey.csv" or [[antenna]] tables, not both')
    if survey := named_file(path, values, "antenna", "antennas"):
        from pdloc.tables import read_antennas

        values[keys[0]], files = read_antennas(survey), [path, survey]
    if not (asked := [key for key in values if _plain(key) == "include"]):
        return values, files
    if not (other := named_file(path, values, "include")) or len(asked) > 1:
        raise InputError(f'{path}: include needs the name of one site file, such as include = "yard.toml"')
    del values[asked[0]]
    if not other.is_file():
        raise InputError(
            f"{path}: includes {other}, which is not there; the name is taken from this file's folder."
        )
    shared, more = read_site_values(other, (*including, path.resolve()))
    return _merged(shared, values), files + more


def _plain(key: str) -> str:
    return _SINGULAR.get(key.strip().lower(), key.strip().lower())


def _merged(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Tables such as [search] merge key by key. Lists, such as the assets, do not."""
    below = {_plain(key): value for key, value in shared.items()}
    merged = {key: value for key, value in shared.items() if _plain(key) not in map(_plain, own)}
    for key, value in own.items():
        both = isinstance(value, dict) and isinstance(below.get(_plain(key)), dict)
        merged[key] = _merged(below[_plain(key)], value) if both else value
    return merged
