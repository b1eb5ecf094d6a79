"""Check that each entry of the option `passes` still applies to the intended recording."""

import hashlib
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

from ifms_range import timescale
from ifms_range.excerpts import some_of
from ifms_range.inputs import cache
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.recordings import Pass, Timeline
from ifms_range.options import remedies, rules
from ifms_range.options.models import PassEntry, is_glob
from ifms_range.options.rules import Ignored
from ifms_range.store.layout import DECISIONS
from ifms_range.store.products import holds_the_middle_of, signal_of


class Decisions:
    """The warnings about entries of `passes` that match nothing, or match another recording now.

    A pass's name ends in a count of the recordings of its minute. When one of those comes or goes,
    the name moves to another recording. So the start time behind each name is stored for as long as
    the entry stays the same.
    """

    def __init__(self, inventory: Inventory, without_raw_files: Collection[str]) -> None:
        """Check all entries. They may also name the products in `without_raw_files`."""
        self._inventory, self._directory = inventory, inventory.options.output.directory
        self._passes = {each.name: each for each in (*inventory.passes, *inventory.skipped)}
        self._before = cache.load(self._directory, DECISIONS, of_any_release=True)
        self._intended: dict[str, Any] = {}  # by entry: each name, with its recording's start
        self.warnings = [*self._duplicate_recordings(), *self._ineffective_ignores()]
        for pattern, entry in inventory.options.passes.items():
            matched = [self._passes[name] for name in rules.matching(self._passes, pattern)]
            if not rules.matching(without_raw_files, pattern):
                self.warnings += self._unmatched(pattern, entry, matched)
            if not pattern.endswith(("*", "?")):
                self.warnings += self._reassigned_names(pattern, entry, matched)

    def save(self) -> None:
        """Store which recording each entry refers to, for the next run."""
        if self._intended != self._before:
            cache.save(self._directory, DECISIONS, self._intended)

    @cached_property
    def _input_paths(self) -> set[str]:
        """Return the input files and their folders, in lower case."""
        listed = self._inventory.checksums.listed
        return {each for path in listed for each in rules.with_its_folders(path.lower())}

    def _matches_an_input(self, pattern: str) -> bool:
        if pattern.lower() in self._input_paths:
            return True
        ignored = Ignored((pattern,))
        return is_glob(pattern) and any(p in ignored for p in self._inventory.checksums.listed)

    def _unmatched(self, pattern: str, entry: PassEntry, matched: list[Pass]) -> Iterator[str]:
        """Yield a warning for each part of an entry that matches no pass, sample or file."""
        if not matched:
            yield f"passes.{pattern} matches no pass, so it does nothing. Check the name."
            return
        for start, end in entry.exclude:
            start_s, end_s = timescale.parse([start, end])
            if not any(start_s <= each.last_s and end_s >= each.first_s for each in matched):
                yield (
                    f"passes.{pattern}.exclude: {start} to {end} matches no sample. Times are"
                    " UTC at reception."
                )
        for ignored in entry.ignore:
            if not self._matches_an_input(ignored):
                yield (
                    f"passes.{pattern}.ignore: {ignored} matches no input file. Paths are"
                    " relative to the options file."
                )

    def _reassigned_names(
        self, pattern: str, entry: PassEntry, matched: list[Pass]
    ) -> Iterator[str]:
        """Yield a warning for each name that belongs to another recording than it first did."""
        content = entry.model_dump_json(exclude_unset=True, exclude={"ignore"})
        key = f"{pattern} {hashlib.sha256(content.encode()).hexdigest()[:16]}"
        now = {each.name: _start(each) for each in matched}
        before = self._before.get(key)
        intended = self._intended[key] = now | (before if isinstance(before, dict) else {})
        for name, start in intended.items():
            if now.get(name, start) == start:
                continue
            signal = signal_of(self._passes[name])
            moved = (
                p.name
                for p in self._passes.values()
                if (signal_of(p), _start(p)) == (signal, start)
            )
            cause = (
                f"passes.{pattern} was written when {name} was the recording of {start}, but that"
                f" name now belongs to the recording of {now[name]}."
            )
            if new_name := next(moved, None):
                yield f"{cause} The first is now {new_name}: give the entry that name."
            else:
                stored = cache.path(self._directory, DECISIONS)
                yield (
                    f"{cause} Remove the entry; or, if it also applies to the new recording, delete"
                    f" {stored}."
                )

    def _duplicate_recordings(self) -> Iterator[str]:
        """Yield a warning for each recording that is among the inputs twice.

        An example is a file with a corrected ref_time_tag beside the first delivery.
        """
        timeline = Timeline(self._inventory.passes)
        for first in self._inventory.passes:
            for other in timeline.overlapping(first.first_s, first.last_s):
                is_same_signal = first.name < other.name and signal_of(first) == signal_of(other)
                if is_same_signal and _share_their_times(first, other):
                    skip = remedies.skip(other.name, "recorded twice")
                    yield (
                        f"{first.name} and {other.name} have the same unit, band and sample times,"
                        f" so one recording is counted twice. Add {skip}, or the same for the"
                        " first."
                    )

    def _ineffective_ignores(self) -> Iterator[str]:
        """Yield a warning where one band ignores a file that another band of its tracking uses."""
        for each in self._inventory.passes:
            for other in each.companions:
                recordings = filter(None, (other.ranging, other.calibration, other.drift_run))
                paths = (path for recording in recordings for path in recording.paths)
                if used := [path for path in paths if path in each.rule.ignored]:
                    yield (
                        f"{each.name} ignores {some_of(used, 3)}, but is processed together with"
                        f" {other.name}, which does not. Add {remedies.ignore(other.name, used)}."
                    )


def _share_their_times(one: Pass, other: Pass) -> bool:
    """Return whether two passes have the same sample times.

    It is not enough that one contains the other, since a row with a wrong date widens a pass.
    """
    if one.first_s == other.first_s or one.last_s == other.last_s:
        return True
    return holds_the_middle_of(one, other) and holds_the_middle_of(other, one)


def _start(ranging_pass: Pass) -> str:
    return timescale.iso(ranging_pass.ranging.files[0].reference_s)
