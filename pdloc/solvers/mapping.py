"""The probability of each place in a yard, given one source's picks.

Points that cover the prior are traced once for a site. For a source, the likeliest of them start Gaussians, each
fitted by a Gauss-Newton step, from which more points are drawn; and so again from those. All the points are then
weighed together: adaptive multiple importance sampling (Cornuet and others, 2012).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdloc.base.arrays import Floats, Ints
from pdloc.base.columns import Columns
from pdloc.model.site import Site
from pdloc.physics.obstacles import Obstacles, Rays
from pdloc.physics.shadows import Hearing, Judgement
from pdloc.solvers.prior import Prior

_ROUNDS, _GAUSSIANS, _DRAWS = 3, 80, 640
_MOST_KEPT, _FEW = 3000, 300
# A point stands for places this many spacings away, as an RMS along each axis. Each round has this share of the last's.
_BLUR, _SHARPENING = 0.35, 0.3
# Before they are seen, the chance that a source's picks are of no one place: the cables may be swapped, for instance.
_UNEXPLAINED = 0.02
_POINTS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False, repr=False)
class Places(Columns):
    """Points, and what the prior says of them."""

    points_m: Floats
    density: Floats
    crowding: Floats  # the prior's own points in a unit of volume


@dataclass(frozen=True)
class PlaceMap:
    """Weighted (n, 3) points. With the chance `unexplained` the picks say nothing, and these points do not apply."""

    points_m: Floats
    weights: Floats
    rays: Rays
    judgement: Judgement
    unexplained: float
    log_evidence: float

    def thinned(self) -> PlaceMap:
        """The same in a few hundred points."""
        kept, counts = np.unique(evenly_drawn(self.weights, _FEW), return_counts=True)
        parts = self.points_m[kept], counts / _FEW, self.rays.take(kept), self.judgement.take(kept)
        return PlaceMap(*parts, self.unexplained, self.log_evidence)


@dataclass(frozen=True, eq=False, repr=False)
class _Gaussians(Columns):
    mean_m: Floats
    root: Floats  # (n, dimensions, dimensions) lower Cholesky factors of the precisions
    draws: Ints

    def crowding(self, points_m: Floats) -> Floats:
        """The draws expected in a unit of volume at each of (points, dimensions)."""
        origin_m, size = self.mean_m[0], self.mean_m.shape[1]
        turned = (points_m - origin_m) @ self.root.transpose(1, 2, 0).reshape(size, -1)
        turned = turned.reshape(len(points_m), size, -1) - np.einsum(
            "ki,kij->jk", self.mean_m - origin_m, self.root
        )
        heights = self.draws * np.einsum("kii->ki", self.root).prod(axis=1) / (2 * np.pi) ** (size / 2)
        return np.asarray(np.exp(-np.minimum(np.einsum("njk,njk->nk", turned, turned), 100) / 2) @ heights)

    def draw(self, rng: np.random.Generator) -> Floats:
        own = np.repeat(np.arange(len(self)), self.draws)
        noise = rng.standard_normal((len(own), self.mean_m.shape[1], 1))
        return np.asarray(
            self.mean_m[own] + np.linalg.solve(self.root.transpose(0, 2, 1)[own], noise)[..., 0]
        )


def evenly_drawn(weights: Floats, count: int) -> Ints:
    """So many indices, each as often as its weight deserves: systematic resampling."""
    totals = np.cumsum(weights)
    return np.asarray(np.searchsorted(totals, (np.arange(count) + 0.5) * totals[-1] / max(count, 1)))


class Mapper:
    """Maps the sources of one site."""

    def __init__(self, site: Site) -> None:
        self.site, self.obstacles = site, Obstacles.of(site)
        self.prior = Prior(site, self.obstacles.solids)
        self._places = Places(self.prior.points_m, *self.prior.densities(self.prior.points_m))
        self._rays = self.obstacles.rays(self.prior.points_m, site.positions_m)
        self._largest_lag_m = (
            float(self.obstacles.largest_lags_s(site.positions_m).max()) * site.wave_speed_m_s
        )

    def prior_draws(self, count: int) -> Floats:
        """(count, 3) places, as likely as they are before anything is heard."""
        return self._places.points_m[evenly_drawn(self._places.density / self._places.crowding, count)]

    def map(self, hearing: Hearing) -> PlaceMap:
        size, rng = self.prior.dimensions, np.random.default_rng(0)
        places, rays, shares = self._likeliest(hearing)
        blur = _BLUR
        rounds: list[_Gaussians] = []
        for _ in range(_ROUNDS):
            spacing_m = places.crowding ** (-1 / size)
            judged = hearing.judge(rays, blur * spacing_m)
            weights = self._weights(places, judged, rounds)[0] * shares
            blur *= _SHARPENING
            rounds.append(_fitted(places.points_m[:, :size], spacing_m, rays, judged, weights, blur))
            points_m = np.tile(places.points_m[0], (_DRAWS, 1))
            points_m[:, :size] = rounds[-1].draw(rng)
            drawn = Places(points_m, *self.prior.densities(points_m))
            drawn = drawn.take(drawn.density > 0)
            places = Places.join([places, drawn])
            rays = Rays.join([rays, self.obstacles.rays(drawn.points_m, self.site.positions_m)])
            shares = np.r_[shares, np.ones(len(drawn))]
        judged = hearing.judge(rays)
        unshared, log_scale = self._weights(places, judged, rounds)
        weights = unshared * shares
        log_evidence = log_scale + float(np.log(weights.sum()))
        against = log_evidence - hearing.unexplained(self._largest_lag_m) - np.log(_UNEXPLAINED)
        unexplained = float(np.exp(-np.logaddexp(0, against)))
        return PlaceMap(places.points_m, weights / weights.sum(), rays, judged, unexplained, log_evidence)

    def _likeliest(self, hearing: Hearing) -> tuple[Places, Rays, Floats]:
        """The prior's points that may matter, and how many of them each stands for."""
        places = self._places
        blur_m = _BLUR * places.crowding ** (-1 / self.prior.dimensions)
        parts = [slice(first, first + _POINTS_AT_ONCE) for first in range(0, len(places), _POINTS_AT_ONCE)]
        logs = np.concatenate(
            [hearing.judge(self._rays.take(part), blur_m[part]).log_likelihood for part in parts]
        )
        worth = np.sqrt(places.density / places.crowding * np.exp(logs - logs.max()))
        chances = np.minimum(worth * _MOST_KEPT / worth.sum(), 1)
        kept = np.unique(evenly_drawn(chances, max(round(chances.sum()), 1)))
        return places.take(kept), self._rays.take(kept), 1 / chances[kept]

    def _weights(self, places: Places, judged: Judgement, rounds: list[_Gaussians]) -> tuple[Floats, float]:
        """Importance weights, and the logarithm of their unit."""
        crowding = places.crowding + sum(
            one.crowding(places.points_m[:, : self.prior.dimensions]) for one in rounds
        )
        highest = float(judged.log_likelihood.max())
        return places.density / crowding * np.exp(judged.log_likelihood - highest), highest


def _fitted(
    points_m: Floats, spacing_m: Floats, rays: Rays, judged: Judgement, weights: Floats, blur: float
) -> _Gaussians:
    """Gaussians about some of the points. The weights are flattened, so that a lesser mode is explored too."""
    size, flattened = points_m.shape[1], np.sqrt(weights)
    chosen, draws = np.unique(
        evenly_drawn(weights / weights.sum() + flattened / flattened.sum(), _GAUSSIANS), return_counts=True
    )
    judged, spacing_m = judged.take(chosen), spacing_m[chosen]
    likeliest = (*np.indices(judged.sigma_m.shape), judged.chances.argmax(axis=-1))
    slopes, trust = rays.leaving[chosen][likeliest][..., :size], judged.chances[likeliest] + 1e-9
    miss_m = np.nan_to_num(judged.miss_m[likeliest])
    slopes = slopes - np.einsum("km,kmi->ki", trust, slopes)[:, None] / trust.sum(axis=1)[:, None, None]
    trust = trust / (2 * judged.sigma_m**2 + (slopes**2).sum(axis=2) * (blur * spacing_m[:, None]) ** 2)
    slopes = slopes - np.einsum("km,kmi->ki", trust, slopes)[:, None] / trust.sum(axis=1)[:, None, None]
    precision = (
        np.einsum("km,kmi,kmj->kij", trust, slopes, slopes)
        + np.eye(size) / (0.7 * spacing_m[:, None, None]) ** 2
    )
    step_m = np.linalg.solve(precision, np.einsum("km,kmi->ki", trust * miss_m, slopes)[..., None])[..., 0]
    return _Gaussians(
        points_m[chosen] + step_m, np.linalg.cholesky(precision), draws * (_DRAWS // _GAUSSIANS)
    )


@lru_cache(2)
def mapper_of(site: Site) -> Mapper:
    """The site's `Mapper`, kept for the next run on it."""
    return Mapper(site)
