"""What the headings of an arrival table mean."""

import re
from collections.abc import Sequence

from pdloc.base.channels import channel_key
from pdloc.tables.cells import DEGREES, SECONDS, VOLTS, split_unit

UNITS = SECONDS | VOLTS | DEGREES
EVENT = re.compile(r"(event|shot|pulse)s?[ _]?(id|no\.?|number|name|#)?|id|name|label|no\.?|#", re.I)
CHANNEL = re.compile(r"(channel|chan|ch|kanal|antenna|sensor)[ _]?(id|no\.?|number|name|#)?", re.I)
TIME = re.compile(r"t|td?oa|time([ _]of[ _]arrival)?|arrival([ _]?time)?", re.I)
TIMESTAMP = re.compile(r"time[ _-]?stamps?|trigger[ _]?time|date[ _/]?time", re.I)


class Headings:
    """Reads headings with a site's channels in mind, since a channel's name can end like a unit."""

    def __init__(self, channels: Sequence[str]) -> None:
        self.keys = {channel_key(name) for name in channels}

    def name_and_unit(self, heading: str) -> tuple[str, str]:
        return (heading, "") if channel_key(heading) in self.keys else split_unit(heading, UNITS)

    def channels_in(self, cells: Sequence[str]) -> list[str]:
        """The keys of the site's channels that these cells name."""
        return [key for cell in cells if (key := channel_key(self.name_and_unit(cell)[0])) in self.keys]

    def score(self, cells: list[str]) -> int:
        """How much a row looks like the heading."""
        # A row of whole numbers can spell channel names too, but has no units.
        parts = [self.name_and_unit(cell) for cell in cells[:1000]]
        return (
            len(set(self.channels_in(cells[:1000])))
            + 2 * sum(bool(name and unit in SECONDS) for name, unit in parts)
            + 2 * any(CHANNEL.fullmatch(name) for name, _ in parts)
            + any(EVENT.fullmatch(name) for name, _ in parts)
        )
