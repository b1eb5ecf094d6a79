"""Faults put into simulated Level 1a files."""

from ifms_range import timescale
from tests.support import edit_rows, seconds, set_field

TONE_PERIOD_S = 1 / 1061683.2
AMBIGUITY_S = 2**14 * TONE_PERIOD_S


def shift(path, by_s, rows=slice(None)):
    """`by_s` is a delay, or a function that gives one for each row."""

    def moved(delay):
        return str((float(delay) + (by_s() if callable(by_s) else by_s)) % AMBIGUITY_S)

    edit_rows(path, lambda all_rows: set_field(all_rows, 2, moved, rows))


def lose_lock(path, rows):
    edit_rows(path, lambda all_rows: set_field(all_rows, 9, "No", rows))


def tag_late(path, by_s):
    def later(stamp):
        return timescale.iso(seconds(stamp) + by_s).translate(str.maketrans("T", ".", "-:"))

    edit_rows(path, lambda rows: set_field(rows, 1, later))
