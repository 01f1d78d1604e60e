"""Settle, by the geometry, which cycle of a ringing pulse each channel was timed on, and which faint ones are real."""

import itertools

import numpy as np

from pdloc.arrays import Floats, Ints
from pdloc.site import Site
from pdloc.solvers.problem import Geometry, Problem
from pdloc.solvers.screening import REJECT, WIDEN, chance
from pdloc.solvers.search import rough_misfit
from pdloc.timing.records import ALTERNATIVES, Arrivals

# A slip whose match is worse by this χ² is not in question. The cheapest few are tried in every combination.
_IN_QUESTION = 14.0
_TRIED = 6
# The misfit counts as Student's t, so that an error in the site file cannot outvote clear waveforms.
_TAIL_FREEDOM = 5.0


def settle(arrivals: Arrivals, site: Site | None) -> tuple[Floats, Floats]:
    """The likeliest times, and their errors widened by the doubt that remains.

    With no site, the waveforms alone decide.
    """
    time_s, sigma_s = _settle_slips(arrivals, site)
    unproven = arrivals.faint.copy()
    events = np.flatnonzero(unproven.any(axis=1))
    if site is not None and len(events):
        costs, freedom = _misfit(time_s[events], arrivals.sigma_s[events], site)
        agreed = events[(freedom > 0) & (chance(costs, freedom) > WIDEN)]
        unproven[agreed] &= sigma_s[agreed] > 2 * arrivals.sigma_s[agreed]
    return np.where(unproven, np.nan, time_s), sigma_s


def _settle_slips(arrivals: Arrivals, site: Site | None) -> tuple[Floats, Floats]:
    time_s, sigma_s = arrivals.time_s.copy(), arrivals.sigma_s.copy()
    count, antennas = time_s.shape
    costs = arrivals.slip_cost.reshape(count, antennas * ALTERNATIVES)
    events = np.flatnonzero(costs.min(axis=1) < _IN_QUESTION)
    if not len(events):
        return time_s, sigma_s

    cheapest = np.argsort(costs[events], axis=1, kind="stable")[:, :_TRIED]
    slip_costs = np.take_along_axis(costs[events], cheapest, axis=1)
    slips_s = np.take_along_axis(arrivals.slip_s[events].reshape(len(events), -1), cheapest, axis=1)
    channel_of = (cheapest // ALTERNATIVES)[..., None] == np.arange(antennas)
    choices = np.array(list(itertools.product((0.0, 1.0), repeat=cheapest.shape[1])))
    shifts_s = choices @ (channel_of * slips_s[..., None])
    scores = np.minimum(slip_costs, 1e3) @ choices.T
    scores[((choices @ channel_of).max(axis=-1) > 1) | (scores >= 1.5 * _IN_QUESTION)] = np.inf

    if site is not None:
        rows, columns = np.nonzero(np.isfinite(scores))
        misfit, freedom = _misfit(time_s[events[rows]] + shifts_s[rows, columns], sigma_s[events[rows]], site)
        # Where no choice fits, the fault lies elsewhere, and the geometry would only bend good channels to it.
        credible = (
            np.bincount(rows, (chance(misfit, freedom) > REJECT) & (freedom >= 0), len(events))[rows] > 0
        )
        scores[rows, columns] += credible * (_TAIL_FREEDOM + freedom) * np.log1p(misfit / _TAIL_FREEDOM)
    chances = np.exp((scores.min(axis=1, keepdims=True) - scores) / 2)
    chances /= chances.sum(axis=1, keepdims=True)
    best_s = shifts_s[np.arange(len(events)), scores.argmin(axis=1)]
    time_s[events] += best_s
    doubt = np.einsum("ek,ekc->ec", chances, (shifts_s - best_s[:, None]) ** 2)
    sigma_s[events] = np.sqrt(sigma_s[events] ** 2 + doubt)
    return time_s, sigma_s


def _misfit(time_s: Floats, sigma_s: Floats, site: Site) -> tuple[Floats, Ints]:
    """The best position's χ², and its degrees of freedom."""
    geometry = Geometry.of(site)
    with np.errstate(all="ignore"):
        problem = Problem.of(time_s, np.hypot(sigma_s, site.systematic_sigma_s), site, geometry)
        costs = np.minimum(rough_misfit(problem), 1e6)
    return costs, problem.counts - 1 - geometry.dimensions
