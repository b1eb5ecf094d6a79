"""Two units that recorded the same signal in the same band must give the same ranges."""

from collections.abc import Iterator, Mapping

import numpy as np

from ifms_range.arrays import interpolate_within
from ifms_range.options import remedies
from ifms_range.quality.doubt import CHECK, SUSPECT, Doubt, Flag, some_rows
from ifms_range.quality.stretches import Stretches
from ifms_range.records.solution import Band

_APART_S = 30e-9  # over the years, New Norcia's whole delay in X band has varied by this much
_APART_SIGMAS = 5.0


def doubts(
    band: Band, ranged: Mapping[str, Band], found: Mapping[str, Stretches]
) -> Iterator[Doubt]:
    """A twin that has failed, or lacks a delay, has a message of its own and says nothing here."""
    for twin in filter(None, (ranged.get(each.name) for each in band.origin.twins)):
        ours, theirs = found[band.origin.name], found[twin.origin.name]
        theirs_s = interpolate_within(
            band.time_s,
            twin.time_s[theirs.sound],
            twin.observed.excess_s[theirs.sound],
            twin.measurement.samples.longest_step_s,
        )
        rows = ours.sound & np.isfinite(theirs_s)
        if not (band.delays.complete and twin.delays.complete and rows.any()):
            continue
        apart_s = float(np.median((band.observed.excess_s - theirs_s)[rows]))
        noise_s = np.nan_to_num(np.hypot(ours.noise_s, theirs.noise_s))
        if abs(apart_s) > max(_APART_S, _APART_SIGMAS * noise_s):
            yield _disagreement(band, twin, apart_s, some_rows(band.time_s, rows))


def _disagreement(band: Band, twin: Band, apart_s: float, where: str) -> Doubt:
    periods = apart_s * band.measurement.samples.tone_hz[0]
    size = f"{apart_s * 1e9:+.0f} ns"
    if abs(periods) > 0.5:
        size += f" ({periods:+.2f} tone periods)"
    return Doubt(
        SUSPECT if abs(periods) > 0.5 else CHECK,
        "units disagree",
        f"Another unit recorded the same signal as {twin.origin.name}, and this pass is {size}"
        f" from it in {where}. One pass cannot tell which is right.",
        "Hold both against neighbouring passes, and check their calibrations. If this one is wrong,"
        f" add {remedies.skip(band.origin.name, 'the units disagree')}.",
        abs(apart_s) * 1e9,
        Flag.DOUBTFUL_CALIBRATION,
    )
