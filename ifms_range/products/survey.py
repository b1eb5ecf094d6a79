"""The output folder held against today's inputs and options, one pass at a time."""

import os
import time
from collections import defaultdict
from functools import cached_property

from ifms_range.errors import CoverageError, IfmsRangeError, InputError, TruncatedError
from ifms_range.excerpts import some_of
from ifms_range.options.rules import Ignored
from ifms_range.paths import Signature, signature
from ifms_range.products import changes
from ifms_range.products.by_the_record import ByTheRecord
from ifms_range.products.changes import Changes
from ifms_range.products.decisions import Decisions
from ifms_range.products.earth import EarthChanges
from ifms_range.products.footprint import Recordings
from ifms_range.products.index import Standing, State
from ifms_range.products.layout import REPLACED
from ifms_range.products.precedence import Precedence
from ifms_range.products.publishing import log_place
from ifms_range.products.shelf import Shelf, Stored
from ifms_range.records.files import Pass
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.pass_inputs import station_files


class Survey:
    """`files` are those of the output folder, from before the inputs were listed."""

    def __init__(self, inventory: Inventory, files: dict[str, Signature]) -> None:
        self.inventory, self.options = inventory, inventory.options
        self.shelf = Shelf(self.options.output.directory, files, inventory.checksums)
        self.shelf.recall()
        self.recordings = Recordings(inventory)
        self.earth = EarthChanges(self.shelf.directory)
        self.by_the_record = ByTheRecord(self.options, self.shelf)
        self.precedence = Precedence(self.shelf)
        self._changes: dict[str, tuple[Stored, Changes]] = {}  # by the name of the pass

        # Most logs lie where today's options put them, and need not be read to know their pass.
        usual = set(map(log_place, self.recordings.by_name.values()))
        self._elsewhere = self.by_pass([log for log in self.shelf.logs if log not in usual])
        self.orphans = self._elsewhere.get(None, [])  # the products that have no pass in the inputs

    @cached_property
    def decisions(self) -> Decisions:
        return Decisions(self.inventory, {each.footprint.name for each in self.orphans})

    @property
    def warnings(self) -> list[str]:
        """About the run as a whole, and not about one pass."""
        return [*self.inventory.notices, *self.decisions.warnings]

    def save(self) -> None:
        """Keep for the next run what this one has found out at some cost, or alone can know."""
        self.earth.save()
        self.decisions.save()
        self.precedence.save()

    def review(self, ranging_pass: Pass, also: str = "") -> Standing:
        """What a batch would do about a pass now. `also` is a further reason to redo it."""
        if ranging_pass.rule.skip:
            return Standing(State.SKIPPED, ranging_pass.rule.skip)
        if error := self.inventory.blocked.get(ranging_pass.name):
            return self.standing_after(error)
        found = self.changes(ranging_pass)
        reasons = [*found.reasons, also] if also else [*found.reasons]
        if stored := self.stored(ranging_pass):
            reasons += self.shelf.damage(stored)
        if not reasons:
            return Standing(State.CURRENT)
        if found.loss:
            return Standing(State.WAITING, f"its products stay as they are: {found.loss}")
        recorded = station_files(ranging_pass, self.inventory)
        unfinished = [file.path for file in recorded if not file.closed]
        if path := next(filter(self._is_fresh, unfinished), None):
            return Standing(State.WAITING, f"{path} is still being written")
        dated_ahead = list(filter(None, map(_dated_ahead, unfinished)))
        return Standing(State.DUE, "; ".join([some_of(reasons, 4, "; "), *dated_ahead[:1]]))

    def stored(self, ranging_pass: Pass) -> Stored | None:
        """The product that stands for a pass: the one in today's place, or else its latest."""
        stored = self.shelf.stored(log_place(ranging_pass))
        if stored and self._owner(stored) == ranging_pass.name:
            return stored
        others = self._elsewhere.get(ranging_pass.name, [])
        return max(filter(self._is_still_there, others), key=self.merit, default=None)

    def changes(self, ranging_pass: Pass) -> Changes:
        """Of its inputs and options since it was made, whatever has become of its files."""
        name, place = ranging_pass.name, log_place(ranging_pass)
        if not (stored := self.stored(ranging_pass)):
            is_damaged = self.shelf.error(place)
            return Changes(("its log is not one that can be read" if is_damaged else "new",))
        if name not in self._changes or self._changes[name][0] is not stored:
            record = self.shelf.record(stored)
            found = changes.since(record, ranging_pass, self.inventory, self.earth)
            if record.product != name:
                found = Changes((f"it was named {record.product}", *found.reasons), found.loss)
            elif not self.recordings.pass_of(stored.footprint):
                found = Changes(
                    (f"it replaces the recording of {record.span[0]}: see {REPLACED}/",)
                )
            elif stored.log != place and not found.reasons:
                found = Changes(("its log belongs in another folder",))
            self._changes[name] = stored, found
        return self._changes[name][1]

    def standing_after(self, error: IfmsRangeError) -> Standing:
        """A pass waits if a later delivery may well mend the error, and otherwise it has failed."""
        if isinstance(error, TruncatedError) and self._is_fresh(error.path):
            return Standing(State.WAITING, f"{error.path} is still being written")
        state = State.WAITING if isinstance(error, CoverageError) else State.FAILED
        remark = _dated_ahead(error.path) if isinstance(error, TruncatedError) else None
        return Standing(state, f"{error} Also, {remark}." if remark else str(error))

    @cached_property
    def lost_mount(self) -> InputError | None:
        """An input tree that has become empty must not look like a quiet night.

        One of several trees may be empty for good, so it counts only if a product came from it.
        """
        inventory = self.inventory
        ranging = {file.path for file in inventory.files if file.kind == "ranging"}
        if inventory.problems and not ranging:
            return None
        trees = zip(self.options.inputs.ifms, inventory.trees, strict=False)
        for tree in (tree for tree, paths in trees if ranging.isdisjoint(paths)):
            for each in self.orphans:
                if not ranging or any(f.path in Ignored((tree,)) for f in each.footprint.files):
                    cause = (
                        "this input is empty of ranging files, though products such as"
                        f" {os.path.basename(each.log)} exist"
                    )
                    remedy = "Check that it is mounted. No product has been touched."
                    return InputError(cause, remedy, tree)
        return None

    def by_pass(self, logs: list[str]) -> dict[str | None, list[Stored]]:
        """By the name of the pass that each belongs to today; under None, those that have none."""
        found = defaultdict(list)
        for stored in filter(None, map(self.shelf.stored, logs)):
            found[self._owner(stored)].append(stored)
        return dict(found)

    def _owner(self, stored: Stored) -> str | None:
        """A pass that has the name of a recording which is gone takes its place."""
        footprint = stored.footprint
        owner = self.recordings.pass_of(footprint) or self.recordings.by_name.get(footprint.name)
        return owner.name if owner else None

    def merit(self, stored: Stored) -> tuple[bool, int, bool, int, str]:
        """Of several products of one recording, the one with the highest stands for it.

        One that lost to other inputs is withdrawn. One that only lost to other options stands
        again when the options change back.
        """
        has_lost = self.precedence.has_lost(stored)
        is_withdrawn = has_lost and stored.made_from not in self._last_inputs
        differences = len(self.by_the_record.options_changed(stored))
        return not is_withdrawn, -differences, not has_lost, stored.written_ns, stored.log

    def is_a_guess(self, winner: Stored, loser: Stored) -> bool:
        """Whether to prefer one product without raw files to another could be a mistake."""
        has_lost, changed = self.precedence.has_lost, self.by_the_record.options_changed
        more_changes = len(changed(loser)) - len(changed(winner))
        if winner.made_from == loser.made_from and more_changes > 0:
            return False
        return more_changes < 0 or has_lost(winner) or not has_lost(loser)

    @cached_property
    def _last_inputs(self) -> set[str]:
        """Of the products that stood for their recordings when their raw files were last seen."""
        return {each.made_from for each in self.orphans if not self.precedence.has_lost(each)}

    def _is_still_there(self, stored: Stored) -> bool:
        return self.shelf.stored(stored.log) is stored

    def _is_fresh(self, path: str | None) -> bool:
        """A file server's clock may be a little ahead of ours."""
        return abs(_age_s(path)) < 60 * self.options.batch.settle_minutes


def _age_s(path: str | None) -> float:
    return time.time() - signature(path or "")[1] / 1e9


def _dated_ahead(path: str | None) -> str | None:
    if (age_s := _age_s(path)) > -60:
        return None
    dated = time.strftime("%Y-%m-%d %H:%M", time.gmtime(time.time() - age_s))
    return f"{path} is unfinished and dated {dated} UTC, in the future, so it is not waited for"
