"""What a source of the electron content is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.options.catalogue import Station
from ifms_range.options.models import Calibration
from ifms_range.physics.geometry import Sightline, Site
from ifms_range.records.files import DailyFile, FileSeries
from ifms_range.records.journal import Journal

T = TypeVar("T")


@dataclass(frozen=True)
class ContentRequest:
    """The slant TEC along some lines of sight, from one series of files."""

    series: FileSeries
    station: Station
    site: Site
    sight: Sightline
    options: Calibration
    journal: Journal
    unreadable: dict[str, InputError]  # by path; `read` adds to it, for the caller to report

    def read(
        self, reader: Callable[[str], T], files: Sequence[DailyFile] | None = None
    ) -> list[tuple[DailyFile, T]]:
        """The series' own files unless others are given, as far as they can be read."""
        found = []
        for file in (*self.series.files, *self.series.borrowed) if files is None else files:
            try:
                found.append((file, reader(file.path)))
            except InputError as error:
                self.unreadable[file.path] = error
        return found


Content = tuple[Floats, Floats]  # slant TECU and its RMS error, each NaN where unknown
