"""Removing superseded products. Only a file that a log of ours vouches for is ever removed."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from ifms_range import locks
from ifms_range.errors import OutputError
from ifms_range.products.index import Index, Product, State
from ifms_range.products.shelf import Shelf, Stored


@dataclass(frozen=True)
class Pruned:
    log: str  # within the output folder
    reason: str  # why it is superseded, or else why it stays
    is_removed: bool  # in a dry run, whether it would be


def prune(
    shelf: Shelf, index: Index, includes: Callable[[Product], bool], dry_run: bool
) -> Iterator[Pruned]:
    """A product goes whole or stays whole, and goes only once its successor counts."""
    by_log = {each.log: each for each in index.products}
    superseded = [each for each in index.products if each.state is State.SUPERSEDED]
    going: dict[str, tuple[Product, Stored]] = {}
    for product in superseded:
        old, new = shelf.stored(product.key), shelf.stored(product.successor or "")
        if old and new and includes(by_log[new.log]):
            if why_not := _why_it_stays(shelf, old, new, by_log[new.log], dry_run):
                yield Pruned(old.log, why_not, is_removed=False)
            else:
                going[old.log] = product, old

    staying = filter(None, (shelf.stored(log) for log in shelf.logs if log not in going))
    needed = {file.path for each in staying for file in each.files}
    for product, old in going.values():
        try:
            if not dry_run:
                _remove(shelf, old, needed)
        except (locks.Busy, OutputError) as error:
            why_not = str(error) if isinstance(error, OutputError) else "another run is at it"
            yield Pruned(old.log, why_not, is_removed=False)
        else:
            yield Pruned(old.log, product.reason, is_removed=True)


def _why_it_stays(
    shelf: Shelf, old: Stored, new: Stored, successor: Product, dry_run: bool
) -> str | None:
    will_be_made = dry_run and successor.state is State.DUE
    if not (will_be_made or successor.state.counts):
        return f"its successor, {new.log}, is {successor.state}"
    if not will_be_made and (damage := shelf.damage(new, thorough=True)):
        return f"its successor, {new.log}, is not whole ({damage[0]})"
    if not (will_be_made or old.footprint.is_of_one_recording_with(new.footprint)):
        return f"{new.log} has its name, but is of other samples; remove it by hand if you wish"
    in_use = {file.path for file in new.files}
    for file in old.files:
        is_there = file.path not in in_use and os.path.lexists(shelf.path(file.path))
        if is_there and not shelf.is_as_written(file):
            return f"{file.path} has been altered since; remove it by hand if you wish"
    return None


def _remove(shelf: Shelf, old: Stored, needed: set[str]) -> None:
    """Tables go before their labels and the log last, so a run that is killed can be finished."""
    places = [file.path for file in reversed(old.files) if file.path not in needed]
    with locks.lock(shelf.directory, old.footprint.name, wait=False):
        if shelf.stored(old.log) is not old:
            raise locks.Busy(old.log)
        for place in (*places, old.log):
            with locks.writing(shelf.path(place)), suppress(FileNotFoundError):
                os.unlink(shelf.path(place))
            with suppress(OSError):  # the lock keeps the output folder itself
                os.removedirs(os.path.dirname(shelf.path(place)))
