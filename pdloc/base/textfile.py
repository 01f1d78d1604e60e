"""Users' text files, decoded however they were saved."""

import codecs
import stat
import unicodedata
from pathlib import Path

from pdloc.errors import InputError, warn

MAX_TEXT_BYTES = 256 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook, document or archive; save it as CSV or plain text",
    (b"{\\rtf",): "rich text; save it as plain text",
    (b"\x1f\x8b",): "compressed; unpack it first",
    (b"\x89HDF",): "an HDF5 file, where a text file is needed",
}


def file_size(path: Path) -> int:
    """The size of an ordinary file that is not empty. Devices and pipes could block or never end."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from error
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
        raise InputError(f"{path}: is {kind}, where a file is needed.")
    if not status.st_size:
        raise InputError(f"{path}: is empty; save or copy it again.")
    return status.st_size


def check_file_size(path: Path, max_bytes: int) -> None:
    """Refuse a file that is too large, before any of it is read."""
    if (size := file_size(path)) > max_bytes:
        raise InputError(f"{path}: has {size:,} bytes, over the limit of {max_bytes:,}; split the file.")


def unreadable(path: Path, error: Exception) -> InputError:
    """The error for a file that the operating system will not hand over."""
    return InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}.")


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes carry its mark or its pattern of zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:1024:2], head[1:1024:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 8:
            return encoding
    return None


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page, with "\\n" ending its lines."""
    check_file_size(path, max_bytes)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from error
    for signatures, what in _NOT_TEXT.items():
        if data.startswith(signatures):
            raise InputError(f"{path}: is {what}.")
    # Joined files carry marks in the middle; DOS tools end with Ctrl-Z, and some drives pad with zeros.
    text = _decode(path, data).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: is not text, or is damaged (it holds zero bytes); save it again as UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return plain_letters(text)


def plain_letters(text: str) -> str:
    """Text in which letters and spaces that look alike are alike."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u200b", "")


def _decode(path: Path, data: bytes) -> str:
    wide = wide_encoding(data)
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError as error:
        if wide:
            raise InputError(
                f"{path}: its {wide.upper()} text is cut off or damaged; save it again."
            ) from error
        line = data.count(b"\n", 0, error.start) + 1
    mended = data.decode("utf-8", "replace")
    if (
        len(mended) - len(mended.encode("ascii", "ignore")) >= 2 * mended.count("\ufffd") > 0
        and b"\0" not in data
    ):
        warn(f"{path}, line {line}: has bytes that are not UTF-8, unlike the rest; they are read as \ufffd.")
        return mended
    # No file says which code page it uses. Digits are alike in all of them, so only names can suffer.
    if b"\0" not in data.rstrip(b"\0"):
        warn(
            f"{path}, line {line}: is not UTF-8; read as Windows-1252. If names look wrong, save it as UTF-8."
        )
    return data.decode("cp1252", "replace")
