"""Ionosphere files for the short pass, and what its corrections say of them."""

import numpy as np

from tests import gnss_files
from tests.gnss_files import constant
from tests.support import SHORT

DAYS = {300: (2004, 10, 26), 301: (2004, 10, 27)}
DAY_300 = 1760
UP_HZ, X_HZ, S_HZ = 7166758740, 8420223887, 2296424696


def storm_tecu(time_s):
    return 1000 + 400 * np.sin((time_s - SHORT.time_s[0]) / 100)


def slant_tecu(table, leg):
    return table[f"plasma_{leg}"] * 299792458 * {"down": X_HZ, "up": UP_HZ}[leg] ** 2 / 40.3e16


def sources(table):
    return set(table["plasma_source_down"]) | set(table["plasma_source_up"])


def add_ionex(work, days=DAYS, tecu=20, centre="codg", **keywords):
    for day in days:
        content = gnss_files.ionex(
            constant(tecu), DAYS[day], hours=range(0, 25, 2), rms=constant(2), **keywords
        )
        (work.iono / f"{centre}{day}0.04i").write_text(content)


def add_gtex(work, **keywords):
    for day, minutes in ((300, range(1380, 1440)), (301, range(30))):
        (work.iono / f"nnor{day}0.04_TEC").write_text(
            gnss_files.gtex(DAYS[day], minutes, **keywords)
        )
