"""Where a target's ephemeris jumps from one arc to the next.

ESOC's file for a comet joins the results of many orbit determinations, which lie kilometres apart.
The residuals jump with it, and a summary must not take that for a step in a station's bias.
"""

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.ephemeris.coverage import Coverage, Kernels
from ifms_range.ephemeris.states import FELT_JUMP_S, SpiceEphemeris, borders_between
from ifms_range.formats import spice_kernel
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S

_EARLIEST_S = 0.0  # the year 2000, before the missions; some files go back thousands of years
_AT_ONCE = 256  # boundaries that are examined together, of the thousands that a file may have


def jumps_s(during: Coverage, target: int) -> tuple[float, ...]:
    """The last jump before this interval and those within it, in the package's time at the target.

    The kernels must be loaded. Across a gap each side is carried on in a straight line, so a moving
    target jumps at its middle.
    """
    so_far = _whole_files(during, target)
    pieces, ephemeris = so_far.pieces(("spk", target)), SpiceEphemeris(so_far)
    inner_s = (piece.inner_boundaries_s for piece in pieces)
    borders_s = np.sort(np.concatenate([borders_between(pieces), *inner_s]))
    felt_s = np.empty(0)
    while len(borders_s) and not (felt_s < during.start_s).any():  # the latest first
        borders_s, latest_s = borders_s[:-_AT_ONCE], borders_s[-_AT_ONCE:]
        felt_s = np.append(_with_a_jump(ephemeris, target, latest_s), felt_s)
    before_s, within_s = felt_s[felt_s < during.start_s], felt_s[felt_s >= during.start_s]
    return tuple((np.append(before_s[-1:], within_s) - timescale.TT_MINUS_TIME_S).tolist())


def _with_a_jump(ephemeris: SpiceEphemeris, target: int, borders_s: Floats) -> Floats:
    """Return the boundaries at which the target jumps by enough to show in a round trip."""
    size_km = np.linalg.norm(ephemeris.jumps(target, borders_s)[0], axis=1)
    felt_s: Floats = borders_s[2 * size_km / SPEED_OF_LIGHT_KM_S > FELT_JUMP_S]
    return felt_s


def _whole_files(during: Coverage, target: int) -> Coverage:
    """By the files that serve the target, back through the years, which `during` lacks."""
    key = ("spk", target)
    serving = {piece.segment.path for piece in during.pieces(key)}
    segments = []
    for path in during.kernels.paths:  # in the order of loading
        if path in serving:
            found = spice_kernel.summaries(path)
            segments += spice_kernel.segments(path, "spk", found[found["body"] == target])
    kernels = Kernels(during.kernels.paths, {key: segments}, during.kernels.archive)
    return Coverage(kernels, _EARLIEST_S, during.end_s - timescale.TT_MINUS_TIME_S)
