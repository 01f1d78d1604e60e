"""Arrival times from each event's earliest: keep every digit, and notice when too few were written."""

from decimal import Decimal

import numpy as np

from pdloc.base.arrays import Array, Floats
from pdloc.errors import InputError, warn
from pdloc.tables.layouts import Layout
from pdloc.tables.sheets import Sheet

_CURE = "check the unit in the heading, or export the times again with all their digits"
# Times are judged by how far a wave goes in them.
_NO_SPREAD_M, _SMALL_SPREAD_M, _LARGE_SPREAD_M = 3e-5, 0.015, 1500
_FINE_STEP_M, _COARSE_STEP_M = 0.31, 2.9
_SAMPLE_ROWS = 200


def relative_times(sheet: Sheet, layout: Layout, speed_m_s: float) -> Floats:
    """(events, channels) seconds from each event's earliest arrival."""
    times_s = layout.numbers.values * np.array(layout.scales, float)
    if layout.zero is not None:
        reference_s = np.where(np.isnan(times_s).all(axis=1), np.nan, 0)
        times_s = np.insert(times_s, layout.zero, reference_s, axis=1)
    with np.errstate(over="ignore"):
        origin_s = np.fmin.reduce(times_s, axis=1)
        times_s -= origin_s[:, None]
    # Under a distant origin, floats have lost the digits that matter: subtract those rows in decimal.
    for event in np.flatnonzero(np.abs(origin_s) / 1e4 > np.fmax.reduce(times_s, axis=1)).tolist():
        heard = layout.numbers.exact(event)
        if len(heard) > 1 and all(map(_is_abridged, heard.values())):
            raise InputError(
                f"{sheet.where_row(layout.first_rows[event])}: times such as {heard[min(heard)]} have "
                "lost their last digits, as a spreadsheet does to long numbers; use the original file."
            )
        exact = {place: value * layout.scales[place] for place, value in heard.items()}
        origin = min(exact.values())
        for place, value in exact.items():
            times_s[event, place] = float(value - origin)
    _check_spreads(sheet, layout, times_s, origin_s, speed_m_s)
    return np.asarray(times_s)


def _is_abridged(value: Decimal) -> bool:
    """Whether a long count is written like 1.69999E+18."""
    return value.adjusted() >= 11 and len(value.as_tuple().digits) <= min(15, value.adjusted())


def _check_spreads(sheet: Sheet, layout: Layout, times_s: Floats, origin_s: Floats, speed_m_s: float) -> None:
    """Equal times would give a sure source at the array's centre. Rows with that fault become unheard."""
    heard = np.count_nonzero(~np.isnan(times_s), axis=1)
    events = np.flatnonzero(heard > 1)
    if not len(events):
        return
    spreads_s = np.fmax.reduce(times_s, axis=1)[events]
    usual_s = float(np.sort(spreads_s)[len(events) // 2])
    usual_m = usual_s * speed_m_s
    equal = events[spreads_s == 0]
    step_s = _finest_step_s(layout, equal)
    # Times that passed through a float may be printed with more digits than they have.
    rounded = len(equal) > 1 and np.spacing(np.abs(origin_s[equal]).max()) > _FINE_STEP_M / speed_m_s
    lost = len(equal) > 0 and (step_s * speed_m_s > _FINE_STEP_M or rounded)
    if 0 < usual_m < _NO_SPREAD_M or (lost and 2 * len(equal) >= len(events)):
        raise InputError(
            f"{sheet.path}: an event's times are the same on every channel, so they have lost their digits or "
            f"have the wrong unit; {_CURE}."
        )
    if lost and len(blank := equal[heard[equal] > 2]):
        times_s[blank] = np.nan
        warn(
            f"{sheet.where_row(layout.first_rows[blank[0]])}: skipped {len(blank)} event(s) from here on, whose "
            f"times are all the same and have lost their digits; {_CURE}."
        )
    if usual_m < _SMALL_SPREAD_M:
        warn(
            f"{sheet.path}: an event's times differ by only {usual_s * 1e9:.2g} ns. Unless the source is equally "
            f"far from all antennas, they have lost their digits or have the wrong unit; {_CURE}."
        )
    elif usual_m > _LARGE_SPREAD_M:
        warn(
            f"{sheet.path}: an event's times differ by {usual_s * 1e6:.3g} µs, in which a wave goes "
            f"{usual_m / 1000:.3g} km. They may have lost their digits or have the wrong unit; {_CURE}."
        )
    elif (step_s := _finest_step_s(layout, events)) * speed_m_s > _COARSE_STEP_M:
        warn(
            f"{sheet.path}: the times go in steps of {step_s * 1e9:g} ns, and have lost their digits; {_CURE}."
        )


def _finest_step_s(layout: Layout, events: Array) -> float:
    """What the last written digit is worth, at best, in a sample of these events."""
    steps = [
        abs(layout.scales[place]).scaleb(int(value.as_tuple().exponent))
        for event in events[:: len(events) // _SAMPLE_ROWS + 1].tolist()
        for place, value in layout.numbers.exact(event).items()
    ]
    return float(min(steps, default=0))
