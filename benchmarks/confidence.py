"""Whether 95% means 95%, on installations made with a tape measure and among late paths. All is simulated."""

import warnings

import numpy as np

import pdloc
import sim
from benchmarks import common
from benchmarks.common import exact_times_s, outside_region, position_errors_m, ring, table

TRIPODS_M = np.array([[2, 1.5], [-2, 1.5], [-2, -1.5], [2, -1.5]])
LAYOUTS = ("4 tripods, level", "4 tripods, 1.2 and 3 m", "6 antennas, 2-D")
FOUR_2D = "4 tripods, 2-D"
INSTALLATIONS = 200
PULSES = 30


def solved(time_s, site):
    with warnings.catch_warnings(action="ignore", category=pdloc.PdlocWarning):
        return pdloc.solve(time_s, site)


def layout(kind, rng):
    """The antennas as they really stand, and the site's other keys."""
    if kind == LAYOUTS[2]:
        return np.array(common.SIX_M) + rng.uniform(-0.3, 0.3, (6, 2)), {}
    if kind == FOUR_2D:
        return TRIPODS_M + rng.uniform(-0.4, 0.4, (4, 2)), {}
    heights_m = 1.5 if kind == LAYOUTS[0] else np.array([1.2, 3, 1.2, 3])
    antennas_m = np.column_stack(
        [TRIPODS_M + rng.uniform(-0.4, 0.4, (4, 2)), heights_m + rng.uniform(-0.05, 0.05, 4)]
    )
    return antennas_m, {"search": {"z_m": [0, 8]}}


def built(antennas_m, delays_ns, **keys):
    site = pdloc.Site.from_positions(antennas_m, **keys)
    return site.replace(
        antennas=[{**dict(one), "delay_ns": ns} for one, ns in zip(site.antennas, delays_ns, strict=True)]
    )


def capture(real, sources_m, rng):
    """Pulses on the installation as it really is."""
    sources = [
        common.random_source(rng, PULSES) | {"position_m": place} for place in np.asarray(sources_m).tolist()
    ]
    return sim.SimulatedDigitizer(sim.Scenario.build(real, sources, seed=int(rng.integers(2**31))))


def survey_of(real, site, sources_m, rng, waveforms):
    if waveforms:
        with warnings.catch_warnings(action="ignore", category=pdloc.PdlocWarning):
            return pdloc.locate(capture(real, sources_m, rng), site, workers=1)
    time_s = np.repeat(exact_times_s(real, sources_m) + real.delays_s, PULSES, axis=0)
    return solved(time_s + rng.normal(0, site.arrival_sigma_s, time_s.shape), site)


def taped(kind, told, seed, waveforms=True):
    """One random installation and source. `told` is the share of the true errors that the site states, or None.

    Returns whether there is an answer, whether it is `located`, whether its interval holds the truth, and whether it is
    `located` outside its 95% region.
    """
    rng = np.random.default_rng(seed)
    antennas_m, keys = layout(kind, rng)
    tape_m, cable_ns = rng.uniform(0.005, 0.03), rng.uniform(0, 0.5)
    source_m = ring(rng.uniform(6, 12), rng.uniform(0, 360), rng.uniform(1, 6) * (antennas_m.shape[1] == 3))
    real = built(antennas_m, rng.normal(0, cable_ns, len(antennas_m)))
    if told:
        keys |= {"position_sigma_m": told * tape_m, "delay_sigma_ns": told * cable_ns}
    site = pdloc.Site.from_positions(antennas_m + rng.normal(0, tape_m, antennas_m.shape), **keys)
    sources = survey_of(real, site, [source_m], rng, waveforms).sources
    if not sources:
        return False, False, False, False
    fix = sources[0].fix
    return (
        True,
        fix.status[0] == "located",
        common.coverage(fix, site, source_m),
        outside_region(fix, source_m)[0],
    )


def late_table(antennas, dimensions, share, stated, seed, events=200):
    """The events of a table from scattered places in and around an array, and those places."""
    rng = np.random.default_rng(seed)
    size_m = np.array([5, 5, 2])[:dimensions]
    site = pdloc.Site.from_positions(
        rng.uniform(-size_m, size_m, (antennas, dimensions)), **({"tdoa_sigma_ns": 0.2} if stated else {})
    )
    sources_m = rng.uniform(-1, 1, (events, 3)) * [7, 7, 2 * (dimensions == 3)]
    time_s = exact_times_s(site, sources_m) + rng.normal(0, site.arrival_sigma_s, (events, antennas))
    time_s += (rng.random(time_s.shape) < share) * rng.uniform(0, 3e-9, time_s.shape)
    return solved(time_s, site).events, sources_m


def interleaved_table(seed, events=100):
    """The same from 32 channels, of which every second is a sample late at 1 GS/s."""
    rng = np.random.default_rng(seed)
    site = pdloc.Site.from_positions(rng.uniform(-5, 5, (32, 2)), tdoa_sigma_ns=0.2)
    sources_m = rng.uniform(-7, 7, (events, 3)) * [1, 1, 0]
    time_s = exact_times_s(site, sources_m) + rng.normal(0, site.arrival_sigma_s, (events, 32))
    return solved(time_s + 1e-9 * (np.arange(32) % 2), site).events, sources_m


def table_scores(runs):
    """The shares rejected and `located`, that of the `located` outside their region, and the median error."""
    status = np.concatenate([events.status for events, _ in runs])
    outside = np.concatenate([outside_region(*run) for run in runs])
    errors_m = np.concatenate([position_errors_m(events.position_m, truth_m) for events, truth_m in runs])
    located = status == "located"
    return np.mean(status == "rejected"), located.mean(), outside.sum() / located.sum(), np.median(errors_m)


def self_calibration(keys, seed, waveforms=True):
    """Six sources round six antennas whose cables are 1 ns out: each one's error, and whether its interval holds it."""
    rng = np.random.default_rng(seed)
    antennas_m, _ = layout(LAYOUTS[2], rng)
    sources_m = ring(rng.uniform(6, 12, 6), np.arange(6) * 60 + rng.uniform(0, 50, 6))
    site = pdloc.Site.from_positions(antennas_m + rng.normal(0, 0.01, antennas_m.shape), **keys)
    found = survey_of(built(antennas_m, rng.normal(0, 1, 6)), site, sources_m, rng, waveforms).sources
    if not found:
        return np.full(6, np.inf), np.zeros(6)
    bearings_deg = np.degrees(np.arctan2(sources_m[:, 1], sources_m[:, 0]))
    fixes = [
        min(found, key=lambda one: abs((one.azimuth_deg - deg + 180) % 360 - 180)).fix for deg in bearings_deg
    ]
    return (
        np.array(
            [position_errors_m(fix.position_m[0], at) for fix, at in zip(fixes, sources_m, strict=True)]
        ),
        np.array([common.coverage(fix, site, at) for fix, at in zip(fixes, sources_m, strict=True)]),
    )


def after_pulser(kind, spots, seed):
    """The error of a source and whether its interval holds it, on antennas taped to 3 cm and then calibrated."""
    rng = np.random.default_rng(seed)
    antennas_m, keys = layout(kind, rng)
    solid = antennas_m.shape[1] == 3
    real = built(antennas_m, rng.normal(0, 1, len(antennas_m)))
    site = pdloc.Site.from_positions(antennas_m + rng.normal(0, 0.03, antennas_m.shape), **keys)
    turns_deg = rng.uniform(0, 360) + 360 / spots * np.arange(spots) + rng.uniform(-20, 20, spots)
    spots_m = ring(rng.uniform(5, 8, spots), turns_deg, solid * np.resize([0.5, 4], spots))
    source_m = ring(rng.uniform(6, 12), rng.uniform(0, 360), solid * rng.uniform(1, 6))
    with warnings.catch_warnings(action="ignore", category=pdloc.PdlocWarning):
        site = pdloc.calibrate([capture(real, [spot], rng) for spot in spots_m], site, spots_m.tolist()).site
    fix = survey_of(real, site, [source_m], rng, waveforms=True).sources[0].fix
    error_m = np.nanmin(position_errors_m(fix.candidate_position_m[0], source_m))
    return error_m, common.coverage(fix, site, source_m)


def _taped_rows():
    for name, told in (("Nothing", None), ("The true errors", 1), ("A quarter of them", 0.25)):
        for kind in LAYOUTS:
            shares = np.mean([taped(kind, told, 1000 + seed) for seed in range(INSTALLATIONS)], axis=0)
            yield [name, kind, *(f"{share:.1%}" for share in shares)]


def _late_rows():
    def cells(runs):
        *shares, median_m = table_scores(runs)
        return [*(f"{share:.1%}" for share in shares), f"{median_m:.2f}"]

    for antennas, dimensions in ((8, 2), (8, 3), (12, 3), (20, 3)):
        for share in (0.1, 0.3, 0.7):
            runs = [late_table(antennas, dimensions, share, seed % 2, 1000 + seed) for seed in range(10)]
            yield [f"{antennas}, {dimensions}-D", f"{share:.0%}", *cells(runs)]
    yield ["32, 2-D", "Every second, by 1 ns", *cells([interleaved_table(1000 + seed) for seed in range(10)])]


def _calibration_rows():
    def cells(runs):
        errors_m, held = np.moveaxis(runs, 1, 0)
        return [f"{np.median(errors_m):.3f}", f"{np.mean(held):.0%}"]

    for name, keys in (
        ("nothing stated", {}),
        ("1 ns stated", {"delay_sigma_ns": 1}),
        ("0 ns stated", {"delay_sigma_ns": 0}),
    ):
        yield [
            f"Six sources, {name}",
            LAYOUTS[2],
            *cells([self_calibration(keys, 1000 + seed) for seed in range(30)]),
        ]
    for kind in (FOUR_2D, *LAYOUTS[:2]):
        for spots in (1, 4, 6):
            yield [
                f"Pulser spots: {spots}",
                kind,
                *cells([after_pulser(kind, spots, 1000 + seed) for seed in range(40)]),
            ]


def main():
    columns = [
        "The site states",
        "Antennas",
        "Answered",
        "Located",
        "Interval holds the truth",
        "Sure and wrong",
    ]
    table(f"{INSTALLATIONS} random installations a row", columns, _taped_rows())
    columns = [
        "Antennas",
        "Late channels",
        "Rejected",
        "Located",
        "Of those, outside the region",
        "Median (m)",
    ]
    table("Tables with late channels", columns, _late_rows())
    table("Calibration", ["From", "Antennas", "Median (m)", "Coverage"], _calibration_rows())
