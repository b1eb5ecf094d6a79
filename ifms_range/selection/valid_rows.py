"""Which rows of a ranging file are valid. Both the ranking of runs and the reading need it."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range.arrays import Mask

MALFORMED, UNLOCKED = "malformed row", "receiver not locked (RecF)"
_LOWEST_CODE, _HIGHEST_CODE = 14, 24  # SPEC-2350; the archive's label


def judge(columns: Mapping[str, NDArray[Any]]) -> tuple[Mask, Counter[str]]:
    """Which rows are valid, and the others counted by the first reason that applies."""
    code = columns["Code"]
    valid = np.ones(len(code), dtype=np.bool_)
    rejected: Counter[str] = Counter()
    for reason, wrong in (
        (f"code below {_LOWEST_CODE}", code < _LOWEST_CODE),
        ("ambiguity not resolved (AmbF)", ~columns["AmbF"]),
        (UNLOCKED, ~columns.get("RecF", np.ones_like(valid))),
        ("impossible code", (code > _HIGHEST_CODE) | (code != np.rint(code))),
    ):
        rejected[reason] = int((valid & wrong).sum())
        valid &= ~wrong
    return valid, +rejected


def is_most(lost: int, kept: int) -> bool:
    """Then the cause is a wrong station, orbit or file, and the rest cannot be trusted either."""
    return lost >= kept
