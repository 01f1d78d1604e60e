"""A second simulator that shares no code and no pulse model with `sim`, so that `sim` is not the only judge.

It works in the time domain at a high rate, with random filters. Every event has its own pulse shape,
source position, echoes and trigger position.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

C = 299_792_458.0
FINE_HZ = 80e9
ANTENNAS_M = np.array([[2, 2, 3], [-2, 2, 3], [-2, -2, 3], [2, -2, 3], [0.2, 0, 3], [-0.2, 0, 3]], float)
SHAPES = ("monocycle", "ringing", "modes", "burst", "chirp", "noise")


@dataclass(frozen=True)
class Conditions:
    snr_db: float = 30.0
    echoes: bool = False
    detuning: float = 0.0
    carrier_level: float = 0.0
    drive: float = 0.4


CONDITIONS = {
    "clean": Conditions(),
    "weak": Conditions(snr_db=16),
    "echoes": Conditions(echoes=True, detuning=0.02),
    "carriers": Conditions(carrier_level=0.5, drive=0.3),
    "overdriven": Conditions(drive=3),
    "combined": Conditions(snr_db=24, echoes=True, detuning=0.02, carrier_level=0.5, drive=0.2),
}


def _pulse(shape, top_hz, rng):
    t = np.arange(round(60e-9 * FINE_HZ)) / FINE_HZ

    def frequency():
        return np.exp(rng.uniform(np.log(300e6), np.log(top_hz)))

    def mode():
        hz = frequency()
        return np.exp(-np.pi * hz * t / rng.uniform(1.5, 10)) * np.sin(2 * np.pi * hz * t)

    hz = frequency()
    if shape == "monocycle":
        u = 2 * np.pi * hz * t - 5
        return rng.choice([u, 1 - u * u]) * np.exp(-u * u / 2)
    if shape == "ringing":
        return mode() * (1 - np.exp(-t / rng.uniform(0.05e-9, 1e-9)))
    if shape == "modes":
        return sum(mode() * rng.uniform(0.3, 1) * rng.choice([-1, 1]) for _ in range(rng.integers(2, 6)))
    if shape == "burst":
        u = t * hz / rng.uniform(0.4, 2.5) - 4
        return np.exp(-u * u / 2) * np.cos(2 * np.pi * hz * t + rng.uniform(0, 2 * np.pi))
    decay = np.exp(-t / rng.uniform(1.5e-9, 6e-9)) * (1 - np.exp(-t / 0.3e-9))
    if shape == "chirp":
        return decay * signal.chirp(t, hz, 60e-9, hz / 20, method="hyperbolic", phi=90)
    return decay * signal.sosfilt(
        signal.butter(2, [250e6, top_hz], "band", fs=FINE_HZ, output="sos"), rng.normal(size=len(t))
    )


def _carriers(t, antennas, rng):
    """FM, noise-like television 8 MHz wide, and GSM: each of amplitude 1, in its own phase at each antenna."""
    tones_hz = rng.uniform(-4e6, 4e6, (24, 1))
    television = np.exp(2j * np.pi * (tones_hz * t + rng.uniform(size=(24, 1)))).sum(axis=0) / np.sqrt(24)
    total = 0
    for hz, envelope in (
        (rng.uniform(88e6, 108e6), 1),
        (rng.uniform(470e6, 790e6), television),
        (rng.uniform(925e6, 960e6), 1),
    ):
        total += (envelope * np.exp(2j * np.pi * (hz * t + rng.uniform(size=(antennas, 1))))).real
    return total


def record(conditions, events, seed, sample_rate_hz=10e9, antennas_m=ANTENNAS_M, shapes=SHAPES):
    """8-bit (events, antennas, samples) records of 204.8 ns, and the (events, 3) sources, at 6 to 12 m."""
    rng = np.random.default_rng(seed)
    step, count = round(FINE_HZ / sample_rate_hz), len(antennas_m)
    samples = round(204.8e-9 * sample_rate_hz)
    top_hz = min(1.7e9, 0.32 * sample_rate_hz)
    anti_alias = signal.cheby1(6, 0.5, min(4e9, 0.4 * sample_rate_hz), fs=FINE_HZ, output="sos")
    waveforms, sources_m = np.empty((events, count, samples), np.int8), np.empty((events, 3))
    for event in range(events):
        azimuth, distance = rng.uniform(0, 2 * np.pi), rng.uniform(6, 12)
        sources_m[event] = distance * np.cos(azimuth), distance * np.sin(azimuth), rng.uniform(1.5, 6)
        source = sources_m[event]
        pulse = signal.sosfilt(anti_alias, _pulse(shapes[event % len(shapes)], top_hz, rng)) * rng.choice(
            [-1, 1]
        )
        rays = [(1.0, np.linalg.norm(antennas_m - source, axis=1))]
        if conditions.echoes:
            rays.append((-rng.uniform(0.6, 1), np.linalg.norm(antennas_m - source * [1, 1, -1], axis=1)))
            for point in rng.uniform([-14, -14, 0], [14, 14, 8], (6, 3)):
                path = np.linalg.norm(point - source) + np.linalg.norm(antennas_m - point, axis=1)
                rays.append((rng.choice([-1, 1]) * rng.uniform(0.5, 1) * (path / rays[0][1]).mean(), path))
        nearest = rays[0][1].argmin()
        t = np.arange(samples) / sample_rate_hz
        emitted_s = rng.uniform(20e-9, 100e-9) - rays[0][1][nearest] / C
        edges_hz = np.array([rng.uniform(150e6, 400e6), rng.uniform(1.2e9, 2.5e9)])
        order, volts = rng.integers(1, 3), np.zeros((count, samples))
        for antenna in range(count):
            detuned_hz = edges_hz * (1 + conditions.detuning * rng.normal())
            heard = signal.lfilter(*signal.butter(order, detuned_hz, "band", fs=FINE_HZ), pulse)
            if antenna == nearest:
                peak = abs(heard).max() / rays[0][1][nearest]
            for strength, path in rays:
                fine = np.arange(samples) * step - (emitted_s + path[antenna] / C) * FINE_HZ
                volts[antenna] += (
                    strength / path[antenna] * np.interp(fine, np.arange(len(heard)), heard, 0, 0)
                )
        volts = volts / peak + rng.normal(size=volts.shape) * 10 ** (-conditions.snr_db / 20)
        if conditions.carrier_level:
            volts += conditions.carrier_level * _carriers(t, count, rng)
        waveforms[event] = np.clip(np.rint(volts * conditions.drive * 128), -128, 127)
    return waveforms, sources_m
