"""Holding a text against the one that is pinned for it."""

import re
from decimal import Decimal
from functools import cache
from itertools import zip_longest
from pathlib import Path

import numpy as np

from tests.pinned import IS_RENEWED

_DECIMAL = re.compile(r"([-+]?\d+\.\d+(?:e[-+]\d+)?)")


def hold(topic, case, lines):
    """Another processor may round otherwise, so a decimal's last digit may be off by one."""
    lines = [line.rstrip() for line in lines if line.strip()]
    cases = _cases(topic)
    if IS_RENEWED:
        cases[str(case)] = lines
        sections = (f"== {name}\n" + "\n".join(each) + "\n" for name, each in cases.items())
        _path(topic).write_text("\n".join(sections), "utf-8")
    for found, pinned in zip_longest(lines, cases[str(case)], fillvalue=""):
        assert is_alike(found, pinned), f"{topic}, {case}:\n  pinned {pinned}\n  found  {found}"


def is_alike(found, pinned):
    ours, theirs = _DECIMAL.split(found), _DECIMAL.split(pinned)
    return ours[::2] == theirs[::2] and all(map(_is_near, ours[1::2], theirs[1::2]))


def _is_near(found, pinned):
    last_digit = Decimal(10) ** Decimal(pinned).as_tuple().exponent
    return abs(Decimal(found) - Decimal(pinned)) <= last_digit


def _path(topic):
    return Path(__file__).with_name(f"{topic}.txt")


@cache
def _cases(topic):
    text = _path(topic).read_text("utf-8") if _path(topic).exists() else ""
    sections = (each.strip("\n").split("\n") for each in re.split("(?m)^== ", text)[1:])
    return {name: lines for name, *lines in sections}


def numbers(*values):
    """To three decimals, which of a nanosecond is a normal point's last digit; or to six digits."""
    return " ".join(f"{each:.3f}" if abs(each) < 1000 else f"{each:.5e}" for each in values)


def gist(values):
    """Two means of a long series. The second weighs each place otherwise, and so sees a shift."""
    values = np.asarray(values, dtype=float)
    known, weights = np.isfinite(values), np.cos(np.arange(len(values)))
    if not known.any():
        return "none"
    root = np.sqrt(known.sum())
    means = numbers(np.mean(values[known]), values[known] @ weights[known] / root)
    return means if known.all() else f"{means} of {known.sum()}"
