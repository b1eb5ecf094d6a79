"""An orbit of our own making: an ellipse about Mars of the size and tilt of Mars Express's."""

from pathlib import Path

import numpy as np
import spiceypy

from ifms_range import timescale
from ifms_range.arrays import Floats

_GM_MARS_KM3_S2 = 42828.37
# Pericentre, eccentricity, inclination, node, argument of pericentre, mean anomaly and epoch.
# It is seen face-on in October 2004, so the demo has a pericentre and no occultation.
_ELEMENTS = (3660.0, 0.6, np.radians(86.0), np.radians(110.0), np.radians(40.0), 0.0, 152105700.0)
_MARS, _MARS_EXPRESS = 499, -41


def state(et_s: float) -> Floats:
    """From the centre of Mars in J2000, in km and km/s."""
    return np.array(spiceypy.conics((*_ELEMENTS, _GM_MARS_KM3_S2), et_s))


def write_orbit(path: Path, start_s: float, end_s: float, naif_id: int = _MARS_EXPRESS) -> None:
    """The ellipse is the same whatever the span, so files for neighbouring spans agree."""
    epochs_s = np.array([start_s, end_s]) + timescale.TT_MINUS_TIME_S
    states = [state(et_s) for et_s in epochs_s]
    path.unlink(missing_ok=True)
    handle = spiceypy.spkopn(str(path), "SIMULATED ORBIT", 1000)
    try:
        spiceypy.dafac(
            handle, ["SIMULATED by ifms-range. This is not the orbit of any spacecraft."]
        )
        spiceypy.spkw05(
            handle,
            naif_id,
            _MARS,
            "J2000",
            *epochs_s,
            "SIMULATED",
            _GM_MARS_KM3_S2,
            2,
            states,
            epochs_s,
        )
    finally:
        spiceypy.spkcls(handle)
