"""The interface that files, oscilloscopes and the simulator share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from pdloc.capture import BLOCK_SAMPLES, Block, CaptureInfo


@dataclass(frozen=True)
class Acquisition:
    """What to record. None keeps the digitizer's present value."""

    channels: tuple[str, ...] | None = None
    events: int | None = None
    samples: int | None = None
    sample_rate_hz: float | None = None


class Digitizer(ABC):
    """A source of waveforms: describe, configure, arm, stream blocks, close."""

    @abstractmethod
    def describe(self) -> CaptureInfo:
        """What `blocks` will deliver with the present settings."""

    @abstractmethod
    def configure(self, acquisition: Acquisition) -> None:
        """Apply settings, or raise InputError naming the one that this digitizer cannot meet."""

    def arm(self) -> None:  # noqa: B027 - only an instrument has anything to arm
        """Get ready for the first trigger. `blocks` does so itself if this was not called."""

    @abstractmethod
    def blocks(self, max_samples: int = BLOCK_SAMPLES) -> Iterator[Block]:
        """Stream the records in order, at most `max_samples` (events × channels × samples) a block."""

    def close(self) -> None:  # noqa: B027 - not every digitizer holds a resource
        """Release files and connections. Closing twice is harmless."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
