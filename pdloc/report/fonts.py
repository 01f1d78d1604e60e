"""Find a font on this computer for letters that matplotlib's own lacks, such as Chinese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font


def families_for(text: str) -> list[str]:
    """The further font families that the text needs, as far as there are any."""
    own = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    found = (
        _family_with(letter)
        for letter in text
        if not letter.isspace() and not own.get_char_index(ord(letter))
    )
    return [family for family in dict.fromkeys(found) if family]


@cache
def _family_with(letter: str) -> str | None:
    for path in _system_fonts():
        with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            font = FT2Font(path)
            # Apple's last resort has a box for every letter.
            if font.scalable and font.get_char_index(ord(letter)) and "lastresort" not in path.lower():
                # matplotlib's list of fonts is older than any that was installed since its first run.
                font_manager.fontManager.addfont(path)
                return str(font.family_name)
    return None


@cache
def _system_fonts() -> list[str]:
    """Plain ones first."""
    return sorted(
        font_manager.findSystemFonts(), key=lambda path: ("regular" not in path.lower(), len(path), path)
    )
