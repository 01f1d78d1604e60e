"""Places batches in time by this computer's clock, for an instrument that counts from each batch's start."""


class BatchClock:
    """A batch's last trigger is taken to have come when the instrument was first seen to have finished."""

    def __init__(self) -> None:
        self._origin_s: float | None = None
        self._last_trigger_s = self._last_finished_s = 0.0

    def place(self, armed_s: float, finished_s: float, span_s: float) -> float:
        """The time of this batch's first trigger since the recording's first."""
        if self._origin_s is None:
            self._origin_s, first_s = finished_s - span_s, 0.0
        else:
            # No trigger came while the instrument stood still, so batches never overlap.
            earliest_s = self._last_trigger_s + (armed_s - self._last_finished_s)
            first_s = max(finished_s - span_s - self._origin_s, earliest_s)
        self._last_trigger_s, self._last_finished_s = first_s + span_s, finished_s
        return first_s
