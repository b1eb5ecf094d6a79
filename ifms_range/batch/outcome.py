"""What a batch is asked to do, and what became of each pass."""

import os
import zlib
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Literal, cast

from ifms_range.products.index import Standing

if TYPE_CHECKING:
    from ifms_range.products.pruning import Pruned

Fate = Literal["processed", "due", "waiting", "busy", "failed", "skipped"]


@dataclass(frozen=True)
class Scope:
    since: date | None = None
    until: date | None = None
    shard: tuple[int, int] = (1, 1)

    def includes(self, name: str, day: date | None) -> bool:
        """A pass's shard follows from its name alone, so new passes move no others."""
        number, count = self.shard
        in_shard = zlib.crc32(os.fsencode(name)) % count == number - 1
        return in_shard and (day is None or (self.since or day) <= day <= (self.until or day))


@dataclass(frozen=True)
class BatchRequest:
    scope: Scope = field(default_factory=Scope)
    jobs: int = 1
    dry_run: bool = False  # say what would be done, and write nothing
    force: bool = False
    prune: bool = False
    upgrade: bool = False


@dataclass(frozen=True)
class Outcome:
    name: str  # of a pass, or the path of a file that belongs to none
    state: Fate
    reason: str
    warnings: tuple[str, ...] = ()
    verdict: str | None = None  # of a pass that this run has processed
    topics: tuple[str, ...] = ()  # of the warnings, where they are known
    withheld: str = ""  # how many rows, which and why

    @classmethod
    def of(cls, name: str, standing: Standing) -> "Outcome":
        """For a pass that is due, waiting, failed or skipped."""
        return cls(name, cast(Fate, standing.state.value), standing.reason)


@dataclass
class Tally:
    outcomes: list[Outcome] = field(default_factory=list)
    up_to_date: int = 0
    notices: list[str] = field(default_factory=list)  # warnings about the options
    pruned: "list[Pruned] | None" = None  # None unless it was asked for
    interrupted_by: int | None = None  # a signal's number; the passes that are left are due
    has_outdated_summary: bool = False

    def add(self, outcome: Outcome | None) -> None:
        """None stands for a pass that is up to date."""
        if outcome:
            self.outcomes.append(outcome)
        else:
            self.up_to_date += 1

    def count(self, state: Fate) -> int:
        return sum(outcome.state == state for outcome in self.outcomes)
