"""Determine each product's state from its manifest and from today's inputs and options.

`Status.state` decides it, for every command. docs/products.md lists the states.
"""

import json
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import PurePosixPath

from ifms_range.errors import (
    CoverageError,
    IfmsRangeError,
    InputError,
    OptionsError,
    TruncatedError,
)
from ifms_range.excerpts import some_of
from ifms_range.files import Signature, signature
from ifms_range.inputs.cache import FileCache
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.passes import widest_span
from ifms_range.inputs.plan import station_files
from ifms_range.inputs.recordings import Pass, Timeline
from ifms_range.options import remedies, rules
from ifms_range.options.listing import NO_INPUTS, list_inputs
from ifms_range.options.models import OUTDATED, Options
from ifms_range.options.rules import Ignored, Rule
from ifms_range.store import changes, failures, layout
from ifms_range.store.changes import Changes, EarthOrientationCheck
from ifms_range.store.decisions import Decisions
from ifms_range.store.products import Recordings, Store, StoredProduct
from ifms_range.store.publishing import log_path_of
from ifms_range.store.states import Index, Product, State, StateWithReason
from ifms_range.version import RESULTS_REVISION

_UNREACHABLE = "the inputs cannot be reached, so the products are not compared with them"
_NO_MANIFEST = "its manifest is missing or damaged, or its log has been altered"
# The options that a range, a normal point or a verdict depends on. The others only present them.
_OPTIONS_AFFECTING_RESULTS = (
    "predict.", "calibration.", "quality.", "catalogue.", "passes", "overridden",
    "output.normal_point_interval_s",
)  # fmt: skip


def load(options: Options) -> tuple["Status", Index]:
    """Return the status and the index for a command that only reads the products.

    Such a command can do without the inputs, and writes nothing here.
    """
    directory = options.output.directory
    files = layout.scan(directory)
    try:
        listings = list_inputs(options, may_be_empty=True)
    except OptionsError as error:
        status = Status(Inventory(options, NO_INPUTS), files)
        return status, status.index(unreachable=error)
    cache = FileCache(directory, listings.signatures())
    status = Status(cache.inventory(options, listings), files, cache.unmoved)
    return status, status.index(unreachable=status.lost_mount)


class Status:
    """An output folder, compared with today's inputs and options."""

    def __init__(
        self,
        inventory: Inventory,
        files: dict[str, Signature],
        unmoved: dict[str, str] | None = None,
    ) -> None:
        """Take `files` as scanned before the inputs were listed, and `unmoved` from the cache."""
        self.inventory, self.options = inventory, inventory.options
        self.store = Store(self.options.output.directory, files, inventory.checksums)
        self.recordings = Recordings(inventory)
        self.earth = EarthOrientationCheck({} if unmoved is None else unmoved)
        self._general_rule = Rule(self.options)
        self._changes: dict[str, tuple[StoredProduct, Changes]] = {}  # by the name of the pass

        # Most logs lie where today's options put them, and need not be read to know their pass.
        usual = set(map(log_path_of, self.recordings.by_name.values()))
        self._elsewhere = self._by_pass(log for log in self.store.logs if log not in usual)
        self.orphans = self._elsewhere.get(None, [])  # the products that have no pass in the inputs

    # The state of one product

    def state(self, subject: Pass | StoredProduct, also: str = "") -> StateWithReason:
        """Return the state of a pass of today's inputs, or of a product by its manifest alone.

        `also` is a further reason to redo a pass.
        """
        if (
            skip := subject.rule.skip
            if isinstance(subject, Pass)
            else rules.skip_of(subject.name, self.options)
        ):
            return StateWithReason(State.SKIPPED, skip)
        if isinstance(subject, StoredProduct):
            return self._state_by_manifest(subject)
        if error := self.inventory.blocked.get(subject.name):
            return self.state_after(error)
        found = self.changes(subject)
        reasons = [*found.reasons]
        if stored := self.stored(subject):
            reasons += self.store.damage(stored)
        if not (reasons := reasons or list(filter(None, [also]))):
            return StateWithReason(State.CURRENT)
        if found.loss:
            return StateWithReason(State.WAITING, f"its products stay as they are: {found.loss}")
        recorded = station_files(subject, self.inventory)
        unfinished = [file.path for file in recorded if not file.closed]
        if path := next(filter(self._is_recent, unfinished), None):
            return StateWithReason(State.WAITING, f"{path} is still being written")
        future_dates = list(filter(None, map(_future_date_remark, unfinished)))
        return StateWithReason(State.DUE, "; ".join([some_of(reasons, 4, "; "), *future_dates[:1]]))

    def _state_by_manifest(self, stored: StoredProduct) -> StateWithReason:
        """Return a product's state without reading its inputs."""
        # Where the inputs could not even be listed, its files may still lie where they did.
        has_raw_files = stored.name in self.recordings.by_name or (
            not self.inventory.trees and all(os.path.exists(f.path) for f in stored.identity.files)
        )
        if not stored.is_complete:
            if has_raw_files:
                return StateWithReason(State.DUE, _NO_MANIFEST)
            return StateWithReason(
                State.FAILED, f"{_NO_MANIFEST}; restore the manifest and log, or the raw files"
            )
        if skipped := self._skipped_band(stored):
            reason = f"it was corrected with {skipped}, which is skipped now"
            if has_raw_files:
                return StateWithReason(State.DUE, reason)
            return StateWithReason(
                State.WAITING, f"{reason}; restore its raw files, or skip it too"
            )

        changed, corrected = self.options_changed(stored), _corrected_since(stored)
        if not (changed or corrected):
            return StateWithReason(State.CURRENT if has_raw_files else State.NO_RAW_FILES)
        if has_raw_files:
            return StateWithReason(
                State.DUE, corrected or f"options changed: {some_of(changed, 4)}"
            )
        cause = corrected or f"made with other options ({some_of(changed, 4)})"
        cause = f"it was {cause}, and its raw files are gone."
        if not (corrected or any(key.startswith(_OPTIONS_AFFECTING_RESULTS) for key in changed)):
            remedy = (
                "It is still used. Restore them to process it again, or add"
                f" {remedies.skip(stored.name, 'its raw files are gone')}"
            )
            return StateWithReason(State.NO_RAW_FILES, f"{cause} {remedy}")
        remedy = (
            "Restore them to process it again; or, to use it as it is, add"
            f" {remedies.accept(stored.name, OUTDATED)}"
        )
        if rules.accepts(stored.name, OUTDATED, self.options):
            remedy = "It is still used, since quality.accept lists outdated."
        return StateWithReason(State.OUTDATED, f"{cause} {remedy}")

    def state_after(self, error: IfmsRangeError) -> StateWithReason:
        """Return `waiting` if a later delivery may resolve the error, and otherwise `failed`."""
        if isinstance(error, TruncatedError) and self._is_recent(error.path):
            return StateWithReason(State.WAITING, f"{error.path} is still being written")
        state = State.WAITING if isinstance(error, CoverageError) else State.FAILED
        remark = _future_date_remark(error.path) if isinstance(error, TruncatedError) else None
        return StateWithReason(state, f"{error} Also, {remark}." if remark else str(error))

    def changes(self, ranging_pass: Pass) -> Changes:
        """Return what has changed since a pass was made, whatever has become of its files."""
        name, log = ranging_pass.name, log_path_of(ranging_pass)
        if not (stored := self.stored(ranging_pass)):
            is_damaged = self.store.error(log)
            return Changes(("its log cannot be read" if is_damaged else "new",))
        if name not in self._changes or self._changes[name][0] is not stored:
            record = self.store.record(stored)
            found = changes.since(record, ranging_pass, self.inventory, self.earth)
            reasons, loss = found.reasons, found.loss
            if not stored.is_complete:
                reasons = (_NO_MANIFEST,)
            elif corrected := _corrected_since(stored):
                reasons = (corrected,)
            if record.product != name:
                reasons = (f"it was named {record.product}", *reasons)
            elif not self.recordings.pass_of(stored.identity):
                replaces = f"it replaces the recording of {record.span[0]}: see {layout.REPLACED}/"
                reasons, loss = (replaces,), None
            elif stored.log != log and not reasons:
                reasons = ("its log belongs in another folder",)
            self._changes[name] = stored, Changes(reasons, loss)
        return self._changes[name][1]

    def options_changed(self, stored: StoredProduct) -> list[str]:
        """Return the names of the options that differ from a product's.

        Only the inputs tell a pass's other band, so of `passes` only its own entries count.
        """
        name, logged = stored.name, json.loads(stored.settings)
        first, last = widest_span(stored.first_s, stored.last_s)
        now = rules.settings({name: rules.rule_for(name, first, last, self._general_rule)})
        now = rules.given(now, self.options)
        changed = [key for key in rules.changed(logged, now) if key != "passes"]
        before, after = (each.get("passes", {}).get(name, {}) for each in (logged, now))
        excluded = [i for i in before.get("exclude", []) if i[0] <= last and i[1] >= first]
        if (excluded, before.get("ignore")) != (after.get("exclude", []), after.get("ignore")):
            changed.append("passes")
        return changed

    def _skipped_band(self, stored: StoredProduct) -> str | None:
        """Return the name of a pass that has corrected this product's plasma and is skipped."""
        if not self.options.passes:
            return None
        by_file = (self._names_by_checksum.get(each) for each in stored.other_files)
        names = [*stored.other_bands, *filter(None, by_file)]
        return next((name for name in names if rules.skip_of(name, self.options)), None)

    @cached_property
    def _names_by_checksum(self) -> dict[str, str]:
        products = filter(None, map(self.store.stored, self.store.logs))
        return {file.sha256: each.name for each in products for file in each.identity.files}

    def _is_recent(self, path: str | None) -> bool:
        """Return whether a file was just written. A file server's clock may be ahead of ours."""
        return abs(_age_s(path)) < 60 * self.options.batch.settle_minutes

    # Which product is a recording's own

    def stored(self, ranging_pass: Pass) -> StoredProduct | None:
        """Return a pass's product: the one at today's path, or else its best one elsewhere."""
        name, stored = ranging_pass.name, self.store.stored(log_path_of(ranging_pass))
        if stored and self._owner(stored) == name:
            return stored
        others = self._by_pass(each.log for each in self._elsewhere.get(name, []))
        return self._best(others.get(name, []))

    def record_superseded(self) -> None:
        """Record which products are superseded, while their raw files can still confirm it.

        Later neither a file's date nor its layout tells a withdrawn product from its successor.
        """
        self.store.rescan()
        for name, products in self._by_pass(self.store.logs).items():
            if name:
                best = self.stored(self.recordings.by_name[name]) or self._best(products)
                for each in products:
                    self.store.mark(each, is_superseded=bool(best and each.log != best.log))

    def _best(self, products: list[StoredProduct]) -> StoredProduct | None:
        return max(products, key=self._priority, default=None)

    def _priority(self, stored: StoredProduct) -> tuple[bool, int, int, bool, int, str]:
        """Return a product's priority among those of one recording; the highest is used.

        One that was superseded for its inputs is withdrawn. One that was superseded only for its
        options is used again when the options change back.
        """
        is_withdrawn = stored.is_superseded and stored.made_from not in self._last_inputs
        return (
            not is_withdrawn,
            stored.results_revision,
            -len(self.options_changed(stored)),
            not stored.is_superseded,
            stored.written_ns,
            stored.log,
        )

    @cached_property
    def _last_inputs(self) -> set[str]:
        """Return the input digests of the products that lack raw files and are not superseded."""
        return {each.made_from for each in self.orphans if not each.is_superseded}

    def _by_pass(self, logs: Iterable[str]) -> dict[str | None, list[StoredProduct]]:
        """Group products by the name of their pass today; under None are those that have none."""
        found = defaultdict(list)
        for stored in filter(None, map(self.store.stored, logs)):
            found[self._owner(stored)].append(stored)
        return dict(found)

    def _owner(self, stored: StoredProduct) -> str | None:
        """Return the name of a product's pass, or of the one that has taken over its name."""
        owner = self.recordings.pass_of(stored.identity)
        owner = owner or self.recordings.by_name.get(stored.name)
        return owner.name if owner else None

    # All products together

    def index(
        self,
        includes: Callable[[Pass], bool] = lambda _: True,
        unreachable: IfmsRangeError | None = None,
    ) -> Index:
        """Return the state of every pass and every product.

        The passes that `includes` leaves out are judged by their manifests and last run. So are
        those without raw files, if `unreachable` says why the inputs cannot be reached.
        """
        store, passes = self.store, self.recordings.by_name
        last_run = failures.read(store.directory)
        states = {name: self.state(each) for name, each in passes.items() if includes(each)}
        by_pass = self._by_pass(store.logs)
        products: list[Product] = []
        for name, each in passes.items():
            products += self._products_of_pass(
                each, by_pass.get(name, []), states.get(name), last_run.get(name)
            )
        stored_failures = last_run if unreachable else {}
        products += self._orphan_products(by_pass.get(None, []), stored_failures)

        errors = {log: error for log in store.logs if (error := store.error(log))}
        unread = {
            PurePosixPath(g).stem: StateWithReason(State.FAILED, str(e)) for g, e in errors.items()
        }
        known = {each.name for each in products}
        products += [
            Product(n, *s) for n, s in (unread | stored_failures).items() if n not in known
        ]

        problems = self.inventory.problems + self.inventory.kernel_problems
        warnings = [f"{_UNREACHABLE}: {unreachable}"] if unreachable else []
        return Index(
            sorted(products, key=lambda each: (each.name, each.key)),
            [Product(error.path or "", *self.state_after(error)) for error in problems],
            [*warnings, *self.warnings, *map(str, errors.values())],
        )

    def _products_of_pass(
        self,
        ranging_pass: Pass,
        products: list[StoredProduct],
        state: StateWithReason | None,
        last_run: StateWithReason | None,
    ) -> Iterator[Product]:
        """Yield a pass's own product, and then those that it supersedes."""
        best = self.stored(ranging_pass) or self._best(products)
        if ranging_pass.rule.skip:
            state = self.state(ranging_pass)
        elif not state:
            state = (last_run or self.state(best)) if best else StateWithReason(State.DUE, "new")
        if state.state is State.DUE and last_run:  # which says more
            state = StateWithReason(last_run.state, f"when last tried: {last_run.reason}")
        log, station = best.log if best else None, ranging_pass.station.number
        yield Product(ranging_pass.name, *state, log, ranging_pass.first_s, station)
        yield from (_superseded(each, best) for each in products if best and each.log != best.log)

    def _orphan_products(
        self, orphans: list[StoredProduct], last_run: dict[str, StateWithReason]
    ) -> Iterator[Product]:
        """Yield the products whose ranging files are not among the inputs, or cannot be read."""
        timeline, unreadable = Timeline(orphans), self.inventory.problems_by_name
        best: dict[str, StoredProduct] = {}  # by name, those that are their recording's own
        for each in sorted(orphans, key=self._priority, reverse=True):
            during = timeline.overlapping(each.first_s, each.last_s)
            others = (other for other in during if best.get(other.name) is other)
            same = (o for o in others if o.identity.is_of_one_recording_with(each.identity))
            if successor := best.get(each.name) or next(same, None):
                yield _superseded(each, successor)
                continue
            best[each.name], state = each, self.state(each)
            if state.state is not State.SKIPPED:
                errors = filter(None, (unreadable.get(f.name) for f in each.identity.files))
                state = next(map(self.state_after, errors), last_run.get(each.name, state))
            accepted = rules.accepts(each.name, OUTDATED, self.options)
            yield Product(
                each.name, *state, each.log, each.first_s, each.station, accepts_outdated=accepted
            )

    @cached_property
    def decisions(self) -> Decisions:
        return Decisions(self.inventory, {each.name for each in self.orphans})

    @property
    def warnings(self) -> list[str]:
        """Return the warnings about the run as a whole."""
        return [*self.inventory.notices, *self.decisions.warnings]

    @cached_property
    def lost_mount(self) -> InputError | None:
        """Return an error if an input folder has become empty, as when it is not mounted.

        One of several trees may be empty for good, so it counts only if a product came from it.
        """
        inventory = self.inventory
        ranging = {file.path for file in inventory.files if file.kind == "ranging"}
        if inventory.problems and not ranging:
            return None
        trees = zip(self.options.inputs.ifms, inventory.trees, strict=False)
        for tree in (tree for tree, paths in trees if ranging.isdisjoint(paths)):
            for each in self.orphans:
                if not ranging or any(f.path in Ignored((tree,)) for f in each.identity.files):
                    cause = (
                        "this input has no ranging files, although products such as"
                        f" {os.path.basename(each.log)} exist"
                    )
                    remedy = "Check that it is mounted. No product has been changed."
                    return InputError(cause, remedy, tree)
        return None


def _corrected_since(stored: StoredProduct) -> str:
    """Return the reason to redo a product whose results a later release corrects, or nothing."""
    if stored.results_revision >= RESULTS_REVISION:
        return ""
    return f"made by release {stored.release}, whose results have been corrected since"


def _superseded(stored: StoredProduct, successor: StoredProduct) -> Product:
    state = StateWithReason(
        State.SUPERSEDED, f"{successor.log} replaces it, for the same recording"
    )
    return Product(stored.name, *state, stored.log, stored.first_s, stored.station, successor.log)


def _age_s(path: str | None) -> float:
    return time.time() - signature(path or "")[1] / 1e9


def _future_date_remark(path: str | None) -> str | None:
    """Return a remark if a file's modification time lies over a minute in the future."""
    if (age_s := _age_s(path)) > -60:
        return None
    dated = time.strftime("%Y-%m-%d %H:%M", time.gmtime(time.time() - age_s))
    return (
        f"{path} is unfinished and dated {dated} UTC, in the future, so this run does not wait for"
        " it"
    )
