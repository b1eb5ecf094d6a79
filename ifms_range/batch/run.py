"""One run of the batch: see what is due, have the workers do it, and account for every pass."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

from ifms_range import locks, previews, storage, timescale, workers
from ifms_range.batch.outcome import Outcome, Scope, Tally
from ifms_range.errors import (
    CoverageError,
    IfmsRangeError,
    InputError,
    OptionsError,
    OutputError,
    TruncatedError,
)
from ifms_range.excerpts import some_of
from ifms_range.formats import names
from ifms_range.paths import ABSENT, Signature, signature
from ifms_range.products import making, provenance, status
from ifms_range.products.earth import EarthChanges
from ifms_range.products.status import Status
from ifms_range.records.files import Pass
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.pass_inputs import PassInputs

_DIED = "its worker process died, twice; `ifms-range process --debug` may show why"
_SWEEP_S = 0.05  # ample for another run to look at a lock and let go of it


class Run:
    """`products` are the files of the output folder from before the inputs were listed."""

    def __init__(self, inventory: Inventory, scope: Scope, products: dict[str, Signature]) -> None:
        self.inventory, self.options = inventory, inventory.options
        self._scope, self._products = scope, products
        self.passes = [each for each in inventory.passes if self._includes(each)]
        self._earth = EarthChanges(self.options.output.directory)
        self._loaded: ExitStack | None = None  # a worker's kernels, which stay until it ends

    def _includes(self, ranging_pass: Pass) -> bool:
        """The bands of one tracking fall into one shard, since they are solved together."""
        name = min(each.name for each in self.inventory.tracking_of(ranging_pass).passes)
        return self._scope.includes(name, timescale.date_of(ranging_pass.day))

    def dry_run(self) -> Tally:
        """Only a prediction can tell a pass that is due from one that waits for its orbit."""
        tally, due = self._plan()
        with self.inventory.spice():
            for index, outcome in due.items():
                each = self.passes[index]
                try:
                    previews.sketch(PassInputs(each, self.inventory))
                except InputError as error:
                    outcome = self._from_error(each.name, error)
                tally.add(outcome)
        return tally

    def work(self, jobs: int, force: bool, progress: Callable[[int, int], None]) -> Tally:
        tally, due = self._plan()
        self._earth.save()
        storage.creation_time()  # a wrong SOURCE_DATE_EPOCH is reported once, not by every pass
        if due:
            progress(0, len(due))
            with suppress(OutputError), locks.lock(self.options.output.directory, "start"):
                pass  # where there are no locks, this warns once, and not in each worker
        names = {self.passes[index].name for index in due}
        tasks = [[p for p in each.passes if p.name in names] for each in self.inventory.trackings]
        tasks, finished = list(filter(None, tasks)), 0
        results = workers.run(lambda i: self._in_worker(tasks[i], force), range(len(tasks)), jobs)
        for index, result in results:
            outcomes, checksums = result or (
                [Outcome(p.name, "failed", _DIED) for p in tasks[index]],
                [],
            )
            for checksum in checksums:
                self.inventory.checksums.adopt(*checksum)
            for outcome in outcomes:
                tally.add(outcome)
                progress(finished := finished + 1, len(due))
        tally.outcomes.sort(key=lambda outcome: outcome.name)
        locks.sweep(self.options.output.directory)  # a worker that died left its lock
        troubles = self._record_troubles(tally)
        if "report" in self.options.output.extras:
            from ifms_range.mission import index as page

            try:
                page.write(self.options, troubles, force)
            except IfmsRangeError as error:
                tally.add(Outcome(page.NAME, "failed", str(error)))
        return tally

    def _record_troubles(self, tally: Tally) -> dict[str, Status]:
        """On disk for the passes. Those of files that belong to no pass are only returned."""
        directory = self.options.output.directory
        names = {each.name for each in (*self.passes, *self.inventory.skipped)}
        troubles = {
            o.name: Status(o.state, o.reason)
            for o in tally.outcomes
            if o.state in ("failed", "waiting", "skipped")
        }
        reported = {outcome.name for outcome in tally.outcomes}
        status.clear(
            directory,
            status.read(directory).keys() & {each.name for each in self.passes} - reported,
        )
        status.keep(directory, {name: troubles[name] for name in names & troubles.keys()})
        return troubles

    def is_settled(self, tally: Tally) -> bool:
        """Whether a run now would find nothing to do and nothing to say."""
        all_done = all(outcome.state in ("processed", "skipped") for outcome in tally.outcomes)
        return all_done and not any(map(self._review, self.passes))

    def _plan(self) -> tuple[Tally, dict[int, Outcome]]:
        """The tally so far, and the passes that are due, by index."""
        tally, due = Tally(notices=self.inventory.notices), {}
        for each in self.inventory.skipped:
            if self._scope.includes(each.name, timescale.date_of(each.day)):
                tally.add(Outcome(each.name, "skipped", each.rule.skip))
        for error in self.inventory.problems + self.inventory.kernels.problems:
            path = error.path or ""
            recorded = names.recorded(path)
            day = timescale.date_of(int(timescale.split(recorded.time_s)[0])) if recorded else None
            if self._scope.includes(os.path.basename(path), day):
                tally.add(self._from_error(path, error))
        for index, ranging_pass in enumerate(self.passes):
            outcome = self._review(ranging_pass)
            if outcome and outcome.state == "due":
                due[index] = outcome
            else:
                tally.add(outcome)
        return tally, due

    def _review(self, ranging_pass: Pass) -> Outcome | None:
        """None if the pass is up to date."""
        name, log_path = ranging_pass.name, provenance.log_path(ranging_pass, self.options)
        if name in self.inventory.blocked:
            return self._from_error(name, self.inventory.blocked[name])
        changes = provenance.compare(
            ranging_pass, provenance.read(log_path), self.inventory, self._earth
        )
        if not changes.reasons:
            return None
        if signature(log_path) not in (self._products.get(log_path, ABSENT), ABSENT):
            return Outcome(name, "busy", "another run has processed it, perhaps from newer inputs")
        if changes.loss:
            return Outcome(name, "waiting", f"its products stay as they are: {changes.loss}")
        for file in PassInputs(ranging_pass, self.inventory).recorded():
            if not file.closed and self._is_fresh(file.path):
                return Outcome(name, "waiting", f"{file.path} is still being written")
        return Outcome(name, "due", some_of(changes.reasons, 4, "; "))

    def _is_fresh(self, path: str | None) -> bool:
        age_s = time.time() - signature(path or "")[1] / 1e9
        return age_s < 60 * self.options.batch.settle_minutes

    def _from_error(self, name: str, error: IfmsRangeError) -> Outcome:
        if isinstance(error, TruncatedError) and self._is_fresh(error.path):
            return Outcome(name, "waiting", f"{error.path} is still being written")
        return Outcome(
            name, "waiting" if isinstance(error, CoverageError) else "failed", str(error)
        )

    def _in_worker(
        self, passes: list[Pass], force: bool
    ) -> tuple[list[Outcome | None], list[tuple[str, Signature, str]]]:
        """The checksums that the worker computes go back too, to be remembered."""
        checksums = self.inventory.checksums
        known = len(checksums.known)
        try:
            outcomes = self._process(passes, force)
        except OptionsError:
            raise
        except IfmsRangeError as error:
            outcomes = [self._from_error(each.name, error) for each in passes]
        except Exception as error:  # a fault of ours must not stop the other passes either
            reason = f"internal error: {error!r}; `ifms-range process --debug` shows where"
            outcomes = [Outcome(each.name, "failed", reason) for each in passes]
        new = list(checksums.known.items())[known:]
        return outcomes, [(path, checksums.listed[path], checksum) for path, checksum in new]

    def _process(self, passes: list[Pass], force: bool) -> list[Outcome | None]:
        if self._loaded is None:
            stack = ExitStack()
            stack.enter_context(self.inventory.spice())
            self._loaded = stack
        directory, names = self.options.output.directory, [each.name for each in passes]
        for pause_s in (0, _SWEEP_S):
            time.sleep(pause_s)
            with suppress(locks.Busy), locks.lock_all(directory, names, wait=False):
                # Another run may have done them meanwhile.
                outcomes = {each.name: self._review(each) for each in passes}
                due = {name: o for name, o in outcomes.items() if o and o.state == "due"}
                tracking = self.inventory.tracking_of(passes[0])
                for name, result in making.process(tracking, self.inventory, due, force):
                    if isinstance(result, IfmsRangeError):
                        outcomes[name] = self._from_error(name, result)
                    else:
                        judged = result.assessment
                        warnings, verdict = tuple(judged.warnings), judged.verdict.word
                        outcomes[name] = replace(
                            due[name], state="processed", warnings=warnings, verdict=verdict
                        )
                return list(outcomes.values())
        return [Outcome(name, "busy", "another run is processing it") for name in names]
