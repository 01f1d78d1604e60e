"""Time a pulse by correlating only its first arrival.

The pulse's start in a reference channel is the template. A window weights it down as its energy builds up,
since by then echoes have come in: a strong pulse is timed on its first cycle or two, a weak one on all of it.
Where the match is not decisive, each channel is matched again with the sum of all the others. The final fit
extends the window for as long as the channels go on agreeing.
"""

from dataclasses import replace

import numpy as np

from pdloc.arrays import Bools
from pdloc.timing.conditioning import Conditioned, condition
from pdloc.timing.dsp import cut, fast_length
from pdloc.timing.matching import DECISIVE, Search
from pdloc.timing.onsets import CERTAIN, Anchor, find_anchor, pick_onsets
from pdloc.timing.records import Arrivals, Records
from pdloc.timing.refining import refine
from pdloc.timing.template import Scales, Stack, align

# The template's extent before and after the onset, in periods of the band's lowest frequency.
_LEAD, _TAIL = 1.0, 3.8
# A match over what noise gives: enough if the geometry agrees, and enough alone.
_FAINTLY_HEARD, _HEARD = 3.0, 4.5


def time_first_arrival(records: Records) -> Arrivals:
    clean = condition(records.waveforms, records.sample_rate_hz, records.band)
    anchor = find_anchor(records, clean)
    slowest = clean.rate_hz / records.band.low_hz
    length = fast_length(round((_LEAD + _TAIL) * slowest))
    scales = Scales(
        round(_LEAD * slowest), length, clean.rate_hz / records.band.middle_hz, clean.oversampling
    )

    events = np.arange(len(anchor.found))
    search = Search(clean, anchor, scales, int(np.ceil(records.lag_limit_s.max() * clean.rate_hz)) + 2)
    first = np.rint(anchor.onset[events, anchor.reference]).astype(int) - scales.lead
    template = cut(clean.signals[events, anchor.reference], first, length)
    matches = search.match(events, template[:, None], template, np.ones(len(events), np.float32))

    doubtful = np.flatnonzero(
        anchor.found & ((matches.cost[..., 1] < DECISIVE) | (matches.significance < _HEARD)).any(axis=1)
    )
    if len(doubtful):
        aligned = align(clean.signals[doubtful], matches.start[doubtful, :, 0], length)[0]
        stack = Stack(aligned, matches.gain[doubtful, :, 0], matches.significance[doubtful] > _HEARD)
        again = search.match(doubtful, stack.others(aligned), stack.pulse, stack.noise)
        for name, values in vars(matches).items():
            values[doubtful] = getattr(again, name)

    sure = (matches.significance > _HEARD) & ~matches.unlike
    most = sure.sum(axis=1) > np.maximum(2, (search.peaks > 0).sum(axis=1) / 2)
    found = anchor.found & ((most & ~clean.unsteady) | (search.peaks.max(axis=1) > CERTAIN))
    heard = (matches.significance > _FAINTLY_HEARD) & ~matches.unlike & found[:, None]
    shift, sigma, edge = refine(clean.signals, matches, heard, scales)
    time_s = records.start_s + (matches.start[..., 0] + shift + scales.lead) / clean.rate_hz
    arrivals = Arrivals(
        time_s=np.where(heard, time_s, np.nan),
        sigma_s=sigma / clean.rate_hz,
        slip_s=(matches.start[..., 1:] - matches.start[..., :1]) / clean.rate_hz,
        slip_cost=np.where(heard[..., None], matches.cost[..., 1:], np.inf),
        faint=heard & ~sure,
        edge_s=np.where(heard, edge / clean.rate_hz, np.nan),
    )
    _fall_back_on_onsets(arrivals, matches.unlike & found[:, None], records, clean, anchor)
    return arrivals


def _fall_back_on_onsets(
    arrivals: Arrivals, unlike: Bools, records: Records, clean: Conditioned, anchor: Anchor
) -> None:
    """Time, by its own onset, a channel whose pulse is too distorted to correlate with the others."""
    events = np.flatnonzero(unlike.any(axis=1))
    if not len(events):
        return
    onsets = pick_onsets(
        records.take(events), replace(clean, signals=clean.signals[events]), anchor.take(events)
    )
    # The channels timed both ways show how far an onset lies from the template's mark.
    gaps_s = arrivals.time_s[events] - onsets.time_s
    alike = abs(gaps_s) < _LEAD / records.band.low_hz
    gap_s = np.nanmedian(np.where(alike, gaps_s, np.where(alike.any(axis=1), np.nan, 0)[:, None]), axis=1)[
        :, None
    ]
    sigma_s = np.hypot(2 * onsets.sigma_s, 0.25 / records.band.middle_hz)
    arrivals.time_s[events] = np.where(unlike[events], onsets.time_s + gap_s, arrivals.time_s[events])
    arrivals.sigma_s[events] = np.where(unlike[events], sigma_s, arrivals.sigma_s[events])
