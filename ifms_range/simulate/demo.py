"""Write the demo: a simulated pass or mission of Mars Express, with its orbit and options.

The orbit is an ellipse about Mars with the size and inclination of the real one. The mission has
short passes from two stations over a year, and a few of them have faults. The conjunction has
passes with two bands, while Mars goes behind the Sun.
"""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import spiceypy

from ifms_range import storage, timescale
from ifms_range.arrays import Floats, Ints
from ifms_range.diagnostics import Provenance
from ifms_range.files import walk
from ifms_range.options import catalogue
from ifms_range.options.models import Predict
from ifms_range.simulate.passes import TONE_PERIOD_S, Scenario, write_cgim, write_passes
from ifms_range.spice.kernel_set import KernelSet

_GM_MARS_KM3_S2 = 42828.37
# Pericentre, eccentricity, inclination, node, argument of pericentre, mean anomaly and epoch.
# It is seen face-on in October 2004, so the demo has a pericentre and no occultation.
_ELEMENTS = (3660.0, 0.6, np.radians(86.0), np.radians(110.0), np.radians(40.0), 0.0, 152105700.0)
_MARS, _MARS_EXPRESS = 499, -41

# The truth that a summary should find. Cebreros is simulated without a Z-correction.
BIASES_NS = {"NN1": 12.0, "CB1": -7.0}
ELECTRONS_CM3 = 7.5
EQUIPMENT_STEP_NS = 25.0
BAND_DELAY_NS = 5.0  # S minus X, in the conjunction
CONJUNCTION_PASSES = 30

_PASS = Scenario(
    samples=120,
    period_s=5.0,
    per_file=120,
    acquisition=10,
    bands=("X/X",),
    calibration_samples=60,
    gain_period_s=30.0,
)
_FIRST, _DAYS = "2004-10-26T12:00:00", 360  # from 14 degrees from the Sun to near opposition
# Mars was 1 degree from the Sun on 2004-09-15. It is 2 degrees away after 6 days, and 60 after 180.
_CONJUNCTION, _NEAREST_DAYS, _FURTHEST_DAYS = "2004-09-15T12:00:00", 6, 180
_ORBIT_ERROR_NS, _SOLAR_WIND_VARIABILITY = 2.0, 0.15  # pass to pass; the second is relative
# Keyed by the fraction of the mission. Each maps the elapsed fraction of a pass to an error in s.
_FAULTS: dict[float, Callable[[Floats], Any]] = {
    0.25: lambda fraction: TONE_PERIOD_S * (fraction > 0.7),  # the receiver slips
    0.45: lambda fraction: 300e-9 * (np.abs(fraction - 0.5) < 0.06),  # a burst
    0.65: lambda fraction: (
        TONE_PERIOD_S * np.ones_like(fraction)
    ),  # only its neighbours show this one
    0.85: lambda fraction: 64 * TONE_PERIOD_S * np.ones_like(fraction),  # an error in the code
}

_OPTIONS = """\
# A SIMULATED pass of Mars Express from New Norcia, in X and S band. No station measured it, and
# the orbit and the ionosphere are made up. `ifms-range demo DIR` writes these files.
observation_type: SIMULATED
inputs:
  ifms: [raw]
  kernels: [spice/simulated_orbit.bsp]
  ionosphere: [iono]
output:
  directory: out
  extras: []  # any of: corrections, normal_points, tdm, pds4, report
"""

_MISSION_OPTIONS = f"""\
# A SIMULATED mission of Mars Express from New Norcia and Cebreros. No station measured it, and the
# orbit, the ionosphere, the biases and the faults are made up. `ifms-range demo DIR --passes N`
# writes these files. In truth the biases are {BIASES_NS["NN1"]:g} and
# {BIASES_NS["CB1"]:g} ns, and the solar wind has {ELECTRONS_CM3}
# electrons/cm3 at 1 AU.
{_OPTIONS[_OPTIONS.index("observation_type") :]}\
catalogue:
  stations:
    CB: {{z_correction_ns: {{X/X: 0}}}}  # as simulated; the real value is not known
"""

_CONJUNCTION_OPTIONS = f"""\
# A SIMULATED solar conjunction of Mars Express from New Norcia, in X and S band. No station
# measured it. `ifms-range demo DIR --conjunction` writes these files. In truth the solar wind has
# {ELECTRONS_CM3} electrons/cm3 at 1 AU, and S band has {BAND_DELAY_NS:g} ns more delay than the
# catalogue says.
{_OPTIONS[_OPTIONS.index("observation_type") :]}"""


def state(et_s: float) -> Floats:
    """Return the state relative to the centre of Mars in J2000, in km and km/s."""
    return np.array(spiceypy.conics((*_ELEMENTS, _GM_MARS_KM3_S2), et_s))


def write_orbit(path: Path, start_s: float, end_s: float, naif_id: int = _MARS_EXPRESS) -> None:
    """Write the orbit as an SPK. Files for different spans agree, since the ellipse is fixed."""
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


def mission_span_s(count: int) -> tuple[float, float]:
    """Return the time span that the orbit must cover for a mission of `count` passes."""
    first_s = float(timescale.parse([_FIRST])[0])
    return first_s - timescale.DAY_S, first_s + (max(count, _DAYS) + 2) * timescale.DAY_S


def mission_scenarios(count: int, orbit: Path, seed: int = 1) -> list[Scenario]:
    """Return `count` passes that alternate between the stations, with biases and faults."""
    random, antennas = np.random.default_rng(seed), list(BIASES_NS)
    days = np.arange(count) * max(count, _DAYS) // count
    faults = {int(when * count): fault for when, fault in _FAULTS.items() if count >= len(_FAULTS)}
    starts_s = {antenna: _starts_s(antenna, days, orbit) for antenna in antennas}
    scenarios = []
    for number in range(count):
        antenna = antennas[number % len(antennas)]
        offset_s = random.normal(BIASES_NS[antenna], _ORBIT_ERROR_NS) * 1e-9

        def error_s(time_s: Floats, offset_s: float = offset_s, number: int = number) -> Floats:
            fault_s: Floats = faults.get(number, np.zeros_like)(np.linspace(0, 1, len(time_s)))
            return offset_s + fault_s

        is_rebuilt = antenna == "NN1" and number > count // 2
        scenarios.append(
            replace(
                _PASS,
                start=timescale.iso(starts_s[antenna][number]),
                antenna=antenna,
                electrons_cm3=ELECTRONS_CM3 * random.normal(1, _SOLAR_WIND_VARIABILITY),
                error_s=error_s,
                equipment_change_ns=(EQUIPMENT_STEP_NS if is_rebuilt else 0)
                + random.normal(0, 0.5),
                seed=seed * count + number,
            )
        )
    return scenarios


def conjunction_span_s(count: int) -> tuple[float, float]:
    """Return the time span that the orbit must cover for a conjunction of `count` passes."""
    middle_s = float(timescale.parse([_CONJUNCTION])[0])
    half_s = (float(np.abs(_conjunction_days(count)).max()) + 2) * timescale.DAY_S
    return middle_s - half_s, middle_s + half_s


def _conjunction_days(count: int) -> Ints:
    """Return distinct days on alternate sides of the conjunction, most of them near to it."""
    number = np.arange(count)
    days = np.geomspace(_NEAREST_DAYS, _FURTHEST_DAYS, count).astype(np.int64) + number // 2
    return np.sort(np.where(number % 2, days, -days))


def conjunction_scenarios(count: int, orbit: Path, seed: int = 1) -> list[Scenario]:
    """Return `count` passes with two bands, through a solar wind that varies from pass to pass."""
    random = np.random.default_rng(seed)
    starts_s = _starts_s("NN1", _conjunction_days(count), orbit, _CONJUNCTION)
    return [
        replace(
            _PASS,
            start=timescale.iso(start_s),
            samples=240,
            per_file=240,
            bands=("X/X", "X/S"),
            electrons_cm3=ELECTRONS_CM3 * random.normal(1, _SOLAR_WIND_VARIABILITY),
            band_delay_ns=BAND_DELAY_NS,
            seed=seed * count + number,
        )
        for number, start_s in enumerate(starts_s)
    ]


def _starts_s(antenna: str, days: Ints, orbit: Path, since: str = _FIRST) -> Floats:
    """Return, for each day, the hour of highest elevation with no risk of an occultation."""
    kernels = KernelSet([orbit], catalogue.load({}))
    route = kernels.route(
        kernels.catalogue.spacecraft["MEX1"], kernels.catalogue.stations[antenna[:2]], Predict()
    )
    hours_s = timescale.parse([since]) + timescale.DAY_S * days[:, None] + 3600.0 * np.arange(24)
    prediction = kernels.predict(route.for_a_few_times(), hours_s.ravel(), Provenance())
    is_clear = (prediction.down.beyond_target_km < 0) & (prediction.target_distance_km > 6000) | (
        prediction.target_distance_km**2 - prediction.down.beyond_target_km**2 > 6000**2
    )
    best = (
        (prediction.up.sight.elevation_deg - np.where(is_clear, 0, 180))
        .reshape(hours_s.shape)
        .argmax(axis=1)
    )
    starts_s: Floats = np.round(hours_s[np.arange(len(days)), best])
    return starts_s


def write_demo(
    folder: Path, force: bool, passes: int | None = None, conjunction: bool = False
) -> Path:
    """Write one dual-band pass, or a mission or a conjunction of `passes`. Return the options file.

    An existing file is replaced only if the demo wrote it, or with `force`.
    """
    start_s, end_s = Scenario().time_s[[0, -1]]
    span_of, scenarios_of, options = (
        (conjunction_span_s, conjunction_scenarios, _CONJUNCTION_OPTIONS)
        if conjunction
        else (mission_span_s, mission_scenarios, _MISSION_OPTIONS)
    )
    span_s = span_of(passes) if passes else (start_s - 6 * 3600, end_s + 6 * 3600)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        orbit = root / "spice" / "simulated_orbit.bsp"
        orbit.parent.mkdir()
        write_orbit(orbit, *span_s)
        scenarios = scenarios_of(passes, orbit) if passes else [Scenario()]
        write_passes(root / "raw", scenarios, [orbit])
        for each in scenarios:
            for day in timescale.days_between(each.time_s[0] - 3600, each.time_s[-1] + 60):
                write_cgim(root / "iono", day)
        files = {
            str(Path(path).relative_to(root)): Path(path).read_bytes()
            for path in sorted(walk(scratch))
        }
    files["options.yaml"] = (options if passes else _OPTIONS).encode()

    def may_replace(path: str) -> bool:
        old = Path(path).read_bytes()
        # Edited options are the user's work, though they still say SIMULATED.
        return (
            force
            or old == files["options.yaml"]
            or (b"SIMULATED" in old and not path.endswith(".yaml"))
        )

    directory = str(folder.absolute())
    with storage.lock(directory, "demo"):
        storage.publish(directory, "demo", files, may_replace)
    return folder / "options.yaml"
