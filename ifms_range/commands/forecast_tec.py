"""Predict one day's maps of the ionosphere from other days', and write them as IONEX."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ifms_range import limits, storage, timescale
from ifms_range.errors import InputError
from ifms_range.files import absolute
from ifms_range.formats import ionex
from ifms_range.formats.ionex import Ionex
from ifms_range.inputs import ionosphere
from ifms_range.inputs.daily_files import DailyFiles
from ifms_range.options.listing import list_files
from ifms_range.physics import forecast
from ifms_range.physics.tec_maps import Maps
from ifms_range.stages import tec_sources
from ifms_range.store import ownership
from ifms_range.version import SIGNATURE


@dataclass(frozen=True)
class Forecast:
    path: str
    about: list[str]
    unreadable: list[InputError]


def forecast_tec(paths: Sequence[str], when: date, output: str | None, force: bool) -> Forecast:
    """Write the forecast. If `output` is None or a folder, use a standard IONEX file name."""
    day, listing = timescale.day_of(when), list_files(list(map(absolute, paths)), "PATH")
    daily_files = DailyFiles(listing)
    unreadable = list(daily_files.problems)
    files = ionosphere.history(lambda each: daily_files.on(each, "ionex"), day, forecast.MOST_DAYS)

    def history() -> Iterator[tuple[int, Maps]]:
        for file in files:
            try:
                maps = tec_sources.read_maps(file.path)
            except InputError as error:
                unreadable.append(error)
            else:
                yield from ((each, maps) for each in file.days)

    maps, days = forecast.forecast(history(), day)
    if maps is None:
        cause = (
            f"the history is too short: {len(days)} days have complete global maps on one grid,"
            f" final or rapid, and a forecast needs {forecast.FEWEST_DAYS}"
        )
        raise InputError(
            cause, f"Give more days of IONEX near {when}; {forecast.USUAL_DAYS} are enough."
        )
    if (ahead := min(abs(each - day) for each in days)) > limits.FORECAST_DAYS:
        cause = (
            f"the nearest maps are {ahead} days from {when}, and the limit for a forecast is"
            f" {limits.FORECAST_DAYS}"
        )
        raise InputError(cause, "Give maps from nearer that day.")

    assert maps.rms_tecu is not None
    about = [
        f"Forecast from {len(days)} days of maps, the nearest {ahead} away.",
        f"Expected error: {np.sqrt(np.mean(maps.rms_tecu**2)):.1f} TECU RMS.",
    ]
    comments = [
        f"PREDICTED GLOBAL IONOSPHERE MAPS FOR DAY {when:%j, %Y}",
        SIGNATURE,
        *about,
    ]
    content = ionex.render(
        Ionex(**vars(maps), code_biases_ns={}), storage.creation_time(), comments
    )
    output = storage.output_path(output, f"ifpg{when:%j}0.{when:%y}i", (f.path for f in files))
    storage.publish_one(output, content, lambda path: force or ownership.is_signed(path))
    return Forecast(output, about, unreadable)
