"""What an antenna hears of a source among plant.

A pick is of the shortest path, of a reflection, or of something later; or the antenna is silent. The deeper the
shadow, the less often it is the first. Times here are lengths of path, so that the wavelength sets every scale.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdloc.base.arrays import Bools, Floats
from pdloc.base.columns import Columns
from pdloc.model.picks import Picks
from pdloc.model.site import Site
from pdloc.physics.error_model import ErrorModel
from pdloc.physics.obstacles import OTHER_WAY, SHORTEST, Rays

# A shadow is half deep at a detour of this many wavelengths, where a corner has cost about 20 dB.
_HALF_DEEP = 0.5
# The chances of a late pick and of none, in clear view; and of none in the deepest shadow.
_LATE_IN_VIEW, _SILENT_IN_VIEW, _SILENT_IN_SHADOW = 0.03, 0.02, 0.15
# The chance that the timing finds cause to doubt a late pick. One on time in the deepest shadow is nearly as suspect.
_DOUBTED_IF_LATE, _DOUBTED_IN_SHADOW = 0.5, 0.4
# In wavelengths: the error from which a pick counts as doubted, and that of one which may be late but is not.
_DOUBTED_FROM, _ERROR_IF_ON_TIME = 0.12, 0.1
# In wavelengths: the error of any pick, and more round a corner, which also delays a pulse a little.
_ERROR_IN_VIEW, _ERROR_IN_SHADOW, _CORNER_DELAY = 0.03, 0.2, 0.2
# The mean delay, in wavelengths, of a late pick that only missed the first cycles, and of one from the yard's echoes.
_SOON, _LONG_AFTER, _SOON_SHARE = 2.0, 12.0, 0.3
# A path distorts a pulse, and so makes the timing slip by half a cycle or more: the shares of such picks, and their
# mean size in wavelengths.
_SLIPS_IN_VIEW, _SLIPS_IN_SHADOW, _SLIP = 0.02, 0.3, 0.8
# The share of picks that are early, as of another pulse or of noise.
_EARLY = 0.005


class _Mood(NamedTuple):
    """What a source's channels have in common."""

    chance: float
    deepest: float  # the chance of a late pick in the deepest shadow
    echo_share: float  # of the late picks, those that are of a first echo, if there is one
    roughness: float  # how many times the usual the errors of the paths are
    understated: float = 1.0  # and the stated errors
    doubted: float = 0.05  # the chance of doubt over a pick that is on time and in clear view


_USUAL = _Mood(1.0, 0.5, 0.5, 1.0, doubted=0.2)
_MOODS = (
    _Mood(0.2, 0.1, 0.3, 0.3),
    _Mood(0.2, 0.1, 0.3, 1.0),
    _Mood(0.25, 0.6, 0.3, 1.0),
    _Mood(0.15, 1.0, 0.95, 0.5),
    _Mood(0.1, 0.95, 0.1, 1.0),
    _Mood(0.05, 0.4, 0.3, 2.5, 4.0, doubted=0.2),
    _Mood(0.05, 0.5, 0.3, 1.0, doubted=0.7),
)
_T3 = 2 / (math.pi * math.sqrt(3))


def shadow_depth(detour_m: Floats, wavelength_m: float) -> Floats:
    """0 in clear view, and towards 1 as the way round grows."""
    return np.asarray(1 - 1 / (1 + detour_m / (_HALF_DEEP * wavelength_m)))


def late_chance(depth: Floats, deepest: float = 0.5) -> Floats:
    """The chance that a pick misses the first arrival."""
    return _LATE_IN_VIEW + (deepest - _LATE_IN_VIEW) * depth


def silent_chance(depth: Floats) -> Floats:
    """The chance that an antenna hears nothing."""
    return _SILENT_IN_VIEW + (_SILENT_IN_SHADOW - _SILENT_IN_VIEW) * depth


def shadow_gain(detour_m: Floats, wavelength_m: float) -> Floats:
    """The share of its amplitude that a wave keeps on a detour: that of a knife edge (ITU-R P.526)."""
    nu = 2 * np.sqrt(np.maximum(detour_m, 0) / wavelength_m) - 0.1
    return np.where(detour_m > 1e-3 * wavelength_m, 10 ** (-6.9 / 20) / (np.hypot(nu, 1) + nu), 1.0)


def draw_delays_m(rng: np.random.Generator, detour_m: Floats, wavelength_m: float) -> Floats:
    """What shadows add to picks beyond their detours; NaN where they silence one. Those in clear view get nothing."""
    depth, shape = shadow_depth(detour_m, wavelength_m), detour_m.shape
    rough_m = _ERROR_IN_SHADOW * wavelength_m * np.sqrt(depth) * rng.standard_normal(shape)
    late_m = (
        wavelength_m
        * np.where(rng.random(shape) < _SOON_SHARE, _SOON, _LONG_AFTER)
        * rng.exponential(size=shape)
    )
    delays_m = (
        corner_delay_m(depth, wavelength_m) + rough_m + late_m * (rng.random(shape) < late_chance(depth))
    )
    return np.where(detour_m > 0, np.where(rng.random(shape) < silent_chance(depth), np.nan, delays_m), 0.0)


def corner_delay_m(depth: Floats, wavelength_m: float) -> Floats:
    """How much longer a path round a corner seems than it is."""
    return _CORNER_DELAY * wavelength_m * depth


@dataclass(frozen=True, eq=False, repr=False)
class Judgement(Columns):
    """For each point, the likelihood of the picks; and (points, antennas) what each pick then is."""

    log_likelihood: Floats
    chances: Floats  # (points, antennas, kinds) that it is of each of the `Rays`
    miss_m: Floats  # (points, antennas, kinds) after each of them; NaN if silent
    sigma_m: Floats


@dataclass(frozen=True)
class Hearing:
    """One source's (antennas,) picks as lengths from any origin, NaN where silent, with their whole errors."""

    paths_m: Floats
    sigma_m: Floats
    doubt_m: Floats  # how late each may be, where the timing doubts it; else 0
    wavelength_m: float
    speed_sigma: float = 0.0

    @classmethod
    def of(cls, picks: Picks, site: Site, errors: ErrorModel) -> Hearing:
        """From one row of picks. Where most channels are hard to time, the pulse is distorted and all are less sure."""
        speed_m_s, wavelength_m, late = site.wave_speed_m_s, site.wavelength_m, picks.possibly_late[0]
        time_s = picks.time_s[0] - (errors.installation.corrections_s[0] if errors.installation else 0)
        sigma_m, shared_m = picks.sigma_s[0] * speed_m_s, picks.shared_s[0] * speed_m_s
        # The error of a pick that may be late stands for that lateness, which is counted apart here.
        own_m, typical_m = np.where(
            late, np.minimum([sigma_m, shared_m], _ERROR_IF_ON_TIME * wavelength_m), [sigma_m, shared_m]
        )
        whole_s = errors.total_sigma_s(
            np.hypot(own_m, np.nanmedian(typical_m[np.isfinite(time_s)])) / speed_m_s
        )
        doubt_m = np.where(late | (shared_m > _DOUBTED_FROM * wavelength_m), sigma_m, 0)
        paths_m = (time_s - np.nanmin(time_s)) * speed_m_s
        return cls(paths_m, whole_s * speed_m_s, doubt_m, wavelength_m, errors.speed_sigma)

    @property
    def heard(self) -> Bools:
        return np.asarray(np.isfinite(self.paths_m))

    def unexplained(self, largest_lag_m: float) -> float:
        """The log-likelihood of the picks if they have nothing to do with any place."""
        silent = int((~self.heard).sum()) * math.log(_SILENT_IN_SHADOW / 2)
        doubts = np.where(self.doubt_m[self.heard] > 0, _DOUBTED_IF_LATE, 1 - _DOUBTED_IF_LATE)
        span_m = max(2 * largest_lag_m, float(np.ptp(self.paths_m[self.heard])))
        return silent + float(np.log(doubts).sum()) - (len(doubts) - 1) * math.log(span_m)

    def judge(self, rays: Rays, blur_m: Floats | None = None) -> Judgement:
        """With `blur_m` it is a rough look, in which each point stands for places this far off along each axis."""
        heard = self.heard
        depth = shadow_depth(rays.detour_m, self.wavelength_m)
        silent = silent_chance(depth[:, ~heard])
        log_hearing = np.log(silent).sum(axis=1)
        picks, moods = _Residuals.of(self, rays, depth, blur_m), _MOODS if blur_m is None else (_USUAL,)
        logs, chances, offsets_m = (np.array(values) for values in zip(*map(picks.fit, moods), strict=True))
        best, points = logs.argmax(axis=0), np.arange(len(rays))
        judged = Judgement(
            np.logaddexp.reduce(logs, axis=0) + log_hearing,
            np.zeros(rays.length_m.shape),
            np.full(rays.length_m.shape, np.nan),
            np.ones(depth.shape),
        )
        judged.chances[:, heard] = chances[best, :, :, points].swapaxes(1, 2)
        judged.miss_m[:, heard] = (picks.excess_m - offsets_m[best, points]).T
        judged.sigma_m[:, heard] = np.sqrt(picks.variances(_USUAL)).T
        return judged


@dataclass(frozen=True)
class _Residuals:
    """(kinds, heard antennas, points) picks less their paths, with the time of emission still in them."""

    excess_m: Floats
    present: Bools
    blur_m2: Floats
    depth: Floats  # (heard antennas, points)
    stated_m: Floats  # (heard antennas, 1)
    doubt_m: Floats
    wavelength_m: float

    @classmethod
    def of(cls, hearing: Hearing, rays: Rays, depth: Floats, blur_m: Floats | None) -> _Residuals:
        heard, wavelength_m = hearing.heard, hearing.wavelength_m

        def columns(values: Floats) -> Floats:
            return np.ascontiguousarray(values.T[..., heard, :], np.float32)

        lags_m = hearing.paths_m - np.median(hearing.paths_m[heard])
        excess_m, depth = columns(lags_m[:, None] + rays.length_m[:, :1, :1] - rays.length_m), columns(depth)
        excess_m[[SHORTEST, OTHER_WAY]] -= corner_delay_m(depth, wavelength_m)
        present, blur_m2 = np.isfinite(excess_m), np.zeros_like(excess_m)
        if blur_m is not None:
            # A move that lengthens all the paths alike changes no TDOA.
            slopes = columns(rays.leaving) * present
            slopes -= slopes.sum(axis=2, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
            blur_m2[:] = np.einsum("ikan,ikan->kan", slopes, slopes) * blur_m**2
        stated_m = columns(np.hypot(hearing.sigma_m, hearing.speed_sigma * lags_m)[None])
        doubt_m = columns(hearing.doubt_m[None])
        return cls(np.where(present, excess_m, 0), present, blur_m2, depth, stated_m, doubt_m, wavelength_m)

    def variances(self, mood: _Mood) -> Floats:
        """(heard antennas, points) of a pick that is on time."""
        model = (
            _ERROR_IN_VIEW**2 * max(mood.roughness, 1) ** 2
            + (mood.roughness * _ERROR_IN_SHADOW) ** 2 * self.depth
        )
        return np.asarray((mood.understated * self.stated_m) ** 2 + self.wavelength_m**2 * model)

    def fit(self, mood: _Mood) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood, summed over the time of emission by Laplace's method; each path's chance; and that time.

        Picks are seldom early, so it is sought from the earliest few, and from the earliest echoes.
        """
        late, doubted = late_chance(self.depth, mood.deepest), self.doubt_m > 0
        shares = (
            late
            * mood.echo_share
            * self.present
            / np.maximum(self.present[1:].sum(axis=0, dtype=np.float32), 1)
        )
        shares[SHORTEST] = 1 - late
        late = late - shares[1:].sum(axis=0)
        suspect = mood.doubted + max(_DOUBTED_IN_SHADOW - mood.doubted, 0) * self.depth
        shares *= np.where(doubted, suspect, 1 - suspect)
        late *= np.where(doubted, _DOUBTED_IF_LATE, 1 - _DOUBTED_IF_LATE).astype(np.float32)
        slipped = shares[SHORTEST] * (
            _SLIPS_IN_VIEW + _SLIPS_IN_SHADOW * min(mood.roughness, 1) * np.sqrt(self.depth)
        )
        shares[SHORTEST] -= slipped
        precision = 1 / (self.variances(mood) + self.blur_m2)
        peaks, rise = shares * _T3 * np.sqrt(precision), np.sqrt(precision[SHORTEST]) / 2
        soon_m, long_m = np.maximum(_SOON * self.wavelength_m, self.doubt_m), _LONG_AFTER * self.wavelength_m

        slip_m = _SLIP * self.wavelength_m

        def densities(offset_m: Floats) -> tuple[Floats, Floats, Floats]:
            miss_m = self.excess_m - offset_m
            near = 3 / (3 + miss_m * miss_m * precision)
            on_paths, after_m = peaks * near * near, abs(miss_m[SHORTEST])
            fading = 1 / (1 + after_m / (4 * long_m))
            later = _SOON_SHARE / soon_m * np.exp(-np.minimum(after_m / soon_m, 40))
            later += (1 - _SOON_SHARE) / long_m * (fading * fading) ** 2 * fading
            later *= late * np.clip(0.5 + miss_m[SHORTEST] * rise, 0, 1)
            slip = slipped / (2 * slip_m) * np.exp(-np.minimum(after_m / slip_m, 40))
            total = on_paths.sum(axis=0) + slip + later + _EARLY / 2 * long_m / (long_m + after_m) ** 2
            chances = on_paths / total
            pulls = chances * near * precision
            firmness = pulls.sum(axis=(0, 1)) + len(after_m) / long_m**2
            log = np.log(total).sum(axis=0) + np.log(2 * np.pi / firmness) / 2
            return log, chances, (pulls * miss_m).sum(axis=(0, 1)) / firmness

        count, earliest_m = self.depth.shape[0], np.sort(self.excess_m[SHORTEST], axis=0)
        echoes_m = np.where(self.present[1:], self.excess_m[1:], -np.inf).max(axis=1)
        starts_m = np.vstack(
            [earliest_m[np.unique(np.minimum([0, 1, max(2, count // 3)], count - 1))], echoes_m]
        )
        starts_m = np.where(np.isfinite(starts_m), starts_m, earliest_m[count // 2])
        logs, _, steps_m = zip(*map(densities, starts_m), strict=True)
        offset_m = np.choose(np.argmax(logs, axis=0), starts_m + steps_m)
        log, chances, _ = densities(offset_m)
        return log.astype(float) + math.log(mood.chance), chances, offset_m
