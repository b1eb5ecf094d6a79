"""Define the files, recordings and passes that the choice of inputs hands to the stages.

A pair of bands is written uplink/downlink, such as X/S.
"""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Generic, Protocol, TypeVar

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.formats import daily, ionex, names
from ifms_range.options import rules
from ifms_range.options.catalogue import Spacecraft, Station
from ifms_range.options.models import Calibration, Options
from ifms_range.options.rules import Rule

HEADER = "the header"
AGC_GAP_S = 60.0  # the AGC is interpolated across no more, unless it is read less often
WEATHER_WINDOW_S = 3 * 3600.0  # a reading further off is no better than the standard atmosphere

# The sources of the plasma correction, the best first.
SOURCES = ("differential", *daily.CORRECTING, "fitted", "forecast", "none")
DIFFERENTIAL, NONE = SOURCES.index("differential"), SOURCES.index("none")

# By uplink and downlink band. DEF-1031 prints 211 for 221.
RATIOS = {"S/S": (240, 221), "S/X": (880, 221), "X/S": (240, 749), "X/X": (880, 749)}
BANDS_OF_RATIO = {f"{top}/{bottom}": bands for bands, (top, bottom) in RATIOS.items()}
_UPLINKS_HZ = {"S": (2.0e9, 2.2e9), "X": (7.1e9, 7.3e9)}  # round the space research allocations


@dataclass(frozen=True)
class IfmsFile:
    """Describes one IFMS file. It holds plain values only, so that it can be cached as JSON."""

    path: str
    kind: str  # ranging, calibration, weather or gain (AGC)
    first_s: float
    last_s: float
    level: str = "1a"
    station_id: str = ""  # Level 1a
    station_number: int | None = None  # Level 1b, where the name or the label gives it
    unit: str = ""
    spacecraft_id: str = ""
    reference_s: float = 0.0  # when its recording began
    wrong_reference_s: float | None = None  # its ref_time_tag, where the rows contradict that
    elapsed_s: float = 0.0  # from the recording's start to the first row, by that row's number
    sequence: int = 0
    closed: bool = True
    ratio: str | None = None  # such as 880/749
    named_band: str | None = None
    uplink_hz: float | None = None
    channel: str = ""  # of an AGC file: G1 or G2
    sources: dict[str, str] = field(default_factory=dict)  # the demodulator behind each channel
    valid_samples: int | None = None  # of a calibration, unless it cannot be read
    is_steady: bool = True  # of a calibration: see `calibrations.is_steady`


@dataclass(frozen=True)
class Recording:
    """Joins the sequence files of one station, unit, spacecraft, start and pair of bands."""

    files: tuple[IfmsFile, ...]
    bands: str
    first_s: float
    last_s: float
    count: int  # above 0 where an earlier recording would have the same name
    corrected_uplink_hz: float | None = None
    uplink_source: str = HEADER  # or the option that corrects it

    @property
    def header_uplink_hz(self) -> float | None:
        """Return the uplink frequency in the first header that gives one, right or wrong."""
        return next((file.uplink_hz for file in self.files if file.uplink_hz), None)

    @property
    def uplink_hz(self) -> float | None:
        """Return the uplink frequency that every choice, check and correction uses."""
        return self.corrected_uplink_hz or self.header_uplink_hz

    @property
    def paths(self) -> list[str]:
        return [file.path for file in self.files]

    @property
    def valid_samples(self) -> int | None:
        """Count the valid samples, each sequence number once; None if a file is unreadable."""
        counts: dict[int, int] = {}
        for file in self.files:
            if file.valid_samples is None:
                return None
            counts[file.sequence] = max(file.valid_samples, counts.get(file.sequence, 0))
        return sum(counts.values())

    def gap_s(self, other: "Recording") -> float:
        """Return the time between two recordings, which is zero if they overlap."""
        return max(self.first_s - other.last_s, other.first_s - self.last_s, 0.0)


@dataclass(frozen=True)
class Pass:
    """Holds one band's ranging recording, with its calibration, AGC files and options."""

    name: str
    spacecraft: Spacecraft
    station: Station
    ranging: Recording
    runs: tuple[Recording, ...]  # the calibrations that could be used, the best first
    calibration: Recording | None
    drift_run: Recording | None  # an equally good run on the other side of the pass
    gain: tuple[IfmsFile, ...]
    rule: Rule
    partners: tuple["Pass", ...] = ()  # the other band, recorded at the same time
    twins: tuple["Pass", ...] = ()  # the same band, recorded at the same time by another unit
    restarts: tuple["Pass", ...] = ()  # the same band, earlier or later, while a partner ran on

    @property
    def companions(self) -> tuple["Pass", ...]:
        """Return the other passes that this one's products depend on."""
        return (*self.partners, *self.twins, *self.restarts)

    @property
    def first_s(self) -> float:
        return self.ranging.first_s

    @property
    def last_s(self) -> float:
        return self.ranging.last_s

    @property
    def options(self) -> Options:
        return self.rule.options

    @property
    def settings(self) -> dict[str, Any]:
        """Return all the options that affect this pass's products, by dotted name."""
        return rules.settings({each.name: each.rule for each in (self, *self.companions)})

    @property
    def catalogued_delays_ns(self) -> dict[str, float | None]:
        """Return the catalogue's delays, keyed by the option that overrides each."""
        bands, transponder = self.ranging.bands, self.options.calibration.transponder
        transponder_ns = self.spacecraft.transponder_delay_ns.get(transponder, {})
        return {
            "transponder_delay_ns": transponder_ns.get(bands),
            "z_correction_ns": self.station.z_correction_ns.get(bands),
        }

    @property
    def lacking_delays(self) -> list[str]:
        """Return the option names of the delays that no run, catalogue or option gives."""
        options, band = self.options.calibration, self.ranging.bands[-1]
        sources = {"equipment_delay_ns": self.calibration, **self.catalogued_delays_ns}
        unknown = (option for option, source in sources.items() if source is None)
        return [option for option in unknown if band not in getattr(options, option)]

    @property
    def day(self) -> int:
        return int(timescale.split(self.ranging.files[0].reference_s)[0])

    def name_of(self, recording: Recording) -> str:
        """Return the product name of this pass's ranging or calibration recording."""
        first = recording.files[0]
        content = ("RC" if first.kind == "calibration" else "RG") + recording.bands[-1]
        return names.product_name(
            self.spacecraft.letter, self.station.number, first.unit, content,
            first.reference_s, recording.count,
        )  # fmt: skip


@dataclass(frozen=True)
class Tracking:
    """Joins a pass and its other band, which are solved together as each corrects the other.

    There are more than two if a second unit recorded a band, or one band was restarted.
    """

    passes: tuple[Pass, ...]  # in order of time

    @property
    def span_s(self) -> tuple[float, float]:
        return min(each.first_s for each in self.passes), max(each.last_s for each in self.passes)


@dataclass(frozen=True)
class DailyFile:
    """Describes one ionosphere or weather file, and the days that it covers."""

    path: str
    kind: str  # a key of `formats.daily.FORMATS`
    days: range
    grade: str = "final"
    span: ionex.Span | None = None
    position_m: Sequence[float] | None = None  # of weather sensors


@dataclass(frozen=True)
class FileSeries:
    """Holds the files that together give one day's ionosphere, or a part of it."""

    source: str  # a kind of file; fitted: Klobuchar's model fitted to maps; or forecast from maps
    day: int
    files: tuple[DailyFile, ...]
    borrowed: tuple[DailyFile, ...] = ()  # from other days, for their maps round midnight
    gps_orbits: tuple[DailyFile, ...] = ()  # for the directions of rays that lack them

    @property
    def paths(self) -> list[str]:
        return [file.path for file in (*self.files, *self.borrowed)]


@dataclass(frozen=True)
class BroadcastVote:
    """Holds one day's navigation files, ranked by how many receivers agree with each."""

    ranked: tuple[DailyFile, ...]
    outvoted: tuple[DailyFile, ...] = ()
    tied: tuple[DailyFile, ...] = ()  # the first, and those that disagree and have as many votes
    apart_tecu: float = 0.0  # between those, above the station


@dataclass(frozen=True)
class IonosphereFiles:
    """Holds the ionosphere files that a pass could use."""

    series: Sequence[FileSeries]  # the best first
    unreadable: Mapping[int, Sequence[InputError]]  # by day
    misnamed: Sequence[DailyFile]  # their names give a day of the pass, and their content another
    scintillation: Sequence[DailyFile]
    votes: Mapping[int, BroadcastVote]  # by day


@dataclass(frozen=True)
class WeatherFiles:
    """Holds the weather files that a pass could use. `own` are the station's."""

    own: Sequence[IfmsFile]
    receivers: Sequence[Sequence[DailyFile]]  # each one's RINEX files, the nearest first
    too_far: Mapping[str, float]  # km, by path
    unreadable: Sequence[InputError]


def uplink_band(uplink_hz: float | None) -> str:
    """Return S or X, or `?` for a frequency in neither band."""
    within = (band for band, (low, high) in _UPLINKS_HZ.items() if low <= (uplink_hz or 0) <= high)
    return next(within, "?")


def bands_of(file: IfmsFile, options: Calibration) -> str:
    """Return a file's bands, from its turnaround ratio or else from its name and the options.

    `?` marks an unknown band.
    """
    if file.ratio in BANDS_OF_RATIO:
        return BANDS_OF_RATIO[file.ratio]
    downlink = file.named_band or options.downlink_band or "?"
    return f"{uplink_band(options.uplink_frequency_hz or file.uplink_hz)}/{downlink}"


class _Spanned(Protocol):
    @property
    def first_s(self) -> float: ...
    @property
    def last_s(self) -> float: ...


T = TypeVar("T", bound=_Spanned)


class Timeline(Generic[T]):
    """Finds quickly, among years of files or passes, those near an interval."""

    def __init__(self, items: Iterable[T]) -> None:
        self.items = sorted(items, key=lambda item: item.first_s)
        self._firsts_s = [item.first_s for item in self.items]
        self._latest_ends_s = list(accumulate((item.last_s for item in self.items), max))

    def overlapping(self, start_s: float, end_s: float) -> list[T]:
        """Return the items that overlap an interval, in order of time."""
        low = bisect_right(self._latest_ends_s, start_s - 1e-4)
        high = bisect_right(self._firsts_s, end_s)
        return [item for item in self.items[low:high] if item.last_s >= start_s]

    def covering(self, start_s: float, end_s: float, window_s: float) -> list[T]:
        """Return the overlapping items, and at each uncovered end the nearest within `window_s`."""
        near = self.overlapping(start_s - window_s, end_s + window_s)
        found = [item for item in near if item.first_s <= end_s and item.last_s >= start_s]
        earlier = [item for item in near if item.last_s < start_s]
        later = [item for item in near if item.first_s > end_s]
        if earlier and all(item.first_s > start_s for item in found):
            found.insert(0, max(earlier, key=lambda item: item.last_s))
        if later and all(item.last_s < end_s for item in found):
            found.append(later[0])
        return found
