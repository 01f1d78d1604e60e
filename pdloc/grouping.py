"""Group events into sources by their TDOAs.

Positions smear along the line of sight by metres, but a source's TDOAs form a tight round cluster. Clusters are
grown from the densest events with a k-d tree, split or joined according to whether a valley parts them, and
then take in the events that differ from them only by a slipped channel.
"""

import math

import numpy as np

from pdloc.arrays import Bools, Floats, Ints
from pdloc.site import Site

NO_SOURCE = -1
# Two groups are apart when their means differ by this many times their spread; the two halves of one Gaussian
# differ by 2.65. Small groups need more.
_VALLEY, _SMALL_VALLEY = 2.9, 4.0
_SEED_NEIGHBOURS = 6


def _fewest_events(usable: int, total: int) -> int:
    """The smallest group that counts as a source: the more events, the more strays and slips agree by chance."""
    return 1 if total < 10 else 2 if total < 30 else max(3, math.ceil(usable**0.2))


def group_events(time_s: Floats, sigma_s: Floats, site: Site, total: int) -> Ints:
    """Each event's group, numbered from 0 by falling size, from (events, antennas) times with no gaps.

    `total` counts the rejected events too.
    """
    from scipy.special import chdtri

    count, antennas = time_s.shape
    if not count:
        return np.empty(0, int)
    # In units of the largest scatter expected of one source.
    typical_s = float(np.hypot(np.median(sigma_s), site.systematic_sigma_s))
    unit_s = max(typical_s, site.arrival_sigma_s)
    points = (time_s - time_s.mean(axis=1, keepdims=True)) / unit_s
    radius = float(np.sqrt(chdtri(antennas - 1, 1e-3)))
    least, resolution = _fewest_events(count, total), max(_SMALL_VALLEY * typical_s / unit_s, 1.5)

    groups = [part for group in _grow(points, radius, least) for part in _split(points, group, resolution)]
    groups = [group for group in _join(points, groups, radius, resolution) if len(group) >= least]
    if not groups:
        return np.full(count, NO_SOURCE)
    centres = np.array([np.median(points[group], axis=0) for group in groups])
    centres = centres[~_satellites(centres, np.array([len(group) for group in groups]), resolution)]
    labels = _assign(points, np.maximum(sigma_s / unit_s, 1), centres, radius)

    sizes = np.bincount(labels[labels >= 0], minlength=len(centres))
    ranks = np.where(sizes >= least, np.argsort(np.argsort(-sizes, kind="stable")), NO_SOURCE)
    return np.where(labels >= 0, ranks[labels], NO_SOURCE)


def _grow(points: Floats, radius: float, least: int) -> list[Ints]:
    from scipy.spatial import KDTree

    # Events in one small cell are as good as one point, which keeps the tree small however many there are.
    cells = np.ascontiguousarray(np.rint(points / (radius / 4)).clip(-1e15, 1e15), np.int64)
    rows = cells.view(f"V{cells.strides[0]}").ravel()
    _, first, cell_of, weights = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
    spots = points[first]
    tree = KDTree(spots)
    gaps, near = tree.query(spots, k=range(1, _SEED_NEIGHBOURS + 1), distance_upper_bound=radius)
    density = (np.r_[weights, 0][near] * np.maximum(1 - gaps / radius, 0)).sum(axis=1)
    label = np.full(len(spots), NO_SOURCE)
    count = 0
    for seed in np.argsort(-density, kind="stable"):
        if label[seed] != NO_SOURCE or (least > 1 and density[seed] <= 1):
            continue
        centre = spots[seed]
        for _ in range(3):
            members = np.array(tree.query_ball_point(centre, radius), int)
            members = members[label[members] == NO_SOURCE]
            centre = weights[members] @ spots[members] / weights[members].sum()
        label[members] = count
        count += 1
    return members_of(label[cell_of])


def members_of(labels: Ints) -> list[Ints]:
    """The events of each group."""
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(labels.max(initial=NO_SOURCE) + 1))
    return [*np.split(order, starts)[1:]]


def _apart(first: Floats, second: Floats, resolution: float) -> bool:
    """Whether a valley parts two sets of points, along the line between their means."""
    line = first.mean(axis=0) - second.mean(axis=0)
    gap = float(np.linalg.norm(line))
    valley = min(_SMALL_VALLEY, _VALLEY + 3 / math.sqrt(min(len(first), len(second))))
    spread = float((first @ line).std() + (second @ line).std()) / 2
    return gap > resolution * valley / _SMALL_VALLEY and gap**2 > valley * spread


def _split(points: Floats, group: Ints, resolution: float) -> list[Ints]:
    if len(group) < 10:
        return [group]
    own = points[group] - points[group].mean(axis=0)
    along = own @ np.linalg.eigh(own.T @ own)[1][:, -1]
    order = np.argsort(along)
    below = np.arange(1, len(group))
    # Otsu's threshold: the cut that leaves the least variance on its two sides.
    cut = int(np.argmax(np.cumsum(along[order])[:-1] ** 2 / (below * below[::-1]))) + 1
    if min(cut, len(group) - cut) < 5 or not _apart(own[order[:cut]], own[order[cut:]], resolution):
        return [group]
    return _split(points, group[order[:cut]], resolution) + _split(points, group[order[cut:]], resolution)


def _join(points: Floats, groups: list[Ints], radius: float, resolution: float) -> list[Ints]:
    from scipy.spatial import KDTree

    if not groups:
        return []
    groups = sorted(groups, key=len, reverse=True)
    centres = np.array([points[group].mean(axis=0) for group in groups])
    gaps, near = KDTree(centres).query(centres, k=range(1, 9), distance_upper_bound=2 * radius)
    joined: dict[int, list[Ints]] = {}
    home = list(range(len(groups)))
    for index, group in enumerate(groups):
        for gap, other in zip(gaps[index], near[index], strict=True):
            if other < index and home[other] == other:
                # What is left of a large group's rim looks sharp only because the rest of it was taken.
                rim = (
                    len(group) < max(len(groups[other]) / 50, 5)
                    and len(groups[other]) > 20
                    and gap < 1.5 * radius
                )
                if rim or not _apart(
                    points[groups[other][:: len(groups[other]) // 2000 + 1]], points[group], resolution
                ):
                    home[index] = other
                    break
        joined.setdefault(home[index], []).append(group)
    return [np.concatenate(parts) for parts in joined.values()]


def _satellites(centres: Floats, sizes: Ints, resolution: float) -> Bools:
    """Groups that are a much larger one with a channel slipped; or two channels, if they are tiny beside it."""
    antennas = centres.shape[1]
    satellite = np.zeros(len(centres), bool)
    for parent in np.argsort(-sizes, kind="stable")[:100]:
        if not satellite[parent]:
            gaps = centres - centres[parent]
            slipped = (abs(gaps - np.median(gaps, axis=1, keepdims=True)) > resolution / 2).sum(axis=1)
            satellite |= (slipped <= (antennas >= 4)) & (sizes < sizes[parent] / 2)
            satellite |= (slipped <= 2 * (antennas >= 6)) & (sizes < sizes[parent] / 10)
    return satellite


def _assign(points: Floats, sigmas: Floats, centres: Floats, radius: float) -> Ints:
    """Each event's nearest centre, if that is near enough on all its channels, or on all but one."""
    from scipy.spatial import KDTree

    tree = KDTree(centres)
    gaps, nearest = tree.query(points)
    labels = np.where(gaps < 1.2 * radius, nearest, NO_SOURCE)
    strays = np.flatnonzero(labels == NO_SOURCE)
    choices = tree.query(points[strays], k=range(1, min(len(centres), 4) + 1))[1]
    offsets = points[strays, None] - centres[choices]
    squares = np.sort(
        ((offsets - np.median(offsets, axis=-1, keepdims=True)) / sigmas[strays, None]) ** 2, axis=-1
    )
    costs = squares[..., : -1 if points.shape[1] >= 4 else None].sum(axis=-1)
    best = np.take_along_axis(choices, costs.argmin(axis=1)[:, None], axis=1)[:, 0]
    labels[strays] = np.where(costs.min(axis=1) < radius**2, best, NO_SOURCE)
    return np.asarray(labels)
