"""Converted captures that lie beside their originals, recognised by their samples."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hw.streaming import stream
from hw.traces import Traces
from pdloc.base.arrays import Array
from pdloc.errors import InputError, first_few, warn
from pdloc.model.capture import BLOCK_SAMPLES, Block, CaptureInfo

# A record's first samples find the candidates, which are then compared in full.
_MARK_SAMPLES = 256
# Records without noise can all begin alike, and comparing every pair would take too long.
_MAX_FALSE_MATCHES = 200
_TRIGGER_TOLERANCE_S = 1e-6


def without_copies(runs: Sequence[Traces]) -> tuple[list[Traces], set[Path]]:
    """The acquisitions with each event once, and the files that were left out as mere copies.

    The acquisitions must agree in channels. A copy that has more than its originals is used in their place.
    """
    suspects = sorted((run for run in reversed(runs) if run.may_be_copy), key=lambda run: -run.events)
    if len(runs) < 2 or not suspects:
        return list(runs), set()
    search = _Search(runs)
    copies: set[Path] = set()
    for copy in suspects:
        if copy in search.left_out or not (found := search.originals_in(copy)):
            continue
        names = first_few([run.path for run, _ in found], 1)
        if sum(events for _, events in found) == copy.events:
            warn(f"{copy.path}: skipped, since it is a copy of {names}.")
            search.left_out.add(copy)
            copies.update(copy.files)
        elif all(events == run.events for run, events in found):
            warn(f"{names}: skipped, since {copy.path} holds the same events and others.")
            search.left_out.update(run for run, _ in found)
        else:
            warn(
                f"{copy.path} shares some events with {names}; they are counted twice unless you remove one."
            )
    return [run for run in runs if run not in search.left_out], copies


class _Search:
    """Finds where acquisitions begin within another. A file that cannot be read matches nothing."""

    def __init__(self, runs: Sequence[Traces]) -> None:
        first = runs[0]
        samples = min(run.samples for run in runs)
        self._info = CaptureInfo("", "", first.channels, 1, samples, first.sample_rate_hz)
        self._fewest = min(run.events for run in runs)
        self._false_matches = 0
        self.left_out: set[Traces] = set()
        self._first_marks = {run: list(self._marks(run, 1)) for run in runs}
        self._beginning: dict[int, list[Traces]] = {}
        for run in sorted(runs, key=lambda run: run.may_be_copy):
            for mark in self._first_marks[run]:
                self._beginning.setdefault(mark, []).append(run)

    def originals_in(self, copy: Traces) -> list[tuple[Traces, int]]:
        """The acquisitions that `copy` repeats, each with the number of its events that it has."""
        found: dict[Traces, int] = {}
        end = 0
        # Only a capture longer than some other can hold one anywhere but at its start.
        marks = self._marks(copy, copy.events) if copy.events > self._fewest else self._first_marks[copy]
        for start, mark in enumerate(marks):
            for run in self._beginning.get(mark, ()):
                if start < end or self._false_matches > _MAX_FALSE_MATCHES:
                    break
                if run is copy or run in found or run in self.left_out:
                    continue
                events = min(run.events, copy.events - start)
                if self._repeats(copy, start, run, events):
                    found[run], end = events, start + events
                else:
                    self._false_matches += 1
        return list(found.items())

    def _marks(self, run: Traces, events: int) -> Iterator[int]:
        """A number for each of the first events, which is equal where their first volts are."""
        info = replace(self._info, events=events, samples=min(self._info.samples, _MARK_SAMPLES))
        with suppress(InputError):
            for block in stream(run, info, None, 0, BLOCK_SAMPLES):
                bits = _volts(block).reshape(len(block.waveforms), -1).view(np.uint64)
                weights = np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64)
                yield from ((bits ^ (bits >> np.uint64(29))) @ weights**3).tolist()

    def _repeats(self, copy: Traces, start: int, run: Traces, events: int) -> bool:
        rows = slice(start, start + events)
        if copy.timestamps_s is not None and run.timestamps_s is not None:
            shifts_s = copy.timestamps_s[rows] - run.timestamps_s[:events]
            if np.any(np.abs(shifts_s - shifts_s[0]) > _TRIGGER_TOLERANCE_S):
                return False
        info = replace(self._info, events=events)
        # Both are cut into the same blocks, as they have the same shape.
        with (
            suppress(InputError),
            closing(stream(copy, info, None, 0, BLOCK_SAMPLES, skip=start)) as copied,
            closing(stream(run, info, None, 0, BLOCK_SAMPLES)) as original,
        ):
            return all(
                np.array_equal(mine.t0_s, theirs.t0_s, equal_nan=True)
                and np.array_equal(_volts(mine), _volts(theirs), equal_nan=True)
                for mine, theirs in zip(copied, original, strict=True)
            )
        return False


def _volts(block: Block) -> Array:
    with np.errstate(all="ignore"):
        return block.volts()
