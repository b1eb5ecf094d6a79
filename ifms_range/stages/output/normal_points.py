"""Normal points: the samples of each interval, compressed into one range."""

from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.formats import ecsv
from ifms_range.formats.ecsv import Described
from ifms_range.physics.normal_points import normal_points
from ifms_range.quality.assessment import Assessment
from ifms_range.records.corrections import SOURCES
from ifms_range.records.solution import Solution
from ifms_range.stages.output import corrections


def render(solution: Solution, assessment: Assessment, created: datetime) -> bytes:
    """The residual is what is averaged. The prediction is added back at the point's own time.

    No point spans a step, or a change of the plasma's source.
    """
    interval_s = solution.origin.options.output.normal_point_interval_s
    kept = np.flatnonzero(~assessment.stretches.outlier)
    time_s = solution.time_s[kept]
    day, second = timescale.split(time_s)  # intervals count from each UTC midnight
    interval = day * timescale.DAY_S + (
        np.minimum(second, timescale.DAY_S - 1e-3) // interval_s
    ).astype(np.int64)
    down, up = solution.plasma.source
    stretch = (assessment.stretches.label * len(SOURCES) + down) * len(SOURCES) + up
    points = normal_points(
        time_s, solution.residual_s[kept], solution.prediction.rate[kept], interval, stretch[kept]
    )

    rows = kept[points.sample]
    residual_s = points.residual_s + (0.0 if solution.delays.complete else np.nan)
    predicted_s = solution.predicted_s[rows]
    taken_off_s = solution.delays.known_s[rows] + solution.plasma.total_s[rows]
    troposphere_s = solution.troposphere.total_s[rows]
    quality = [np.bitwise_or.reduce(assessment.quality[kept[each]]) for each in points.members]
    count = np.array([len(each) for each in points.members])
    columns: dict[str, Described] = {
        "time": (solution.time_s[rows], "", "UTC at ground reception, of the most central sample"),
        "calibrated": (predicted_s + residual_s, "s", "Two-way, as column 7: with the troposphere"),
        "sigma": (points.sigma_s, "s", "Of the noise alone, allowing for its correlation"),
        "residual": (residual_s, "s", "calibrated minus predicted"),
        "predicted": (predicted_s, "s", "Column 11 at this time"),
        "observed": (predicted_s + points.residual_s + taken_off_s, "s", "As column 6"),
        "troposphere": (troposphere_s, "s", "Both legs; it is part of calibrated and of predicted"),
        "scatter": (points.scatter_s, "s", "Of the samples about their curve"),
        "samples": (count, "", "In the interval, without outliers"),
        "elevation": (solution.prediction.down.sight.elevation_deg[rows], "deg", "At reception"),
        "quality": (np.array(quality), "", "The flags of any sample used"),
    }
    meta = corrections.about(solution, assessment) | {"interval_s": interval_s}
    return ecsv.render(ecsv.table(columns, meta, "time"))
