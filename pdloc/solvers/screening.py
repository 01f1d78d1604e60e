"""Find the channels whose times no source can explain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pdloc.arrays import Bools, Floats, Ints
from pdloc.solvers.problem import Problem
from pdloc.solvers.search import MAX_CANDIDATES, Solutions

# Chances of so poor a fit by noise alone, below which errors are widened, a channel is sought, and the
# event is rejected.
WIDEN, SUSPECT, REJECT = 1e-2, 1e-4, 1e-6
_MENDED = 1e-3
_MAX_DROPS = 4
_BEAM = 3
# Obstacles delay a pulse and never hasten it, so an early channel is the less likely culprit.
_EARLY_PENALTY = 3.0
_RIVAL_WITHIN = 6.0


def chance(costs: Floats, freedom: Ints) -> Floats:
    """The probability of a χ² this high. With no freedom, an exact fit should exist: 1 degree is used."""
    from scipy.special import chdtrc

    return np.asarray(chdtrc(np.maximum(freedom, 1), costs))


@dataclass(frozen=True)
class Culprits:
    """Sets of channels whose loss makes an event consistent, likeliest first."""

    dropped: Bools  # (MAX_CANDIDATES, antennas, events)
    found: Bools  # (MAX_CANDIDATES, events)

    @classmethod
    def none(cls, problem: Problem) -> Self:
        dropped = np.zeros((MAX_CANDIDATES, *problem.weights.shape), bool)
        return cls(dropped, np.zeros((MAX_CANDIDATES, len(problem)), bool))


def find_culprits(problem: Problem, solve: Callable[[Problem], Solutions], unknowns: int) -> Culprits:
    """Try without each channel, then each pair and so on, following the most promising sets."""
    antennas, count = problem.weights.shape
    culprits = Culprits.none(problem)
    freedom = problem.counts - 1 - unknowns
    events: Ints = np.arange(count)
    dropped = np.zeros((count, antennas), bool)
    for drops in range(1, _MAX_DROPS + 1):
        # Dropping more than half the spare channels can make anything fit.
        going_on = drops <= (freedom[events] + 1) // 2
        events, dropped = _drop_one_more(problem, events[going_on], dropped[going_on])
        if not len(events):
            break
        costs, scores = _judge(problem.take(events), dropped.T, solve)
        order = np.lexsort((scores, events))
        events, dropped, costs, scores = events[order], dropped[order], costs[order], scores[order]
        leader = np.searchsorted(events, events)
        rank = np.arange(len(events)) - leader

        left = freedom[events] - drops
        fits = chance(costs, left) > _MENDED
        close = scores < scores[leader] + _RIVAL_WITHIN
        # With nothing left to check the rest against, only a channel that is plainly impossible is dropped.
        others = np.bincount(events, (rank > 0) & (chance(costs, left) > REJECT), count)
        contenders = np.bincount(events, close, count)
        mended = fits[leader] & np.where(left > 0, contenders[events] <= MAX_CANDIDATES, others[events] == 0)
        keep = mended & close
        culprits.found[rank[keep], events[keep]] = True
        culprits.dropped[rank[keep], :, events[keep]] = dropped[keep]
        follow = ~fits[leader] & (rank < _BEAM)
        events, dropped = events[follow], dropped[follow]
    return culprits


def _drop_one_more(problem: Problem, events: Ints, dropped: Bools) -> tuple[Ints, Bools]:
    rows, channels = np.nonzero((problem.weights.T[events] > 0) & ~dropped)
    larger = dropped[rows]
    larger[np.arange(len(rows)), channels] = True
    distinct = np.unique(np.column_stack([events[rows], larger]), axis=0)
    return distinct[:, 0], distinct[:, 1:].astype(bool)


def _judge(problem: Problem, dropped: Bools, solve: Callable[[Problem], Solutions]) -> tuple[Floats, Floats]:
    """χ² without the dropped channels, and the same with a penalty for each that came early."""
    rest = problem.weighted(problem.weights * ~dropped)
    solutions = solve(rest)
    costs = np.where(rest.shape.degenerate, np.inf, solutions.costs[0])
    early = rest.residuals(rest.distances(solutions.points[:, 0])[1]) < 0
    return costs, costs + _EARLY_PENALTY * (early & dropped).sum(axis=0)
