"""Sources among solid plant: full-wave yards, a large yard's cost, and plans. All is simulated."""

import importlib.util
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np

import pdloc
import sim
from benchmarks.common import MEASURED, located, outside_region, position_errors_m, table
from pdloc.physics.propagation import propagation_of

FULLWAVE = MEASURED.parent / "fullwave"
YARDS = {"Compact": "A-compact", "Spread": "A-spread", "3-D": "C-3d"}
EXAMPLE = Path(__file__).resolve().parents[1] / "data" / "yard.toml"


class Yard:
    """One of the full-wave files, read through the script that comes with them."""

    def __init__(self, name):
        spec = importlib.util.spec_from_file_location("make_capture", FULLWAVE / "make_capture.py")
        self.script, self.path = importlib.util.module_from_spec(spec), FULLWAVE / f"{name}.h5"
        spec.loader.exec_module(self.script)
        with tempfile.TemporaryDirectory() as folder:
            self.script.write_site(Path(folder) / "site.toml", self.path)
            self.site = pdloc.Site.load(Path(folder) / "site.toml")
        with h5py.File(self.path) as file:
            self.sources_m = np.pad(file["source_m"][:], ((0, 0), (0, 3 - self.site.dimensions)))
            self.assets = [name.decode() for name in file["asset"]]
            self.inside, self.clear = file["inside_tank"][:], file["clear"][:]

    def survey(self, source, site=None, seed=2):
        return located(self.script.waveforms(self.path, source, seed), site or self.site, workers=1)

    def scores(self, source, site=None):
        """Right asset first; a wrong one or none at 90%; sure and wrong; one source; `located`; and the error."""
        sources, truth_m, name = (
            self.survey(source, site).sources,
            self.sources_m[source],
            self.assets[source],
        )
        if not sources:
            return 0, 0, 0, 0, 0, np.inf
        found = sources[0]
        error_m = position_errors_m(found.fix.position_m[0], truth_m)
        wrong = [asset.probability for asset in found.assets if asset.name != name]
        listed = len(wrong) < len(found.assets)
        return (
            found.assets[0].name == name if listed else found.no_asset_probability > max(wrong),
            max(found.no_asset_probability * listed, *wrong) >= 0.9,
            outside_region(found.fix, truth_m)[0] and error_m > 1,
            len(sources) == 1,
            found.status == "located",
            error_m,
        )


def misdrawn(site, off_m, rng):
    """The site with each footprint moved this far, in a direction of its own."""

    def moved(plant):
        turn = rng.uniform(0, 2 * np.pi)
        return {
            **dict(plant),
            "footprint_m": (plant.footprint_m + off_m * np.array([np.cos(turn), np.sin(turn)])).tolist(),
        }

    return site.replace(assets=list(map(moved, site.assets)), obstacles=list(map(moved, site.obstacles)))


def _row(job):
    case, label = job
    yard, rng = Yard(YARDS[label]), np.random.default_rng(0)
    site, sources = yard.site, np.flatnonzero(yard.inside == (case == "In the tank"))
    if case == "Footprints 0.1 m out":
        site = misdrawn(site, 0.1, rng)
    elif case.startswith("T2 missing"):
        site = site.replace(assets=[asset for asset in site.assets if asset.name != "Transformer T2"])
        sources = [
            source
            for source in sources
            if (yard.assets[source] == "Transformer T2") == case.endswith("on it")
        ]
    if not len(sources):
        return None
    scores = np.array([yard.scores(source, site) for source in sources], float)
    clear = yard.clear[sources].all(axis=1)
    medians = [
        f"{np.median(part):.2f}" if len(part) else "" for part in (scores[clear, -1], scores[~clear, -1])
    ]
    return [case, label, len(sources), *(f"{share:.1%}" for share in scores[:, :-1].mean(axis=0)), *medians]


def large_yard(rng):
    """30 tanks in 60 × 40 × 10 m, a third of them turned, with 6 antennas among them."""
    assets = []
    for number in range(30):
        middle_m = np.array([5 + 10 * (number % 6), 4 + 8 * (number // 6)]) + rng.uniform(-1, 1, 2)
        turn = np.exp(1j * rng.uniform(0, 3) * (number % 3 == 0))
        corners = (np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * rng.uniform(0.7, 2.2, 2)) @ [1, 1j] * turn
        footprint_m = (middle_m + np.column_stack([corners.real, corners.imag])).tolist()
        assets.append(
            {
                "name": f"Tank {number}",
                "solid": True,
                "footprint_m": footprint_m,
                "z_m": [0, rng.uniform(2, 8)],
            }
        )
    antennas_m = [[10, 8, 2], [50, 8, 4], [30, 16, 3], [10, 32, 4], [50, 32, 2], [30, 32, 6]]
    search = {"x_m": [0, 60], "y_m": [0, 40], "z_m": [0, 10]}
    return pdloc.Site.from_positions(antennas_m, asset=assets, search=search, position_sigma_m=0.01)


def _cost():
    site, seconds = large_yard(np.random.default_rng(0)), []
    for asset in site.assets[:13]:
        corner_m, middle_m = np.array(asset.footprint_m[0]), np.mean(asset.footprint_m, axis=0)
        start = time.perf_counter()
        source_m = np.r_[corner_m + 0.05 * (corner_m - middle_m), 1.5]
        pdloc.solve(propagation_of(site).travel_times_s(source_m[None], site.positions_m), site)
        seconds.append(time.perf_counter() - start)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [f"{seconds[0]:.1f}", f"{np.median(seconds[1:]):.2f}", f"{max(seconds[1:]):.2f}", f"{peak_mb:.0f}"]


def _planned(job):
    count, counts_shadows = job
    site = pdloc.Site.load(EXAMPLE)
    open_site = site.replace(assets=[{**dict(asset), "solid": False} for asset in site.assets], obstacles=())
    # Both plans keep their antennas out of the steel.
    keep_out_m = [*site.mounting.keep_out_m, *(solid.footprint_m for solid in site.solids)]
    open_site = open_site.replace(mounting={**dict(site.mounting), "keep_out_m": keep_out_m})
    plan = pdloc.plan(count, site if counts_shadows else open_site, fresh=True, objective="assets")
    with warnings.catch_warnings(action="ignore", category=pdloc.PdlocWarning):
        rows = sim.montecarlo(
            site.replace(antennas=plan.site.antennas), assets="all", trials=120, workers=1
        ).rows
    means = [np.mean([row[key] for row in rows]) for key in ("right_asset", "sure_and_wrong", "median_m")]
    return [count, "Yes" if counts_shadows else "No", f"{means[0]:.1%}", f"{means[1]:.1%}", f"{means[2]:.2f}"]


def main():
    with ProcessPoolExecutor(1) as pool:
        columns = ["Set-up and first source (s)", "Each source (s)", "Slowest (s)", "Peak memory (MB)"]
        table("30 solids in 60 × 40 × 10 m", columns, [pool.submit(_cost).result()])
    with ProcessPoolExecutor(2) as pool:
        columns = [
            "Antennas",
            "Counts shadows",
            "Right asset first",
            "Wrong at 90%",
            "Mean of the assets' medians (m)",
        ]
        table(
            "Plans for the example yard",
            columns,
            pool.map(_planned, [(n, s) for n in (4, 6) for s in (False, True)]),
        )
        if FULLWAVE.is_dir():
            cases = (
                "As drawn",
                "Footprints 0.1 m out",
                "In the tank",
                "T2 missing; on the rest",
                "T2 missing; on it",
            )
            columns = [
                "Case",
                "Array",
                "Sources",
                "Right asset first",
                "Wrong or none at 90%",
                "Sure and wrong",
                "One source",
                "Located",
                "Median in view (m)",
                "Median if hidden (m)",
            ]
            table(
                "Full-wave yards",
                columns,
                filter(None, pool.map(_row, [(case, label) for case in cases for label in YARDS])),
            )
