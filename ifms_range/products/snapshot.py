"""The options and every file at one moment. While they stay the same, so does what was found.

Taking one opens no file and imports nothing heavy, which is what makes an idle batch quick.
"""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ifms_range import state
from ifms_range.errors import OptionsError
from ifms_range.options import rules
from ifms_range.options.models import Options
from ifms_range.paths import Signature, signature
from ifms_range.products import layout
from ifms_range.products.index import Index, Product, State
from ifms_range.selection.listing import list_inputs


class Snapshot:
    def __init__(self, options: Options, part: object = None) -> None:
        """`part` tells apart the runs that look at only some of the passes."""
        self.options, self._directory = options, options.output.directory
        # The products first: a run that publishes in between then shows as a changed log.
        self.files = layout.scan(self._directory)
        self.listings = list_inputs(options, may_be_empty=True)
        self.inputs = self.listings.signatures()
        given = rules.given(options.settings(), options)
        given["quality.accept"] = options.quality.accept  # with the names that shape no product
        self._request = (given, options.inputs.model_dump(), options.passes, options.batch, part)

    def recall(self) -> dict[str, Any]:
        """What was remembered of a snapshot just like this one; empty if nothing was."""
        stored = state.load(self._directory, "settled")
        with suppress(LookupError, TypeError, ValueError):
            others = {path: signature(path) for path in stored["others"]}
            if stored["digest"] == self._digest(others, self.files):
                return dict(stored["found"])
        return {}

    def remember(
        self,
        found: Mapping[str, Any],
        looked_at: Mapping[str, Signature],
        files: Mapping[str, Signature],
    ) -> None:
        """`looked_at` may have inputs that no option names, such as a meta-kernel's members.

        `files` are those of the output folder that `found` holds for.
        """
        known = {*self.inputs, *(os.path.join(self._directory, place) for place in files)}
        others = {path: seen for path, seen in looked_at.items() if path not in known}
        stored = {"digest": self._digest(others, files), "others": list(others), "found": found}
        state.save(self._directory, "settled", stored)

    def _digest(self, others: Mapping[str, Signature], files: Mapping[str, Signature]) -> str:
        decided = signature(state.path(self._directory, layout.DECISIONS))  # a user may delete it
        everything = (self._request, self.inputs, others, sorted(files.items()), decided)
        return hashlib.sha256(repr(everything).encode()).hexdigest()


def as_stored(index: Index) -> list[Any]:
    rows = ([[*vars(p).values()] for p in each] for each in (index.products, index.faults))
    return [*rows, index.warnings]


def index_from(stored: Any) -> Index | None:
    """The reverse of `as_stored`; None for anything else."""

    def product(row: list[Any]) -> Product:
        return replace(Product(*row), state=State(row[1]))

    with suppress(LookupError, TypeError, ValueError):
        products, faults, warnings = stored
        return Index(list(map(product, products)), list(map(product, faults)), list(warnings))
    return None


def index(options: Options) -> Index:
    """As the last run found it, if no file has changed since; or else from a new census."""
    with suppress(OptionsError):
        if recalled := index_from(Snapshot(options).recall().get("index")):
            return recalled
    from ifms_range.products import census  # it needs SPICE, which is slow to load

    return census.take(options, remember=True)[1]
