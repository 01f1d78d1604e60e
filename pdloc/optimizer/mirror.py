"""Mirror ambiguity, which no Cramér-Rao bound can see: a second place that gives the same TDOAs."""

import numpy as np

from pdloc.base.arrays import Bools, Floats
from pdloc.model.site import Site
from pdloc.physics.error_model import error_model_of
from pdloc.physics.propagation import FreeSpace, straight_rays

# A mirror image that misses the TDOAs by less than 3σ cannot be ruled out.
_MIRROR_CHI2 = 9.0
# Nearer in bearing than this, it is the same answer.
_SEPARATE = np.radians(5)


def confused(site: Site, sources_m: Floats, unknowns: int) -> Bools:
    """Which of the (sources, 3) have a mirror image within [search] that fits their TDOAs.

    The image is fitted, not just reflected, since a change of range can make up for a bend in a line.
    """
    centroid, errors, propagation = site.centroid_m, error_model_of(site), straight_rays(site)
    antennas, sources = site.positions_m - centroid, sources_m - centroid
    weights = errors.weights(np.asarray(errors.arrival_sigma_s * propagation.wave_speed_m_s))
    low, high = (corner[:unknowns] - centroid[:unknowns] for corner in site.search.box_m)
    observed = _paths(propagation, antennas, sources)
    found = np.zeros(len(sources), bool)
    for axes in range(2, unknowns + 1):
        normal = np.zeros(3)
        normal[:axes] = np.linalg.eigh(antennas[:, :axes].T @ antennas[:, :axes])[1][:, 0]
        images = _fitted(
            propagation, antennas, observed, sources - 2 * np.outer(sources @ normal, normal), unknowns
        )
        lengths = np.linalg.norm(images, axis=1) * np.linalg.norm(sources, axis=1)
        separate = (images * sources).sum(axis=1) < np.cos(_SEPARATE) * lengths
        # Range is loose, so an image beyond the box may fit inside it too.
        reach = np.linalg.norm(sources, axis=1) / np.maximum(np.linalg.norm(images, axis=1), 1e-9)
        scales = np.vstack([np.ones_like(reach), np.outer(np.geomspace(0.25, 4, 17), reach)])
        places = images * np.where(np.arange(3) < unknowns, scales[..., None], 1)
        inside = ((places[..., :unknowns] >= low) & (places[..., :unknowns] <= high)).all(axis=-1)
        fitting = (
            errors.cost(np.moveaxis(_paths(propagation, antennas, places) - observed, -1, 0), weights)
            < _MIRROR_CHI2
        )
        found |= separate & (inside & fitting).any(axis=0)
    return found


def _paths(propagation: FreeSpace, antennas: Floats, sources: Floats) -> Floats:
    distances = propagation.wave_speed_m_s * propagation.travel_times_s(sources, antennas)
    return np.asarray(distances - distances.mean(axis=-1, keepdims=True))


def _fitted(
    propagation: FreeSpace, antennas: Floats, observed: Floats, places: Floats, unknowns: int
) -> Floats:
    """The local least-squares solutions nearest to `places`, by Levenberg and Marquardt's method."""
    places, damping = places.copy(), np.full(len(places), 1e-3)
    farthest = 1000 * np.linalg.norm(places, axis=1)
    misses = observed - _paths(propagation, antennas, places)
    for _ in range(60):
        slopes = propagation.wave_speed_m_s * propagation.gradients_s_m(places, antennas)[..., :unknowns]
        slopes -= slopes.mean(axis=1, keepdims=True)
        normal = slopes.mT @ slopes
        brake = damping * np.trace(normal, axis1=1, axis2=2) + 1e-24
        steps = np.linalg.solve(
            normal + brake[:, None, None] * np.eye(unknowns), slopes.mT @ misses[..., None]
        )
        tried = places + np.pad(steps[..., 0], [(0, 0), (0, 3 - unknowns)])
        tried_misses = observed - _paths(propagation, antennas, tried)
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
    miss = np.sqrt(_MIRROR_CHI2) * path_sigma_m
    return float(max(np.sqrt(miss * length / np.sqrt(27)), miss))
