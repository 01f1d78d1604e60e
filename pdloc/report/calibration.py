"""A calibration as the terminal shows it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdloc.report.survey_text import point
from pdloc.report.tables import Table, counted, number

if TYPE_CHECKING:
    from pdloc.calibration import Calibration


def calibration_parts(calibration: Calibration) -> list[Table | str]:
    site = calibration.site
    columns = ["Channel", "Delay (ns)", "Change (ns)", "Standard error (ns)"]
    rows = [
        [antenna.channel, number(antenna.delay_ns, 3), number(change, 3), number(sigma, 3)]
        for antenna, change, sigma in zip(
            site.antennas, calibration.change_ns, calibration.delay_sigma_ns, strict=True
        )
    ]
    title = "Cable delays"
    if calibration.shift_m is not None:
        title, columns = "Cable delays and positions", [*columns, "Position (m)", "Moved (m)"]
        for row, position_m, shift_m in zip(rows, site.positions_m, calibration.shift_m, strict=True):
            row += [point(position_m, site), number(float(np.linalg.norm(shift_m)), 3)]
    parts: list[Table | str] = [Table(title, columns, rows, f"From {counted(calibration.events, 'pulse')}.")]
    if len(calibration.spots) > 1:
        parts.append(_spots_table(calibration))
    return [*parts, *calibration.assumptions]


def _spots_table(calibration: Calibration) -> Table:
    rows = [
        [
            str(index),
            point(np.array(spot.position_m), calibration.site),
            f"{spot.events:,}",
            number(spot.delays_only_misfit_ns, 3),
            number(spot.misfit_ns, 3),
            "" if spot.used else "left out",
        ]
        for index, spot in enumerate(calibration.spots, 1)
    ]
    columns = ("Spot", "Position (m)", "Pulses", "Misfit, delays alone (ns)", "Misfit now (ns)", "")
    return Table(
        "Spots", columns, rows, "A misfit is the RMS, over the antennas, of measured less expected time."
    )
