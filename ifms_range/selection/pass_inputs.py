"""The files that one pass takes from the inventory, for a given time window.

This needs no SPICE. So a batch can cheaply choose again for the window that a product has stored,
and see whether anything has changed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ifms_range.diagnostics import Diagnostic
from ifms_range.ephemeris.coverage import Kernels, Reach
from ifms_range.errors import InputError
from ifms_range.formats import pds3
from ifms_range.physics.geometry import Site
from ifms_range.records.files import (
    WEATHER_REACH_S,
    DailyFile,
    FileSeries,
    IfmsFile,
    IonosphereFiles,
    Pass,
    Recording,
)
from ifms_range.selection import choices, ionosphere, rival_orbits, weather
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.kernels import Contest, KernelChoice, Shift
from ifms_range.selection.timeline import Timeline


class NearWeather(NamedTuple):
    own: list[IfmsFile]  # the station's
    rinex: list[DailyFile]
    unreadable: list[InputError]


@dataclass(frozen=True)
class PassInputs:
    """The files of one pass, and how its kernels compare with those that were not chosen."""

    origin: Pass
    window: Reach
    one_way_s: float  # the light time, to a few seconds
    weather: NearWeather
    ionosphere: IonosphereFiles  # ranked; M_IONO_CAL says how far down it had to go
    kernels: Kernels
    text_kernels: list[str]
    binary_kernels: list[str]  # the user's that are used within the window, in the order of loading
    contests: list[Contest]
    tied: list[Contest]  # the orbits that lost only by a guess
    tied_sha256: list[str]
    shifts: list[Shift]  # of the spacecraft and its target, while the signal was there
    lesser_orbits: list[tuple[Shift, Contest]]
    is_earth_predicted: bool
    blocked_bands: list[str]  # the companions that have a file which cannot be read
    diagnostics: list[Diagnostic]  # those that can come or go while its own files stay the same

    def listed(self, consulted: Sequence[FileSeries]) -> list[tuple[str, str]]:
        """Return the role and the path of each file that the pass's products depend on."""
        origin, table = self.origin, self.origin.options.predict.table
        own_weather, rinex_weather, _ = self.weather
        tables = [file.path for file in (*origin.gain, *own_weather) if file.level == "1b"]
        by_role = {
            "ranging": origin.ranging.paths,
            "calibration": _paths([origin.calibration]),
            "drift": _paths(band.drift_run for band in (origin, *origin.companions)),
            "other_band": _paths(
                r for band in origin.partners for r in (band.ranging, band.calibration)
            ),
            "other_unit": _paths(
                r for twin in origin.twins for r in (twin.ranging, twin.calibration)
            ),
            "gain": [file.path for file in origin.gain],
            "weather": [file.path for file in own_weather],
            "label": list(filter(None, map(pds3.label_beside, tables))),
            "rinex_met": [file.path for file in rinex_weather],
            "predict": [table.path] if table else [],
            "ionosphere": [
                p for each in consulted if each.source != "forecast" for p in each.paths
            ],
            "forecast": [p for each in consulted if each.source == "forecast" for p in each.paths],
            "gps_orbits": [file.path for each in consulted for file in each.gps_orbits],
            "scintillation": [file.path for file in self.ionosphere.scintillation],
            "kernel": [*self.text_kernels, *self.binary_kernels],
        }
        return [(role, path) for role, paths in by_role.items() for path in dict.fromkeys(paths)]


def choose_kernels(origin: Pass, inventory: Inventory, bodies: tuple[int, ...]) -> KernelChoice:
    """Rank the kernels for a pass's whole tracking, since its bands share one prediction."""
    span_s, families = inventory.tracking_of(origin).span_s, inventory.catalogue.orbits
    return KernelChoice(inventory.kernels, families, span_s, bodies, origin.rule.ignored)


def choose_files(
    origin: Pass, inventory: Inventory, choice: KernelChoice, window: Reach
) -> PassInputs:
    """Return the files that a pass depends on within a time window."""
    ignored, position_m = origin.rule.ignored, origin.station.position_m
    one_way_s = (inventory.tracking_of(origin).span_s[0] - window.start_s) / 2
    start_s, end_s = origin.first_s - one_way_s, origin.last_s - one_way_s
    # A pass of one sample has a length too.
    shifts = choice.shifts(start_s, max(end_s, start_s + 1), window.bodies[:2])
    contests, earth = choice.contests(window), choice.predicted_earth(window)
    tied = rival_orbits.among(contests, tied_only=True)
    diagnostics = [
        *(choices.kernel_left_out(e) for e in choice.index.problems if e.path not in ignored),
        *choice.index.doubts,
        *inventory.too_wide.get(origin.name, ()),
    ]
    if earth and earth.last_datum_s:
        diagnostics.append(choices.predicted_earth(earth.path, earth.last_datum_s, window.end_s))
    site = Site.at(position_m) if position_m else None
    return PassInputs(
        origin=origin,
        window=window,
        one_way_s=one_way_s,
        weather=_weather_near(origin, inventory, window),
        ionosphere=ionosphere.choose(
            inventory.ionosphere, window, site, origin.options.calibration, ignored
        ),
        kernels=choice.kernels,
        text_kernels=inventory.kernels.texts,
        binary_kernels=choice.serving(window),
        contests=contests,
        tied=tied,
        tied_sha256=sorted(inventory.checksums.of(tie.loser) for tie in tied),
        shifts=shifts,
        lesser_orbits=list(choice.lesser(shifts)),
        is_earth_predicted=earth is not None,
        blocked_bands=[each.name for each in origin.companions if each.name in inventory.blocked],
        diagnostics=diagnostics,
    )


def station_files(origin: Pass, inventory: Inventory) -> list[IfmsFile]:
    """Return the station's files that a pass needs whatever its light time is."""
    bands = (origin, *origin.companions)
    recordings = (r for band in bands for r in (band.ranging, band.calibration, band.drift_run))
    readings = inventory.weather[origin.station.number].overlapping(origin.first_s, origin.last_s)
    return [*(file for each in recordings if each for file in each.files), *origin.gain, *readings]


def _weather_near(origin: Pass, inventory: Inventory, window: Reach) -> NearWeather:
    if origin.options.calibration.troposphere == "none":
        return NearWeather([], [], [])
    timeline, ignored = inventory.weather[origin.station.number], origin.rule.ignored
    near = timeline.overlapping(window.start_s - WEATHER_REACH_S, window.end_s + WEATHER_REACH_S)
    offered = Timeline(file for file in near if file.path not in ignored)
    own = offered.covering(window.start_s, window.end_s, WEATHER_REACH_S)
    return NearWeather(own, *weather.rinex_files(inventory.rinex_weather, window, ignored))


def _paths(recordings: Iterable[Recording | None]) -> list[str]:
    return [path for recording in recordings if recording for path in recording.paths]
