"""The experiments on given layouts: Figures 2, 3, 8, 9, 13 and 14."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.model.site import Site
from sim.paper import layouts
from sim.paper.common import (
    AZIMUTH,
    AZIMUTHS_DEG,
    ELEVATIONS_DEG,
    SAME_J,
    Effort,
    direction_errors_deg,
    judged,
    range_curves,
)
from sim.paper.report import Claim, Curves, Exhibit, Layout, Panel, Surface
from sim.studies.running import montecarlo

_TRIAL_AZIMUTHS_DEG = np.arange(-170.0, 181, 10)
_COMPARED = {
    "Paper's optimum": layouts.corners(4, 4, 4),
    "R1": layouts.reference_1(4),
    "R2": layouts.reference_2(4),
}
_COMPARED_DIRECTION = {
    "Optimum": np.tile(layouts.corners(1, 1), (2, 1)),
    "R1": layouts.reference_1(1),
    "R2": layouts.corners(1, 1, 4),
}


def objective_examples(effort: Effort) -> Exhibit:
    square, irregular = judged(layouts.corners(4, 4)), judged(layouts.IRREGULAR_M)
    j1, j2, j3 = irregular.terms
    panels = [
        range_curves({"e_r": one}, f"{name}: J = {one.objective:.3f}", 8)
        for name, one in (("4 m square", square), ("Irregular", irregular))
    ]
    claim = Claim(
        2,
        "The irregular layout has J1 = 2π and J2 = 4π",
        f"J1 = {j1:.3f}, J2 = {j2:.3f}, J3 = {j3:.3f}",
        bool(np.allclose([j1, j2], [2 * np.pi, 4 * np.pi], atol=SAME_J)),
    )
    return Exhibit(
        2,
        "The far-field range error at 10 m, for σt = 0.2 ns. J counts what lies above and below 2 m.",
        2,
        panels,
        [claim],
    )


def direction_example(effort: Effort) -> Exhibit:
    errors = direction_errors_deg(layouts.corners(1, 1))
    at_30 = errors[:, np.searchsorted(ELEVATIONS_DEG, 30), 0]
    ripple = float(np.ptp(errors, axis=2).max())
    trends = np.diff(errors[..., 0], axis=1)
    claims = [
        Claim(
            3,
            "A 1 m square's direction errors are the same at all azimuths",
            f"they vary by {ripple:.3f}°; at 30° they are {at_30[0]:.3f}° and {at_30[1]:.3f}°",
            ripple < 1e-3,
        ),
        Claim(
            3,
            "With elevation, the azimuth error rises and the elevation error falls",
            "from {:.1f}° to {:.1f}°, and from {:.1f}° to {:.1f}°".format(*errors[:, [0, -1], 0].ravel()),
            bool((trends[0] > 0).all() and (trends[1] < 0).all()),
        ),
    ]
    return Exhibit(
        3, "Bounds of direction for a 1 m square.", 2, _surfaces("1 m square", layouts.corners(1, 1)), claims
    )


def reference_arrays(effort: Effort) -> Exhibit:
    bounds = range_curves(
        {name: judged(layout_m) for name, layout_m in _COMPARED.items()}, "Far-field bound", 2.5
    )
    (rmse,) = _trial_curves(effort, _COMPARED, "rmse_m", solver="chan")
    means = {name: float(line.mean()) for name, line in rmse.items()}
    claims = [
        _least_claim(8, "The optimum has a lower bound than R1 and R2 at all azimuths", bounds.lines, " m"),
        _least_claim(8, "It has the least RMSE by Chan's method at all azimuths", rmse, " m"),
        Claim(
            8,
            "R2 is better than R1",
            f"a mean RMSE of {means['R2']:.2f} m against {means['R1']:.2f} m",
            means["R2"] < means["R1"],
        ),
    ]
    panels: list[Panel] = [
        *(Layout(name, layout_m, (4, 4)) for name, layout_m in _COMPARED.items()),
        bounds,
        Curves("Chan's method", AZIMUTH, "RMSE (m)", _TRIAL_AZIMUTHS_DEG, rmse, 2.5),
    ]
    return Exhibit(
        8,
        "Eight antennas at σt = 0.2 ns. The paper gives no coordinates for R1 and R2: these are our choice.",
        3,
        panels,
        claims,
    )


def noise_and_bias(effort: Effort) -> Exhibit:
    cases: dict[str, dict[str, Any]] = {
        "σt = 0.4 ns": {"sigma_ns": 0.4},
        "0.2 ns of bias on t31 and t61": {"nlos_ns": {"CH3": 0.2, "CH6": 0.2}},
    }
    panels, claims = [], []
    for name, settings in cases.items():
        (rmse,) = _trial_curves(effort, _COMPARED, "rmse_m", solver="chan", **settings)
        panels.append(Curves(name, AZIMUTH, "RMSE (m)", _TRIAL_AZIMUTHS_DEG, rmse, 5))
        claim = _least_claim(9, f"With {name}, the optimum still has the least RMSE", rmse, " m")
        claims.append(replace(claim, guess="the coordinates of R1 and R2, and the order of the channels"))
    return Exhibit(
        9,
        "The arrays of Figure 8 with more noise, and with NLOS bias. CH3 is a corner; CH6 is not.",
        2,
        panels,
        claims,
    )


def direction_references(effort: Effort) -> Exhibit:
    first, *others = errors = [direction_errors_deg(layout_m) for layout_m in _COMPARED_DIRECTION.values()]
    ours = "J: " + ", ".join(
        f"{name} {judged(layout_m, 'direction').objective:.2f}°"
        for name, layout_m in _COMPARED_DIRECTION.items()
    )
    claim = Claim(
        13,
        "The optimum has lower azimuth and elevation bounds than R1 and R2",
        ours,
        bool((first < np.min(others, axis=0)).all()),
    )
    surfaces = [
        Surface(
            f"{name}: {angle} error (°)",
            AZIMUTHS_DEG[::10],
            ELEVATIONS_DEG,
            one[row],
            float(np.max(errors, axis=(0, 2, 3))[row]),
        )
        for row, angle in enumerate(("azimuth", "elevation"))
        for name, one in zip(_COMPARED_DIRECTION, errors, strict=True)
    ]
    panels: list[Panel] = [
        *(Layout(name, layout_m, (1, 1)) for name, layout_m in _COMPARED_DIRECTION.items()),
        *surfaces,
    ]
    return Exhibit(
        13,
        "Eight antennas in 1×1 m. R2 is the optimum for coordinates; R1 is our choice.",
        3,
        panels,
        [claim],
    )


def direction_trials(effort: Effort) -> Exhibit:
    arrays = {name: layouts.level(layout_m) for name, layout_m in _COMPARED_DIRECTION.items()}
    angles = ("azimuth", "elevation")
    curves = _trial_curves(
        effort, arrays, *(f"{angle}_rmse_deg" for angle in angles), solver="direction", elevation_deg=30
    )
    panels = [
        Curves("", AZIMUTH, f"RMSE of {angle} (°)", _TRIAL_AZIMUTHS_DEG, lines, 6)
        for angle, lines in zip(angles, curves, strict=True)
    ]
    claims = [
        _least_claim(14, f"At 30° elevation the optimum has the least error of {angle}", lines, "°")
        for angle, lines in zip(angles, curves, strict=True)
    ]
    return Exhibit(
        14,
        "Simulated least-squares directions for the arrays of Figure 13, at 30° elevation.",
        2,
        panels,
        claims,
    )


def _surfaces(name: str, layout_m: Floats) -> list[Surface]:
    return [
        Surface(f"{name}: {angle} error (°)", AZIMUTHS_DEG[::10], ELEVATIONS_DEG, errors)
        for angle, errors in zip(("azimuth", "elevation"), direction_errors_deg(layout_m), strict=True)
    ]


def _trial_curves(
    effort: Effort, arrays: Mapping[str, Floats], *columns: str, **settings: Any
) -> list[dict[str, Floats]]:
    sites = {name: Site.from_positions(layout_m) for name, layout_m in arrays.items()}
    rows = montecarlo(
        sites, azimuth_deg=_TRIAL_AZIMUTHS_DEG, trials=effort.trials, seed=effort.seed, **settings
    ).rows
    return [
        {name: np.array([row[column] for row in rows if row["site"] == name]) for name in sites}
        for column in columns
    ]


def _least_claim(figure: int, text: str, lines: Mapping[str, Floats], unit: str) -> Claim:
    """The first of the lines should be the lowest everywhere."""
    first, *others = lines.values()
    share = float(np.mean(first <= np.fmin.reduce(others) * (1 + 1e-9)))
    medians = ", ".join(f"{name} {np.median(line):.2f}{unit}" for name, line in lines.items())
    return Claim(figure, text, f"at {share:.0%} of azimuths; medians: {medians}", share == 1)
