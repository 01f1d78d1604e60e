"""One set of channels' solutions, with their uncertainty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdloc.arrays import Bools, Floats, Ints
from pdloc.solvers.closed_form import chan_points
from pdloc.solvers.linalg import norm
from pdloc.solvers.problem import Problem, is_far
from pdloc.solvers.screening import WIDEN, chance
from pdloc.solvers.search import (
    FITS,
    MAX_CANDIDATES,
    Solutions,
    direction_solutions,
    ml_solutions,
    without_unproven_ranges,
)
from pdloc.solvers.uncertainty import covariance, radius_interval


@dataclass(frozen=True)
class Estimate:
    """Solutions in the problem's own coordinates. The event axis is last."""

    points: Floats  # (dimensions, MAX_CANDIDATES, events)
    covariance: Floats  # of the best
    bounded: Bools  # whether the best has a bounded range
    interval: Floats  # (2, events) distances that span all the solutions
    weights: Floats  # as widened to match the misfit
    cost: Floats  # of the best, under those weights

    def put(self, events: Ints, other: Estimate) -> None:
        """Replace some events' estimates."""
        for name, values in vars(self).items():
            values[..., events] = getattr(other, name)

    def add_rival(self, problem: Problem, events: Ints, rival: Estimate) -> None:
        """Allow for another choice of channels that fits as well. `problem` holds just those events."""
        self.interval[0, events] = np.fmin(self.interval[0, events], rival.interval[0])
        self.interval[1, events] = np.fmax(self.interval[1, events], rival.interval[1])
        point = rival.points[:, 0]
        apart = problem.weighted(self.weights[:, events]).cost(point) > self.cost[events] + FITS
        slots = np.minimum(np.isfinite(self.points[0][:, events]).sum(axis=0), MAX_CANDIDATES - 1)
        self.points[:, slots[apart], events[apart]] = point[:, apart]


def solve_for(solver: str, problem: Problem) -> Solutions:
    """The minima that decide a solver's status. Chan's estimates are judged by the minima that they approach."""
    return direction_solutions(problem) if solver == "direction" else ml_solutions(problem)


def unknowns(solver: str, problem: Problem) -> int:
    """The number of coordinates that a solver fits."""
    return problem.geometry.dimensions - (solver == "direction")


def estimate(solver: str, problem: Problem, solutions: Solutions) -> Estimate:
    """Add uncertainty to solutions, widening the stated errors where the misfit belies them."""
    freedom = problem.counts - 1 - unknowns(solver, problem)
    misfit = solutions.costs[0]
    widen = (chance(misfit, freedom) < WIDEN) & np.isfinite(misfit)
    points, costs = solutions.points.copy(), solutions.costs
    if widen.any():
        scale = np.where(widen, misfit / np.maximum(freedom, 1), 1.0)
        problem, costs = problem.weighted(problem.weights / scale), costs / scale
        # Wider errors can let further solutions fit.
        again = solve_for(solver, problem.take(np.flatnonzero(widen)))
        points[..., widen], costs[:, widen] = again.points, again.costs

    if solver == "direction":
        anywhere = np.repeat([[0.0], [np.inf]], len(problem), axis=1)
        spread = covariance(problem, points[:, 0], keep_radius=True)
        return Estimate(
            points, spread, np.zeros(len(problem), bool), anywhere, problem.weights.copy(), costs[0]
        )

    slots, events = np.nonzero(np.isfinite(costs) | (np.arange(MAX_CANDIDATES) == 0)[:, None])
    each, found = problem.take(events), points[:, slots, events]
    spread = covariance(each, found)
    ends = np.full((2, *costs.shape), np.nan)
    ends[:, slots, events] = radius_interval(each, found, costs[slots, events], spread)
    if solver == "chan":
        points = _nearest_chan_points(problem, points, costs)
    spread, fitted = spread[..., slots == 0], points[:, 0]
    points = without_unproven_ranges(problem, Solutions(points, costs, solutions.unlimited_cost)).points
    far = is_far(points)
    if len(moved := np.flatnonzero(far[0] & ~is_far(fitted))):
        spread[..., moved] = covariance(problem.take(moved), points[:, 0, moved])
    interval = np.stack([np.fmin.reduce(ends[0]), np.where(far.any(axis=0), np.inf, np.fmax.reduce(ends[1]))])
    bounded = np.isfinite(ends[1, 0]) & ~far[0]
    return Estimate(points, spread, bounded, interval, problem.weights.copy(), costs[0])


def _nearest_chan_points(problem: Problem, minima: Floats, costs: Floats) -> Floats:
    """Chan's estimate of each minimum. Where the closed form does not fit the times, the minimum stands."""
    chan = problem.geometry.clipped(chan_points(problem))
    gaps = np.nan_to_num(norm(chan[:, None] - minima[:, :, None]), nan=np.inf)
    own = gaps.argmin(axis=0) == np.arange(MAX_CANDIDATES)[:, None, None]
    scores = np.where(own, problem.costs(chan), np.inf)
    chosen = np.take_along_axis(chan, scores.argmin(axis=1)[None], axis=1)
    return np.where(np.isfinite(costs) & (scores.min(axis=1) < costs + FITS), chosen, minima)
