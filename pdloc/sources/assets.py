"""Which plant a source is in."""

import itertools

import numpy as np

from pdloc.base.arrays import Bools, Floats
from pdloc.model.results import AssetProbability, Ranking
from pdloc.model.site import Site
from pdloc.physics.solids import Prism

# Before any measurement, a discharge is this many times likelier in a cubic metre of plant than in one outside.
_PLANT_ODDS = 30.0
# The chance kept for the opposite of what the timing says: it may be an echo's, or the site file be wrong.
_LEAST_DOUBT = 0.01


def rank_assets(samples_m: Floats, site: Site, *, favoured: Bools | None = None) -> Ranking:
    """The site's assets, likeliest first, from (samples, 3) draws of a source's position (NaN: at infinity).

    Assets that overlap do not compete: a source in a bushing is in its transformer too. Draws that were
    `favoured` as lying on plant when they were made are not favoured again.
    """
    if not site.assets:
        return Ranking((), 1.0)
    inside = _inside(samples_m, site)
    weights = np.where(inside.any(axis=0), _PLANT_ODDS, 1.0)
    if favoured is not None:
        weights[favoured] /= _PLANT_ODDS
    weights /= max(weights.sum(), 1e-300)
    none = max(1 - float(weights @ inside.any(axis=0)), 0.0)
    shares = (1 - _LEAST_DOUBT) * (inside @ weights) + _LEAST_DOUBT * none / len(inside)
    order = np.argsort(-shares, kind="stable")
    return Ranking(
        tuple(AssetProbability(site.assets[index].name, float(shares[index])) for index in order),
        (1 - _LEAST_DOUBT) * none + _LEAST_DOUBT * (1 - none),
    )


def near_plant(points_m: Floats, site: Site) -> Bools:
    """Whether each point is on an asset, as far as the site's pose can tell."""
    near = np.zeros(len(points_m), bool)
    for asset in site.assets:
        slack_m = site.pose.slack_m(asset) if site.pose else 0
        near |= Prism.of(asset, site).holds(points_m, asset.reach_m + slack_m + 1e-9)
    return near


def assets_at(position_m: Floats, site: Site) -> list[str]:
    """The names of the assets that hold a point."""
    return list(
        itertools.compress((asset.name for asset in site.assets), _inside(position_m[None], site)[:, 0])
    )


def _inside(points_m: Floats, site: Site) -> Bools:
    """(assets, points)."""
    held = [Prism.of(asset, site).holds(points_m, asset.reach_m + 1e-9) for asset in site.assets]
    return np.array(held, bool).reshape(len(held), len(points_m))
