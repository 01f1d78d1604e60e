"""The assets objective among solid plant, where an antenna tells little of what it cannot see."""

from dataclasses import dataclass

import numpy as np

from pdloc.base.arrays import Floats, unit_rows
from pdloc.optimizer.objectives import Assets, Sampler, in_blocks, tempered, trace_of_inverse
from pdloc.physics.obstacles import Obstacles

# A hidden antenna's time counts as this many times less exact: it is often late by a cycle or more.
HIDDEN_ERROR = 5.0


@dataclass(frozen=True, eq=False)
class ShadedAssets(Assets):
    """`Assets`, in which a hidden antenna's error is `HIDDEN_ERROR` times the others'.

    Only the error in plan counts, since that is what names an asset. The plant itself bounds the height.
    """

    obstacles: Obstacles

    effort = 0.05
    smooth = False

    def errors_m(self, antennas_m: Floats, points_m: Floats) -> Floats:
        return self._errors_m(antennas_m, points_m.reshape(-1, 3)).reshape(points_m.shape[:-1])

    def sampler(self, detail: int, origin_m: Floats, size_m: float) -> Sampler:
        points_m = self.some_points_m((60, 200, 1000)[detail])

        def estimate(layouts: Floats) -> Floats:
            antennas_m = layouts + origin_m
            squares_m2 = ((points_m - antennas_m.mean(axis=1)[:, None]) ** 2).sum(axis=-1)
            distances_m = np.sqrt(squares_m2 + antennas_m.var(axis=1).sum(axis=-1, keepdims=True))
            return np.asarray(tempered(self._errors_m(antennas_m, points_m), distances_m).mean(axis=1))

        return in_blocks(estimate, 4 * len(points_m))

    def _errors_m(self, antennas_m: Floats, points_m: Floats) -> Floats:
        """(..., n) errors for (..., antennas, 3) and (n, 3) points."""
        weights = np.where(self.obstacles.hidden(points_m, antennas_m), HIDDEN_ERROR**-2, 1.0)
        towards = np.moveaxis(unit_rows(points_m - antennas_m[..., None, :])[..., : self.unknowns], -1, 0)
        towards = towards - (weights * towards).sum(axis=-2, keepdims=True) / weights.sum(
            axis=-2, keepdims=True
        )
        fisher = [
            (weights * towards[i] * towards[j]).sum(axis=-2)
            for i in range(len(towards))
            for j in range(i, len(towards))
        ]
        if self.unknowns == 3:
            xx, xy, xz, yy, yz, zz = fisher
            zz = zz + (self.path_sigma_m / max(float(self.points_m[..., 2].std()), self.path_sigma_m)) ** 2
            fisher = [xx - xz * xz / zz, xy - xz * yz / zz, yy - yz * yz / zz]
        return np.asarray(self.path_sigma_m * np.sqrt(trace_of_inverse(fisher)))
