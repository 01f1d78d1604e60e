"""Outputs are written whole or not at all, and never over an input or a file of the user's own."""

import glob
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from pdloc.base.ownership import REPORT, Folder, digest, is_sealed, listing, move_aside, sealed, title_of
from pdloc.errors import InputError, PdlocError

PathName: TypeAlias = str | os.PathLike[str]
Content: TypeAlias = bytes | str | Iterable[str]


def check_not_input(path: PathName, inputs: Iterable[PathName]) -> None:
    """Refuse an output that is one of the inputs, under any name or link."""
    for source in inputs:
        with suppress(OSError):
            if Path(path).samefile(source):
                raise InputError(f"{path} is also an input and would be lost; choose another output.")


def check_folder(directory: PathName) -> None:
    """Refuse, before the work, a folder that its results could not be written to."""
    nearest = next(path for path in (Path(directory), *Path(directory).absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file; the output needs a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to; choose another output.")


def is_binary(path: Path) -> bool:
    """Whether a file exists and starts as a capture would, rather than as text."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        head = stream.read(512)
    return b"\0\0\0\0" in head


@contextmanager
def replacing(
    path: PathName, inputs: Iterable[PathName], is_ours: Callable[[Path, Path], bool]
) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds, and is removed if not.

    A file that is there already is moved aside, unless `is_ours` says so of it and the new one.
    """
    path = Path(path)
    check_not_input(path, inputs)
    if path.is_dir():
        raise InputError(f"{path} is a folder; the output needs a file name.")
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A process that was killed had no time to remove its own.
        for stale in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial"):
            with suppress(OSError):
                stale.unlink()
        yield partial
        if path.is_file() and path.stat().st_size and not is_ours(path, partial):
            move_aside(path)
        partial.replace(path)
    except OSError as error:
        raise PdlocError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_site_file(path: PathName, text: str, inputs: Iterable[PathName]) -> None:
    with replacing(path, inputs, lambda old, new: is_sealed(old)) as partial:
        partial.write_bytes(sealed(text).encode(errors="replace"))


def write_files(directory: PathName, files: Mapping[str, Content], inputs: Iterable[PathName] = ()) -> None:
    """Write a set of files. Text is UTF-8, and may come in pieces. None is replaced until all are complete."""
    page = files.get(REPORT)
    inputs, folder = list(inputs), Folder(Path(directory), title_of(page) if isinstance(page, str) else None)
    digests = {name: value for name, value in folder.digests.items() if (Path(directory) / name).exists()}
    with ExitStack() as stack:
        # The report comes last, since it lists the digests of the others.
        for name in sorted(files, key=lambda name: name == REPORT):
            content = files[name]
            partial = stack.enter_context(replacing(Path(directory) / name, inputs, folder.owns))
            if isinstance(content, bytes):
                partial.write_bytes(content)
            else:
                with partial.open("w", encoding="utf-8", errors="replace", newline="") as stream:
                    stream.writelines([content] if isinstance(content, str) else content)
            digests[name] = digest(partial)
            if name == REPORT:
                with partial.open("ab") as ending:
                    ending.write(listing(digests).encode())
