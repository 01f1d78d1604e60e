"""Positions, sources and intervals against simulated truth, and errors beside the bound."""

import numpy as np

import pdloc
import sim
from benchmarks import common, foreign
from benchmarks.common import position_errors_m, table

YARDS = 20
AMID_SCATTER_M = [7, 4, 0]


def clean_square(events, seed):
    """The median TDOA error in ps, and the share of events within 0.3 m."""
    site = pdloc.Site.from_positions(common.SQUARE_M)
    rng = np.random.default_rng(seed)
    waveforms, sources_m = common.recorded(
        sim.Scenario.build(site, [common.random_source(rng, 1) for _ in range(events)])
    )
    found = common.located(waveforms, site).events
    return 1e3 * np.median(common.tdoa_errors_ns(found, site, sources_m)), np.mean(
        position_errors_m(found.position_m, sources_m) < 0.3
    )


def four_sources(layout_m, seed):
    """The survey of a yard with four sources, and their true positions."""
    site, rng = pdloc.Site.from_positions(layout_m), np.random.default_rng(seed)
    sources = [
        common.random_source(
            rng,
            100,
            azimuth_deg=90 * quarter + rng.uniform(0, 80),
            z_m=rng.uniform(1, 6) * (site.dimensions == 3),
        )
        | {"amplitude_spread_db": 3}
        for quarter in range(4)
    ]
    scenario = sim.Scenario.build(
        site,
        sources,
        seed=seed,
        snr_db=28,
        noise_trigger_share=0.15,
        scope={"drive": 0.2},
        response={"detuning": 0.02},
        echoes={"ground_reflection": -0.7, "scatterers": 6},
        carrier=common.CARRIERS,
    )
    return pdloc.locate(sim.SimulatedDigitizer(scenario), site), np.array(
        [source["position_m"] for source in sources]
    )


def table_coverage(layout_m, events, seed):
    site, rng = pdloc.Site.from_positions(layout_m, position_sigma_m=0), np.random.default_rng(seed)
    sources_m = common.ring(
        rng.uniform(6, 25, events),
        rng.uniform(0, 360, events),
        rng.uniform(0, 8, events) * (site.dimensions == 3),
    )
    time_s = common.exact_times_s(site, sources_m) + rng.normal(
        0, site.arrival_sigma_s, (events, len(layout_m))
    )
    return common.coverage(pdloc.solve(time_s, site).events, site, sources_m)


def sources_in_scatter(layout_m, scattered, repeated, seed):
    """The survey of a table with so many events from random places, and so many from one."""
    site, rng = pdloc.Site.from_positions(layout_m), np.random.default_rng(seed)
    heights_m = rng.uniform(0, 6, scattered) * (site.dimensions == 3)
    places_m = common.ring(rng.uniform(6, 12, scattered), rng.uniform(0, 360, scattered), heights_m)
    time_s = common.exact_times_s(site, np.vstack([places_m, np.tile(AMID_SCATTER_M, (repeated, 1))]))
    return pdloc.solve(time_s + rng.normal(0, site.arrival_sigma_s, time_s.shape), site)


def _scatter_rows(layouts):
    for scattered, repeated in ((5000, 0), (2000, 150), (200, 20)):
        counts = [
            [
                len(sources_in_scatter(layout_m, scattered, repeated, 100 + seed).sources)
                for seed in range(YARDS)
            ]
            for layout_m in layouts
        ]
        yield [f"{scattered:,}", repeated, *(one.count(int(repeated > 0)) for one in counts)]


def _source_rows():
    for name, layout_m in (("2-D", common.SIX_M), ("3-D, masts of 3 and 5 m", common.MASTS_M)):
        counts, errors_m, held = [], [], []
        for seed in range(YARDS):
            survey, truth_m = four_sources(layout_m, seed)
            counts.append(len(survey.sources))
            for position_m in truth_m:
                gaps_m = [
                    position_errors_m(source.fix.position_m[0], position_m) for source in survey.sources
                ]
                errors_m.append(min(gaps_m))
                held.append(common.coverage(survey.sources[np.argmin(gaps_m)].fix, survey.site, position_m))
        good = np.reshape(errors_m, (YARDS, 4)) < 0.3
        four = np.array(counts) == 4
        yield [
            name,
            four.sum(),
            (four & good.all(axis=1)).sum(),
            f"{good.mean():.0%}",
            f"{np.median(errors_m):.2f}",
            f"{max(errors_m):.2f}",
            f"{np.mean(held):.0%}",
        ]


def _bound_rows():
    def worst(rows, error, bound):
        return f"{max(row[error] / row[bound] for row in rows):.3f}"

    def study(layout_m, solver):
        rows = sim.montecarlo(
            pdloc.Site.from_positions(layout_m), azimuth_deg=range(0, 360, 5), solver=solver, trials=10_000
        ).rows
        return rows, f"{max(row['failed'] / row['trials'] for row in rows):.2%}"

    for solver in ("ml", "chan"):
        rows, failed = study(common.EIGHT_M, solver)
        yield [f"8 antennas, `{solver}`: RMSE / bound", worst(rows, "rmse_m", "crlb_m"), failed]
    rows, failed = study(common.SQUARE_M, "ml")
    yield [
        "4 corners, `ml`: median / (0.6745 × bound)",
        f"{max(row['median_m'] / row['crlb_m'] for row in rows) / 0.6745:.3f}",
        failed,
    ]
    rows, failed = study([[x / 4, y / 4, 0] for x, y in common.SQUARE_M], "direction")
    for angle in ("azimuth", "elevation"):
        yield [
            f"1 m square, `direction` at 30°: {angle} RMSE / bound",
            worst(rows, f"{angle}_rmse_deg", f"{angle}_crlb_deg"),
            failed,
        ]


def main():
    median_ps, share = clean_square(2000, 1)
    table(
        "Clean captures, 4 m square",
        ["Median TDOA error (ps)", "Events within 0.3 m"],
        [[f"{median_ps:.1f}", f"{share:.1%}"]],
    )
    layouts = {
        "4, 2-D": common.SQUARE_M,
        "6, 2-D": common.SIX_M,
        "8, 2-D": common.EIGHT_M,
        "6, flat 3-D": foreign.ANTENNAS_M,
        "4 on masts": common.MASTS_M[:4],
        "6 on masts": common.MASTS_M,
    }
    table(
        "Coverage of the 95% range interval, tables at 6 to 25 m",
        list(layouts),
        [[f"{table_coverage(one, 20_000, 1):.1%}" for one in layouts.values()]],
    )
    columns = [
        "Site",
        "Exactly four",
        "And all within 0.3 m",
        "Sources within 0.3 m",
        "Median (m)",
        "Worst (m)",
        "Coverage",
    ]
    table(f"Four sources in each of {YARDS} yards", columns, _source_rows())
    names = ["4, 2-D", "6, 2-D", "4 on masts", "6 on masts"]
    table(
        f"Tables with the right number of sources, of {YARDS}",
        ["Scattered events", "From one place", *names],
        _scatter_rows([layouts[name] for name in names]),
    )
    table("Errors beside the bound, at the worst of 72 azimuths", ["Case", "Ratio", "Failed"], _bound_rows())
