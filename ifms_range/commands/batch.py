"""Run the batch: find the due passes, process them in workers, and report each outcome."""

import os
import signal
import threading
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import zip_longest
from typing import Any, Literal, NamedTuple, Self, cast

from packaging.version import InvalidVersion, Version

from ifms_range import storage, timescale, workers
from ifms_range.errors import (
    OUT_OF_MEMORY,
    IfmsRangeError,
    InputError,
    OptionsError,
    OutputError,
    is_out_of_memory,
)
from ifms_range.excerpts import some_of
from ifms_range.files import ABSENT, Signature, signature
from ifms_range.formats import names
from ifms_range.inputs.cache import FileCache
from ifms_range.inputs.plan import require_orbit
from ifms_range.inputs.recordings import Pass
from ifms_range.options.listing import list_inputs
from ifms_range.options.models import Options
from ifms_range.stages.output import descriptions
from ifms_range.store import failures, layout, processing, pruning, views
from ifms_range.store.publishing import log_path_of
from ifms_range.store.states import Index, Product, State, StateWithReason
from ifms_range.store.status import Status
from ifms_range.version import VERSION

OutcomeState = Literal["processed", "due", "waiting", "busy", "failed", "skipped"]
Progress = Callable[[int, int], None]  # the passes finished, and the passes to do
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_MOST_SHOWN = 5  # up to this many warnings of one diagnostic are shown in full
_MISSING_DATA_DIAGNOSTICS = (
    "no ionosphere",
    "no weather",
    "predicted Earth orientation",
    "forecast ionosphere",
)
_LOCK_RETRY_S = 0.05  # ample for another run to look at a lock and let go of it
_WORKER_DIED = (
    "its worker process died twice, perhaps for lack of memory; `ifms-range process --debug` may"
    " show why"
)


@dataclass(frozen=True)
class Scope:
    """The passes that a batch covers: a range of dates, and shard i of n."""

    since: date | None = None
    until: date | None = None
    shard: tuple[int, int] = (1, 1)

    def includes(self, name: str, day: date | None) -> bool:
        """Return whether a pass is in scope. Its shard depends on its name alone."""
        number, count = self.shard
        in_shard = zlib.crc32(os.fsencode(name)) % count == number - 1
        return in_shard and (day is None or (self.since or day) <= day <= (self.until or day))


@dataclass(frozen=True)
class BatchRequest:
    """The command-line arguments of a batch."""

    scope: Scope = field(default_factory=Scope)
    jobs: int = 1
    dry_run: bool = False  # say what would be done, and write nothing
    force: bool = False
    prune: bool = False
    upgrade: bool = False


@dataclass(frozen=True)
class Outcome:
    """What a batch did with one pass."""

    name: str  # of a pass, or the path of a file that belongs to none
    state: OutcomeState
    reason: str
    warnings: tuple[str, ...] = ()
    verdict: str | None = None  # of a pass that this run has processed
    diagnostic_names: tuple[str, ...] = ()  # one for each warning, where known
    withheld: str = ""  # how many rows, which and why
    remedies: tuple[str, ...] = ()  # the end of each warning, where known

    @classmethod
    def of(cls, name: str, found: StateWithReason) -> "Outcome":
        """Return the outcome of a pass that is due, waiting, failed or skipped."""
        return cls(name, cast(OutcomeState, found.state.value), found.reason)


@dataclass
class Tally:
    """The outcomes of a whole batch."""

    outcomes: list[Outcome] = field(default_factory=list)
    up_to_date: int = 0
    notices: list[str] = field(default_factory=list)  # warnings about the options
    pruned: list[pruning.Pruned] | None = None  # None unless it was asked for
    interrupted_by: int | None = None  # a signal's number; the passes that are left are due
    has_outdated_summary: bool = False

    def add(self, outcome: Outcome | None) -> None:
        """Add the outcome of a pass, or None for one that is up to date."""
        if outcome:
            self.outcomes.append(outcome)
        else:
            self.up_to_date += 1

    def count(self, state: OutcomeState) -> int:
        return sum(outcome.state == state for outcome in self.outcomes)


class Interruption:
    """Catches the first SIGINT or SIGTERM, so that the batch can stop cleanly.

    A second signal has its usual effect.
    """

    def __init__(self) -> None:
        self.signal: int | None = None
        self._previous_handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other may have handlers
            for number in _SIGNALS:
                if signal.getsignal(number) is not signal.SIG_IGN:
                    self._previous_handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        self._restore()

    def is_requested(self) -> bool:
        return self.signal is not None

    def _note(self, number: int, _: object) -> None:
        self.signal = number
        self._restore()

    def _restore(self) -> None:
        for number, handler in self._previous_handlers.items():
            signal.signal(number, handler)


def run_batch(
    options: Options, request: BatchRequest, progress: Progress = lambda done, total: None
) -> Tally:
    """Process the passes that are due, or in a dry run only find them."""
    run = Run(options, request)
    return run.dry_run() if request.dry_run else run.work(progress)


class Run:
    """One run of the batch."""

    def __init__(self, options: Options, request: BatchRequest) -> None:
        self._request, self._options, self._directory = request, options, options.output.directory
        # The products first: a run that publishes in between then shows as a changed log.
        self._files_at_start = layout.scan(self._directory)
        listings = list_inputs(options, may_be_empty=True)
        if not request.dry_run:
            storage.sweep(self._directory)
        self._cache = FileCache(self._directory, listings.signatures())
        self._inventory = self._cache.inventory(options, listings, request.jobs)
        self._status = Status(self._inventory, self._files_at_start, self._cache.unmoved)
        if self._status.lost_mount:
            raise self._status.lost_mount
        self._passes = list(filter(self._includes, self._status.recordings.by_name.values()))

    def dry_run(self) -> Tally:
        """Return what a run would do. A prediction tells whether each due pass has its orbit."""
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
        """Process the due passes, then update the stored failures, the views and the cache."""
        was_outdated = views.is_summary_out_of_date(self._directory)
        tally, due = self._plan()
        storage.creation_time()  # a wrong SOURCE_DATE_EPOCH is reported once, not by every pass
        with Interruption() as interruption:
            self._process_due(due, tally, interruption, progress)
            storage.sweep(self._directory)  # a worker that died left its lock
            self._store_failures(tally)
            self._status.decisions.save()
            self._status.record_superseded()
            if not interruption.is_requested():
                # One shard at a time, so that the last to finish sees the work of all.
                with ExitStack() as stack:
                    with suppress(OutputError):  # a folder that is only read needs no lock
                        stack.enter_context(storage.lock(self._directory, layout.PAGE))
                    self._conclude(tally)
            self._cache.save(self._inventory.checksums)
        tally.interrupted_by = interruption.signal
        tally.outcomes.sort(key=lambda outcome: outcome.name)
        is_news = tally.count("processed") or not was_outdated
        tally.has_outdated_summary = bool(is_news) and views.is_summary_out_of_date(self._directory)
        return tally

    def _includes(self, ranging_pass: Pass) -> bool:
        """Return whether a pass is in scope. The bands of a tracking share one shard."""
        name = ranging_pass.name
        if not ranging_pass.rule.skip:
            name = min(each.name for each in self._inventory.tracking_of(ranging_pass).passes)
        return self._request.scope.includes(name, timescale.date_of(ranging_pass.day))

    def _includes_product(self, product: Product) -> bool:
        if ranging_pass := self._status.recordings.by_name.get(product.name):
            return self._includes(ranging_pass)
        return self._request.scope.includes(product.name, _date_of(product.time_s))

    def _plan(self) -> tuple[Tally, dict[str, Outcome]]:
        """Return the tally of the passes that are not due, and the due passes by name."""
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
            tally.notices += self._upgrade_warnings()
        return tally, due

    def _review(self, ranging_pass: Pass) -> Outcome | None:
        """Return a pass's outcome before processing, or None if it is up to date."""
        stored, also = self._status.stored(ranging_pass), ""
        if self._request.upgrade and stored and _is_earlier(stored.release):
            also = f"made by release {stored.release}"
        found = self._status.state(ranging_pass, also)
        if found.state is State.CURRENT:
            return None
        if found.state is not State.SKIPPED and self._has_a_new_log(ranging_pass):
            reason = "another run has processed it, perhaps from newer inputs"
            return Outcome(ranging_pass.name, "busy", reason)
        return Outcome.of(ranging_pass.name, found)

    def _has_a_new_log(self, ranging_pass: Pass) -> bool:
        """Return whether a pass's log has been written since this run began."""
        log = log_path_of(ranging_pass)
        seen = signature(self._status.store.path(log))
        return seen not in (self._files_at_start.get(log, ABSENT), ABSENT)

    def _upgrade_warnings(self) -> list[str]:
        old = sorted(s.identity.name for s in self._status.orphans if _is_earlier(s.release))
        if not old:
            return []
        cause = f"--upgrade cannot redo {some_of(old, 4)}: their raw files are gone."
        return [f"{cause} Restore those, and run it again."]

    def _process_due(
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
        with suppress(OutputError), storage.lock(self._directory, "start"):
            pass  # where there are no locks, this warns once, and not in each worker
        of_each = ([p for p in each.passes if p.name in due] for each in self._inventory.trackings)
        left, finished = dict(enumerate(filter(None, of_each))), 0
        worker = Worker(self._status, self._review, self._request.force)
        for number, done in workers.run(
            lambda number: worker.do(left[number]),
            left,
            self._request.jobs,
            interruption.is_requested,
        ):
            passes = left.pop(number)
            done = done or WorkerResult(
                [Outcome(each.name, "failed", _WORKER_DIED) for each in passes], []
            )
            for checksum in done.checksums:
                self._inventory.checksums.adopt(*checksum)
            for outcome in done.outcomes:
                tally.add(outcome)
                finished += 1
                progress(finished, len(due))
        worker.close()
        for passes in left.values():
            tally.outcomes += [
                self._outcome_after_interruption(each, due[each.name]) for each in passes
            ]

    def _outcome_after_interruption(self, ranging_pass: Pass, due: Outcome) -> Outcome:
        """Return the outcome of a pass whose worker was stopped, perhaps just after publishing."""
        stored = self._has_a_new_log(ranging_pass) and self._status.stored(ranging_pass)
        if not stored:
            return due
        record = self._status.store.record(stored)
        warnings = tuple(record.warning_texts)
        return replace(due, state="processed", warnings=warnings, verdict=record.verdict)

    def _store_failures(self, tally: Tally) -> None:
        """Store why passes failed or wait, and remove the reasons that no longer hold."""
        ours, outcomes = {each.name for each in self._passes}, {o.name: o for o in tally.outcomes}
        unsettled = {
            n for n, o in outcomes.items() if o.state in ("failed", "waiting", "busy", "due")
        }
        others = self._status.recordings.by_name.keys() - ours
        failures.clear(self._directory, failures.read(self._directory).keys() - unsettled - others)
        for name in ours & unsettled:
            if (state := outcomes[name].state) in ("failed", "waiting"):
                failures.keep(
                    self._directory, name, StateWithReason(State(state), outcomes[name].reason)
                )

    def _conclude(self, tally: Tally) -> None:
        """Scan the output folder again, prune it if asked, and update the views."""
        store = self._status.store
        store.rescan()
        index = self._status.index(self._includes)
        if self._request.prune and self._prune(tally, index):
            store.rescan()
            index = self._status.index(self._includes)
        shown = [p for p in index.shown if self._includes_product(p)]
        views.SUMMARY.compare(self._directory, shown, are_all=len(shown) == len(index.shown))
        self._update_page(tally, index)

    def _prune(self, tally: Tally, index: Index) -> bool:
        """Prune superseded products, and return whether any was removed."""
        dry_run = self._request.dry_run
        tally.pruned = list(pruning.prune(self._status, index, self._includes_product, dry_run))
        return any(each.is_removed for each in tally.pruned)

    def _update_page(self, tally: Tally, index: Index) -> None:
        if "report" not in self._options.output.extras:
            views.BATCH_PAGE.remove(self._directory)
            return
        from ifms_range.mission import summary

        try:
            summary.write_page(self._options, index, self._request.force)
        except IfmsRangeError as error:
            tally.add(Outcome(layout.PAGE, "failed", str(error)))


class WorkerResult(NamedTuple):
    """What a worker sends back for one tracking."""

    outcomes: list[Outcome | None]  # for each pass; None if it is up to date after all
    checksums: list[tuple[str, Signature, str]]  # those that it computed, to be remembered


class Worker:
    """Processes the due passes of one tracking at a time, usually in a forked process."""

    def __init__(
        self, status: Status, review: Callable[[Pass], Outcome | None], force: bool
    ) -> None:
        self._status, self._review, self._force = status, review, force
        self._loaded: ExitStack | None = None  # the text kernels, which stay until it ends

    def close(self) -> None:
        if self._loaded:
            self._loaded.close()

    def do(self, passes: list[Pass]) -> WorkerResult:
        """Process these passes of one tracking. Only an error in the options is raised."""
        checksums = self._status.inventory.checksums
        known = len(checksums.known)
        try:
            outcomes = self._under_lock(passes)
        except OptionsError:
            raise
        except IfmsRangeError as error:
            outcomes = [self._outcome_of_error(error, each.name) for each in passes]
        except Exception as error:  # a fault of ours must not stop the other passes either
            reason = f"internal error: {error!r}; `ifms-range process --debug` shows where"
            reason = OUT_OF_MEMORY if is_out_of_memory(error) else reason
            outcomes = [Outcome(each.name, "failed", reason) for each in passes]
        new = list(checksums.known.items())[known:]
        return WorkerResult(
            outcomes, [(path, checksums.listed[path], sha256) for path, sha256 in new]
        )

    def _under_lock(self, passes: list[Pass]) -> list[Outcome | None]:
        if self._loaded is None:
            stack = ExitStack()
            stack.enter_context(self._status.inventory.spice())
            self._loaded = stack
        locks = [each.name for each in passes]
        for pause_s in (0, _LOCK_RETRY_S):
            time.sleep(pause_s)
            with (
                suppress(storage.Busy),
                storage.lock_all(self._status.store.directory, locks, False),
            ):
                return self._process(passes)
        return [Outcome(name, "busy", "another run is processing it") for name in locks]

    def _process(self, passes: list[Pass]) -> list[Outcome | None]:
        inventory = self._status.inventory
        outcomes = {each.name: self._review(each) for each in passes}  # another run may be ahead
        due = {name: each for name, each in outcomes.items() if each and each.state == "due"}
        if due:
            tracking = inventory.tracking_of(passes[0])
            for name, result in processing.process(tracking, inventory, due, self._force):
                if isinstance(result, IfmsRangeError):
                    outcomes[name] = self._outcome_of_error(result, name)
                else:
                    assessment = result.assessment
                    warnings, verdict = tuple(assessment.warnings), assessment.verdict.word
                    warned = [each for each in assessment.diagnostics if each.warning]
                    outcomes[name] = replace(
                        due[name],
                        state="processed",
                        warnings=warnings,
                        verdict=verdict,
                        diagnostic_names=tuple(each.name for each in warned),
                        remedies=tuple(each.remedy for each in warned),
                        withheld=descriptions.withheld(assessment, most=3),
                    )
        return list(outcomes.values())

    def _outcome_of_error(self, error: IfmsRangeError, name: str) -> Outcome:
        return Outcome.of(name, self._status.state_after(error))


def _date_of(time_s: float | None) -> date | None:
    return None if time_s is None else timescale.date_of(int(timescale.split(time_s)[0]))


def _is_earlier(release: str) -> bool:
    try:
        return Version(release) < Version(VERSION)
    except InvalidVersion:
        return True


def said_once(outcomes: Iterable[Outcome]) -> Iterator[tuple[str, str]]:
    """Yield the fact and the remedy of the passes' warnings, with repeated ones grouped."""
    grouped: dict[str, dict[tuple[str, str], list[str]]] = defaultdict(lambda: defaultdict(list))
    for outcome in outcomes:
        for message, diagnostic, remedy in zip_longest(
            outcome.warnings, outcome.diagnostic_names, outcome.remedies, fillvalue=""
        ):
            fact = message.removesuffix(f" {remedy}")
            grouped[diagnostic or message][fact, remedy].append(outcome.name)
    for diagnostic, by_message in grouped.items():
        passes = list(dict.fromkeys(name for each in by_message.values() for name in each))
        fact, remedy = next(iter(by_message))
        heading = f"{_passes(passes)}: {diagnostic}."
        example = f"For example, {by_message[fact, remedy][0]}: {fact}"
        if diagnostic in _MISSING_DATA_DIAGNOSTICS and len(passes) > 1:
            yield f"{heading} `ifms-range needs` lists what to fetch. {example}", remedy
        elif len(by_message) > _MOST_SHOWN:
            yield f"{heading} Each log has its own warning. {example}", remedy
        else:
            for (fact, remedy), affected in by_message.items():
                about = affected[0] if len(affected) == 1 else _passes(affected)
                yield f"{about}: {fact}", remedy


def _passes(passes: list[str]) -> str:
    return f"{len(passes)} passes ({some_of(passes, 3)})"
