"""Collect everything that the inputs of a run hold, for `plan.select_inputs` to choose from."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from ifms_range.errors import InputError
from ifms_range.files import ABSENT, Checksums, is_a_harmless_link
from ifms_range.formats import names, rinex
from ifms_range.inputs import passes, station_files
from ifms_range.inputs.daily_files import DailyFiles
from ifms_range.inputs.recordings import Pass, Timeline, Tracking
from ifms_range.options import catalogue
from ifms_range.options.listing import Listings
from ifms_range.options.models import Options
from ifms_range.options.rules import Ignored
from ifms_range.spice import loading
from ifms_range.spice.index import KernelIndex


class Inventory:
    """Holds the passes, kernels, weather and ionosphere files that the options point to.

    An unusable file raises no error here, but is listed in `problems`. `blocked` names the passes
    that need such a file.
    """

    def __init__(
        self,
        options: Options,
        listings: Listings,
        describe: station_files.Describe = station_files.describe,
    ) -> None:
        self.options = options
        self.catalogue = catalogue.load(dict(options.catalogue))
        self.trees = listings.ifms.entries  # the files under each path of inputs.ifms
        self.checksums = Checksums(listings.signatures())
        self.kernels = KernelIndex(listings.kernels, options.inputs.kernel_root, self.checksums.of)
        for path in self.kernels.sought:
            self.checksums.watch(path)
        self.files, unread = station_files.describe_all(listings.ifms, describe)
        station_weather, rinex_weather = station_files.split_weather(listings.weather, describe)
        self.files += [file for file in station_weather if file.path not in listings.ifms.files]
        self.files = station_files.reconciled(self.files)
        self.ionosphere = DailyFiles(listings.ionosphere)
        self.rinex_weather = DailyFiles(rinex_weather)

        everything, unnamed = passes.group(self.files, self.catalogue, options)
        self.passes = [each for each in everything if not each.rule.skip]
        self.skipped = [each for each in everything if each.rule.skip]
        self.trackings = passes.trackings(self.passes)
        self._tracking_by_file = {
            each.ranging.paths[0]: tracking
            for tracking in self.trackings
            for each in tracking.passes
        }
        self.wide_overrides = passes.wide_overrides(self.passes)

        self.blocked = station_files.blocked_by(unread, self.passes)
        self.unread_sensors = list(filter(station_files.is_of_a_sensor, unread))
        ignored = Ignored(tuple(path for each in options.passes.values() for path in each.ignore))
        accounted_for = {
            *self.unread_sensors,
            *station_files.blocked_by(unread, self.skipped).values(),
        }
        problems = unread + unnamed + self.ionosphere.problems + self.rinex_weather.problems
        problems = [e for e in problems if e not in accounted_for and e.path not in ignored]
        self.problems = [error for error in problems if not _is_only_a_notice(error)]
        self.notices = list(dict.fromkeys(str(e) for e in problems if _is_only_a_notice(e)))

        # A pass that does not ignore such a kernel still gets a diagnostic.
        self.kernel_problems = [e for e in self.kernels.problems if e.path not in ignored]

        by_station = defaultdict(list)
        for file in self.files:
            number = passes.station_number(file, self.catalogue)
            if file.kind == "weather" and (number is not None or file.level == "1b"):
                by_station[number].append(file)
        numbers = (station.number for station in self.catalogue.stations.values())
        self.weather = {
            number: Timeline(by_station[number] + by_station[None]) for number in numbers
        }

        self._spice_is_ready = False

    def tracking_of(self, ranging_pass: Pass) -> Tracking:
        """Return the tracking that a pass belongs to."""
        return self._tracking_by_file[ranging_pass.ranging.paths[0]]

    def holds(self, name: str) -> bool:
        """Return whether any input has this file name."""
        return name in self._names

    @cached_property
    def _names(self) -> set[str]:
        listed = self.checksums.listed
        return {os.path.basename(path) for path, seen in listed.items() if seen != ABSENT}

    @cached_property
    def problems_by_name(self) -> dict[str, InputError]:
        return {os.path.basename(error.path or ""): error for error in self.problems}

    @cached_property
    def calibration_names(self) -> set[str]:
        return {os.path.basename(file.path) for file in self.files if file.kind == "calibration"}

    @contextmanager
    def spice(self) -> Iterator[None]:
        """Keep the text kernels, which all passes share, loaded for the outermost `with`."""
        if self._spice_is_ready:
            yield
            return
        with loading.texts_loaded(self.kernels.texts):
            self._spice_is_ready = True
            try:
                yield
            finally:
                self._spice_is_ready = False


def _is_only_a_notice(error: InputError) -> bool:
    """Return whether the error is a dead link not named like an input, which fails no run."""
    path = error.path or ""
    return is_a_harmless_link(path) and not (names.promises_input(path) or rinex.named(path)[1])
