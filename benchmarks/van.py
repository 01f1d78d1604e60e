"""A 1 m array on a van, whose three stops are known to 0.5 m and 3°. All is simulated."""

import numpy as np

import pdloc
from benchmarks.common import exact_times_s, ring, table

ARRAY_M = np.array([[0.5, 0.5, 2], [-0.5, 0.5, 2.8], [-0.5, -0.5, 2], [0.5, -0.5, 2.8]])
DRIVES = 200


def crossing(seed, solid, search=None):
    """What three stops at 10 to 20 m make of one source, and where that is."""
    rng, surveys = np.random.default_rng(seed), []
    source_m, antennas_m = np.array([0, 0, 3.0 * solid]), ARRAY_M[:, : 2 + solid]
    for origin_m in ring(rng.uniform(10, 20, 3), rng.uniform(0, 360) + np.arange(3) * rng.uniform(30, 70))[
        :, :2
    ]:
        heading_deg = rng.uniform(0, 360)
        real = pdloc.Site.from_positions(
            antennas_m, pose={"origin_m": origin_m.tolist(), "azimuth_deg": heading_deg}
        )
        pose = {"origin_m": rng.normal(origin_m, 0.5).tolist(), "azimuth_deg": rng.normal(heading_deg, 3)}
        pose |= {"origin_sigma_m": 0.5, "azimuth_sigma_deg": 3}
        site = pdloc.Site.from_positions(
            antennas_m, pose=pose, tdoa_sigma_ns=0.05, position_sigma_m=0.003, search=search or {}
        )
        surveys.append(
            pdloc.solve(rng.normal(exact_times_s(real, source_m), site.arrival_sigma_s, (30, 4)), site)
        )
    return pdloc.triangulate(surveys), source_m


def drive(seed, solid):
    """Whether there is one source, with the truth inside its 95% region; and its error."""
    found, truth_m = crossing(seed, solid)
    if len(found.sources) != 1 or found.sources[0].position_m is None:
        return False, np.inf
    error_m = found.sources[0].position_m - truth_m
    return error_m @ np.linalg.pinv(found.sources[0].covariance_m2) @ error_m < (
        7.81 if solid else 5.99
    ), np.linalg.norm(error_m)


def main():
    rows = []
    for solid in (False, True):
        held, errors_m = np.transpose([drive(1000 + seed, solid) for seed in range(DRIVES)])
        rows.append([f"{2 + solid}-D", f"{held.mean():.1%}", f"{np.median(errors_m):.2f}"])
    table(f"{DRIVES} drives", ["Site", "One source, inside its region", "Median error (m)"], rows)
