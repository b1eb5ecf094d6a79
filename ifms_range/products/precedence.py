"""Which of several products of one recording stands for it, once its raw files are gone.

While they are there, today's options say. What those said is remembered, since neither a file's
date nor its layout can tell a withdrawn product from the right one.
"""

from collections.abc import Iterable

from ifms_range import state
from ifms_range.products.index import Product, State
from ifms_range.products.shelf import Shelf, Stored

_STATE = "superseded"


class Precedence:
    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf
        self._before = state.load(shelf.directory, _STATE, of_any_release=True)
        self._lost = dict(self._before)  # by log, what tells that product from a later one there

    def has_lost(self, stored: Stored) -> bool:
        """Whether it was superseded when its raw files were last seen."""
        return self._lost.get(stored.log) == _mark(stored)

    def note(self, products: Iterable[Product]) -> None:
        """Of the products whose raw files are there."""
        for product in products:
            stored = self._shelf.stored(product.key) if product.state is State.SUPERSEDED else None
            if stored:
                self._lost[product.key] = _mark(stored)
            else:
                self._lost.pop(product.key, None)

    def save(self) -> None:
        lost = {log: mark for log, mark in self._lost.items() if log in self._shelf.files}
        if lost != self._before:
            state.save(self._shelf.directory, _STATE, lost)
            self._before = lost


def _mark(stored: Stored) -> str:
    return "".join(file.sha256[:8] for file in stored.files)
