"""What a worker does with the due passes of one tracking."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import NamedTuple

from ifms_range import locks
from ifms_range.batch.outcome import Outcome
from ifms_range.errors import OUT_OF_MEMORY, IfmsRangeError, OptionsError, is_out_of_memory
from ifms_range.paths import Signature
from ifms_range.products import making
from ifms_range.products.status import Status
from ifms_range.records.files import Pass
from ifms_range.stages.output import descriptions

_SWEEP_S = 0.05  # ample for another run to look at a lock and let go of it


class Done(NamedTuple):
    outcomes: list[Outcome | None]  # for each pass; None if it is up to date after all
    checksums: list[tuple[str, Signature, str]]  # those that it computed, to be remembered


class Worker:
    """Made by the batch, for its forked processes; or for itself, where it can have none."""

    def __init__(
        self, status: Status, review: Callable[[Pass], Outcome | None], force: bool
    ) -> None:
        self._status, self._review, self._force = status, review, force
        self._loaded: ExitStack | None = None  # the text kernels, which stay until it ends

    def close(self) -> None:
        if self._loaded:
            self._loaded.close()

    def do(self, passes: list[Pass]) -> Done:
        checksums = self._status.inventory.checksums
        known = len(checksums.known)
        try:
            outcomes = self._under_lock(passes)
        except OptionsError:
            raise
        except IfmsRangeError as error:
            outcomes = [self._after(error, each.name) for each in passes]
        except Exception as error:  # a fault of ours must not stop the other passes either
            reason = f"internal error: {error!r}; `ifms-range process --debug` shows where"
            reason = OUT_OF_MEMORY if is_out_of_memory(error) else reason
            outcomes = [Outcome(each.name, "failed", reason) for each in passes]
        new = list(checksums.known.items())[known:]
        return Done(outcomes, [(path, checksums.listed[path], sha256) for path, sha256 in new])

    def _under_lock(self, passes: list[Pass]) -> list[Outcome | None]:
        if self._loaded is None:
            stack = ExitStack()
            stack.enter_context(self._status.inventory.spice())
            self._loaded = stack
        names = [each.name for each in passes]
        for pause_s in (0, _SWEEP_S):
            time.sleep(pause_s)
            with suppress(locks.Busy), locks.lock_all(self._status.store.directory, names, False):
                return self._process(passes)
        return [Outcome(name, "busy", "another run is processing it") for name in names]

    def _process(self, passes: list[Pass]) -> list[Outcome | None]:
        inventory = self._status.inventory
        outcomes = {each.name: self._review(each) for each in passes}  # another run may be ahead
        due = {name: each for name, each in outcomes.items() if each and each.state == "due"}
        if due:
            tracking = inventory.tracking_of(passes[0])
            for name, result in making.process(tracking, inventory, due, self._force):
                if isinstance(result, IfmsRangeError):
                    outcomes[name] = self._after(result, name)
                else:
                    judged = result.assessment
                    warnings, verdict = tuple(judged.warnings), judged.verdict.word
                    topics = tuple(doubt.name for doubt in judged.doubts if doubt.warning)
                    outcomes[name] = replace(
                        due[name],
                        state="processed",
                        warnings=warnings,
                        verdict=verdict,
                        topics=topics,
                        withheld=descriptions.withheld(judged, most=3),
                    )
        return list(outcomes.values())

    def _after(self, error: IfmsRangeError, name: str) -> Outcome:
        return Outcome.of(name, self._status.state_after(error))
