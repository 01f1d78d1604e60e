"""Where in the mains cycle each event fell."""

from dataclasses import dataclass

import numpy as np

from pdloc.arrays import Floats

_NOMINAL_HZ = (50.0, 60.0)
_DRIFT = 0.004
_MOST_EVENTS, _MOST_TRIALS = 2000, 1001


@dataclass(frozen=True)
class Phases:
    """Phases in degrees. With `frequency_hz`, they come from timestamps and their zero is arbitrary."""

    degrees: Floats
    frequency_hz: float | None = None
    locked: bool = True


def mains_phases(phase_deg: Floats, timestamp_s: Floats, mains_hz: float | None) -> Phases | None:
    """One source's recorded phases; or else its timestamps folded at the mains frequency; or None."""
    if np.isfinite(phase_deg).any():
        return Phases(phase_deg)
    known_s = timestamp_s[np.isfinite(timestamp_s)]
    if len(known_s) < 2 or not np.ptp(known_s):
        return None
    known_s = known_s[:: len(known_s) // _MOST_EVENTS + 1]
    nominal_hz = np.array([mains_hz] if mains_hz else _NOMINAL_HZ)
    # The grid is never quite at its nominal frequency, and a pattern smears within seconds if that is ignored.
    steps = int(min(_MOST_TRIALS // 2, 20 * _DRIFT * nominal_hz.max() * np.ptp(known_s)))
    trials_hz = np.outer(nominal_hz, 1 + _DRIFT * np.arange(-steps, steps + 1) / max(steps, 1)).ravel()
    turns = np.exp(2j * np.pi * np.outer(trials_hz, known_s))
    # Rayleigh's statistic, for patterns of one lobe a cycle and of two.
    locking = (abs(turns.sum(axis=1)) ** 2 + abs((turns * turns).sum(axis=1)) ** 2) / len(known_s)
    locked = bool(locking.max() > 9 + np.log(len(trials_hz)))
    frequency_hz = float(trials_hz[locking.argmax()] if locked else nominal_hz[0])
    return Phases(timestamp_s * frequency_hz % 1 * 360, frequency_hz, locked)
