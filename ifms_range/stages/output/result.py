"""All that a pass's files are made from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics.normal_points import intervals, normal_points
from ifms_range.quality.assessment import Assessment
from ifms_range.quality.choices import Choices
from ifms_range.records.corrections import DIFFERENTIAL, SOURCES
from ifms_range.records.points import Points
from ifms_range.records.solution import Solution

# Beyond about this, a planet no longer holds the orbit, so the range says little about the planet.
NEAR_TARGET_KM = 1e6


@dataclass(frozen=True)
class Result:
    solution: Solution
    assessment: Assessment
    choices: Choices
    points: Points
    inputs: list[tuple[str, str]]  # the role and the path of each file that it depends on


def compress(
    solution: Solution, assessment: Assessment, to_target_s: Callable[[Floats], Floats]
) -> Points:
    """The residual is what is averaged. No point spans a step or a change of plasma source."""
    prediction, plasma = solution.prediction, solution.plasma
    kept = np.flatnonzero(~assessment.stretches.outlier)
    time_s, (down, up) = solution.time_s[kept], plasma.source
    interval = intervals(time_s, solution.origin.options.output.normal_point_interval_s)
    stretch = (assessment.stretches.label * len(SOURCES) + down) * len(SOURCES) + up
    points = normal_points(
        time_s, solution.residual_s[kept], prediction.rate[kept], interval, stretch[kept]
    )

    rows = kept[points.sample]
    quality = [np.bitwise_or.reduce(assessment.quality[kept[each]]) for each in points.members]
    is_far = prediction.target_distance_km[rows] > NEAR_TARGET_KM
    return Points(
        time_s=solution.time_s[rows],
        residual_s=points.residual_s,
        sigma_s=points.sigma_s,
        scatter_s=points.scatter_s,
        samples=np.array([len(each) for each in points.members], dtype=np.float64),
        quality=np.array(quality, dtype=np.float64),
        predicted_s=solution.predicted_s[rows],
        taken_off_s=solution.delays.known_s[rows] + plasma.total_s[rows],
        troposphere_s=solution.troposphere.total_s[rows],
        to_target_s=np.where(is_far, np.nan, to_target_s(solution.time_s[rows])),
        solar_wind_s=solution.solar_wind_s[rows] * (down[rows] != DIFFERENTIAL),
        corona_s=plasma.corona_s[rows],
        elevation_deg=prediction.down.sight.elevation_deg[rows],
        sun_angle_deg=prediction.down.sun_angle_deg[rows],
        source=down[rows].astype(np.float64),
    )
