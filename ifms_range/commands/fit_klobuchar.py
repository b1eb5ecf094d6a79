"""Fit Klobuchar's eight coefficients to a day of IONEX maps, and write them as a CGIM file."""

import os
from dataclasses import dataclass

from ifms_range import storage
from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.formats import navigation
from ifms_range.inputs import daily_files
from ifms_range.stages import tec_sources
from ifms_range.store import ownership
from ifms_range.version import SIGNATURE


@dataclass(frozen=True)
class KlobucharFit:
    path: str
    coefficients: Floats
    rms_tecu: float


def fit_klobuchar(ionex_path: str, output: str | None, force: bool) -> KlobucharFit:
    """Fit and write the file. If `output` is None or a folder, use CODE's file name for the day."""
    file = daily_files.identify(ionex_path)
    if file is None or file.kind != "ionex":
        raise InputError("is not an IONEX file", "Give a day of TEC maps.", ionex_path, 1)
    day = file.days[len(file.days) // 2]
    coefficients, rms_tecu = tec_sources.fit_day(ionex_path, day)
    output = storage.output_path(output, navigation.cgim_name(day), [ionex_path])
    comments = [
        SIGNATURE,
        f"FITTED TO {os.path.basename(ionex_path)}",
        f"RMS OF THE FIT: {rms_tecu:.3f} TECU",
    ]
    content = navigation.render_cgim(coefficients, day, storage.creation_time(), comments)
    storage.publish_one(output, content, lambda path: force or ownership.is_signed(path))
    return KlobucharFit(output, coefficients, rms_tecu)
