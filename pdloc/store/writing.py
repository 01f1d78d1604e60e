"""A survey as result.json and events.csv, written in pieces so that memory does not grow with it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic_core import to_json

from pdloc.base.arrays import Array, Bools
from pdloc.base.encoding import csv_lines
from pdloc.model.fixes import Fixes

if TYPE_CHECKING:
    from pdloc.model.results import Events, Survey

RESULT_FORMAT, RESULT_VERSION = "pdloc-result", 1
_ROWS_AT_ONCE = 2000
_EVENT_KEYS = ("source", "record", "timestamp_s", "phase_deg", "peak_v", "amplitude_v", "mains_phase_deg")


def result_json(survey: Survey, **more: Any) -> Iterator[str]:
    """The text of result.json, with an event or a source a line. `more` adds keys."""
    head = {
        "format": RESULT_FORMAT,
        "format_version": RESULT_VERSION,
        "pdloc_version": survey.pdloc_version,
        "started_at": survey.started_at,
        "settings": dict(survey.settings),
        "site": survey.site.to_dict(),
        "failures": survey.failures,
        "warnings": survey.warnings,
        "assumptions": survey.assumptions,
        "corrections": {channel: vars(correction) for channel, correction in survey.corrections.items()},
        "mains_phase_from": survey.mains_phase_from,
        "noise_v": survey.noise_v,
        "full_scale_v": survey.full_scale_v,
        **survey._more,
        **more,
    }
    yield "{\n" + "".join(f" {_compact(key)}: {_compact(value)},\n" for key, value in head.items())
    yield ' "sources": [\n' + ",\n".join(map(_compact, _source_entries(survey))) + '\n ],\n "events": [\n'
    for start, events in _in_parts(survey.events):
        yield ",\n" * (start > 0) + ",\n".join(map(_compact, _event_entries(events, survey.site.channels)))
    yield "\n ]\n}\n"


def _source_entries(survey: Survey) -> list[dict[str, Any]]:
    """The sources as the JSON has them."""
    return [
        {
            "id": source.id,
            **_fix_entries(source.fix, survey.site.channels)[0],
            "events": source.events,
            "assets": [vars(asset) for asset in source.assets],
            "no_asset_probability": source.no_asset_probability,
            "assumptions": source.assumptions,
            "hidden_from": source.hidden_from,
            "amplitude_v": source.amplitude_v,
            "rate_hz": source.rate_hz,
            "diagnosis": vars(source.diagnosis),
            # A map cannot be drawn again from the fix alone.
            **({"samples_m": source.samples_m.tolist()} if survey.site.solids else {}),
        }
        for source in survey.sources
    ]


def events_csv(survey: Survey) -> Iterator[str]:
    """The text of events.csv."""
    names = list(_csv_columns(survey.events.take(slice(0)), survey.site.channels))
    parts = (_csv_columns(events, survey.site.channels).values() for _, events in _in_parts(survey.events))
    return csv_lines(names, itertools.chain.from_iterable(zip(*part, strict=True) for part in parts))


def _compact(value: Any) -> str:
    return to_json(value, inf_nan_mode="null", ensure_ascii=True).decode()


def _in_parts(events: Events) -> Iterator[tuple[int, Events]]:
    for start in range(0, len(events), _ROWS_AT_ONCE):
        yield start, events.take(slice(start, start + _ROWS_AT_ONCE))


def _or_none(values: Array) -> list[Any]:
    """Rows as lists, or None where unknown."""
    unknown = np.isnan(values.reshape(len(values), -1)[:, 0]).tolist()
    return [None if missing else row for missing, row in zip(unknown, values.tolist(), strict=True)]


def _names(marked: Bools, channels: tuple[str, ...]) -> list[list[str]]:
    return [list(itertools.compress(channels, row)) for row in marked.tolist()]


def _fix_entries(fixes: Fixes, channels: tuple[str, ...]) -> list[dict[str, Any]]:
    candidates: list[list[dict[str, Any]]] = [[] for _ in range(len(fixes))]
    found = np.isfinite(fixes.candidate_azimuth_deg)
    if found.any():
        for row, position_m, azimuth_deg, elevation_deg in zip(
            np.nonzero(found)[0].tolist(),
            _or_none(fixes.candidate_position_m[found]),
            fixes.candidate_azimuth_deg[found].tolist(),
            fixes.candidate_elevation_deg[found].tolist(),
            strict=True,
        ):
            candidates[row].append(
                {"position_m": position_m, "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
            )
    columns = {
        "status": fixes.status.tolist(),
        "reason": fixes.reason.tolist(),
        "position_m": _or_none(fixes.position_m),
        "covariance_m2": _or_none(fixes.covariance_m2),
        "range_m": fixes.range_m.tolist(),
        "range_interval_m": _or_none(fixes.range_interval_m),
        "azimuth_deg": fixes.azimuth_deg.tolist(),
        "elevation_deg": fixes.elevation_deg.tolist(),
        "azimuth_sigma_deg": fixes.azimuth_sigma_deg.tolist(),
        "elevation_sigma_deg": fixes.elevation_sigma_deg.tolist(),
        "tdoa_ns": [dict(zip(channels, row, strict=True)) for row in fixes.tdoa_ns.tolist()],
        "arrival_sigma_ns": [
            dict(zip(channels, row, strict=True)) for row in fixes.arrival_sigma_ns.tolist()
        ],
        "dropped": _names(fixes.dropped, channels),
        "possibly_late": _names(fixes.possibly_late, channels),
        "candidates": candidates,
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _event_columns(events: Events) -> dict[str, list[Any]]:
    columns = {name: getattr(events, name).tolist() for name in _EVENT_KEYS}
    return columns | {"source": [number or None for number in columns["source"]]}


def _event_entries(events: Events, channels: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    own = _event_columns(events)
    for label, fix, *values in zip(
        events.id.tolist(), _fix_entries(events, channels), *own.values(), strict=True
    ):
        yield {"id": label, **fix, **dict(zip(own, values, strict=True))}


def flat_columns(events: Events, channels: tuple[str, ...]) -> dict[str, Array]:
    """One value an event in each."""
    sigmas_m = np.sqrt(np.einsum("nii->ni", events.covariance_m2))
    numbers = {
        **{f"{axis}_m": events.position_m[:, index] for index, axis in enumerate("xyz")},
        **{f"sigma_{axis}_m": sigmas_m[:, index] for index, axis in enumerate("xyz")},
        "range_m": events.range_m,
        "range_low_m": events.range_interval_m[:, 0],
        "range_high_m": events.range_interval_m[:, 1],
        "azimuth_deg": events.azimuth_deg,
        "elevation_deg": events.elevation_deg,
        **{f"tdoa_{name}_ns": events.tdoa_ns[:, index] for index, name in enumerate(channels)},
    }
    second = {
        **{f"second_{axis}_m": events.candidate_position_m[:, 1, index] for index, axis in enumerate("xyz")},
        "second_azimuth_deg": events.candidate_azimuth_deg[:, 1],
        "second_elevation_deg": events.candidate_elevation_deg[:, 1],
    }
    dropped, late = (
        np.array([" ".join(names) for names in _names(marked, channels)], object)
        for marked in (events.dropped, events.possibly_late)
    )
    return {
        "id": events.id,
        "status": events.status,
        **numbers,
        "candidates": np.isfinite(events.candidate_azimuth_deg).sum(axis=1),
        **{name: getattr(events, name) for name in _EVENT_KEYS[:5]},
        "dropped": dropped,
        "reason": events.reason,
        "possibly_late": late,
        **second,
        **{name: getattr(events, name) for name in _EVENT_KEYS[5:]},
    }


def _csv_columns(events: Events, channels: tuple[str, ...]) -> dict[str, list[Any]]:
    columns = flat_columns(events, channels)
    rounded = {
        name: (values.round(6) if values.dtype.kind == "f" else values).tolist()
        for name, values in columns.items()
    }
    return rounded | _event_columns(events)
