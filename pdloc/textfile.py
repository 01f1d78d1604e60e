"""Users' text files, decoded."""

from pathlib import Path

from pdloc.errors import InputError


def read_text(path: Path) -> str:
    """The text of a small file."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
