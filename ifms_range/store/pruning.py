"""Remove superseded products. Only files that match their manifest's checksums are removed."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ifms_range import storage
from ifms_range.errors import OutputError
from ifms_range.store import manifest
from ifms_range.store.products import Store, StoredProduct
from ifms_range.store.publishing import log_path_of
from ifms_range.store.states import Index, Product, State
from ifms_range.store.status import Status

_BY_HAND = "remove it by hand if you wish"


@dataclass(frozen=True)
class Pruned:
    """What pruning did with one product."""

    log: str  # within the output folder
    reason: str  # why it is superseded, or else why it stays
    is_removed: bool  # in a dry run, whether it would be


def prune(
    status: Status, index: Index, includes: Callable[[Product], bool], dry_run: bool
) -> Iterator[Pruned]:
    """Remove each superseded product whose successor counts, with all its files or with none."""
    store, by_log = status.store, {each.log: each for each in index.products}
    to_remove: list[tuple[StoredProduct, str]] = []
    for product in index.products:
        old, successor = store.stored(product.key), by_log.get(product.successor or product.key)
        if not (old and successor and includes(successor)):
            continue
        if product.state is State.SUPERSEDED:
            reason, obstacle = product.reason, _successor_problem(status, old, successor, dry_run)
        elif dry_run and (path := _next_log_path(status, product)):
            reason, obstacle = f"{path} will replace it", None
        else:
            continue
        if obstacle := obstacle or _alteration(store, old, store.stored(successor.key)):
            yield Pruned(old.log, obstacle, is_removed=False)
        else:
            to_remove.append((old, reason))

    leaving = {old.log for old, _ in to_remove}
    staying = filter(None, (store.stored(log) for log in store.logs if log not in leaving))
    needed = {file.path for each in staying for file in each.files}
    for old, reason in to_remove:
        try:
            if not dry_run:
                _remove(store, old, needed)
        except (storage.Busy, OutputError) as error:
            obstacle = (
                str(error) if isinstance(error, OutputError) else "another run is working on it"
            )
            yield Pruned(old.log, obstacle, is_removed=False)
        else:
            yield Pruned(old.log, reason, is_removed=True)


def _next_log_path(status: Status, product: Product) -> str | None:
    """Return the path of a due pass's next log, or None if it would overwrite the present one."""
    ranging_pass = status.recordings.by_name.get(product.name)
    if ranging_pass and product.state is State.DUE and log_path_of(ranging_pass) != product.log:
        return log_path_of(ranging_pass)
    return None


def _successor_problem(
    status: Status, old: StoredProduct, successor: Product, dry_run: bool
) -> str | None:
    """Return why the successor cannot replace the old product yet, or None."""
    if dry_run and successor.state is State.DUE:
        return None
    new = status.store.stored(successor.key)
    if not (new and successor.counts):
        return f"its successor, {successor.log}, is {successor.state}"
    if damage := status.store.damage(new, thorough=True):
        return f"its successor, {new.log}, is incomplete or damaged ({damage[0]})"
    if not old.identity.is_of_one_recording_with(new.identity):
        return f"{new.log} has the same name, but other samples; {_BY_HAND}"
    can_be_remade = all(status.inventory.holds(file.name) for file in old.identity.files)
    if not can_be_remade and status.store.record(new).rows < status.store.record(old).rows:
        return f"{new.log} has fewer rows, and the raw files of this one are gone; {_BY_HAND}"
    if _is_priority_uncertain(status, new, old):
        return (
            f"without the raw files, it is not certain that {new.log} is the better product;"
            f" {_BY_HAND}"
        )
    return None


def _is_priority_uncertain(status: Status, winner: StoredProduct, loser: StoredProduct) -> bool:
    """Return whether preferring `winner` to `loser` could be wrong, without their raw files."""
    more_changes = len(status.options_changed(loser)) - len(status.options_changed(winner))
    if winner.made_from == loser.made_from and more_changes > 0:
        return False
    return more_changes < 0 or winner.is_superseded or not loser.is_superseded


def _alteration(store: Store, old: StoredProduct, new: StoredProduct | None) -> str | None:
    """Return a message if a file of the old product was edited after it was written."""
    if not old.is_complete:
        return (
            f"{old.log} has been altered since it was written, or its manifest is missing;"
            f" {_BY_HAND}"
        )
    in_use = {file.path for file in new.files} if new and new is not old else set()
    for file in old.files:
        is_there = file.path not in in_use and os.path.lexists(store.path(file.path))
        if is_there and not store.is_as_written(file, old):
            return f"{file.path} has been altered since it was written; {_BY_HAND}"
    return None


def _remove(store: Store, old: StoredProduct, needed: set[str]) -> None:
    """Remove tables before their labels, and then the log, so that a killed run can be finished."""
    paths = [file.path for file in reversed(old.files) if file.path not in needed]
    with storage.lock(store.directory, old.identity.name, wait=False):
        if store.stored(old.log) is not old:
            raise storage.Busy(old.log)
        for path in (*paths, old.log, manifest.path_of(old.log)):
            storage.remove(store.directory, path)
