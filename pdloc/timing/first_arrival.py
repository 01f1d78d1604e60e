"""Time a pulse by correlating only its first arrival.

The pulse's start in a reference channel is the template. A window weights it down as its energy builds up,
since by then echoes have come in: a strong pulse is timed on its first cycle or two, a weak one on all of it.
A lag scores by how much of the channel's energy *up to there* the template explains, so that a match on a
later cycle or an echo, which leaves an unexplained start, loses. Where that is not decisive, each channel is
matched again with the sum of all the others. The last step is a least-squares fit between the samples, on a
window that is extended for as long as the channels go on agreeing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from pdloc.arrays import Bools, Floats, Ints
from pdloc.timing.conditioning import Conditioned, condition
from pdloc.timing.dsp import advanced, cosine_peak, cut, inner, pick, smooth
from pdloc.timing.onsets import CERTAIN, ONSET_SHARE, Anchor, find_anchor, noise_ceiling, pick_onsets
from pdloc.timing.records import ALTERNATIVES, Arrivals, Records

# The template's extent before and after the onset, in periods of the band's lowest frequency.
_LEAD, _TAIL = 1.0, 3.8
# The window closes at this energy over the noise's, or this many mid-band periods at full height if more.
_ENOUGH_ENERGY, _ENOUGH_PERIODS = 300.0, 0.22
# A match is scored as if this share of the energy expected, and this much noise, were always left unexplained;
# else a quiet stretch that happened to have the template's shape would score as well as the pulse.
_SCORE_FLOOR, _NOISE_FLOOR = 0.01, 30.0
# What is left of a first arrival after the fit has about this many independent values.
_MISMATCH_FREEDOM = 4.0
_INVERTED_PENALTY = 0.7
_DECISIVE = 25.0
_FAINTLY_HEARD, _HEARD = 3.0, 4.5
# A match is not of the first arrival if it scores less than this, or has less than this share of its gain.
_LEAST_SCORE, _LEAST_GAIN = 0.25, 0.1
# Another match stays in question only with this share of the best one's score.
_RIVAL_SCORE = 0.3
# Beyond this peak over the noise, a channel's errors come from echoes, so it counts no more than the others.
_TRUSTED_PEAK = 15.0


@dataclass(frozen=True)
class _Scales:
    """Lengths in samples."""

    lead: int
    length: int
    period: float
    oversampling: float


@dataclass(frozen=True)
class _Matches:
    """(events, channels, 1 + ALTERNATIVES) places where the template fits, best first."""

    start: Floats  # sample of the channel at which the template begins
    gain: Floats
    cost: Floats  # χ² over the best's
    significance: Floats  # (events, channels) the best match over what noise gives
    unlike: Bools  # (events, channels) plainly a pulse, but not one that the template explains


def time_first_arrival(records: Records) -> Arrivals:
    clean = condition(records.waveforms, records.sample_rate_hz, records.band)
    anchor = find_anchor(records, clean)
    slowest = clean.rate_hz / records.band.low_hz
    length = int(fft.next_fast_len(round((_LEAD + _TAIL) * slowest), real=True))
    scales = _Scales(
        round(_LEAD * slowest), length, clean.rate_hz / records.band.middle_hz, clean.oversampling
    )

    events = np.arange(len(anchor.found))
    search = _Search(clean, anchor, scales, int(np.ceil(records.lag_limit_s.max() * clean.rate_hz)) + 2)
    first = np.rint(anchor.onset[events, anchor.reference]).astype(int) - scales.lead
    template = cut(clean.signals[events, anchor.reference], first, length)
    matches = search.match(events, template[:, None], template, np.ones(len(events), np.float32))

    doubtful = np.flatnonzero(
        anchor.found & ((matches.cost[..., 1] < _DECISIVE) | (matches.significance < _HEARD)).any(axis=1)
    )
    if len(doubtful):
        aligned = _aligned(clean.signals[doubtful], matches.start[doubtful, :, 0], length)[0]
        stack = _Stack(aligned, matches.gain[doubtful, :, 0], matches.significance[doubtful] > _HEARD)
        again = search.match(doubtful, stack.others(aligned), stack.pulse, stack.noise)
        for name, values in vars(matches).items():
            values[doubtful] = getattr(again, name)

    sure = (matches.significance > _HEARD) & ~matches.unlike
    found = anchor.found & ((sure.sum(axis=1) > 2) | (search.peaks.max(axis=1) > CERTAIN))
    heard = (matches.significance > _FAINTLY_HEARD) & ~matches.unlike & found[:, None]
    shift, sigma = _refine(clean.signals, matches, heard, scales)
    time_s = records.start_s + (matches.start[..., 0] + shift + scales.lead) / clean.rate_hz
    arrivals = Arrivals(
        time_s=np.where(heard, time_s, np.nan),
        sigma_s=sigma / clean.rate_hz,
        slip_s=(matches.start[..., 1:] - matches.start[..., :1]) / clean.rate_hz,
        slip_cost=np.where(heard[..., None], matches.cost[..., 1:], np.inf),
        faint=heard & ~sure,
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
    gap_s = np.ma.median(np.ma.masked_array(np.nan_to_num(gaps_s), ~alike), axis=1).filled(0)[:, None]
    sigma_s = np.hypot(2 * onsets.sigma_s, 0.25 / records.band.middle_hz)
    arrivals.time_s[events] = np.where(unlike[events], onsets.time_s + gap_s, arrivals.time_s[events])
    arrivals.sigma_s[events] = np.where(unlike[events], sigma_s, arrivals.sigma_s[events])


def _windows(pulse: Floats, noise: Floats, scales: _Scales) -> tuple[Floats, Floats]:
    """(events, samples) weights: where the pulse stands above its noise, and how early in it each sample is."""
    power = pulse * pulse
    presence = np.maximum(1 - 2 * noise[:, None] / (smooth(power, scales.period) + 1e-9), 0)
    presence = smooth(presence, scales.period / 2)
    edge = np.minimum(np.arange(scales.length, 0, -1) / scales.period, 1).astype(np.float32)
    enough = np.maximum(
        _ENOUGH_ENERGY * scales.oversampling, _ENOUGH_PERIODS * scales.period * power.max(axis=1) / 2
    )
    spent = smooth(np.cumsum(power * presence, axis=1), scales.period / 2) / enough[:, None]
    return presence * edge, 1 / (1 + np.square(spent * spent))


class _Search:
    """The stretch of each channel in which the pulse can start."""

    def __init__(self, clean: Conditioned, anchor: Anchor, scales: _Scales, reach: int) -> None:
        self._scales = scales
        samples = clean.signals.shape[-1]
        self._lags = min(2 * reach + 1, samples)
        self._size = int(fft.next_fast_len(self._lags + scales.length, real=True))
        self._first: Ints = (
            np.clip(np.rint(anchor.onset).astype(int) - reach, 0, samples - self._lags) - scales.lead
        )
        stretch = cut(clean.signals, self._first, self._size)
        self._spectra = fft.rfft(stretch)
        power = np.square(stretch, out=stretch)
        self._power_spectra = fft.rfft(power)
        self.peaks = np.sqrt(power.max(axis=-1))
        # Anything loud before the template's own lead means that the pulse began earlier.
        loud = np.maximum(noise_ceiling(self._size), (ONSET_SHARE * self.peaks) ** 2)[..., None]
        self._earlier = 2 * np.cumsum(np.maximum(power[..., : self._lags] - loud, 0), axis=-1)
        centre = (anchor.onset - self._first - scales.lead).astype(np.float32)[..., None]
        # The reference's own onset is known only roughly, as the stack's may differ from it.
        reach_each = np.maximum(anchor.reach, 2).astype(np.float32)[..., None]
        self._allowed = abs(np.arange(1, self._lags - 1, dtype=np.float32) - centre) <= reach_each

    def match(self, events: Ints, templates: Floats, pulse: Floats, noise: Floats) -> _Matches:
        """Match each channel with its template. `pulse` and its `noise` power shape the window."""
        scales = self._scales
        rows = slice(None) if len(events) == len(self.peaks) else events
        presence, earliness = _windows(pulse, noise, scales)
        # Before the pulse, silence is part of the template; after it, whatever follows is not held against it.
        window = earliness * np.maximum.accumulate(presence[:, ::-1], axis=1)[:, ::-1]
        shaped = templates * presence[:, None]
        weighted = shaped * window[:, None]
        energy = inner(weighted, shaped) + 1e-12

        def correlate(spectra: Floats, kernels: Floats) -> Floats:
            product = spectra[rows] * fft.rfft(kernels, self._size).conj()
            return np.asarray(fft.irfft(product, self._size, overwrite_x=True)[..., : self._lags])

        match = correlate(self._spectra, weighted)
        seen = correlate(self._power_spectra, window[:, None]) - window.sum(axis=1)[:, None, None]
        seen += self._earlier[rows]
        expected = energy * (self.peaks[rows] / (abs(pulse).max(axis=1, keepdims=True) + 1e-9)) ** 2
        floor = _SCORE_FLOOR * expected + _NOISE_FLOOR * scales.oversampling

        # Candidates are the peaks and troughs of the match; a trough is an antenna connected the other way up.
        size = abs(match)
        top = size[..., 1:-1]
        rough = top * top / (np.maximum(seen[..., 1:-1], 0) + floor[..., None])
        rough *= (top >= size[..., :-2]) & (top > size[..., 2:]) & self._allowed[rows]
        rough *= np.where(match[..., 1:-1] < 0, np.float32(1 - _INVERTED_PENALTY), np.float32(1))
        lags, real = _highest(rough, ALTERNATIVES + 3)

        def near(values: Floats) -> Floats:
            around = (lags[..., None] + np.arange(3)).reshape(*lags.shape[:2], -1)
            return np.moveaxis(np.take_along_axis(values, around, axis=-1).reshape(*lags.shape, 3), -1, 0)

        three = near(match)
        sign = np.sign(three[1])
        offset, height, _ = cosine_peak(*(three * sign))
        before, at, after = near(seen)
        explained = height**2 / energy[..., None]
        present = np.maximum(
            at + offset * (after - before) / 2 + offset**2 * (after + before - 2 * at) / 2, 0
        )
        total = present + floor[..., None]
        score = explained / np.maximum(total, explained) * np.where(sign < 0, 1 - _INVERTED_PENALTY, 1) * real
        plain = self.peaks[rows] > CERTAIN
        score *= ~plain[..., None] | (explained > _LEAST_GAIN**2 * expected[..., None])
        order = np.argsort(-score, axis=-1, kind="stable")[..., : ALTERNATIVES + 1]

        def ranked(values: Floats) -> Floats:
            return np.take_along_axis(values, order, axis=-1)

        score, height = ranked(score), ranked(height)
        mismatch = np.maximum(ranked(present - explained)[..., :1], 0)
        cost = (
            (score[..., :1] - score)
            * ranked(total)[..., :1]
            / (scales.oversampling + mismatch / _MISMATCH_FREEDOM)
        )
        significance = height[..., 0] / np.sqrt(scales.oversampling * inner(weighted, weighted) + 1e-12)
        start = self._first[rows][..., None] + ranked(lags + 1 + offset)
        cost = np.where(score > _RIVAL_SCORE * score[..., :1], cost, np.inf)
        # Rivals are expected a cycle or two away. One in another part of the record means that nothing fits.
        scattered = ((abs(start - start[..., :1]) > scales.length) & (cost < _DECISIVE / 2)).any(axis=-1)
        return _Matches(
            start=start,
            gain=ranked(sign) * height / energy[..., None],
            cost=cost,
            significance=significance * (score[..., 0] > 0),
            unlike=plain & ((score[..., 0] < _LEAST_SCORE) | (scattered & (self.peaks[rows] > 2 * CERTAIN))),
        )


def _highest(values: Floats, count: int) -> tuple[Ints, Bools]:
    """Where each row's highest values are, and which of those are above 0. `values` is used up."""
    places, real = [], []
    for _ in range(count):
        places.append(values.argmax(axis=-1))
        real.append(pick(values, places[-1]) > 0)
        np.put_along_axis(values, places[-1][..., None], 0, axis=-1)
    return np.stack(places, axis=-1), np.stack(real, axis=-1)


def _aligned(signals: Floats, starts: Floats, length: int) -> tuple[Floats, Floats]:
    """`length` samples of each channel from a fractional start, and their spectra."""
    whole = np.rint(starts).astype(int)
    spectra = advanced(fft.rfft(cut(signals, whole, length)), starts - whole, length)
    return fft.irfft(spectra, length), spectra


class _Stack:
    """The weighted mean of aligned channels, at the scale of the loudest."""

    def __init__(self, aligned: Floats, gains: Floats, heard: Bools) -> None:
        gains = np.where(heard, gains, 0)
        self.gains = (gains / (abs(gains).max(axis=1, keepdims=True) + 1e-20)).astype(np.float32)
        peaks = abs(aligned).max(axis=-1)
        self._weights = self.gains / (1 + (peaks / _TRUSTED_PEAK) ** 2)
        self.shares = self._weights * self.gains
        total = self.shares.sum(axis=1, keepdims=True) + 1e-20
        self._weights /= total
        self.shares /= total
        self.pulse = self.mean(aligned)
        self.noise = inner(self._weights, self._weights)

    def mean(self, aligned: Floats) -> Floats:
        return np.asarray(np.einsum("ec,ecn->en", self._weights, aligned))

    def others(self, aligned: Floats) -> Floats:
        """For each channel, the mean without it: its own noise would always vote for its present lag."""
        rest = 1 - self.shares[..., None]
        without = (self.pulse[:, None] - self._weights[..., None] * aligned) / np.maximum(rest, 1e-3)
        return np.where(rest > 0.01, without, self.pulse[:, None])


def _refine(signals: Floats, matches: _Matches, heard: Bools, scales: _Scales) -> tuple[Floats, Floats]:
    """(events, channels) corrections to the matches' starts, and their errors, in samples."""
    aligned, spectra = _aligned(signals, matches.start[..., 0], scales.length)
    stack = _Stack(aligned, matches.gain[..., 0], heard)
    pulse = stack.pulse
    derivative = (2j * np.pi * fft.rfftfreq(scales.length)).astype(np.complex64)
    slope = fft.irfft(stack.mean(spectra) * derivative, scales.length)
    presence, earliness = _windows(pulse, stack.noise, scales)

    def fit(window: Floats) -> tuple[Floats, Floats, Floats]:
        """Each channel as gain × (pulse − shift × slope): the gains, the shifts, and what is left."""
        basis = np.stack([pulse, slope], axis=1)
        weighted = basis * window[:, None]
        normal = weighted @ basis.swapaxes(1, 2) + 1e-9 * np.eye(2, dtype=np.float32)
        factors = np.linalg.solve(normal, weighted @ aligned.swapaxes(1, 2)).swapaxes(1, 2)
        gains = np.where(abs(factors[..., 0]) > 1e-6, factors[..., 0], 1e-6)
        return gains, -factors[..., 1] / gains, aligned - factors @ basis

    residual = fit(presence * earliness)[2]
    disagreement = np.einsum("ecn,ecn,ec->en", residual, residual, heard.astype(np.float32))
    disagreement = (
        smooth(disagreement, scales.period) / np.maximum(heard.sum(axis=1, dtype=np.float32) - 1, 1)[:, None]
    )
    agreement = 1 / np.maximum.accumulate(np.maximum(disagreement * presence / 2, 1), axis=1) ** 2
    window = presence * np.maximum(earliness, agreement)
    gains, shifts, residual = fit(window)

    sharpness = inner(window * slope, slope)[:, None] + 1e-9
    from_noise = scales.oversampling * inner(window * slope, window * slope)[:, None] / sharpness
    # An echo's part that looks like a delay cannot be seen, but is about as large as its other parts.
    mismatch = np.maximum(
        np.einsum("ecn,ecn,en->ec", residual, residual, window) - window.sum(axis=1)[:, None], 0
    )
    variance = (from_noise + mismatch / _MISMATCH_FREEDOM / np.maximum(1 - stack.shares, 0.3)) / (
        gains**2 * sharpness
    )
    # A linear fit holds only within a fraction of a cycle.
    limit = 0.7 * np.sqrt(inner(window * pulse, pulse)[:, None] / sharpness)
    return np.clip(shifts, -limit, limit), np.sqrt(np.clip(variance, 1e-6, scales.length**2))
