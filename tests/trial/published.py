"""What a user gets of a pass, read back from the bytes of its table and its TDMs."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import Flag
from ifms_range.stages.output import files

EXTRAS = {"output": {"extras": ["tdm", "normal_points_tdm"]}}
# These always mean that a range is wrong. A large residual may be the prediction's fault, and a
# doubt about a header, a calibration or column 9 may leave the ranges usable.
FAULT_FLAGS = Flag.OUTLIER | Flag.DOUBTFUL_AMBIGUITY | Flag.DOUBTFUL_STEP


@dataclass
class Published:
    column_7_s: np.ndarray  # NaN where invalid
    rows: np.ndarray  # those in column 7, or whose time a RANGE of either TDM has
    flagged: int  # how many of those have a fault's flag


def of(result):
    """The options must have asked for `EXTRAS`."""
    name, time_s = result.solution.ranging_pass.name, result.solution.time_s
    made = {each.name: each.content.decode() for each in files.render(result, datetime.now())}
    column_7_s = np.array([float(row.split()[6]) for row in made[f"{name}.TAB"].splitlines()])
    column_7_s[column_7_s < 0] = np.nan
    messages = made.get(f"{name}.TDM", "") + made.get(f"{name}_NP.TDM", "")
    stamps = re.findall(r"^RANGE = (\S+)", messages, re.M)
    rows = np.isfinite(column_7_s) | np.isin(timescale.iso_strings(time_s), stamps)
    flagged = rows & (result.assessment.quality & FAULT_FLAGS > 0)
    return Published(column_7_s, rows, int(flagged.sum()))
