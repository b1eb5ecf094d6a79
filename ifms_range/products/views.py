"""Saying so when `summary/` or `index.html` no longer show the products as they are."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

from ifms_range import locks, state, storage
from ifms_range.errors import OutputError
from ifms_range.formats import pages
from ifms_range.products import layout, ownership
from ifms_range.products.index import Product
from ifms_range.version import SIGNATURE

NOTE = f"{layout.SUMMARY}/OUT_OF_DATE.txt"
_WORDS = "OUT OF DATE: the products have changed since this was written. Run `ifms-range {}`."


def mark_out_of_date(directory: str) -> None:
    """Called before any change, so that even a run that is killed leaves the mark."""
    _mark_batchs_page(directory)
    mark_summary(directory)


def mark_summary(directory: str) -> None:
    if is_summary_out_of_date(directory):
        return
    if ownership.is_signed(os.path.join(directory, layout.SUMMARY, "fit.ecsv")):
        words = _WORDS.format("summary")
        _mark_page(directory, f"{layout.SUMMARY}/{layout.PAGE}", layout.SUMMARY, words)
        with contextlib.suppress(OutputError), locks.lock(directory, layout.SUMMARY):
            note = {NOTE: f"{words}\n{SIGNATURE}\n".encode()}
            storage.publish(directory, layout.SUMMARY, note, ownership.is_signed)


def is_summary_out_of_date(directory: str) -> bool:
    return os.path.exists(os.path.join(directory, NOTE))


def renewed_summary(directory: str, products: Iterable[Product]) -> None:
    """Take the mark away, and keep the states: one can change while no product does."""
    if ownership.is_signed(os.path.join(directory, NOTE)):
        storage.remove(directory, NOTE)
    state.save(directory, "summarised", _states(products))


def compare_summary(directory: str, products: Iterable[Product], are_all: bool) -> None:
    """Mark the summary if it gives any of these another state, or has more than all of them."""
    if stated := state.load(directory, "summarised"):
        now = _states(products)
        if not now.items() <= stated.items() or (are_all and len(now) != len(stated)):
            mark_summary(directory)


def renewed_page(directory: str, products: Iterable[Product]) -> None:
    if state.load(directory, "paged") != (now := _states(products)):
        state.save(directory, "paged", now)


def compare_page(directory: str, products: Iterable[Product]) -> None:
    """Mark the batch's page if it shows other states than these."""
    if state.load(directory, "paged") not in ({}, _states(products)):
        _mark_batchs_page(directory)


def remove_page(directory: str) -> None:
    """The batch's page, once the options no longer ask for it and so nothing would renew it."""
    if ownership.is_signed(os.path.join(directory, layout.PAGE)):
        with contextlib.suppress(OutputError):
            storage.remove(directory, layout.PAGE)


def _states(products: Iterable[Product]) -> dict[str, str]:
    return {each.key: each.state for each in products}


def _mark_batchs_page(directory: str) -> None:
    _mark_page(directory, layout.PAGE, layout.PAGE, _WORDS.format("batch"))


def _mark_page(directory: str, place: str, lock: str, words: str) -> None:
    path = Path(directory, place)
    with contextlib.suppress(OSError, OutputError):
        if not ownership.is_signed(str(path)) or pages.has_banner(path):
            return
        with locks.lock(directory, lock):
            if not pages.has_banner(path):  # another worker may have come first
                marked = pages.with_banner(path.read_bytes(), words)
                storage.publish(directory, lock, {place: marked}, ownership.is_signed)
