"""Patterns in the times of one source's pulses that need no mains phase: a steady beat, and bursts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdloc.base.arrays import Floats

_FASTEST_HZ, _FEWEST_INTERVALS, _MOST_INTERVALS, _MOST_BINS = 5000.0, 12, 5000, 1 << 16
# The standard errors by which a beat must stand out, and the least mean cosine of the intervals at its period.
_BEAT_SIGMAS, _LEAST_BEAT = 6.0, 0.35
# A silence parts two bursts if it is this many times the usual interval; and a burst has this many pulses.
_SILENCE, _FEWEST_IN_BURST = 7.0, 3
# Clock steps, and how closely times keep to each. Windows ticks 64 times a second, and writes that to 1 ms.
_EXACT_S = 2e-6
_CLOCKS_S = {1.0: _EXACT_S, 0.1: _EXACT_S, 1 / 64: 1.1e-3} | dict.fromkeys(
    (1e-2, 5e-3, 2e-3, 1e-3, 1e-4), _EXACT_S
)


def resolution_s(times_s: Floats) -> float:
    """The coarsest of the usual clock steps of which all the intervals are whole multiples; or 0."""
    intervals_s = np.diff(np.sort(times_s))
    for step_s, rounding_s in _CLOCKS_S.items():
        steps = np.rint(intervals_s / step_s)
        if (abs(intervals_s - step_s * steps) < np.where(steps > 0, rounding_s, _EXACT_S)).mean() > 0.95:
            return step_s
    return 0.0


def phase_step_deg(phases_deg: Floats) -> float:
    """The width of the bins in which a run's phases were recorded, or 0.

    A converter's lines are evenly spaced too, but are about equally busy.
    """
    phases_deg = phases_deg[np.isfinite(phases_deg)]
    levels_deg = np.unique(np.round(phases_deg % 360, 3))
    if len(levels_deg) < 3 or (step_deg := float(np.diff(levels_deg).min())) < 1:
        return 0.0
    steps = np.diff(levels_deg) / step_deg
    uneven = abs(np.exp(1j * np.outer([1, 2], np.radians(phases_deg))).mean(axis=1)).max() > 0.25
    return step_deg if uneven and step_deg < 50 and (abs(steps - np.rint(steps)) < 0.1).all() else 0.0


def beat_hz(times_s: Floats, resolution_s: float) -> float | None:
    """The rate of a steady beat on which the pulses fall, though most beats may have been missed.

    The intervals are then near whole periods, so the mean of cos(2π f interval) is high at f and low at f / 2. Short
    intervals are tried alone too, since a beat that wanders shows only in those.
    """
    intervals_s = np.sort(np.diff(times_s)[:_MOST_INTERVALS])
    intervals_s = intervals_s[intervals_s > 0]
    fastest_hz, best_sigmas, best_hz = min(_FASTEST_HZ, 0.3 / max(resolution_s, 1e-9)), _BEAT_SIGMAS, None
    for count in np.unique((len(intervals_s) * np.array([0.1, 0.25, 0.5, 0.9])).astype(int)):
        if count >= _FEWEST_INTERVALS:
            own_s = intervals_s[:count]
            bin_s = max(min(0.125 / fastest_hz, own_s[-1] / 16), 8 * own_s[-1] / _MOST_BINS)
            bins = 1 << int(np.ceil(np.log2(8 * own_s[-1] / bin_s)))
            cosines = (
                np.fft.rfft(np.bincount(np.rint(own_s / bin_s).astype(int), minlength=bins)).real / count
            )
            rates = np.arange(min(bins // 8, int(fastest_hz * bin_s * bins)) + 1)
            contrast = cosines[rates] - np.maximum(cosines[rates // 2], 0)
            if contrast.max() > _LEAST_BEAT and (sigmas := contrast.max() * np.sqrt(2 * count)) > best_sigmas:
                first = int((contrast > 0.8 * contrast.max()).argmax())
                peak = first + int(cosines[first : first + first // 4 + 2].argmax())
                best_sigmas, best_hz = sigmas, _sharpened(peak / bins / bin_s, own_s)
    return best_hz


def _sharpened(rate_hz: float, intervals_s: Floats) -> float:
    beats = np.rint(intervals_s * rate_hz)
    near = (abs(intervals_s * rate_hz - beats) < 0.25) & (beats > 0)
    return float(beats[near].sum() / intervals_s[near].sum()) if near.any() else rate_hz


@dataclass(frozen=True)
class Bursts:
    """Runs of pulses with long silences between them."""

    starts_s: Floats
    pulses: float  # in a typical one
    length_s: float

    @classmethod
    def of(cls, times_s: Floats) -> Bursts | None:
        """None unless most pulses come in bursts, and those take a small part of the time."""
        if len(times_s) < 2 * _FEWEST_IN_BURST:
            return None
        intervals_s = np.diff(times_s)
        firsts = np.flatnonzero(np.r_[True, intervals_s > _SILENCE * np.median(intervals_s)])
        sizes = np.diff(np.r_[firsts, len(times_s)])
        lengths_s, real = times_s[firsts + sizes - 1] - times_s[firsts], sizes >= _FEWEST_IN_BURST
        if sizes[real].sum() < 0.7 * len(times_s) or lengths_s.sum() >= 0.4 * np.ptp(times_s):
            return None
        return cls(times_s[firsts[real]], float(np.median(sizes[real])), float(np.median(lengths_s[real])))
