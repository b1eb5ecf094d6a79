"""Read a real 2-hour CODE file, and evaluate 30,000 slant delays with their errors."""

from dataclasses import replace

import numpy as np
import pyrtklib

from benchmarks.tools import REFERENCE, faster, side_by_side, timed
from ifms_range import timescale
from ifms_range.physics import plasma, tec_maps
from ifms_range.physics.constants import GPS_L1_HZ, SPEED_OF_LIGHT_M_S
from ifms_range.physics.geometry import Sightline
from ifms_range.stages import tec_sources

PATH = str(REFERENCE / "ionosphere/ionex/CODG1400.04I")
PLACE_DEG = (-31.048, 116.191)
SECONDS = 3600 + np.arange(30_000.0)
AZIMUTH_DEG, ELEVATION_DEG = np.linspace(-70, 70, len(SECONDS)), 10 + 50 * np.hanning(len(SECONDS))


def ours():
    sight = Sightline(
        timescale.parse(["2004-05-19T00:00:00"]) + SECONDS, AZIMUTH_DEG, ELEVATION_DEG
    )
    tec_sources._read_maps.cache_clear()  # both sides read the file each time
    maps = replace(tec_sources.read_maps(PATH), is_modified=False)  # RTKLIB has the plain factor
    tecu, _ = tec_maps.slant_tecu(maps, *PLACE_DEG, sight, "rotated")
    return plasma.delay_s(tecu, GPS_L1_HZ) * SPEED_OF_LIGHT_M_S


def theirs():
    maps = pyrtklib.nav_t()
    pyrtklib.readtec(PATH, maps, 0)
    epoch, place, look, delay, variance = (pyrtklib.Arr1Ddouble(n) for n in (6, 3, 2, 1, 1))
    for i, value in enumerate((2004, 5, 19, 0, 0, 0)):
        epoch[i] = value
    place[0], place[1], place[2] = *np.radians(PLACE_DEG), 0.0
    midnight, delays = pyrtklib.epoch2time(epoch), []
    rays = zip(SECONDS.tolist(), *np.radians([AZIMUTH_DEG, ELEVATION_DEG]).tolist(), strict=True)
    for second, look[0], look[1] in rays:
        pyrtklib.iontec(pyrtklib.timeadd(midnight, second), maps, place, look, 1, delay, variance)
        delays.append(delay[0])
    return delays


def measure(_folder, rounds=20):
    apart_m = np.abs(ours() - theirs()).max()
    assert apart_m < 1e-6, "the two sides must do the same work"
    ours_s, theirs_s = side_by_side(lambda: timed(ours), lambda: timed(theirs), rounds=rounds)
    yield faster("IONEX, faster than pyrtklib", ours_s, theirs_s, 7)
