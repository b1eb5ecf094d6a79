"""Whether the entries of `passes` still reach the recordings that they were written for."""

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
    """An entry names a pass, and a name ends in a count of the recordings of its minute. When
    one of those comes or goes, the name passes to another. So the recording behind each name is
    remembered, for as long as the entry stays the same."""

    def __init__(self, inventory: Inventory, without_raw_files: Collection[str]) -> None:
        """`without_raw_files` names the products that an entry may also be meant for."""
        self._inventory, self._directory = inventory, inventory.options.output.directory
        self._passes = {each.name: each for each in (*inventory.passes, *inventory.skipped)}
        self._before = cache.load(self._directory, DECISIONS, of_any_release=True)
        self._meant: dict[str, Any] = {}  # by entry: each name, with its recording's start
        self.warnings = [*self._recorded_twice(), *self._ignored_in_vain()]
        for pattern, entry in inventory.options.passes.items():
            matched = [self._passes[name] for name in rules.matching(self._passes, pattern)]
            if not rules.matching(without_raw_files, pattern):
                self.warnings += self._unmatched(pattern, entry, matched)
            if not pattern.endswith(("*", "?")):
                self.warnings += self._shifted(pattern, entry, matched)

    def save(self) -> None:
        if self._meant != self._before:
            cache.save(self._directory, DECISIONS, self._meant)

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

    def _shifted(self, pattern: str, entry: PassEntry, matched: list[Pass]) -> Iterator[str]:
        words = entry.model_dump_json(exclude_unset=True, exclude={"ignore"})
        key = f"{pattern} {hashlib.sha256(words.encode()).hexdigest()[:16]}"
        now = {each.name: _start(each) for each in matched}
        before = self._before.get(key)
        meant = self._meant[key] = now | (before if isinstance(before, dict) else {})
        for name, start in meant.items():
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
                f" name has passed to the one of {now[name]}."
            )
            if new_name := next(moved, None):
                yield f"{cause} The first is now {new_name}: give the entry that name."
            else:
                memory = cache.path(self._directory, DECISIONS)
                yield f"{cause} Remove the entry; or, if it holds for this one, delete {memory}."

    def _recorded_twice(self) -> Iterator[str]:
        """As when a file with a corrected ref_time_tag lies beside the first delivery."""
        timeline = Timeline(self._inventory.passes)
        for first in self._inventory.passes:
            for other in timeline.overlapping(first.first_s, first.last_s):
                is_alike = first.name < other.name and signal_of(first) == signal_of(other)
                if is_alike and _share_their_times(first, other):
                    skip = remedies.skip(other.name, "recorded twice")
                    yield (
                        f"{first.name} and {other.name} have the same unit, band and sample times,"
                        f" so one recording counts twice. Add {skip}, or the same for the first."
                    )

    def _ignored_in_vain(self) -> Iterator[str]:
        """Each band is read once for all the passes of a tracking, from the files that it chose."""
        for each in self._inventory.passes:
            for other in each.companions:
                recordings = filter(None, (other.ranging, other.calibration, other.drift_run))
                paths = (path for recording in recordings for path in recording.paths)
                if used := [path for path in paths if path in each.rule.ignored]:
                    yield (
                        f"{each.name} is to ignore {some_of(used, 3)}, but is solved with"
                        f" {other.name}, which does not. Add {remedies.ignore(other.name, used)}."
                    )


def _share_their_times(one: Pass, other: Pass) -> bool:
    """It is not enough that one holds the other, since a row with a wrong date widens a pass."""
    if one.first_s == other.first_s or one.last_s == other.last_s:
        return True
    return holds_the_middle_of(one, other) and holds_the_middle_of(other, one)


def _start(ranging_pass: Pass) -> str:
    return timescale.iso(ranging_pass.ranging.files[0].reference_s)
