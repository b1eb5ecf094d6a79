"""One run of the batch: see what is due, have the workers do it, and account for every pass."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date

from packaging.version import InvalidVersion, Version

from ifms_range import locks, storage, timescale, workers
from ifms_range.batch.interruption import Interruption
from ifms_range.batch.outcome import BatchRequest, Outcome, Tally
from ifms_range.batch.worker import Done, Worker
from ifms_range.errors import IfmsRangeError, InputError, OutputError
from ifms_range.excerpts import some_of
from ifms_range.formats import names
from ifms_range.options.models import Options
from ifms_range.paths import ABSENT, signature
from ifms_range.products import layout, pruning, troubles, views
from ifms_range.products.index import Index, Product, Standing, State
from ifms_range.products.publishing import log_place
from ifms_range.products.status import Status
from ifms_range.records.files import Pass
from ifms_range.selection.file_cache import FileCache
from ifms_range.selection.listing import list_inputs
from ifms_range.selection.plan import require_orbit
from ifms_range.version import VERSION

_DIED = (
    "its worker process died, twice, as when memory runs out; `ifms-range process --debug` may"
    " show why"
)


Progress = Callable[[int, int], None]  # the passes finished, and the passes to do


def run_batch(
    options: Options, request: BatchRequest, progress: Progress = lambda done, total: None
) -> Tally:
    """Process the passes that are due, or in a dry run only find them."""
    run = Run(options, request)
    return run.dry_run() if request.dry_run else run.work(progress)


class Run:
    def __init__(self, options: Options, request: BatchRequest) -> None:
        self._request, self._options, self._directory = request, options, options.output.directory
        # The products first: a run that publishes in between then shows as a changed log.
        self._files_at_start = layout.scan(self._directory)
        listings = list_inputs(options, may_be_empty=True)
        if not request.dry_run:
            locks.sweep(self._directory)
        self._cache = FileCache(self._directory, listings.signatures())
        self._inventory = self._cache.inventory(options, listings, request.jobs)
        self._status = Status(self._inventory, self._files_at_start, self._cache.unmoved)
        if self._status.lost_mount:
            raise self._status.lost_mount
        self._passes = list(filter(self._includes, self._status.recordings.by_name.values()))

    def dry_run(self) -> Tally:
        """Only a prediction can tell a pass that is due from one that waits for its orbit."""
        tally, due = self._plan()
        with self._inventory.spice():
            for each in (each for each in self._passes if each.name in due):
                try:
                    require_orbit(each, self._inventory)
                    tally.add(due[each.name])
                except InputError as error:
                    tally.add(Outcome.of(each.name, self._status.state_after(error)))
        if self._request.prune:
            self._prune(tally, self._status.index(self._includes))
        return tally

    def work(self, progress: Progress) -> Tally:
        was_outdated = views.is_summary_out_of_date(self._directory)
        tally, due = self._plan()
        storage.creation_time()  # a wrong SOURCE_DATE_EPOCH is reported once, not by every pass
        with Interruption() as interruption:
            self._have_done(due, tally, interruption, progress)
            locks.sweep(self._directory)  # a worker that died left its lock
            self._note_troubles(tally)
            self._status.decisions.save()
            self._status.record_superseded()
            if not interruption.has_come():
                # One shard at a time, so that the last to finish sees the work of all.
                with ExitStack() as stack:
                    with suppress(OutputError):  # a folder that is only read needs no lock
                        stack.enter_context(locks.lock(self._directory, layout.PAGE))
                    self._conclude(tally)
            self._cache.save(self._inventory.checksums)
        tally.interrupted_by = interruption.signal
        tally.outcomes.sort(key=lambda outcome: outcome.name)
        is_news = tally.count("processed") or not was_outdated
        tally.has_outdated_summary = bool(is_news) and views.is_summary_out_of_date(self._directory)
        return tally

    def _includes(self, ranging_pass: Pass) -> bool:
        """The bands of one tracking fall into one shard, since they are solved together."""
        name = ranging_pass.name
        if not ranging_pass.rule.skip:
            name = min(each.name for each in self._inventory.tracking_of(ranging_pass).passes)
        return self._request.scope.includes(name, timescale.date_of(ranging_pass.day))

    def _includes_product(self, product: Product) -> bool:
        if ranging_pass := self._status.recordings.by_name.get(product.name):
            return self._includes(ranging_pass)
        return self._request.scope.includes(product.name, _date_of(product.time_s))

    def _plan(self) -> tuple[Tally, dict[str, Outcome]]:
        """The tally so far, and the passes that are due, by name."""
        tally, due = Tally(notices=[*self._status.warnings]), {}
        for error in self._inventory.problems + self._inventory.kernel_problems:
            path = error.path or ""
            recorded = names.recorded(path)
            day = _date_of(recorded.time_s if recorded else None)
            if self._request.scope.includes(os.path.basename(path), day):
                tally.add(Outcome.of(path, self._status.state_after(error)))
        for each in self._passes:
            outcome = self._review(each)
            if outcome and outcome.state == "due":
                due[each.name] = outcome
            else:
                tally.add(outcome)
        if self._request.upgrade:
            tally.notices += self._beyond_upgrading()
        return tally, due

    def _review(self, ranging_pass: Pass) -> Outcome | None:
        """None if the pass is up to date."""
        stored, also = self._status.stored(ranging_pass), ""
        if self._request.upgrade and stored and _is_earlier(stored.release):
            also = f"made by release {stored.release}"
        standing = self._status.state(ranging_pass, also)
        if standing.state is State.CURRENT:
            return None
        if standing.state is not State.SKIPPED and self._has_a_new_log(ranging_pass):
            reason = "another run has processed it, perhaps from newer inputs"
            return Outcome(ranging_pass.name, "busy", reason)
        return Outcome.of(ranging_pass.name, standing)

    def _has_a_new_log(self, ranging_pass: Pass) -> bool:
        place = log_place(ranging_pass)
        seen = signature(self._status.store.path(place))
        return seen not in (self._files_at_start.get(place, ABSENT), ABSENT)

    def _beyond_upgrading(self) -> list[str]:
        old = sorted(s.footprint.name for s in self._status.orphans if _is_earlier(s.release))
        if not old:
            return []
        cause = f"--upgrade cannot redo {some_of(old, 4)}: their raw files are gone."
        return [f"{cause} Restore those, and run it again."]

    def _have_done(
        self,
        due: dict[str, Outcome],
        tally: Tally,
        interruption: Interruption,
        progress: Progress,
    ) -> None:
        """Give each tracking that has a due pass to a worker, and add what comes back."""
        if not due:
            return
        progress(0, len(due))
        with suppress(OutputError), locks.lock(self._directory, "start"):
            pass  # where there are no locks, this warns once, and not in each worker
        of_each = ([p for p in each.passes if p.name in due] for each in self._inventory.trackings)
        left, finished = dict(enumerate(filter(None, of_each))), 0
        worker = Worker(self._status, self._review, self._request.force)
        for number, done in workers.run(
            lambda number: worker.do(left[number]), left, self._request.jobs, interruption.has_come
        ):
            passes = left.pop(number)
            done = done or Done([Outcome(each.name, "failed", _DIED) for each in passes], [])
            for checksum in done.checksums:
                self._inventory.checksums.adopt(*checksum)
            for outcome in done.outcomes:
                tally.add(outcome)
                finished += 1
                progress(finished, len(due))
        worker.close()
        for passes in left.values():
            tally.outcomes += [self._when_cut_short(each, due[each.name]) for each in passes]

    def _when_cut_short(self, ranging_pass: Pass, due: Outcome) -> Outcome:
        """A scheduler ends the workers too, perhaps after one has published and not yet told."""
        stored = self._has_a_new_log(ranging_pass) and self._status.stored(ranging_pass)
        if not stored:
            return due
        record = self._status.store.record(stored)
        warnings = tuple(record.warning_texts)
        return replace(due, state="processed", warnings=warnings, verdict=record.verdict)

    def _note_troubles(self, tally: Tally) -> None:
        """Keep on disk why a pass failed or waits, and drop what is no longer so."""
        ours, outcomes = {each.name for each in self._passes}, {o.name: o for o in tally.outcomes}
        unsettled = {
            n for n, o in outcomes.items() if o.state in ("failed", "waiting", "busy", "due")
        }
        others = self._status.recordings.by_name.keys() - ours
        troubles.clear(self._directory, troubles.read(self._directory).keys() - unsettled - others)
        for name in ours & unsettled:
            if (state := outcomes[name].state) in ("failed", "waiting"):
                troubles.keep(self._directory, name, Standing(State(state), outcomes[name].reason))

    def _conclude(self, tally: Tally) -> None:
        """Look at the folder as the run leaves it: to prune it, and for the pages."""
        store = self._status.store
        store.rescan()
        index = self._status.index(self._includes)
        if self._request.prune and self._prune(tally, index):
            store.rescan()
            index = self._status.index(self._includes)
        shown = [p for p in index.shown if self._includes_product(p)]
        views.SUMMARY.compare(self._directory, shown, are_all=len(shown) == len(index.shown))
        self._renew_page(tally, index)

    def _prune(self, tally: Tally, index: Index) -> bool:
        """Returns whether anything has gone."""
        dry_run = self._request.dry_run
        tally.pruned = list(pruning.prune(self._status, index, self._includes_product, dry_run))
        return any(each.is_removed for each in tally.pruned)

    def _renew_page(self, tally: Tally, index: Index) -> None:
        if "report" not in self._options.output.extras:
            views.BATCH_PAGE.remove(self._directory)
            return
        from ifms_range.mission import summary

        try:
            summary.write_page(self._options, index, self._request.force)
        except IfmsRangeError as error:
            tally.add(Outcome(layout.PAGE, "failed", str(error)))


def _date_of(time_s: float | None) -> date | None:
    return None if time_s is None else timescale.date_of(int(timescale.split(time_s)[0]))


def _is_earlier(release: str) -> bool:
    try:
        return Version(release) < Version(VERSION)
    except InvalidVersion:
        return True
