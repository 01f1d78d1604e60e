"""What an antenna hears of a source among plant.

A pick is of the shortest path, of a reflection, or of something later; or the antenna is silent. The deeper the
shadow, the less often it is the first. Times here are lengths of path, so that the wavelength sets every scale.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pdloc.base.arrays import Bools, Floats
from pdloc.base.columns import Columns
from pdloc.physics.obstacles import Rays

# A shadow is half deep at a detour of this many wavelengths, where a corner has cost about 20 dB.
_HALF_DEEP = 0.5
# The chances of a late pick and of none, in clear view; and of none in the deepest shadow.
_LATE_IN_VIEW, _SILENT_IN_VIEW, _SILENT_IN_SHADOW = 0.03, 0.02, 0.15
# The chance that the timing finds cause to doubt a pick that is late, and one that is not.
_DOUBTED_IF_LATE, _DOUBTED_IF_NOT = 0.5, 0.1
# In wavelengths: the error of any pick, and more round a corner, which also delays a pulse by an eighth of a cycle.
_ERROR_IN_VIEW, _ERROR_IN_SHADOW, _CORNER_DELAY = 0.03, 0.15, 0.125
# The mean delay, in wavelengths, of a late pick that only missed the first cycles, and of one from the yard's echoes.
_SOON, _LONG_AFTER, _SOON_SHARE = 2.0, 12.0, 0.3
_REFLECTED_SHARE = 0.5
# The share of picks that are early, as of another pulse or of noise.
_EARLY = 0.005
# What a source's channels have in common: its chance, the chance of a late pick in the deepest shadow, and how many
# times too small the stated errors are.
_STATES = ((0.6, 0.4, 1.0), (0.3, 0.9, 1.0), (0.1, 0.5, 4.0))
_T3 = 2 / (math.pi * math.sqrt(3))


def shadow_depth(detour_m: Floats, wavelength_m: float) -> Floats:
    """0 in clear view, and towards 1 as the way round grows."""
    return np.asarray(1 - 1 / (1 + detour_m / (_HALF_DEEP * wavelength_m)))


def late_chance(depth: Floats, deepest: float = 0.5) -> Floats:
    """The chance that a pick misses the first arrival."""
    return _LATE_IN_VIEW + (deepest - _LATE_IN_VIEW) * depth


def corner_delay_m(depth: Floats, wavelength_m: float) -> Floats:
    """How much longer a path round a corner seems than it is."""
    return _CORNER_DELAY * wavelength_m * depth


@dataclass(frozen=True, eq=False, repr=False)
class Judgement(Columns):
    """For each point, the likelihood of the picks; and (points, antennas) what each pick then is."""

    log_likelihood: Floats
    direct: Floats  # the chance that it is of the shortest path
    reflected: Floats
    residual_m: Floats  # after the shortest path
    # Against the likelier of those two paths, for a Gauss-Newton step.
    miss_m: Floats
    sigma_m: Floats
    slopes: Floats  # (points, antennas, 3)


@dataclass(frozen=True)
class Hearing:
    """One source's (antennas,) picks as lengths from any origin, NaN where silent, with their whole errors."""

    paths_m: Floats
    sigma_m: Floats
    doubt_m: Floats  # how late each may be, where the timing doubts it; else 0
    wavelength_m: float
    speed_sigma: float = 0.0

    @property
    def heard(self) -> Bools:
        return np.asarray(np.isfinite(self.paths_m))

    def unexplained(self, largest_lag_m: float) -> float:
        """The log-likelihood of the picks if they have nothing to do with any place."""
        silent = int((~self.heard).sum()) * math.log(_SILENT_IN_SHADOW / 2)
        doubts = np.where(self.doubt_m[self.heard] > 0, _DOUBTED_IF_LATE, 1 - _DOUBTED_IF_LATE)
        span_m = max(2 * largest_lag_m, float(np.ptp(self.paths_m[self.heard])))
        return silent + float(np.log(doubts).sum()) - (len(doubts) - 1) * math.log(span_m)

    def judge(self, rays: Rays, blur_m: Floats | float = 0.0) -> Judgement:
        """With `blur_m`, each point stands for places that lie this far from it along each axis, as an RMS."""
        heard = self.heard
        depth = shadow_depth(rays.detour_m, self.wavelength_m)
        silent = _SILENT_IN_VIEW + (_SILENT_IN_SHADOW - _SILENT_IN_VIEW) * depth
        log_hearing = np.log(np.where(heard, 1 - silent, silent)).sum(axis=1)
        picks = _Residuals.of(self, rays, depth, np.broadcast_to(blur_m, len(rays)))
        fits = [picks.fit(deepest, scale) for _, deepest, scale in _STATES]
        logs = np.array([fit[0] + math.log(state[0]) for fit, state in zip(fits, _STATES, strict=True)])
        best = logs.argmax(axis=0)
        direct, reflected, offset_m = (np.choose(best, [fit[part] for fit in fits]) for part in (1, 2, 3))
        scale = np.array([state[2] for state in _STATES])[best]

        def by_antenna(values: Floats, unheard: float = 0.0) -> Floats:
            full = np.full(depth.shape, unheard)
            full[:, heard] = values.T
            return full

        echo = reflected > direct
        sigma_m = np.sqrt(picks.stated_m2) * scale
        return Judgement(
            np.logaddexp.reduce(logs, axis=0) + log_hearing,
            by_antenna(direct),
            by_antenna(reflected),
            by_antenna(picks.direct_m - offset_m, np.nan),
            by_antenna(np.where(echo, picks.echo_m, picks.direct_m) - offset_m),
            by_antenna(sigma_m, 1.0),
            np.where(by_antenna(echo)[..., None], rays.echo_leaving, rays.leaving),
        )


@dataclass(frozen=True)
class _Residuals:
    """(heard antennas, points) picks less their paths, with the time of emission still in them."""

    direct_m: Floats
    echo_m: Floats
    echoes: Bools
    depth: Floats
    stated_m2: Floats
    blur_m2: Floats  # (2, heard antennas, points), for the two paths
    doubt_m: Floats
    wavelength_m: float

    @classmethod
    def of(cls, hearing: Hearing, rays: Rays, depth: Floats, blur_m: Floats) -> _Residuals:
        heard, wavelength_m = hearing.heard, hearing.wavelength_m

        def columns(values: Floats) -> Floats:
            return np.ascontiguousarray(values.T[..., heard, :], np.float32)

        paths_m = hearing.paths_m - np.median(hearing.paths_m[heard]) + rays.length_m[:, :1]
        echoes, depth = np.isfinite(rays.echo_m), columns(depth)
        direct_m = columns(paths_m - rays.length_m) - corner_delay_m(depth, wavelength_m)
        sigma_m = np.hypot(
            hearing.sigma_m, hearing.speed_sigma * (hearing.paths_m - np.nanmedian(hearing.paths_m))
        )
        model_m2 = wavelength_m**2 * (_ERROR_IN_VIEW**2 + _ERROR_IN_SHADOW**2 * depth)
        blur_m2 = np.zeros((2, *depth.shape), np.float32)
        if blur_m.any():
            # A move that lengthens all the paths alike changes no TDOA.
            for spread_m2, leaving, there in zip(
                blur_m2, (rays.leaving, rays.echo_leaving), (np.ones_like(echoes), echoes), strict=True
            ):
                slopes, present = columns(leaving), columns(there)
                slopes -= (slopes * present).sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=0), 1)
                spread_m2[:] = (slopes * slopes).sum(axis=0) * blur_m**2
        return cls(
            direct_m,
            columns(np.where(echoes, paths_m - rays.echo_m, 0)),
            echoes.T[heard],
            depth,
            model_m2 + columns(sigma_m[None] ** 2),
            blur_m2,
            columns(hearing.doubt_m[None]),
            wavelength_m,
        )

    def variances(self, scale: Floats | float) -> Floats:
        return np.asarray(self.stated_m2 * scale**2 + self.blur_m2)

    def fit(self, deepest: float, scale: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The log-likelihood, summed over the time of emission by Laplace's method; each pick's chances of being
        direct and reflected; and that time.

        Picks are seldom early, so it is sought from the earliest few, and from the earliest reflection.
        """
        late = late_chance(self.depth, deepest)
        doubted = self.doubt_m > 0
        on_time = (1 - late - _EARLY) * np.where(doubted, _DOUBTED_IF_NOT, 1 - _DOUBTED_IF_NOT).astype(
            np.float32
        )
        late = late * np.where(doubted, _DOUBTED_IF_LATE, 1 - _DOUBTED_IF_LATE).astype(np.float32)
        bounced = late * self.echoes * np.float32(_REFLECTED_SHARE)
        precision, echo_precision = 1 / self.variances(scale)
        on_time, echo = on_time * _T3 * np.sqrt(precision), bounced * _T3 * np.sqrt(echo_precision)
        long_m = _LONG_AFTER * self.wavelength_m
        soon_m = np.maximum(_SOON * self.wavelength_m, self.doubt_m)
        soon, long_after = (
            (late - bounced) * _SOON_SHARE / soon_m,
            (late - bounced) * (1 - _SOON_SHARE) / long_m,
        )
        rise = np.sqrt(precision) / 2

        def densities(offset_m: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
            miss_m, echo_miss_m = self.direct_m - offset_m, self.echo_m - offset_m
            near, echo_near = 3 / (3 + miss_m * miss_m * precision), 3 / (3 + echo_miss_m**2 * echo_precision)
            direct, reflected = on_time * near * near, echo * echo_near * echo_near
            size_m = np.minimum(abs(miss_m), 40 * soon_m)
            later = (
                soon * np.exp(-size_m / soon_m) + long_after / (1 + size_m / (4 * long_m)) ** 5
            ) * np.clip(0.5 + miss_m * rise, 0, 1)
            total = direct + reflected + later + _EARLY / 2 * long_m / (long_m + abs(miss_m)) ** 2
            direct, reflected = direct / total, reflected / total
            pull, echo_pull = direct * near * precision, reflected * echo_near * echo_precision
            firmness = (pull + echo_pull).sum(axis=0) + 1 / long_m**2
            log = np.log(total).sum(axis=0) + np.log(2 * np.pi / firmness) / 2
            return (
                log,
                direct,
                reflected,
                offset_m,
                (pull * miss_m + echo_pull * echo_miss_m).sum(axis=0) / firmness,
            )

        count = len(self.direct_m)
        starts_m = [*np.sort(self.direct_m, axis=0)[sorted({0, 1, min(max(2, count // 3), count - 1)})]]
        first_echo_m = np.where(self.echoes, self.echo_m, np.inf).min(axis=0)
        starts_m.append(np.where(np.isfinite(first_echo_m), first_echo_m, starts_m[0]))
        tried = [densities(start_m) for start_m in starts_m]
        offset_m = np.choose(np.argmax([one[0] for one in tried], axis=0), [one[3] + one[4] for one in tried])
        log, direct, reflected, offset_m, _ = densities(offset_m)
        return log.astype(float), direct, reflected, offset_m
