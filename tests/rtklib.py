"""RTKLIB, as a second opinion."""

import re

import numpy as np
import pyrtklib


def _array(*values):
    array = pyrtklib.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        array[i] = float(value)
    return array


def _time(stamp):
    return pyrtklib.epoch2time(_array(*re.split("[-T:]", stamp)))


def maps(path):
    found = pyrtklib.nav_t()
    pyrtklib.readtec(str(path), found, 0)
    return found


def delay_m(found, stamp, place_deg, look_deg):
    """On L1."""
    place, look, delay = _array(*np.radians(place_deg), 0), _array(*np.radians(look_deg)), _array(0)
    assert pyrtklib.iontec(_time(stamp), found, place, look, 1, delay, _array(0))
    return delay[0]


def orbits(path):
    """Those of GPS, whose satellites RTKLIB numbers first."""
    found = pyrtklib.nav_t()
    pyrtklib.readrnx(str(path), 1, "", pyrtklib.obs_t(), found, pyrtklib.sta_t())
    return [found.eph[i] for i in range(found.n) if found.eph[i].sat <= 32]


def toe_gps_s(orbit):
    """GPS time from 2000-01-01."""
    return pyrtklib.timediff(orbit.toe, _time("2000-01-01T00:00:00"))


def direction_deg(orbit, since_s, position_m):
    satellite, station, place = _array(*[0] * 6), _array(*position_m), _array(0, 0, 0)
    pyrtklib.eph2pos(
        pyrtklib.timeadd(orbit.toe, since_s), orbit, satellite, _array(0, 0), _array(0)
    )
    ray, look = _array(0, 0, 0), _array(0, 0)
    pyrtklib.geodist(satellite, station, ray)
    pyrtklib.ecef2pos(station, place)
    pyrtklib.satazel(place, ray, look)
    return np.degrees([look[0], look[1]])


def niell(stamp, latitude_deg, height_m, elevation_deg):
    """The hydrostatic and the wet mapping factor."""
    place, wet = _array(np.radians(latitude_deg), 0, height_m), _array(0)
    dry = pyrtklib.tropmapf(_time(stamp), place, _array(0, np.radians(elevation_deg)), wet)
    return dry, wet[0]
