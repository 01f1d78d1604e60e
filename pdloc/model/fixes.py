"""Where each event, or each source, is; and how sure that is."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pdloc.base.arrays import Array, Bools, Floats
from pdloc.base.columns import Columns

LOCATED, BEARING_ONLY, AMBIGUOUS, REJECTED = STATUSES = ("located", "bearing_only", "ambiguous", "rejected")
# The reason in the fix of a source that moves.
MOVING = "it moves, and this is where it was halfway"


@dataclass(frozen=True, eq=False, repr=False)
class Fixes(Columns):
    """One row a fix, NaN where unknown. Range and angles are taken from the antennas' centroid.

    Attributes
    ----------
    status, reason : (n,) of str
        One of `STATUSES`; and None, or why the fix was rejected or what was done to it.
    tdoa_ns, arrival_sigma_ns : (n, antennas)
        Arrival times after the reference's, free of cable delays, and each arrival's own timing error.
    dropped : (n, antennas)
        Channels that heard the pulse but were left out as inconsistent.
    possibly_late : (n, antennas)
        Channels whose first arrival may lie under the noise. Their timing error allows for that.
    residual_ns : (n, antennas)
        Measured less modelled arrival time, of dropped channels too.
    position_m, covariance_m2 : (n, 3) and (n, 3, 3)
        NaN unless the best solution has a bounded range.
    range_interval_m : (n, 2)
        95%, over all candidates; the upper end is infinite if unbounded.
    candidate_position_m, candidate_azimuth_deg, candidate_elevation_deg : (n, 4, 3), (n, 4), (n, 4)
        Every solution that fits, best first. A position is the best fit, bounded or not.
    """

    status: Array
    reason: Array
    tdoa_ns: Floats
    arrival_sigma_ns: Floats
    dropped: Bools
    residual_ns: Floats
    position_m: Floats
    covariance_m2: Floats
    range_m: Floats
    range_interval_m: Floats
    azimuth_sigma_deg: Floats
    elevation_sigma_deg: Floats
    candidate_position_m: Floats
    candidate_azimuth_deg: Floats
    candidate_elevation_deg: Floats
    possibly_late: Bools = field(default=None, kw_only=True)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        if self.possibly_late is None:
            object.__setattr__(self, "possibly_late", np.zeros_like(self.dropped))

    @property
    def azimuth_deg(self) -> Floats:
        """(n,) of the best solution, counter-clockwise from +x."""
        return self.candidate_azimuth_deg[:, 0]

    @property
    def elevation_deg(self) -> Floats:
        """(n,) of the best solution, up from the x-y plane."""
        return self.candidate_elevation_deg[:, 0]


def angles_deg(vectors: Floats) -> tuple[Floats, Floats]:
    """Azimuth in (−180, 180] and elevation of (..., 3) vectors."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    azimuth = np.degrees(np.arctan2(y, x))
    return np.where(azimuth <= -180 + 1e-9, 180.0, azimuth), np.degrees(np.arctan2(z, np.hypot(x, y)))


def unit_vectors(azimuth_deg: Floats | float, elevation_deg: Floats | float) -> Floats:
    """(..., 3) unit vectors with these angles."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def wrap_deg(angle_deg: ArrayLike) -> Floats:
    """The same angles within (−180°, 180°]."""
    angles = np.asarray(angle_deg, float)
    return np.asarray(angles - 360 * np.ceil((angles - 180) / 360))
