"""The normal points as a table."""

from datetime import datetime

from ifms_range.formats import ecsv
from ifms_range.stages.output import corrections
from ifms_range.stages.output.result import Result


def render(result: Result, created: datetime) -> bytes:
    interval_s = result.solution.origin.options.output.normal_point_interval_s
    meta = corrections.about(result.solution, result.assessment) | {"interval_s": interval_s}
    return ecsv.render(result.points.columns(result.solution.delays.complete), meta)
