"""The advice on `calibration.corona`, which would take the fitted wind off the products."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ifms_range.mission.entries import Entry
from ifms_range.mission.parameters import Parameter
from ifms_range.options import remedies
from ifms_range.physics.constants import AU_KM, SUN_RADIUS_KM

_SIGMAS = 2.0  # within this of the fit, a new value would only make every pass due for nothing
_ROUNDING = 0.02  # what the printed digits and the logs of 0.1.0 allow


class Advice(NamedTuple):
    words: str
    lines: list[str]  # the same option, level by level


def advice(entries: Sequence[Entry], density: Parameter) -> Advice | None:
    """None if no density is quoted, or it is too small to be worth taking off."""
    passes = [entry for entry in entries if entry.counts and entry.solar_wind_s > 0]
    if not (density.value > 0 and passes):
        return None
    taken_off_cm3 = float(np.median([entry.corona_s / entry.solar_wind_s for entry in passes]))
    allowed_cm3 = max(_SIGMAS * density.sigma, _ROUNDING * taken_off_cm3)
    if abs(density.value - taken_off_cm3) <= allowed_cm3:
        followed = Advice("calibration.corona takes this solar wind off the ranges already.", [])
        return followed if taken_off_cm3 else None
    density_m3 = density.value * 1e6 * (AU_KM / SUN_RADIUS_KM) ** 2
    term = f"{{density_m3: {density_m3:.3e}, exponent: 2}}"
    lines, line = (
        ["calibration:", "  corona:", f"    - {term}"],
        remedies.line("calibration.corona", f"[{term}]"),
    )
    if not taken_off_cm3:
        return Advice(f"To take this solar wind off the ranges, add {line}.", lines)
    return Advice(
        f"calibration.corona takes off about {taken_off_cm3:.2f} cm-3. To take off this solar wind"
        f" instead, replace all its terms: {line}.",
        lines,
    )
