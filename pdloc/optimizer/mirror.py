"""Mirror ambiguity, which no Cramér-Rao bound can see: a second place that gives the same TDOAs."""

import numpy as np

from pdloc.arrays import Bools, Floats

# A mirror image that misses the TDOAs by less than 3σ cannot be ruled out.
_FITS_CHI2 = 9.0
# Nearer in bearing than this, it is the same answer.
_SEPARATE = np.radians(5)


def confused(
    antennas_m: Floats, sources_m: Floats, box_m: tuple[Floats, Floats], unknowns: int, path_sigma_m: float
) -> Bools:
    """Which of the (sources, 3) have a mirror image in the box that fits their TDOAs.

    The image is fitted, not just reflected, since a change of range can make up for a bend in a line.
    """
    centroid = antennas_m.mean(axis=0)
    antennas, sources = antennas_m - centroid, sources_m - centroid
    low, high = (corner[:unknowns] - centroid[:unknowns] for corner in box_m)
    observed = _paths(antennas, sources)
    found = np.zeros(len(sources), bool)
    for axes in range(2, unknowns + 1):
        normal = np.zeros(3)
        normal[:axes] = np.linalg.eigh(antennas[:, :axes].T @ antennas[:, :axes])[1][:, 0]
        images = _fitted(antennas, observed, sources - 2 * np.outer(sources @ normal, normal), unknowns)
        lengths = np.linalg.norm(images, axis=1) * np.linalg.norm(sources, axis=1)
        separate = (images * sources).sum(axis=1) < np.cos(_SEPARATE) * lengths
        # Range is loose, so an image beyond the box may fit inside it too.
        reach = np.linalg.norm(sources, axis=1) / np.maximum(np.linalg.norm(images, axis=1), 1e-9)
        scales = np.vstack([np.ones_like(reach), np.outer(np.geomspace(0.25, 4, 17), reach)])
        places = images * np.where(np.arange(3) < unknowns, scales[..., None], 1)
        inside = ((places[..., :unknowns] >= low) & (places[..., :unknowns] <= high)).all(axis=-1)
        fitting = ((_paths(antennas, places) - observed) ** 2).sum(axis=-1) < _FITS_CHI2 * path_sigma_m**2
        found |= separate & (inside & fitting).any(axis=0)
    return found


def _paths(antennas: Floats, sources: Floats) -> Floats:
    distances = np.linalg.norm(sources[..., None, :] - antennas, axis=-1)
    return np.asarray(distances - distances.mean(axis=-1, keepdims=True))


def _fitted(antennas: Floats, observed: Floats, places: Floats, unknowns: int) -> Floats:
    """The local least-squares solutions nearest to `places`, by Levenberg and Marquardt's method."""
    places, damping = places.copy(), np.full(len(places), 1e-3)
    farthest = 1000 * np.linalg.norm(places, axis=1)
    misses = observed - _paths(antennas, places)
    for _ in range(60):
        offsets = places[:, None] - antennas
        slopes = offsets[..., :unknowns] / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-9)
        slopes -= slopes.mean(axis=1, keepdims=True)
        normal = slopes.mT @ slopes
        brake = damping * np.trace(normal, axis1=1, axis2=2) + 1e-24
        steps = np.linalg.solve(
            normal + brake[:, None, None] * np.eye(unknowns), slopes.mT @ misses[..., None]
        )
        tried = places + np.pad(steps[..., 0], [(0, 0), (0, 3 - unknowns)])
        tried_misses = observed - _paths(antennas, tried)
        better = (tried_misses**2).sum(axis=1) < (misses**2).sum(axis=1)
        better &= np.linalg.norm(tried, axis=1) < farthest
        places[better], misses[better] = tried[better], tried_misses[better]
        damping = np.maximum(damping * np.where(better, 0.25, 4), 1e-12)
    return places


def thickness(layouts: Floats, axes: int) -> Floats:
    """How far each of (layouts, antennas, 3) is from a line (2 axes) or a plane (3): a root sum of squares.

    It is what tells a source from its mirror image, and cheap enough to steer a search by.
    """
    centred = layouts[..., :axes] - layouts[..., :axes].mean(axis=1, keepdims=True)
    if axes == 3:
        return np.sqrt(np.abs(np.linalg.eigvalsh(centred.mT @ centred)[:, 0]))
    points = np.ascontiguousarray((centred[..., 0] + 1j * centred[..., 1]).T)
    points *= np.exp(-0.5j * np.angle((points * points).sum(axis=0)))
    along, across = points.real, points.imag
    squares = (across * across).sum(axis=0)
    if len(points) > 3:  # An even bend does not count: it passes for a change of range.
        bend = along * along
        bend = bend - bend.mean(axis=0) - along * (bend * along).sum(axis=0) / (bend.sum(axis=0) + 1e-30)
        squares -= (across * bend).sum(axis=0) ** 2 / ((bend * bend).sum(axis=0) + 1e-30)
    return np.asarray(np.sqrt(np.abs(squares)))


def enough_thickness(antennas_m: Floats, path_sigma_m: float) -> float:
    """The thickness at which a far source's image stops fitting, for an array as long as this one.

    With length L and thickness H, the best-fitting separate image misses by √27 H² / L.
    """
    length = np.linalg.norm(antennas_m - antennas_m.mean(axis=0), ord=2)
    miss = np.sqrt(_FITS_CHI2) * path_sigma_m
    return float(max(np.sqrt(miss * length / np.sqrt(27)), miss))
