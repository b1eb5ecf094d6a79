"""The one answer to "which products count?". Nothing heavy is imported.

`census` works it out, and `snapshot` keeps it while no file changes.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple


class State(StrEnum):
    CURRENT = "current"  # what a clean run would make today, but for the release
    NO_RAW_FILES = "no raw files"  # its ranging files are gone, so it stays as it is
    DUE = "due"
    WAITING = "waiting"
    FAILED = "failed"
    SKIPPED = "skipped"
    SUPERSEDED = "superseded"  # its recording has another product now

    @property
    def counts(self) -> bool:
        """Whether it takes part in the fit, and is delivered."""
        return self in (State.CURRENT, State.NO_RAW_FILES)

    @property
    def is_pending(self) -> bool:
        """Whether a batch has yet to make it, or to make it again."""
        return self in (State.DUE, State.WAITING, State.FAILED)


class Standing(NamedTuple):
    state: State
    reason: str = ""


@dataclass(frozen=True)
class Product:
    """A log in the output folder, or a pass of the inputs that has none yet."""

    name: str  # today's, which the files of a pending pass may not have yet
    state: State
    reason: str = ""  # for the state; of a product that counts, what a user should still know
    log: str | None = None  # within the output folder
    time_s: float | None = None
    station: int | None = None
    successor: str | None = None  # the log of the product that supersedes it

    @property
    def key(self) -> str:
        """Two layouts can hold products of one name."""
        return self.log or self.name


@dataclass(frozen=True)
class Index:
    products: list[Product]  # in order of name
    faults: list[Product] = field(default_factory=list)  # inputs that fit no pass, by their paths
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def names(self) -> dict[str, Product]:
        """What stands for each name. It is superseded only if nothing else has that name."""
        return {each.name: each for each in (*self.products, *self.shown)}

    @property
    def shown(self) -> list[Product]:
        """One for each pass, and so each name once."""
        return [each for each in self.products if each.state is not State.SUPERSEDED]

    @property
    def listed(self) -> list[Product]:
        """Those with a log that a summary has a row for."""
        return [p for p in self.products if p.log and (p.state.counts or p.state.is_pending)]

    @property
    def remarks(self) -> list[str]:
        """About the products that count, but are not what today's options would give."""
        return [f"{p.name}: {p.reason}" for p in self.products if p.state.counts and p.reason]
