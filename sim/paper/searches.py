"""The experiments in which a layout is searched for: Figures 5 to 7 and 10 to 12."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdloc.base.arrays import Floats
from pdloc.base.parallel import ordered_map
from pdloc.optimizer import Evaluation, Optimizer, plan
from sim.paper import layouts
from sim.paper.common import (
    AZIMUTHS_DEG,
    ELEVATIONS_DEG,
    SAME_J,
    Effort,
    direction_errors_deg,
    judged,
    range_curves,
)
from sim.paper.report import Claim, Curves, Exhibit, Layout

_RADIUS_M = 2.83


def algorithms(effort: Effort) -> Exhibit:
    names = {"parallel": "The parallel hybrid", "ga": "GA", "series": "The series hybrid", "pso": "PSO"}

    def history(case: tuple[str, int]) -> Floats:
        optimizer = Optimizer(case[0], effort.population, effort.generations, project=False, polish=False)
        return plan(4, rectangle_m=(4, 4), min_spacing_m=0, optimizer=optimizer, seed=case[1]).history[
            : effort.generations + 1
        ]

    cases = itertools.product(names, range(effort.seed, effort.seed + effort.seeds))
    histories = dict(
        zip(names, np.reshape(list(ordered_map(history, cases)), (len(names), effort.seeds, -1)), strict=True)
    )
    best, trap = judged(layouts.corners(4, 4)), judged(layouts.diagonal(4, 4))
    arrived = {name: runs < best.objective + SAME_J for name, runs in histories.items()}
    taken = {
        name: float(np.median(np.where(runs.any(axis=1), runs.argmax(axis=1), np.inf)))
        for name, runs in arrived.items()
    }
    claims = [
        Claim(
            5,
            "The optimum in 4×4 m is a square, with J = 13.06",
            f"{best.objective:.3f}",
            abs(best.objective - 13.06) < SAME_J,
        ),
        Claim(
            5,
            "A line with two antennas in its middle is a local optimum, with J = 14.83",
            f"{trap.objective:.3f}",
            abs(trap.objective - 14.83) < SAME_J,
        ),
        Claim(
            5,
            "The square and the line have the same least range error",
            f"{best.terms[2]:.3f} m and {trap.terms[2]:.3f} m",
            abs(best.terms[2] - trap.terms[2]) < 1e-3,
        ),
    ]
    for name in ("parallel", "ga"):
        count = int(arrived[name][:, : 50 + 1].any(axis=1).sum())
        claims.append(
            Claim(
                5,
                f"{names[name]} reaches 13.06 within 50 generations",
                f"in {count} of {effort.seeds} seeds",
                count > effort.seeds / 2,
            )
        )
    for name in ("series", "pso"):
        count = int((~arrived[name][:, -1]).sum())
        ours = f"it misses 13.06 in {count} of {effort.seeds} seeds, after {effort.generations} generations"
        claims.append(Claim(5, f"{names[name]} stalls at 14.83", ours, count > effort.seeds / 2))
    ours = f"a median of {taken['parallel']:g} generations against {taken['ga']:g}"
    claims.append(
        Claim(
            5,
            "The parallel hybrid converges faster than GA",
            ours,
            taken["parallel"] < taken["ga"],
            "the details of GA's operators",
        )
    )
    steps = np.arange(effort.generations + 1.0)
    panels = [
        Curves(
            "Median over the seeds",
            "Generation",
            "Best J",
            steps,
            {name: np.median(runs, axis=0) for name, runs in histories.items()},
        ),
        Curves(
            "Seeds at the optimum",
            "Generation",
            "Share (%)",
            steps,
            {name: 100 * runs.mean(axis=0) for name, runs in arrived.items()},
        ),
        range_curves({"square": best, "line": trap}, "The optimum and the trap"),
    ]
    return Exhibit(
        5,
        f"The four algorithms, with no projection or polish, over {effort.seeds} seeds: 4 antennas in 4×4 m.",
        3,
        panels,
        claims,
    )


def aspect_ratios(effort: Effort) -> Exhibit:
    from scipy.optimize import brentq

    cases = {
        f"{width}×4 m": (
            {"antennas": 4, "rectangle_m": (width, 4)},
            "the corners" if width >= 3 else "a diagonal's ends and two in the middle",
            layouts.corners(width, 4) if width >= 3 else layouts.diagonal(width, 4),
        )
        for width in (4, 3, 2, 1)
    }
    exhibit, _ = _layout_exhibit(6, "The best layouts of 4 antennas in four rectangles.", effort, cases)
    width_m = brentq(
        lambda width: (
            judged(layouts.corners(width, 4)).objective - judged(layouts.diagonal(width, 4)).objective
        ),
        2,
        3,
        xtol=1e-3,
    )
    exhibit.claims.append(
        Claim(
            6,
            "The best shape changes at 2.6×4 m, an aspect ratio of 0.65",
            f"at {width_m:.2f} m, a ratio of {width_m / 4:.2f}",
            abs(width_m - 2.6) <= 0.1,
        )
    )
    return exhibit


def antenna_counts(effort: Effort) -> Exhibit:
    cases = {
        f"{count} in 4×4 m": (
            {"antennas": count, "rectangle_m": (4, 4)},
            "the corners" + _in_middle(count - 4),
            layouts.corners(4, 4, count - 4),
        )
        for count in (4, 6, 8)
    }
    exhibit, plans = _layout_exhibit(7, "The best layouts of 4, 6 and 8 antennas in 4×4 m.", effort, cases)
    medians = [float(np.median(one.range_errors_m(AZIMUTHS_DEG))) for one in plans]
    ours = "median range errors of {:.2f}, {:.2f} and {:.2f} m".format(*medians)
    exhibit.claims.append(
        Claim(
            7,
            "Six antennas are much better than four, and eight better still",
            ours,
            medians[2] < medians[1] < 0.8 * medians[0],
        )
    )
    curves = [judged(case[2]).range_errors_m(AZIMUTHS_DEG) for case in cases.values()]
    ratios = [float(curve.max() / curve.min()) for curve in curves[1:]]
    ours = "the worst is {:.2f} and {:.2f} times the best".format(*ratios)
    exhibit.claims.append(
        Claim(7, "With six or eight, the error is almost the same at all azimuths", ours, max(ratios) < 1.5)
    )
    return exhibit


def circles(effort: Effort) -> Exhibit:
    cases = {
        f"{rim + middle} in a circle": (
            {"antennas": rim + middle, "circle_m": _RADIUS_M},
            f"an even ring of {rim}" + _in_middle(middle),
            layouts.ring(_RADIUS_M, rim, middle),
        )
        for rim, middle in ((4, 0), (5, 1), (6, 2))
    }
    exhibit, _ = _layout_exhibit(10, "The best layouts in a circle of radius 2.83 m.", effort, cases)
    ripples = [
        float(np.ptp(judged(layout_m).range_errors_m(AZIMUTHS_DEG)))
        for layout_m in (layouts.ring(_RADIUS_M, 6, 2), layouts.corners(4, 4, 4))
    ]
    ours = "with 8 antennas the error varies by {:.2f} m against {:.2f} m".format(*ripples)
    exhibit.claims.append(
        Claim(10, "Rings have flatter error curves than squares", ours, ripples[0] < ripples[1])
    )
    return exhibit


def direction_squares(effort: Effort) -> Exhibit:
    square = layouts.corners(1, 1)
    described = {
        4: "one on each corner",
        6: "the corners, two adjacent ones doubled",
        8: "two on each corner",
    }
    cases = {
        f"{count} in 1×1 m": (
            {"antennas": count, "rectangle_m": (1, 1), "objective": "direction"},
            words,
            np.vstack([square, square])[:count],
        )
        for count, words in described.items()
    }
    return _layout_exhibit(
        11, "The best layouts for direction in a 1 m square. J is in degrees.", effort, cases
    )[0]


def direction_circles(effort: Effort) -> Exhibit:
    radius_m = float(np.sqrt(0.5))
    cases = {
        f"{count} in a circle": (
            {"antennas": count, "circle_m": radius_m, "objective": "direction"},
            "all on the rim",
            layouts.ring(radius_m, count),
        )
        for count in (4, 6, 8)
    }
    exhibit, plans = _layout_exhibit(
        12, "The best layouts for direction in the circle round a 1 m square. J is in degrees.", effort, cases
    )
    values = [one.objective for one in plans]
    exhibit.claims.append(
        Claim(
            12,
            "The direction errors fall with more antennas",
            "J = {:.2f}°, {:.2f}° and {:.2f}°".format(*values),
            values[0] > values[1] > values[2],
        )
    )
    return exhibit


def _layout_exhibit(
    figure: int, caption: str, effort: Effort, cases: Mapping[str, tuple[dict[str, Any], str, Floats]]
) -> tuple[Exhibit, list[Evaluation]]:
    """Plan each case, and set it beside the paper's layout, which comes with the words that describe it."""
    plans = _planned(effort, [case[0] for case in cases.values()])
    drawings, errors, claims = [], [], []
    for (name, (settings, words, papers_m)), ours in zip(cases.items(), plans, strict=True):
        drawings.append(
            Layout(
                f"{name}: J = {ours.objective:.3f}",
                ours.antennas_m,
                settings.get("rectangle_m"),
                settings.get("circle_m"),
            )
        )
        claims.append(_optimum_claim(figure, f"{name}: the optimum is {words}", papers_m, ours))
        if ours.goal.name == "coordinate":
            errors.append(range_curves({"ours": ours, "the paper's": judged(papers_m)}))
        else:
            lines = dict(
                zip(("azimuth", "elevation"), direction_errors_deg(ours.antennas_m).mean(axis=2), strict=True)
            )
            errors.append(Curves("", "Elevation (°)", "Mean error (°)", ELEVATIONS_DEG, lines, 15))
    return Exhibit(figure, caption, len(cases), [*drawings, *errors], claims), plans


def _in_middle(count: int) -> str:
    return f" and {count} in the middle" if count else ""


def _planned(effort: Effort, cases: list[dict[str, Any]]) -> list[Evaluation]:
    optimizer = Optimizer(population=effort.population)
    return list(
        ordered_map(lambda case: plan(**case, min_spacing_m=0, optimizer=optimizer, seed=effort.seed), cases)
    )


def _optimum_claim(figure: int, text: str, papers_m: Floats, ours: Evaluation) -> Claim:
    """The paper's layout stands if our search finds none better."""
    theirs = judged(papers_m, ours.goal.name).objective
    return Claim(
        figure,
        text,
        f"its J is {theirs:.3f}; the best found is {ours.objective:.3f}",
        ours.objective > theirs - SAME_J,
    )
