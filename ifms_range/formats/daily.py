"""The table of daily file formats for the ionosphere and the weather.

A new format is a module with `recognises`, `read` and `facts`, and a row here. If it corrects the
ionosphere, it also gets a function in `stages/tec_sources.py`, and its name in the option.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from ifms_range.formats import gtex, ionex, navigation, rinex_weather, scintex, sidex
from ifms_range.formats.text import Text


@dataclass(frozen=True)
class DailyFormat:
    """The functions and properties of one daily format."""

    name: str  # as people know it
    holds: str
    recognises: Callable[[Text], bool]  # by the start of a file
    read: Callable[[Text], object]
    facts: Callable[[Text], dict[str, str]]  # for `inspect`
    corrects: bool = False  # the ionosphere's delay
    is_of_a_receiver: bool = False  # at the station, as opposed to a global model
    first_day: Callable[[Text], int | None] | None = None  # from the start of a file
    # For a format whose days show only in all its rows: those, and a bound from its start.
    days: Callable[[Text], range] | None = None
    possible_days: Callable[[Text], range] | None = None
    # For a format without directions, which needs the GPS orbits: whether a file is usable.
    has_rays_of: Callable[[Text, Collection[str]], bool] | None = None


# By kind. Those that correct are in order of priority.
FORMATS = {
    "sidex": DailyFormat(
        "SIDEX", "SIDEX slant delays", sidex.recognises, sidex.read, sidex.facts,
        corrects=True, is_of_a_receiver=True,
        days=sidex.days, possible_days=sidex.possible_days, has_rays_of=sidex.has_rays_of,
    ),
    "gtex": DailyFormat(
        "GTEX", "GTEX slant TEC", gtex.recognises, gtex.read, gtex.facts,
        corrects=True, is_of_a_receiver=True, first_day=gtex.first_day,
    ),
    "ionex": DailyFormat(
        "IONEX", "IONEX maps", ionex.recognises, ionex.read, ionex.facts, corrects=True,
    ),
    "klobuchar": DailyFormat(
        "Klobuchar", "Klobuchar-model", navigation.recognises, navigation.read, navigation.facts,
        corrects=True,
    ),
    "scintex": DailyFormat(
        "SCINTEX", "SCINTEX scintillation indices", scintex.recognises, scintex.read, scintex.facts,
        first_day=gtex.first_day,
    ),
    "weather": DailyFormat(
        "RINEX weather", "RINEX weather", rinex_weather.recognises, rinex_weather.read,
        rinex_weather.facts,
    ),
}  # fmt: skip
CORRECTING = tuple(kind for kind, each in FORMATS.items() if each.corrects)


def kind_of(head: Text) -> str | None:
    """Return the format of a file from its start, or None.

    SIDEX is tried last, since it is recognised only by records that other formats may have too.
    """
    return next((kind for kind in reversed(FORMATS) if FORMATS[kind].recognises(head)), None)
