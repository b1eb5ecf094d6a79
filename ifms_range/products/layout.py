"""Where a pass's files go, relative to the output folder."""

import posixpath
import re

from ifms_range import timescale
from ifms_range.formats import names
from ifms_range.records.files import Pass

RANGING, CALIBRATION = "DATA/LEVEL02/CLOSED_LOOP/IFMS/RNG", "CALIB/CLOSED_LOOP/IFMS/RCL"
UNLABELLED = "EXTRAS/RANGING"  # only in a volume: PDS3 wants a label for all that is in DATA


def logs_folder(instrument_id: str | None) -> str:
    return f"EXTRAS/ANCILLARY/{instrument_id or 'IFMS'}/LOGFILES"


def in_a_volume(name: str) -> str:
    """The place of any product but a log."""
    folder = RANGING if "_RG" in name else CALIBRATION
    return f"{folder if name[names.LENGTH :] in ('.TAB', '.LBL', '.xml') else UNLABELLED}/{name}"


def folders(ranging_pass: Pass, layout: str) -> tuple[str, str, str]:
    """For the ranging table and its extras, for the calibration table, and for the log."""
    if layout == "archive":
        return RANGING, CALIBRATION, logs_folder(ranging_pass.spacecraft.instrument_id)
    folder = f"{timescale.date_of(ranging_pass.day):%Y/%j}" if layout == "daily" else ""
    return folder, folder, folder


def log_path(ranging_pass: Pass, layout: str) -> str:
    return posixpath.join(folders(ranging_pass, layout)[2], f"{ranging_pass.name}.LOG")


def root_of(log: str, layout: str) -> str:
    """The output folder that a log lies in, or the log's own if it has been moved."""
    below = {"archive": r"/EXTRAS/ANCILLARY/\w+/LOGFILES$", "daily": r"/\d{4}/\d{3}$"}
    return re.sub(below.get(layout, "$"), "", posixpath.dirname(log)) or "/"
