"""Channel names as different oscilloscopes and people spell them."""

import re
from collections.abc import Iterable, Sequence

from pdloc.errors import InputError

_NUMBERED = re.compile(r"(?:channel|chan|kanal|ch|c)?[\s_-]*0*(\d+)")


def channel_key(name: str) -> str:
    """A key that is equal for "CH1", "ch 1", "C1", "Channel 1" and "1"."""
    folded = " ".join(name.casefold().split())
    numbered = _NUMBERED.fullmatch(folded)
    return numbered[1] if numbered else folded


def match_channels(wanted: Sequence[str], available: Sequence[str], where: str) -> list[int]:
    """The index in `available` of each wanted channel. `where` names the file or value for errors."""
    keys = [channel_key(name) for name in available]
    indices = []
    for name in wanted:
        found = [index for index, key in enumerate(keys) if key == channel_key(name)]
        if not found:
            raise InputError(
                f"{where} has no channel {name!r}; it has {', '.join(map(repr, available))}. "
                "Use the same channel names as in the site file."
            )
        if len(found) > 1:
            twins = " and ".join(repr(available[index]) for index in found)
            raise InputError(f"{where} has channel {name!r} more than once ({twins}); rename or remove one.")
        indices.append(found[0])
    return indices


def labelled_order(labels: Iterable[object], channels: Sequence[str]) -> list[int] | None:
    """Where each channel is among a data frame's labels, such as "CH1" or "tdoa_CH1"; None if none is named."""
    names = [label if isinstance(label, str) else "" for label in labels]
    found = []
    for channel in channels:
        within = re.compile(rf"(?<![^\W_]){re.escape(channel)}(?![^\W_])", re.IGNORECASE)
        same = [index for index, name in enumerate(names) if channel_key(name) == channel_key(channel)]
        found.append(same or [index for index, name in enumerate(names) if within.search(name)])
    if not any(found):
        return None
    for channel, places in zip(channels, found, strict=True):
        if len(places) != 1:
            raise InputError(
                f"the data frame has {len(places)} labels for {channel!r}; give it one for each of the site's antennas."
            )
    return [places[0] for places in found]
