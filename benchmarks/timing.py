"""The share of events with every TDOA within 0.2 ns, for each timing method and condition."""

import numpy as np

import pdloc
import sim
from benchmarks import foreign
from benchmarks.common import CARRIERS, coverage, located, random_source, recorded, table, tdoa_errors_ns
from pdloc.timing.methods import METHODS

SITE = pdloc.Site.from_positions(foreign.ANTENNAS_M, position_sigma_m=0.01)
EVENTS, SEED = 600, 2026
YARD = {"ground_reflection": -1, "scatterers": 6, "strength": 1}
# Scatterers that outshine the direct ray, often within its first cycle.
THICKET = {"ground_reflection": -1, "scatterers": 8, "strength": 1.3}


def from_sim(conditions, events, seed, sample_rate_hz=10e9, echoes=YARD):
    """Like `foreign.record`, by `sim`: a new yard, antenna response and pulse for every three events."""
    rng, top_hz = np.random.default_rng(seed), min(1.8e9, 0.33 * sample_rate_hz)
    parts = []
    for _ in range(events // 3):
        scenario = sim.Scenario.build(
            SITE,
            [random_source(rng, 3, top_hz, z_m=rng.uniform(1, 6))],
            seed=int(rng.integers(1 << 31)),
            snr_db=conditions.snr_db,
            scope={
                "sample_rate_hz": sample_rate_hz,
                "samples": round(204.8e-9 * sample_rate_hz),
                "drive": conditions.drive,
            },
            response={
                "detuning": conditions.detuning,
                "q": rng.uniform(0.5, 3),
                "centre_hz": rng.uniform(5e8, min(1.2e9, top_hz)),
            },
            echoes=echoes if conditions.echoes else {},
            carrier=CARRIERS if conditions.carrier_level else [],
        )
        parts.append(recorded(scenario))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))


def score(waveforms, sources_m, sample_rate_hz=10e9, timing="first-arrival"):
    """The share of well-timed events, and of range intervals that hold the truth."""
    events = located(waveforms, SITE, sample_rate_hz, timing=timing).events
    return np.mean(tdoa_errors_ns(events, SITE, sources_m).max(axis=1) < 0.2), coverage(
        events, SITE, sources_m
    )


def _method_row(name, simulator, data):
    scores = [score(*data, timing=method) for method in METHODS]
    return [name, simulator, *(f"{share:.1%}" for share, _ in scores), f"{scores[0][1]:.1%}"]


def _method_rows():
    for name, conditions in foreign.CONDITIONS.items():
        yield _method_row(name, "sim", from_sim(conditions, EVENTS, SEED))
        yield _method_row(name, "foreign", foreign.record(conditions, EVENTS, SEED))
    for name in ("echoes", "combined"):
        yield _method_row(
            name, "sim, thicket", from_sim(foreign.CONDITIONS[name], EVENTS, SEED, echoes=THICKET)
        )


def _rate_rows():
    for rate_hz in (2.5e9, 5e9, 20e9, 40e9):
        for simulator, record in (("sim", from_sim), ("foreign", foreign.record)):
            shares = [
                score(*record(one, EVENTS // 2, SEED, rate_hz), rate_hz)[0]
                for one in foreign.CONDITIONS.values()
            ]
            yield [f"{rate_hz / 1e9:g}", simulator, *(f"{share:.1%}" for share in shares)]


def main():
    table(
        f"Timing methods at 10 GS/s, {EVENTS} events a row",
        ["Conditions", "Pulses", *METHODS, "Coverage"],
        _method_rows(),
    )
    table(
        f"first-arrival at other rates, {EVENTS // 2} events a cell",
        ["GS/s", "Pulses", *foreign.CONDITIONS],
        _rate_rows(),
    )
