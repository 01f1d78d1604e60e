"""Time a pulse by cross-correlating whole records, plainly or with the phase transform (GCC-PHAT)."""

import numpy as np
from scipy import fft

from pdloc.arrays import Bools, Floats, Ints
from pdloc.timing.conditioning import band_pass, centred, working_length
from pdloc.timing.dsp import block_power, cosine_peak, fade_ends, fast_length, inner, pick
from pdloc.timing.records import Arrivals, Records

_BLOCK = 32
# The loudest block of a channel over its usual one, and a correlation peak over the rest, that mean a pulse.
_BURST, _STANDS_OUT = 12.0, 4.5
# The FFTs are quickest on this many samples at a time, which stay in the processor's cache.
_CACHED_SAMPLES = 1 << 17


def time_by_xcorr(records: Records) -> Arrivals:
    return _correlate(records, phase_only=False)


def time_by_phat(records: Records) -> Arrivals:
    return _correlate(records, phase_only=True)


def _correlate(records: Records, *, phase_only: bool) -> Arrivals:
    count, channels, samples = records.waveforms.shape
    later, earlier = np.tril_indices(channels, -1)
    skew_s = records.start_s[:, later] - records.start_s[:, earlier]
    limit_s = records.lag_limit_s[later, earlier]
    # Padding by the longest lag keeps the circular correlation from wrapping round.
    longest = min(samples, int((abs(skew_s) + limit_s).max(initial=0) * records.sample_rate_hz) + 2)
    length = fast_length(samples + longest)
    resampled = working_length(length, records.sample_rate_hz, records.band)
    rate_hz = records.sample_rate_hz * resampled / length
    reach = min(longest * resampled // length + 1, resampled // 2)
    gain = abs(band_pass(length, records.sample_rate_hz, records.band))
    lowest = np.clip(np.ceil((-limit_s - skew_s) * rate_hz), 1 - reach, reach - 2).astype(int) + reach
    highest = np.clip(np.floor((limit_s - skew_s) * rate_hz), 1 - reach, reach - 2).astype(int) + reach

    step = max(1, _CACHED_SAMPLES // (channels * samples))
    parts = [
        _peaks(
            records.waveforms[rows], gain, (length, resampled, reach), lowest[rows], highest[rows], phase_only
        )
        for rows in (slice(start, start + step) for start in range(0, count, step))
    ]
    lag, three, spread, power = (np.concatenate(column) for column in zip(*parts, strict=True))
    offset, _, omega = cosine_peak(*np.moveaxis(three, -1, 0))

    def square(values: Floats) -> Floats:
        matrix = np.zeros((count, channels, channels))
        matrix[:, later, earlier] = values
        return matrix

    noise = np.sort(power, axis=-1)[..., power.shape[-1] // 3] * 1.15
    stands_out = square(three[..., 1] > _STANDS_OUT * spread)
    support = (stands_out + stands_out.swapaxes(1, 2)).sum(axis=-1)
    heard = (power.max(axis=-1) > _BURST * noise) | (support >= 2)
    lags_s = square((lag - reach + offset) / rate_hz + skew_s)
    period_s = 2 * np.pi / np.median(omega, axis=1) / rate_hz
    time_s, scatter_s = _reconcile(lags_s - lags_s.swapaxes(1, 2), heard, period_s)

    energy = np.maximum(power.sum(axis=-1) - noise * power.shape[-1], noise) * _BLOCK
    # The second term is the product of two channels' noise, summed over the whole record.
    inverse_snr = noise / (energy + 1e-30)
    from_noise = np.sqrt(inverse_snr + samples * inverse_snr**2 / 2) * period_s[:, None] / (2 * np.pi)
    # Correlation gives only differences: place them at the loudest moment of the loudest channel.
    loudest = np.where(heard, -inverse_snr, -np.inf).argmax(axis=1)
    moment_s = pick(records.start_s + power.argmax(axis=-1) * _BLOCK / records.sample_rate_hz, loudest)
    time_s += (moment_s - pick(time_s, loudest))[:, None]
    sigma_s = np.hypot(np.hypot(from_noise, scatter_s), 1e-3 * period_s[:, None])
    return Arrivals.certain(np.where(heard, time_s, np.nan), sigma_s)


def _peaks(
    waveforms: Floats,
    gain: Floats,
    sizes: tuple[int, int, int],
    lowest: Ints,
    highest: Ints,
    phase_only: bool,
) -> tuple[Ints, Floats, Floats, Floats]:
    """Each pair's best lag, the three samples there and the correlation's RMS; and each channel's block powers."""
    length, resampled, reach = sizes
    signals = centred(waveforms)[0]
    count, channels, samples = signals.shape
    fade_ends(signals, samples)
    bins = min(len(gain), resampled // 2 + 1)
    spectra = fft.rfft(signals, length)[..., :bins]
    spectra *= gain[:bins] ** 2 / (abs(spectra) + 1e-12) if phase_only else gain[:bins]
    conjugates = spectra.conj()
    cross = np.empty((count, channels * (channels - 1) // 2, bins), np.complex64)
    for channel in range(1, channels):
        pairs = slice(channel * (channel - 1) // 2, channel * (channel + 1) // 2)
        np.multiply(spectra[:, channel, None], conjugates[:, :channel], out=cross[:, pairs])
    whole = fft.irfft(cross, resampled, overwrite_x=True)
    near = np.concatenate([whole[..., -reach:], whole[..., :reach]], axis=-1)
    lags = np.arange(2 * reach, dtype=np.int32)
    allowed = (lags >= lowest[..., None].astype(np.int32)) & (lags <= highest[..., None].astype(np.int32))
    lag = np.clip(np.where(allowed, near, -np.inf).argmax(axis=-1), 1, 2 * reach - 2)
    three = np.take_along_axis(near, lag[..., None] + np.arange(-1, 2), axis=-1)
    return lag, three, np.sqrt(inner(whole, whole) / resampled), block_power(signals, _BLOCK)


def _reconcile(lags_s: Floats, heard: Bools, period_s: Floats) -> tuple[Floats, Floats]:
    """Arrival times that best explain (events, i, j) lags t_i − t_j, and how far each one's pairs disagree.

    Least squares over all pairs would spread one pair's cycle slip over every channel. So the reference whose
    lags most pairs agree with is taken first, and only those pairs are fitted.
    """
    pairs = heard[:, :, None] & heard[:, None]
    by_reference = lags_s.swapaxes(1, 2)
    errors_s = lags_s[:, None] - (by_reference[..., None] - by_reference[:, :, None])
    agree = (abs(errors_s) < period_s[:, None, None, None] / 4) & pairs[:, None]
    best = np.where(heard, agree.sum(axis=(2, 3)), -1).argmax(axis=1)
    weights = agree[np.arange(len(best)), best].astype(float)
    degrees = weights.sum(axis=-1)
    laplacian = (degrees[..., None] + 1e-9) * np.eye(heard.shape[1]) - weights
    time_s = np.linalg.solve(laplacian, (weights * lags_s).sum(axis=-1, keepdims=True))[..., 0]
    misses = np.minimum(abs(lags_s - (time_s[..., None] - time_s[:, None])), period_s[:, None, None]) ** 2
    return time_s, np.sqrt((misses * pairs).sum(axis=-1) / np.maximum(pairs.sum(axis=-1) - 1, 1) / 2)
