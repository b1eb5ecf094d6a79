"""Each change that the fit has found, held against the seams of the orbit and against KD-1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.physics import witness
from ifms_range.physics.model.fit import PassFit
from ifms_range.physics.model.gaps import SLIP_SIGMAS
from ifms_range.physics.model.series import Change
from ifms_range.quality import modelling
from ifms_range.records.solution import Band

_WITNESS_NS = 2.5  # to this, the integral of KD-1 follows the real pass's ranges
_SEAM_SHARE = 0.02  # of a jump of the prediction, by which the step that it gives may differ


def examined(band: Band, model: PassFit, seams: Ints) -> Iterator[tuple[Change, bool | None, bool]]:
    """Each change, whether KD-1 shows its rate too, and whether it lies at a seam of the orbit."""
    if not model.changes:
        return
    time_s, jumps_ns = band.time_s, modelling.seam_steps_s(band) * 1e9
    rates_ns_s = witness.unpredicted_ns_s(
        time_s, band.measurement.samples.kd1, band.prediction.rate
    )
    edges = [gap.row for gap in model.gaps]
    for change in model.changes:
        if ((seams > change.before) & (seams <= change.row)).any():
            allowed_ns = _SEAM_SHARE * abs(jumps_ns[change.row] - jumps_ns[change.before])
            is_step = abs(change.height_ns) > allowed_ns + SLIP_SIGMAS * change.sigma_ns
            yield replace(change, is_step=change.is_step and is_step), None, True
            continue
        start = max((row for row in edges if row <= change.before), default=0)
        end = min((row for row in edges if row > change.before), default=len(time_s))
        testimony = None
        if change.rate_ns_s and change.row < end:  # it says nothing across a gap
            first_s, last_s = time_s[[change.before, change.row]]
            testimony = witness.across(
                time_s[start:end],
                rates_ns_s[start:end],
                (first_s + last_s) / 2,
                (last_s - first_s) / 2,
            )
        if testimony is None:
            yield change, None, False
        elif testimony.rate_ns_s / change.rate_ns_s < 0.5:
            yield change, False, False
        else:
            yield _beyond_the_burn(change, testimony, time_s), True, False


def _beyond_the_burn(change: Change, testimony: witness.Testimony, time_s: Floats) -> Change:
    """KD-1 tells when the rate changed, and so how much of the height is left for a step."""
    unsure_s = np.diff(time_s[change.before : change.row + 1]).max() / 2 + witness.MARGIN_S / 10
    height_ns = change.height_ns - testimony.height_ns
    unexplained_ns = abs(height_ns) - abs(change.rate_ns_s) * unsure_s
    is_step = unexplained_ns > 2 * SLIP_SIGMAS * max(change.sigma_ns, _WITNESS_NS)
    return replace(change, height_ns=height_ns, is_step=bool(is_step))
