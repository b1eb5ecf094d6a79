"""The state of a product as far as its record and the options tell, without its inputs."""

import json
from functools import cached_property

from ifms_range.excerpts import some_of
from ifms_range.options import remedies, rules
from ifms_range.options.models import Options
from ifms_range.options.rules import Rule
from ifms_range.products.index import Standing, State
from ifms_range.products.shelf import Shelf, Stored
from ifms_range.selection.passes import widest_span


class ByTheRecord:
    def __init__(self, options: Options, shelf: Shelf) -> None:
        self._options, self._shelf, self._plain = options, shelf, Rule(options)
        self._without_entries: dict[str, list[str]] = {}  # what has changed, by logged settings

    def standing(self, stored: Stored, has_raw_files: bool, trouble: Standing | None) -> Standing:
        """`trouble` is what the last run found, where that still counts."""
        if reason := rules.skip_of(stored.footprint.name, self._options):
            return Standing(State.SKIPPED, reason)
        if trouble:
            return trouble
        if skipped := self._skipped_band(stored):
            reason = f"it was corrected with {skipped}, which is skipped now"
            if has_raw_files:
                return Standing(State.DUE, reason)
            return Standing(State.WAITING, f"{reason}; restore its raw files, or skip it too")
        if not (changed := some_of(self.options_changed(stored), 4)):
            return Standing(State.CURRENT if has_raw_files else State.NO_RAW_FILES)
        if has_raw_files:
            return Standing(State.DUE, f"options changed: {changed}")
        remark = (
            f"it was made with other options ({changed}), and its raw files are gone. It counts as"
            " it is; restore them to have it made again, or add"
            f" {remedies.skip(stored.footprint.name, 'its raw files are gone')}"
        )
        return Standing(State.NO_RAW_FILES, remark)

    def options_changed(self, stored: Stored) -> list[str]:
        """Only the inputs tell a pass's other band, so of `passes` only its own entries count."""
        if self._options.entries_for(stored.footprint.name):
            return self._changed(stored)
        if stored.settings not in self._without_entries:
            self._without_entries[stored.settings] = self._changed(stored)
        return self._without_entries[stored.settings]

    def _changed(self, stored: Stored) -> list[str]:
        name, logged = stored.footprint.name, json.loads(stored.settings)
        first, last = widest_span(stored.first_s, stored.last_s)
        now = rules.settings({name: rules.rule_for(name, first, last, self._plain)})
        now = rules.given(now, self._plain.general)
        changed = [key for key in rules.changed(logged, now) if key != "passes"]
        before, after = (each.get("passes", {}).get(name, {}) for each in (logged, now))
        excluded = [i for i in before.get("exclude", []) if i[0] <= last and i[1] >= first]
        if (excluded, before.get("ignore")) != (after.get("exclude", []), after.get("ignore")):
            changed.append("passes")
        return changed

    def _skipped_band(self, stored: Stored) -> str | None:
        if not self._options.passes:
            return None
        names = [*stored.other_bands, *filter(None, map(self._names.get, stored.other_files))]
        return next((name for name in names if rules.skip_of(name, self._options)), None)

    @cached_property
    def _names(self) -> dict[str, str]:
        """Of the products, by the checksums of their ranging files."""
        footprints = (s.footprint for s in map(self._shelf.stored, self._shelf.logs) if s)
        return {file.sha256: each.name for each in footprints for file in each.files}
