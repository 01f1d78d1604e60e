"""Pool the timing of one source's events."""

import numpy as np

from pdloc.arrays import Floats
from pdloc.timing.measuring import Measurements

_FEWEST_FOR_EDGE = 8


def pool(events: Measurements, shared_share: float) -> tuple[Floats, Floats]:
    """The (antennas,) arrival times and their errors, NaN for a channel that seldom heard the source.

    At least `shared_share` of each event's error is taken to be common to them all.
    """
    time_s, sigma_s = _mean_timing(
        events.time_s, np.where(np.isnan(events.time_s), np.nan, events.sigma_s), shared_share
    )
    usable = np.isfinite(events.edge_s).sum(axis=0) >= _FEWEST_FOR_EDGE
    if usable.sum() >= 2:
        shift_s, error_s = _edge_shift(events.edge_s[:, usable])
        time_s[usable] += shift_s
        # An echo that shows in the shift may be in the edge too.
        sigma_s[usable] = np.sqrt(sigma_s[usable] ** 2 + error_s**2 + (shift_s / 2) ** 2)
    return time_s, sigma_s


def _edge_shift(edge_s: Floats) -> tuple[Floats, Floats]:
    """How far the leading edges move the times, and its error; both shrunk as far as it is only noise."""
    edge_s = edge_s - _row_medians(edge_s)
    shift_s = np.nanmedian(edge_s, axis=0)
    error_s = 1.25 * np.nanstd(edge_s, axis=0) / np.sqrt(np.isfinite(edge_s).sum(axis=0))
    trust = max(0.0, 1 - 2 * float(np.sum(error_s**2) / (np.sum(shift_s**2) + 1e-300)))
    return trust * shift_s, trust * error_s


def _mean_timing(time_s: Floats, sigma_s: Floats, shared_share: float) -> tuple[Floats, Floats]:
    """The group's mean times and their errors.

    Scatter averages away. The part of the stated error that does not show as scatter is the same in every
    event, as an echo's is, and stays; so does at least `shared_share` of it.
    """
    heard = np.isfinite(time_s)
    often = heard.sum(axis=0) >= 0.4 * heard.sum(axis=0).max()
    centre = _median_timing(np.where(often, time_s, np.nan))
    usable = np.isfinite(centre)
    rows = heard[:, usable].any(axis=1)
    times, sigmas, centre = time_s[rows][:, usable], sigma_s[rows][:, usable], centre[usable]
    gaps = times - centre - _row_medians(times - centre)
    stated = np.nanmedian(sigmas, axis=0)
    inlier = abs(gaps) <= 5 * np.maximum(1.5 * np.nanmedian(abs(gaps), axis=0), sigmas)
    weights = np.where(inlier, np.maximum(sigmas, stated) ** -2.0, 0)
    gaps = np.where(inlier, gaps, 0)
    for _ in range(3):
        shift = (weights * gaps).sum(axis=0) / weights.sum(axis=0)
        centre, gaps = centre + shift, gaps - shift
        gaps -= ((weights * gaps).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300))[:, None]

    counts = inlier.sum(axis=0)
    # Fitting each event's own offset hides one channel's worth of the scatter.
    scatter = (
        (inlier * gaps**2).sum(axis=0) / np.maximum(counts - 1, 1) * usable.sum() / max(usable.sum() - 1, 1)
    )
    shared = np.maximum(stated**2 - scatter * (1 + 3 * np.sqrt(2 / counts)), (shared_share * stated) ** 2)
    shared += _elongation(gaps * inlier / stated) * np.median(stated) ** 2
    pooled = np.full((2, time_s.shape[1]), np.nan)
    pooled[:, usable] = centre, np.sqrt(shared + np.maximum(scatter, stated**2 - shared) / counts)
    return pooled[0], pooled[1]


def _median_timing(time_s: Floats) -> Floats:
    """(antennas,) median times, with each event shifted onto them.

    They spread from the fullest event through the channels that events share; one never reached stays NaN.
    """
    centre = time_s[np.isfinite(time_s).sum(axis=1).argmax()]
    for _ in range(3):
        centre = _row_medians((time_s - _row_medians(time_s - centre)).T)[:, 0]
    return np.asarray(centre)


def _elongation(gaps: Floats) -> float:
    """How far the variance along the group's longest axis exceeds what chance gives a round one.

    Two sources too close to be parted stretch their group, and its mean is then neither's timing.
    """
    count, antennas = gaps.shape
    if count < 2 * antennas or antennas < 3:
        return 0.0
    variances = np.linalg.eigvalsh(gaps.T @ gaps / count)[1:]
    by_chance = (1 + np.sqrt(antennas / count) + 1.5 / np.sqrt(count)) ** 2
    return max(0.0, float(variances[-1] - by_chance * max(1.0, variances[:-1].mean())))


def _row_medians(values: Floats) -> Floats:
    """(rows, 1) medians that skip NaN; NumPy's own is slow on many short rows."""
    ordered, counts = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    return np.asarray(
        (np.take_along_axis(ordered, (counts - 1) // 2, 1) + np.take_along_axis(ordered, counts // 2, 1)) / 2
    )
