"""The errors of a movable array's pose. They shift and turn every answer alike, and leave its TDOAs as they are."""

from dataclasses import replace

import numpy as np

from pdloc.model.fixes import Fixes
from pdloc.model.site import Pose, Site
from pdloc.sources.assets import near_plant, rank_assets
from pdloc.sources.finding import Found


def with_pose_errors(found: Found, site: Site) -> Found:
    pose = site.pose
    if not pose or not (pose.origin_sigma_m or pose.azimuth_sigma_deg):
        return found
    rng, sources = np.random.default_rng(0), []
    for source in found.sources:
        samples_m, pivot = source.samples_m.copy(), complex(*pose.origin_m[:2])
        turn, east, north = rng.standard_normal((3, len(samples_m)))
        plan = (samples_m[:, 0] + 1j * samples_m[:, 1] - pivot) * np.exp(
            1j * np.radians(pose.azimuth_sigma_deg) * turn
        )
        plan += pivot + pose.origin_sigma_m * (east + 1j * north)
        samples_m[:, 0], samples_m[:, 1] = plan.real, plan.imag
        mapped = found.in_view is not None
        ranking = rank_assets(samples_m, site, favoured=mapped & near_plant(source.samples_m, site))
        fix = _widened(source.fix, pose)
        covariance_m2 = None if source.covariance_m2 is None else fix.covariance_m2[0]
        moved = replace(source, fix=fix, covariance_m2=covariance_m2, samples_m=samples_m)
        sources.append(replace(moved, assets=ranking.assets, no_asset_probability=ranking.none))
    return replace(found, fixes=_widened(found.fixes, pose), sources=tuple(sources))


def _widened(fixes: Fixes, pose: Pose) -> Fixes:
    """Range and azimuth are taken from the array itself, so of those only the azimuth feels the turn."""
    x_m, y_m = (fixes.position_m[:, :2] - pose.origin_m[:2]).T
    swing_m = np.radians(pose.azimuth_sigma_deg) * np.column_stack([-y_m, x_m, 0 * x_m])
    added_m2 = swing_m[:, :, None] * swing_m[:, None] + np.diag([1, 1, 0]) * pose.origin_sigma_m**2
    azimuth_sigma_deg = np.hypot(fixes.azimuth_sigma_deg, pose.azimuth_sigma_deg)
    return replace(fixes, covariance_m2=fixes.covariance_m2 + added_m2, azimuth_sigma_deg=azimuth_sigma_deg)
