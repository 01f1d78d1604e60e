"""Limits on a capture, set above real use and checked before anything is allocated."""

from pdloc.errors import InputError

MAX_CHANNELS = 256
MAX_EVENTS = 10_000_000
MAX_SAMPLES = 1 << 32
# Each trace (one channel of one event) has a start time, which is held in memory.
MAX_TRACES = 50_000_000
# No instrument measures more, whatever its probe.
MAX_VOLTS = 1e12
MAX_FILE_BYTES = 1 << 40
# Waveforms in a Keysight .bin file, each with a header to read.
MAX_SEGMENT_HEADERS = 2_000_000
MAX_FILES = 100_000
# Text, MATLAB 4 and 5 and .npz files are read whole.
MAX_WHOLE_FILE_BYTES = 512 << 20
# Each number of a text export takes 8 bytes, and is copied a few times.
MAX_TEXT_NUMBERS = 70_000_000
# Variables in a MATLAB file, or arrays in a .npz file.
MAX_VARIABLES = 100_000
MAX_CHUNK_BYTES = 1 << 30
# An oscilloscope's batch is held in memory, over all its events and channels.
MAX_BATCH_SAMPLES = 1 << 27


def check_size(where: object, events: int, channels: int, samples: int) -> None:
    """Refuse a capture that is empty or past a limit."""
    for count, limit, what in (
        (events, MAX_EVENTS, "events"),
        (channels, MAX_CHANNELS, "channels"),
        (samples, MAX_SAMPLES, "samples a record"),
        (events * channels, MAX_TRACES, "traces (events × channels)"),
    ):
        if count < 1:
            raise InputError(f"{where}: holds no waveforms ({count} {what}); save the capture again.")
        if count > limit:
            raise InputError(
                f"{where}: has {count:,} {what}, over the limit of {limit:,}; "
                "unless it is damaged, save it in smaller parts."
            )
