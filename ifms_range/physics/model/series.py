"""What the model of a pass is given, and the changes and gaps that it finds."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, typical_step

_SHORTEST_GAP_S, _SHORTEST_GAP_PERIODS = 60.0, 5.5


def are_gaps(pauses_s: Floats, spacing_s: float) -> Mask:
    """A shorter pause is like any between two samples."""
    return pauses_s > max(_SHORTEST_GAP_S, _SHORTEST_GAP_PERIODS * spacing_s)


@dataclass(frozen=True)
class Series:
    time_s: Floats
    residual_ns: Floats
    period_ns: float  # of the tone
    partials: Floats  # of the range, a row for each way in which the orbit may be off
    pull: Floats  # of the central body, as a share of its greatest in the pass
    is_approaching: Mask | None  # the central body; None if the orbit about one is not known
    loop_snr_db: Floats  # the receiver's ToneLoopSN; NaN where it is not known
    # The rows from which the prediction is of another orbit, or that lie beyond a known slip.
    seams: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def spacing_s(self) -> float:
        """The usual one between samples."""
        return typical_step(self.time_s)


@dataclass(frozen=True)
class Change:
    """Where the residual changes its level or its rate, between two samples or over a few."""

    before: int  # the last row before it
    row: int  # the first row after it
    height_ns: float  # of the step that is left if the rate changes midway between those rows
    sigma_ns: float
    rate_ns_s: float  # zero unless it is significant
    is_step: bool


@dataclass(frozen=True)
class Gap:
    row: int  # the first after it
    height_ns: float  # of a step across it
    sigma_ns: float
    state: Literal["continuous", "slipped", "unchecked"]
