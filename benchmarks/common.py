"""Layouts, recordings and scoring that the benchmarks and the tests share."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pdloc
import sim
from hw.digitizer import block_spans

MEASURED = Path(__file__).resolve().parents[2] / "shared" / "measured"

SQUARE_M = [[2, 2], [-2, 2], [-2, -2], [2, -2]]
SIX_M = [*SQUARE_M, [0.2, 0], [-0.2, 0]]
EIGHT_M = [*SQUARE_M, [0.1, 0.1], [-0.1, 0.1], [-0.1, -0.1], [0.1, -0.1]]
FLAT_M = [[*point, 3] for point in SIX_M]
MASTS_M = [[*point, 3 + 2 * (index % 2)] for index, point in enumerate(SIX_M)]
CARRIERS = [
    {"frequency_hz": 98e6},
    {"frequency_hz": 610e6, "bandwidth_hz": 8e6},
    {"frequency_hz": 947e6, "bandwidth_hz": 0.2e6},
]


@dataclass
class Memory:
    """(events, channels, samples) waveforms as a recording, with channels CH1, CH2, ..."""

    waveforms: np.ndarray
    sample_rate_hz: float = 10e9
    max_samples: int | None = None

    def describe(self):
        events, channels, samples = self.waveforms.shape
        names = tuple(f"CH{number + 1}" for number in range(channels))
        return pdloc.CaptureInfo("memory", "memory", names, events, samples, self.sample_rate_hz)

    def blocks(self, max_samples):
        _, channels, length = self.waveforms.shape
        for records, samples in block_spans(*self.waveforms.shape, self.max_samples or max_samples):
            part = self.waveforms[records, :, samples]
            scales = np.ones(channels), np.zeros(channels), np.zeros(part.shape[:2])
            yield pdloc.Block(
                part, self.sample_rate_hz, *scales, records.start, samples.start, length - samples.stop
            )


def ring(range_m, azimuth_deg, z_m=0.0):
    azimuth = np.radians(azimuth_deg)
    return np.stack(np.broadcast_arrays(range_m * np.cos(azimuth), range_m * np.sin(azimuth), z_m), axis=-1)


def exact_times_s(site, sources_m):
    return np.linalg.norm(np.atleast_2d(sources_m)[:, None] - site.positions_m, axis=-1) / site.wave_speed_m_s


def random_source(rng, events, top_hz=1.8e9, azimuth_deg=None, z_m=0.0):
    """A [[source]] table at 6 to 12 m with any of the simulator's pulses, in up to three modes."""
    azimuth_deg = rng.uniform(0, 360) if azimuth_deg is None else azimuth_deg
    return {
        "position_m": ring(rng.uniform(6, 12), azimuth_deg, z_m).tolist(),
        "events": events,
        "pulse": str(
            rng.choice(["gaussian", "single-exponential", "double-exponential"], p=[0.25, 0.25, 0.5])
        ),
        "frequency_hz": rng.uniform(3e8, top_hz, rng.integers(1, 4)).tolist(),
        "q": rng.uniform(2, 10),
        "rise_cycles": rng.uniform(0.2, 1),
    }


def recorded(scenario):
    """A scenario's waveforms, and each event's source."""
    blocks = list(sim.SimulatedDigitizer(scenario).blocks())
    return np.concatenate([block.waveforms for block in blocks]), np.concatenate(
        [block.truth_m for block in blocks]
    )


def located(waveforms, site, sample_rate_hz=10e9, **options):
    with warnings.catch_warnings(action="ignore", category=pdloc.PdlocWarning):
        return pdloc.locate(Memory(waveforms, sample_rate_hz), site, **options)


def tdoa_errors_ns(events, site, sources_m):
    """(events, antennas - 1) errors; infinite for a rejected event or an unused channel."""
    exact_ns = exact_times_s(site, sources_m) * 1e9
    errors = abs(events.tdoa_ns - exact_ns + exact_ns[:, :1])[:, 1:]
    unusable = (events.status == "rejected") | np.isnan(events.tdoa_ns[:, 0])
    return np.where(np.isnan(errors) | unusable[:, None], np.inf, errors)


def position_errors_m(positions_m, sources_m, axes=3):
    return np.nan_to_num(np.linalg.norm((positions_m - sources_m)[..., :axes], axis=-1), nan=np.inf)


def coverage(events, site, sources_m):
    range_m = np.linalg.norm(sources_m - site.centroid_m, axis=-1)
    low_m, high_m = events.range_interval_m.T
    return np.mean((low_m <= range_m) & (range_m <= high_m))


def outside_region(fixes, sources_m):
    """Whether each fix is `located`, with the truth outside the 95% region of its covariance."""
    errors_m, covariances_m2 = np.nan_to_num(fixes.position_m - sources_m), np.nan_to_num(fixes.covariance_m2)
    depth = np.einsum("ni,nij,nj->n", errors_m, np.linalg.pinv(covariances_m2, 1e-14), errors_m)
    return (fixes.status == "located") & (depth > np.where(covariances_m2[:, 2, 2] > 0, 7.81, 5.99))


def table(title, columns, rows):
    print(f"\n{title}\n\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
