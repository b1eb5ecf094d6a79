"""Download the orbits, the Earth orientation and the ionosphere files that the passes lack."""

import math
import os
import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from ifms_range import limits, timescale
from ifms_range.commands import needs
from ifms_range.commands.download import (
    Download,
    Downloader,
    DownloadState,
    ProgressBar,
    RemoteFile,
    downloading,
    without_password,
)
from ifms_range.errors import IfmsRangeError, InputError
from ifms_range.excerpts import quoted
from ifms_range.files import is_within
from ifms_range.formats import spice_kernel, text
from ifms_range.formats.daily import FORMATS
from ifms_range.inputs import daily_files, station_files
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.plan import PassInputs, preview, route_of
from ifms_range.inputs.recordings import Pass
from ifms_range.options.catalogue import OrbitFamily
from ifms_range.options.listing import list_inputs
from ifms_range.options.models import Options
from ifms_range.spice.coverage import EARTH_FILE, ITRF93, Coverage, et_iso, name_of

_MONTHLY_FILE_S = 35 * timescale.DAY_S  # one holds about a month from the date in its name
_DATE_IN_NAME = re.compile(r"_(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)_")
_PLAIN_NAME = re.compile(r"\w[\w.+-]{0,200}", re.ASCII)

Spans = list[tuple[float, float]]  # TDB from J2000


@dataclass(frozen=True)
class FetchReport:
    downloads: list[Download]
    warnings: list[str]

    @property
    def has_failed(self) -> bool:
        return any(each.state == "failed" for each in self.downloads)


def fetch(options: Options, dry_run: bool, progress: ProgressBar) -> FetchReport:
    """Download what the passes lack, and better versions of what was downloaded before."""
    describe = cache(station_files.describe)
    list_inputs(options, may_be_empty=True)  # refuses wrong options before a folder is made
    with downloading(options.downloads.directory, dry_run, progress) as downloader:
        # A new kernel gives the light time, with which a pass may begin on the day before.
        while True:
            inventory = Inventory(options, list_inputs(options, may_be_empty=True), describe)
            before = _fetched_kernels(downloader)
            fetcher = _Fetcher(inventory, downloader, dry_run)
            warnings = [*needs.input_warnings(inventory), *fetcher.fetch_all()]
            if _fetched_kernels(downloader) == before:
                break
    report = [
        each
        for each in downloader.report.values()
        if each.state != "not published" or each.url not in fetcher.dispensable
    ]
    shown = [replace(each, url=without_password(each.url)) for each in report + fetcher.unlisted]
    return FetchReport(list(dict.fromkeys(shown)), warnings)


def _fetched_kernels(downloader: Downloader) -> int:
    fetched = (each.url for each in downloader.report.values() if each.state == "fetched")
    return sum(bool(spice_kernel.kind_by_name(url)) for url in fetched)


@dataclass(frozen=True)
class _ListedOrbit:
    file: RemoteFile
    start_s: float | None  # by its name

    @property
    def name(self) -> str:
        return os.path.basename(self.file.path)


class _Fetcher:
    """Goes once through the passes of an inventory."""

    def __init__(self, inventory: Inventory, downloader: Downloader, dry_run: bool) -> None:
        self._inventory, self._downloader, self._dry_run = inventory, downloader, dry_run
        self._directory = inventory.options.downloads.directory
        self._sources = inventory.options.downloads.sources
        self._lists: dict[str, list[_ListedOrbit] | None] = {}
        self.unlisted: list[Download] = []  # the orbits that a meta-kernel does not have yet
        self.dispensable: set[str] = set()  # the addresses for which another file stands in

    def fetch_all(self) -> Iterator[str]:
        """Fetch for each pass, and yield a warning for one whose needs cannot be told."""
        with self._inventory.spice():
            for ranging_pass in self._inventory.passes:
                try:
                    self._fetch_for(ranging_pass)
                except IfmsRangeError as error:
                    yield f"{ranging_pass.name}: {error}"

    def _fetch_for(self, ranging_pass: Pass) -> None:
        inputs, outline = preview(ranging_pass, self._inventory)
        lacking = list(needs.unmet_needs(inputs, outline))
        kinds = {need.kind for need in lacking}
        if needs.EARTH in kinds:
            self._earth_orientation()
        orbits = (path for path in inputs.binary_kernels if not path.lower().endswith(".bpc"))
        if needs.ORBIT in kinds or any(map(self._is_downloaded, orbits)):
            self._orbits(inputs)
        for need in lacking:
            if need.kind == needs.IONOSPHERE:
                self._ionosphere(need.day, need.files, None)
        for day, path in needs.ionosphere_in_use(inputs).items():
            names = needs.ionosphere_names(day, ranging_pass.options.calibration.ionosphere)
            if self._is_downloaded(path) and (name := os.path.basename(path)) in names:
                self._ionosphere(day, names[: names.index(name)], path)

    def _is_downloaded(self, path: str) -> bool:
        return is_within(path, self._directory)

    def _get(self, file: RemoteFile) -> str | None:
        """Return the path of a valid copy. A dry run only notes what it would ask for."""
        if self._dry_run and (file.is_rewritten or not os.path.lexists(file.path)):
            self._downloader.note(Download("due", file.url, file.path))
            return None
        return self._downloader.get(file)

    def _earth_orientation(self) -> None:
        below = f"pck/{EARTH_FILE}"
        url, path = f"{self._sources.naif}/{below}", os.path.join(self._directory, below)
        check = partial(_check_kernel, "earth")
        self._get(RemoteFile("naif", url, path, limits.KERNEL_BYTES, check, is_rewritten=True))

    def _ionosphere(self, day: int, names: Sequence[str], in_use: str | None) -> None:
        """Take the first of a day's files that exists."""
        files = [self._ionosphere_file(day, name) for name in names]
        if self._dry_run:
            for rank, file in enumerate(f for f in files if not os.path.lexists(f.path)):
                state: DownloadState = "alternative" if rank else "due"
                self._downloader.note(Download(state, file.url, file.path))
        elif any(map(self._get, files)) or in_use:
            self.dispensable.update(file.url for file in files)

    def _ionosphere_file(self, day: int, name: str) -> RemoteFile:
        year = str(timescale.date_of(day).year)
        is_rapid = name.startswith(("CORG", "COD0OPSRAP"))
        url = posixpath.join(self._sources.code, "" if is_rapid else year, name)
        path = os.path.join(self._directory, "ionosphere", year, name)
        return RemoteFile("code", url, path, limits.TEXT_BYTES, partial(_check_ionosphere, day))

    def _orbits(self, inputs: PassInputs) -> None:
        """Fetch for the spacecraft and its target, where the user's own kernels have neither."""
        ranging_pass, window = inputs.ranging_pass, inputs.window
        route = route_of(ranging_pass, self._inventory)
        coverage = Coverage(inputs.kernels, window.start_s, window.end_s)
        one_way_s = (ranging_pass.first_s - window.start_s) / 2
        meta_kernel = route.spacecraft.meta_kernel
        for body in (route.spacecraft, route.target):
            if not (meta_kernel and body.orbit_files and body.naif_id in route.bodies):
                continue
            own = [
                (piece.start_s, piece.end_s)
                for piece in coverage.pieces(("spk", body.naif_id))
                if not self._is_downloaded(piece.segment.path)
            ]
            at_the_body = [(coverage.start_s + one_way_s, coverage.end_s - one_way_s)]
            if not _without(at_the_body, own) or (listed := self._listed(meta_kernel)) is None:
                continue
            gaps = _without([(coverage.start_s, coverage.end_s)], own)
            offered = [each for each in listed if each.file.path not in ranging_pass.rule.ignored]
            ranked = _best_first(offered, body.orbit_files, self._inventory.catalogue.orbits, gaps)
            gaps = self._cover(gaps, body.naif_id, ranked)
            if uncovered := _without(at_the_body, _without(at_the_body, gaps)):
                day = et_iso(uncovered[0][0])[:10]
                reason = f"it lists no orbit of {name_of(('spk', body.naif_id))} for {day}"
                url = f"{self._sources.esa_spice}/{meta_kernel}"
                self.unlisted.append(Download("not published", url, None, reason))

    def _cover(self, gaps: Spans, body: int, orbits: Iterable[_ListedOrbit]) -> Spans:
        """Take one orbit after another until no gap is left. Return the gaps that none fills."""
        for orbit in orbits:
            start_s = -math.inf if orbit.start_s is None else orbit.start_s
            end_s = math.inf if orbit.start_s is None else start_s + _MONTHLY_FILE_S
            if not any(start_s < high_s and low_s < end_s for low_s, high_s in gaps):
                continue
            if self._inventory.holds(orbit.name) and not os.path.lexists(orbit.file.path):
                continue  # the user has this very file
            # One that cannot be had now counts by its name, so that no worse one takes its place.
            covered = [(start_s, end_s)]
            if path := self._get(orbit.file):
                found = spice_kernel.summaries(path)
                covered = found[found["body"] == body][["start_s", "end_s"]].tolist()
            gaps = _without(gaps, covered)
        return gaps

    def _listed(self, meta_kernel: str) -> list[_ListedOrbit] | None:
        """Return the orbit files of a mission's current meta-kernel, or None if it is not had."""
        if meta_kernel not in self._lists:
            url = f"{self._sources.esa_spice}/{meta_kernel}"
            # It is hidden, since among the inputs it would ask for every kernel of the mission.
            path = os.path.join(self._directory, f".{posixpath.basename(meta_kernel)}")
            file = RemoteFile("esa_spice", url, path, limits.TEXT_BYTES, _entries, True)
            copy = self._downloader.get(file, keep=not self._dry_run)
            self._lists[meta_kernel] = list(self._orbits_in(copy, url)) if copy else None
        return self._lists[meta_kernel]

    def _orbits_in(self, path: str, url: str) -> Iterator[_ListedOrbit]:
        kernels_url = url.rsplit("/", 2)[0]
        for entry in _entries(path):
            if not (match := re.search(r"(?:^|/)(spk/.*\.bsp)$", entry, re.I)):
                continue
            steps = match[1].split("/")
            if not all(map(_PLAIN_NAME.fullmatch, steps)):
                reason = (
                    f"it lists {quoted(entry)}, which is not a plain name below spk/ and was left"
                    " out. Report this to the server's operator."
                )
                self._downloader.note(Download("failed", url, None, reason))
                continue
            file = RemoteFile(
                "esa_spice",
                f"{kernels_url}/{match[1]}",
                os.path.join(self._directory, "spk", steps[-1]),
                limits.KERNEL_BYTES,
                partial(_check_kernel, "spk"),
            )
            yield _ListedOrbit(file, _start_s(steps[-1]))


def _best_first(
    listed: Sequence[_ListedOrbit],
    families: Sequence[str],
    merits: Mapping[str, OrbitFamily],
    gaps: Spans,
) -> Iterator[_ListedOrbit]:
    """Yield a body's files by family, the latest month first, and then the last listed."""
    monthly_from_s = math.inf
    for family in families:
        orbits = [each for each in reversed(listed) if each.name.upper().startswith(f"{family}_")]
        orbits.sort(key=lambda each: -(each.start_s or math.inf))
        is_for_analysis = family in merits and merits[family].merit == "analysis"
        # Beside monthly files, an analysis orbit without a date is that of the cruise before them.
        if not is_for_analysis or gaps[0][0] < monthly_from_s:
            yield from orbits
        monthly_from_s = min([monthly_from_s, *(o.start_s for o in orbits if o.start_s)])


def _start_s(name: str) -> float | None:
    """Return the time in a name such as ORMM_T19_170101000000_01318.BSP."""
    if match := _DATE_IN_NAME.search(name):
        time_s = float(timescale.parse(["20{}-{}-{}T{}:{}:{}".format(*match.groups())])[0])
        if not math.isnan(time_s):
            return time_s + timescale.TT_MINUS_TIME_S
    return None


def _without(spans: Spans, covered: Spans) -> Spans:
    """Return the parts of some intervals that others do not cover."""
    for start_s, end_s in covered:
        parts = (p for a, b in spans for p in ((a, min(b, start_s)), (max(a, end_s), b)))
        spans = [(low_s, high_s) for low_s, high_s in parts if low_s < high_s]
    return spans


def _entries(path: str) -> list[str]:
    entries = spice_kernel.read_meta(text.read(path)).entries
    if not entries:
        raise InputError("it is not a meta-kernel", text.FETCH_AGAIN, path)
    return [written for _, written in entries]


def _check_kernel(kind: str, path: str) -> None:
    if spice_kernel.kind(path) != kind:
        raise InputError("it is not the kind of kernel that its name says", text.FETCH_AGAIN, path)
    if ITRF93[1] not in spice_kernel.summaries(path)["body"] and kind == "earth":
        raise InputError("it does not hold the Earth's orientation", text.FETCH_AGAIN, path)


def _check_ionosphere(day: int, path: str) -> None:
    file = daily_files.identify(path)
    if not (file and FORMATS[file.kind].corrects and day in file.days):
        cause = f"it does not hold the ionosphere of {timescale.date_of(day)}"
        raise InputError(cause, text.FETCH_AGAIN, path)
    FORMATS[file.kind].read(text.read(path))
