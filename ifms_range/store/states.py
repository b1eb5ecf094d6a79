"""Define the states of a product, and the index of all products that `status` builds."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple


class State(StrEnum):
    """The state of a product or pass. docs/products.md explains each."""

    CURRENT = "current"  # what a clean run would make today, but for the release's number
    NO_RAW_FILES = "no raw files"  # its ranging files are gone, so it stays as it is
    OUTDATED = "outdated"  # they are gone, and it would have other results today
    DUE = "due"
    WAITING = "waiting"
    FAILED = "failed"
    SKIPPED = "skipped"
    SUPERSEDED = "superseded"  # its recording has another product now


class StateWithReason(NamedTuple):
    """A state, and the message that explains it."""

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
    accepts_outdated: bool = False  # quality.accept has `outdated` for it

    @property
    def counts(self) -> bool:
        """Return whether the product is used in the mission's fit and is delivered."""
        if self.state is State.OUTDATED:
            return self.accepts_outdated
        return self.state in (State.CURRENT, State.NO_RAW_FILES)

    @property
    def is_pending(self) -> bool:
        """Return whether it must be made, or made again, before it counts."""
        return not self.counts and self.state not in (State.SKIPPED, State.SUPERSEDED)

    @property
    def key(self) -> str:
        """Return a unique key. The name is not one, since two layouts can both have it."""
        return self.log or self.name


@dataclass(frozen=True)
class Index:
    """All products and passes, each with its state."""

    products: list[Product]  # in order of name
    faults: list[Product] = field(default_factory=list)  # inputs that fit no pass, by their paths
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def names(self) -> dict[str, Product]:
        """Return the product of each name; a superseded one only if there is no other."""
        return {each.name: each for each in (*self.products, *self.shown)}

    @property
    def shown(self) -> list[Product]:
        """Return the products that are not superseded: one for each pass."""
        return [each for each in self.products if each.state is not State.SUPERSEDED]

    @property
    def listed(self) -> list[Product]:
        """Return the products that have a row in the summary."""
        return [p for p in self.products if p.log and (p.counts or p.is_pending)]

    @property
    def remarks(self) -> list[str]:
        """Return a remark on each product that counts but was made with other options.

        An outdated product gets none: it counts only because the user has accepted it.
        """
        counted = (p for p in self.products if p.counts and p.state is not State.OUTDATED)
        return [f"{p.name}: {p.reason}" for p in counted if p.reason]
