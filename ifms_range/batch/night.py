"""One run of the batch: see what is due, have the workers do it, and account for every pass."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ifms_range import pipeline, storage, timescale
from ifms_range.batch import receipt, state, workers
from ifms_range.batch.outcome import Outcome, Selection, Summary
from ifms_range.errors import (
    CoverageError,
    IfmsRangeError,
    InputError,
    OptionsError,
    TruncatedError,
)
from ifms_range.inventory import Inventory
from ifms_range.listing import Listings
from ifms_range.options import Options
from ifms_range.paths import Signature, signature
from ifms_range.stages.journal import Journal
from ifms_range.stages.predict import kernels
from ifms_range.stages.read_input import survey
from ifms_range.stages.read_input.passes import Pass
from ifms_range.stages.read_input.survey import IfmsFile

_REASONS_SHOWN = 4
_FILES_A_TASK = 100


class Night:
    def __init__(
        self, options: Options, listings: Listings, selection: Selection, jobs: int
    ) -> None:
        self.options, self.jobs = options, jobs
        self._listed = listings.signatures()
        self._remembered = state.load(options.output.directory, "files")
        self._described: dict[str, dict[str, Any] | None] = {}
        self._survey_in_parallel(list(listings.ifms.files))
        self.inventory = Inventory(options, listings, self._describe)
        checksums = self.inventory.checksums
        for path in self.inventory.kernels.sought:
            checksums.listed.setdefault(path, signature(path))
        for path in self._remembered:
            if isinstance(checksum := self._recall(path, signature(path)).get("sha256"), str):
                checksums.listed.setdefault(path, signature(path))
                checksums.known[path] = checksum
        self.passes = [
            each
            for each in self.inventory.passes
            if selection.includes(each.name, timescale.date_of(each.day))
        ]
        self._problems = self.inventory.problems + self.inventory.kernels.problems
        self._loaded: ExitStack | None = None  # a worker's kernels, which stay until it ends

    def _recall(self, path: str, seen: Signature) -> dict[str, Any]:
        entry = self._remembered.get(path)
        return entry if isinstance(entry, dict) and entry.get("signature") == list(seen) else {}

    def _survey_in_parallel(self, paths: list[str]) -> None:
        """A first run over an archive has a great many headers to read."""
        new = [path for path in paths if "ifms" not in self._recall(path, self._listed[path])]

        def describe_some(start: int) -> dict[str, dict[str, Any] | None]:
            for path in new[start : start + _FILES_A_TASK]:
                with suppress(InputError):  # the inventory meets it again, and reports it
                    self._describe(path)
            return {
                p: self._described[p]
                for p in new[start : start + _FILES_A_TASK]
                if p in self._described
            }

        if self.jobs > 1 and len(new) > _FILES_A_TASK:
            for _, found in workers.run(
                describe_some, range(0, len(new), _FILES_A_TASK), self.jobs
            ):
                self._described |= found or {}

    def _describe(self, path: str) -> IfmsFile | None:
        try:
            known = path in self._described
            fields = (
                self._described[path] if known else self._recall(path, self._listed[path])["ifms"]
            )
            file = IfmsFile(**fields) if fields else None
        except (KeyError, TypeError):
            file = survey.describe(path)
        self._described[path] = vars(file) if file else None
        return file

    def remember(self) -> None:
        checksums = self.inventory.checksums
        entries: dict[str, dict[str, Any]] = {}
        for key, values in (("ifms", self._described), ("sha256", checksums.known)):
            for path, value in values.items():
                entries.setdefault(path, {"signature": list(checksums.listed[path])})[key] = value
        if entries != self._remembered:
            state.save(self.options.output.directory, "files", entries)

    def unlisted_inputs(self) -> dict[str, Signature]:
        """What the options do not name themselves: a meta-kernel's members, and labels."""
        return {
            path: seen
            for path, seen in self.inventory.checksums.listed.items()
            if path not in self._listed
        }

    def _is_fresh(self, path: str | None) -> bool:
        age_s = time.time() - signature(path or "")[1] / 1e9
        return age_s < 60 * self.options.batch.settle_minutes

    def _from_error(self, name: str, error: IfmsRangeError) -> Outcome:
        if isinstance(error, TruncatedError) and self._is_fresh(error.path):
            return Outcome(name, "waiting", f"{error.path} is still being written")
        return Outcome(
            name, "waiting" if isinstance(error, CoverageError) else "failed", str(error)
        )

    def _review(self, ranging_pass: Pass) -> Outcome | None:
        """None if the pass is up to date."""
        done = receipt.read(receipt.log_path(ranging_pass, self.options))
        reasons = receipt.reasons(ranging_pass, done, self.inventory)
        if not reasons:
            return None
        # Its products stay as they are while a file that they were made from cannot be read.
        used = {each.path for each in done.inputs} if done else set()
        for path in (problem.path for problem in self._problems if problem.path in used):
            return Outcome(ranging_pass.name, "waiting", f"its input {path} cannot be used now")
        for file in self.inventory.recorded_with(ranging_pass):
            if not file.closed and self._is_fresh(file.path):
                return Outcome(ranging_pass.name, "waiting", f"{file.path} is still being written")
        more = f"; and {len(reasons) - _REASONS_SHOWN} more" * (len(reasons) > _REASONS_SHOWN)
        return Outcome(ranging_pass.name, "due", "; ".join(reasons[:_REASONS_SHOWN]) + more)

    def _plan(self) -> tuple[Summary, dict[int, Outcome]]:
        """The summary so far, and the passes that are due, by index."""
        summary = Summary([self._from_error(error.path or "", error) for error in self._problems])
        due = {}
        for index, ranging_pass in enumerate(self.passes):
            outcome = self._review(ranging_pass)
            if outcome is None:
                summary.up_to_date += 1
            elif outcome.state == "due":
                due[index] = outcome
            else:
                summary.outcomes.append(outcome)
        return summary, due

    def rehearse(self) -> Summary:
        """Only a prediction can tell a pass that is due from one that waits for its orbit."""
        summary, due = self._plan()
        with kernels.loaded(self.inventory.kernels):
            for index, outcome in due.items():
                each = self.passes[index]
                try:
                    self.inventory.predict(each, np.unique([each.first_s, each.last_s]), Journal())
                except InputError as error:
                    outcome = self._from_error(each.name, error)
                summary.outcomes.append(outcome)
        return summary

    def work(self, force: bool, progress: Callable[[int, int], None]) -> Summary:
        summary, due = self._plan()
        storage.creation_time()  # a wrong SOURCE_DATE_EPOCH is reported once, not by every pass
        results = workers.run(
            lambda index: self._process(self.passes[index], force), due, self.jobs
        )
        if due:
            progress(0, len(due))
        for finished, (index, result) in enumerate(results, 1):
            died = "its worker process died, twice; `ifms-range process --debug` may show why"
            outcome, checksums = result or (Outcome(self.passes[index].name, "failed", died), {})
            for path, (seen, checksum) in checksums.items():
                if self.inventory.checksums.listed.setdefault(path, seen) == seen:
                    self.inventory.checksums.known[path] = checksum
            summary.up_to_date += outcome is None
            summary.outcomes += [outcome] if outcome else []
            progress(finished, len(due))
        summary.outcomes.sort(key=lambda outcome: outcome.name)
        storage.sweep(self.options.output.directory)  # a worker that died left its lock
        if "report" in self.options.output.extras:
            from ifms_range.batch import index_page

            try:
                index_page.write(self.inventory, summary, force)
            except IfmsRangeError as error:
                summary.outcomes.append(Outcome(index_page.NAME, "failed", str(error)))
        return summary

    def _process(
        self, ranging_pass: Pass, force: bool
    ) -> tuple[Outcome | None, dict[str, tuple[Signature, str]]]:
        """In a worker. The checksums that it computed go back too, to be remembered."""
        checksums, name = self.inventory.checksums, ranging_pass.name
        before = len(checksums.known)
        try:
            if self._loaded is None:
                stack = ExitStack()
                stack.enter_context(kernels.loaded(self.inventory.kernels))
                self._loaded = stack
            with storage.lock(self.options.output.directory, name, wait=False):
                outcome = self._review(ranging_pass)  # another run may have done it meanwhile
                if outcome and outcome.state == "due":
                    journal = pipeline.process(ranging_pass, self.inventory, force).solution.journal
                    outcome = replace(
                        outcome, state="processed", warnings=(*journal.errors, *journal.warnings)
                    )
        except storage.Busy:
            outcome = Outcome(name, "busy", "another run is processing it")
        except OptionsError:
            raise
        except IfmsRangeError as error:
            outcome = self._from_error(name, error)
        except Exception as error:  # a fault of ours must not stop the other passes either
            outcome = Outcome(
                name,
                "failed",
                f"internal error: {error!r}; `ifms-range process --debug` shows where",
            )
        new = list(checksums.known.items())[before:]
        return outcome, {path: (checksums.listed[path], checksum) for path, checksum in new}

    def is_settled(self, summary: Summary) -> bool:
        """Whether a run now would find nothing to do and nothing to say."""
        if any(outcome.state != "processed" for outcome in summary.outcomes):
            return False
        return not any(map(self._review, self.passes))
