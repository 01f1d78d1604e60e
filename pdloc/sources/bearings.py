"""The bearings that one array position contributes to a triangulation."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.model.results import Survey
from pdloc.model.site import Site

MAX_SOURCES = 10
_LEAST_SIGMA_RAD = 1e-5


@dataclass(frozen=True)
class Bearing:
    """One source as one array saw it. The angles are (candidates, 2) azimuths and elevations, in radians."""

    station: int
    source: int
    origin_m: Floats
    angles: Floats
    sigma: Floats
    range_interval_m: tuple[float, float]
    origin_sigma_m: float  # of where the array stood, in plan; its heading's error is in `sigma`

    def repeats(self, other: Bearing) -> bool:
        """Whether two bearings from one place agree."""
        gaps = (self.angles[:, None] - other.angles + np.pi) % (2 * np.pi) - np.pi
        return bool((abs(gaps) < 3 * np.maximum(self.sigma, other.sigma)).all(axis=-1).any())


@dataclass(frozen=True)
class Station:
    """One array position, and its busiest sources."""

    name: str
    site: Site
    bearings: tuple[Bearing, ...]
    files: tuple[Path, ...]

    @classmethod
    def of(cls, survey: Survey, name: str, index: int) -> Station:
        bearings, pose = [], survey.site.pose
        # A turn about the array's own origin moves its middle too.
        lever_m = float(np.linalg.norm(survey.site.centroid_m[:2] - pose.origin_m[:2])) if pose else 0.0
        origin_sigma_m = (
            float(np.hypot(pose.origin_sigma_m, np.radians(pose.azimuth_sigma_deg) * lever_m))
            if pose
            else 0.0
        )
        for source in [one for one in survey.sources if not one.moves][:MAX_SOURCES]:
            fix = source.fix
            angles = np.radians([fix.candidate_azimuth_deg[0], fix.candidate_elevation_deg[0]]).T
            sigma = np.maximum(
                np.radians([fix.azimuth_sigma_deg[0], fix.elevation_sigma_deg[0]]), _LEAST_SIGMA_RAD
            )
            angles = angles[np.isfinite(angles[:, 0])]
            bearings.append(
                Bearing(
                    index,
                    source.id,
                    survey.site.centroid_m,
                    angles,
                    sigma,
                    source.range_interval_m,
                    origin_sigma_m,
                )
            )
        return cls(name, survey.site, tuple(bearings), (*survey.site.files, *survey._inputs))
