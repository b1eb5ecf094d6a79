"""M_PREDICT: the two-way light time, and the geometry of each leg."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask
from ifms_range.options.catalogue import Spacecraft, Station, Target
from ifms_range.options.models import Predict
from ifms_range.physics import geometry, light_time
from ifms_range.physics.chebyshev import Columns, Interpolation
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import Sightline
from ifms_range.quality.journal import Journal
from ifms_range.records.files import Kernels
from ifms_range.records.prediction import Leg, Prediction, Reach
from ifms_range.stages.predict import bodies, coverage_messages, solver, spice, table
from ifms_range.stages.predict.coverage import (
    MARGIN_S,
    STATION_KEYS,
    Coverage,
    keys_of,
    span_of,
    widest_reach,
)
from ifms_range.stages.predict.ephemeris import SpiceEphemeris


def predict(
    spacecraft: Spacecraft,
    station: Station,
    target: Target,
    time_s: Floats,
    kernels: Kernels,
    options: Predict,
    journal: Journal,
) -> Prediction:
    """For sorted times of reception. The text kernels must be loaded."""
    involved = bodies.involved(spacecraft, station, target, options)
    far_body = involved[0]
    with spice.loaded(kernels):
        during = Coverage(kernels, time_s[0], time_s[-1] + MARGIN_S)
        site, plate = bodies.find_site(
            station, options.station_position, during, time_s[0], journal
        )

        def model_on(coverage: Coverage) -> light_time.Model:
            return light_time.Model(SpiceEphemeris(coverage), site, plate, far_body, target.naif_id)

        reach = _find_reach(model_on, kernels, time_s, involved)
        coverage = Coverage(kernels, *span_of(reach))
        solution = _solve(model_on(coverage), coverage, time_s, options.solver)
    columns = solution.columns
    journal.notes.append(
        f"LIGHT TIME SOLVED AT {solution.evaluations} TIMES FOR {len(time_s)} SAMPLES"
    )

    if options.table:
        terms_s, rate = table.light_time(options.table, time_s, columns, journal)
        unplaced = np.ones(len(time_s), dtype=np.bool_)
    else:
        terms_s, rate = {name: columns[name] for name in light_time.TERMS}, columns["rate"]
        unplaced = _without_target(coverage, target, columns["bounce_et_s"], journal)
    twlt_s = np.sum(list(terms_s.values())[::-1], axis=0)  # the small terms first
    distance_km = np.where(unplaced, np.nan, columns["target_distance_km"])

    # A table's light time can be longer than the target's.
    reach = replace(reach, start_s=min(reach.start_s, math.floor(time_s[0] - twlt_s[0])))
    coverage_messages.list_kernels(
        Coverage(kernels, reach.start_s, reach.end_s), keys_of(reach), journal
    )
    return Prediction(
        twlt_s, terms_s, rate, _leg("down", time_s, columns), _leg("up", time_s - twlt_s, columns),
        distance_km, _occulted(distance_km, columns, target), site, target, reach,
    )  # fmt: skip


def _find_reach(
    model_on: Callable[[Coverage], light_time.Model],
    kernels: Kernels,
    time_s: Floats,
    involved: tuple[int, ...],
) -> Reach:
    """The first sample shows how far back the pass reaches. Solving the rest within that reach
    keeps kernels that the log does not list from touching even the last digit."""
    widest = widest_reach(time_s[0], time_s[-1], involved)
    coverage = Coverage(kernels, widest.start_s, widest.end_s)
    coverage.chain(("spk", body) for body in involved)  # refuses kernels that go round in a circle
    far_key, et_s = ("spk", involved[0]), time_s + timescale.TT_MINUS_TIME_S
    coverage_messages.require(coverage, STATION_KEYS, et_s)
    if not coverage.pieces(far_key):
        coverage_messages.require(coverage, [far_key], et_s, time_s)
    first = model_on(coverage).solve(time_s[:1])
    coverage_messages.require(coverage, [far_key], first["bounce_et_s"], time_s)
    start_s = math.floor(time_s[0] - first["down_s"][0] - first["up_s"][0]) - MARGIN_S
    return replace(widest, start_s=start_s)


def _solve(model: light_time.Model, coverage: Coverage, time_s: Floats, how: str) -> Interpolation:
    if how == "per_sample":
        solution = solver.per_sample(model, time_s)
    else:
        solution = solver.interpolated(model, time_s, coverage)
    bounce_et_s = solution.columns["bounce_et_s"]
    coverage_messages.require(coverage, [("spk", model.spacecraft)], bounce_et_s, time_s)
    coverage_messages.require(coverage, STATION_KEYS, bounce_et_s - solution.columns["up_s"])
    return solution


def _leg(name: str, time_s: Floats, columns: Columns) -> Leg:
    direction = (columns[f"{name}_{axis}"] for axis in ("east", "north", "zenith"))
    return Leg(
        Sightline(time_s, *geometry.azimuth_elevation_deg(*direction)),
        columns[f"{name}_s"],
        columns[f"{name}_sun_angle_deg"],
        columns[f"{name}_sun_distance_km"],
    )


def _occulted(distance_km: Floats, columns: Columns, target: Target) -> Mask:
    hidden = np.zeros(len(distance_km), dtype=np.bool_)
    for leg in ("down", "up") if target.radius_km else ():
        beyond_km = columns[f"{leg}_beyond_target_km"]
        between = beyond_km < columns[f"{leg}_s"] * SPEED_OF_LIGHT_KM_S  # not behind the station
        hidden |= between & geometry.is_hidden(distance_km, beyond_km, target.radius_km or 0.0)
    return hidden


def _without_target(coverage: Coverage, target: Target, et_s: Floats, journal: Journal) -> Mask:
    lacking = coverage.lacking(("spk", target.naif_id), et_s)
    unplaced: Mask = np.any([np.zeros(len(et_s), dtype=np.bool_), *lacking.values()], axis=0)
    if lacking:
        journal.warn(
            f"The kernels lack the target {target.label_name} ({target.naif_id}) for"
            f" {unplaced.sum()} samples, so column 5 is invalid there. Add its SPK, or set"
            " predict.target."
        )
    return unplaced
