"""List the days that lack an orbit, Earth orientation, weather or an ionosphere file."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import chain

import numpy as np

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.formats import text
from ifms_range.formats.daily import FORMATS
from ifms_range.inputs import daily_files
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.plan import PassInputs, preview
from ifms_range.inputs.recordings import WEATHER_WINDOW_S, FileSeries, Pass
from ifms_range.physics.geometry import Site
from ifms_range.spice.coverage import EARTH_FILE, ITRF93, Coverage, TimeWindow, name_of
from ifms_range.spice.prediction import Outline

ORBIT, EARTH, WEATHER, IONOSPHERE = "orbit", "earth_orientation", "weather", "ionosphere"

_LONG_NAMES_FROM = date(2022, 11, 27)  # GPS week 2238, when the IGS changed its names
_BAND_MARGIN_S = 300.0  # two bands seldom start and stop together


@dataclass(frozen=True, order=True)
class Need:
    """One input that is missing for one day."""

    day: int
    kind: str
    what: str
    files: tuple[str, ...] = ()  # names of which any one will do, the best first
    can_be_fetched: bool = False


def ionosphere_names(day: int, model: str) -> tuple[str, ...]:
    """Return CODE's files of a day that `calibration.ionosphere` can use, the best first."""
    when = timescale.date_of(day)
    if when < _LONG_NAMES_FROM:
        maps = [f"{when:CODG%j0.%yI.Z}", f"{when:CORG%j0.%yI.Z}"]
        coefficients = [f"{when:CGIM%j0.%yN.Z}"]
    else:
        maps = [f"COD0OPS{grade}_{when:%Y%j}0000_01D_01H_GIM.INX.gz" for grade in ("FIN", "RAP")]
        coefficients = []
    usable = {"auto": maps + coefficients, "ionex": maps, "klobuchar": coefficients + maps}
    return tuple(usable.get(model, ()))


def input_warnings(inventory: Inventory) -> Iterator[str]:
    """Yield what keeps the list of needs from being complete."""
    yield from map(str, (*inventory.problems, *inventory.kernel_problems))
    if not inventory.passes:
        yield "inputs.ifms holds no pass to process. Check its paths, and that they are mounted."


def needs(inventory: Inventory) -> dict[Need, list[str]]:
    """Return the missing inputs in order of day, each with the passes that need it."""
    found = defaultdict(list)
    with inventory.spice():
        for each in inventory.passes:
            for need in pass_needs(each, inventory):
                found[need].append(each.name)
    return dict(sorted(found.items()))


def pass_needs(ranging_pass: Pass, inventory: Inventory) -> Iterator[Need]:
    """Yield what one pass lacks."""
    return unmet_needs(*preview(ranging_pass, inventory))


def unmet_needs(inputs: PassInputs, outline: Outline) -> Iterator[Need]:
    """Yield what the files that were chosen for a pass lack."""
    ranging_pass = inputs.ranging_pass
    options, window = ranging_pass.options.calibration, inputs.window
    days = timescale.days_between(window.start_s, window.end_s)
    yield from _kernel_needs(inputs, window, has_a_gap=outline.gap is not None)
    if options.troposphere != "none":
        yield from _weather_needs(inputs, window, outline.site)
    if options.ionosphere != "none" and not _has_two_bands(ranging_pass):
        covered, model = ionosphere_in_use(inputs), options.ionosphere
        for day in (day for day in days if day not in covered):
            names = ionosphere_names(day, model)
            what = "an ionosphere file" if names else f"a {FORMATS[model].name} file"
            yield Need(day, IONOSPHERE, what, names, can_be_fetched=bool(names))


def ionosphere_in_use(inputs: PassInputs) -> dict[int, str]:
    """Return the path of the best measured file of each day, if the pass needs a model."""
    ranging_pass = inputs.ranging_pass
    series = [] if _has_two_bands(ranging_pass) else reversed(inputs.ionosphere.series)
    return {each.day: each.files[0].path for each in series if _is_enough(each, ranging_pass)}


def _kernel_needs(inputs: PassInputs, window: TimeWindow, has_a_gap: bool) -> Iterator[Need]:
    ranging_pass, days = inputs.ranging_pass, timescale.days_between(window.start_s, window.end_s)
    during = Coverage(inputs.kernels, window.start_s, window.end_s)
    ends_et_s = np.array([during.start_s, during.end_s])
    no_earth = during.misses(ITRF93, ends_et_s).any()
    if no_earth or inputs.is_earth_predicted:
        yield Need(
            days[-1], EARTH, "measured Earth orientation", (EARTH_FILE,), can_be_fetched=True
        )
    far_end = ("spk", window.bodies[0])
    lacking = list(during.lacking(far_end, ends_et_s))
    if has_a_gap and (not no_earth or lacking):
        what = f"an orbit of {ranging_pass.spacecraft.name}"
        if ranging_pass.options.predict.table:
            what = f"a predict table of {ranging_pass.spacecraft.name}"
        elif lacking and far_end not in lacking:
            what = (
                f"an orbit of {name_of(lacking[0])}, the centre of {ranging_pass.spacecraft.name}'s"
            )
        is_listed = (
            bool(ranging_pass.spacecraft.meta_kernel) and not ranging_pass.options.predict.table
        )
        yield from (Need(day, ORBIT, what, can_be_fetched=is_listed) for day in days)


def _weather_needs(inputs: PassInputs, window: TimeWindow, site: Site | None) -> Iterator[Need]:
    ranging_pass, options = inputs.ranging_pass, inputs.ranging_pass.options.calibration
    own, rinex, _ = inputs.weather
    if site:
        near = daily_files.choose(own, rinex, [], site, options.max_receiver_distance_km)
        rinex = list(chain.from_iterable(near.receivers))
    for day in timescale.days_between(window.start_s, window.end_s):
        start_s, end_s = np.clip(timescale.midnight_s([day, day + 1]), window.start_s, window.end_s)
        is_near = (
            any(f.first_s - WEATHER_WINDOW_S <= t <= f.last_s + WEATHER_WINDOW_S for f in own)
            for t in (start_s, end_s)
        )
        if not (all(is_near) or any(day in file.days for file in rinex)):
            yield Need(day, WEATHER, f"weather at {ranging_pass.station.name} (ME, MET or RINEX)")


def _is_enough(series: FileSeries, ranging_pass: Pass) -> bool:
    """Return whether these files give this pass a measured, and not a predicted, ionosphere."""
    first = series.files[0]
    if not (has_rays_of := FORMATS[first.kind].has_rays_of):
        return series.source != "forecast" and "predicted" not in first.grade
    with suppress(InputError):
        receivers = ranging_pass.station.gnss_receivers
        has_receiver = any(has_rays_of(text.read(file.path), receivers) for file in series.files)
        return has_receiver and bool(series.gps_orbits)
    return False


def _has_two_bands(ranging_pass: Pass) -> bool:
    """Return whether a second band covers the pass, so that it needs no ionosphere file.

    A band that lacks an instrumental delay which this band has cannot correct it.
    """
    return any(
        other.first_s < ranging_pass.first_s + _BAND_MARGIN_S
        and other.last_s > ranging_pass.last_s - _BAND_MARGIN_S
        for other in ranging_pass.partners
        if set(other.lacking_delays) <= set(ranging_pass.lacking_delays)
    )
