"""JPL's ranges to Mars through `batch` and `summary`: the only check of absolute light time.

Every twelfth range is taken. `make jpl` takes them all, and holds them to the published figures.
"""

import os
from itertools import pairwise

import numpy as np
import pytest
from astropy.table import Table

from tests import jpl
from tests.support import cli

EVERY = 1 if os.environ.get("IFMS_RANGE_ALL_RANGES") else 12
SPOILED = (9, 70, 71, 150)
# Mean and scatter in ns by angle from the Sun, as release 0.1.0 gave them with DE440.
EDGES_DEG = (0, 10, 30, 60, 90, 180)
EXPECTED_NS = ((150.2, 52.0), (66.2, 19.1), (38.4, 7.7), (27.6, 5.0), (23.0, 3.8))


def test_jpls_ranges(work, reference):
    options, ranges = jpl.write(work, reference, EVERY, SPOILED)
    cli("batch", options)
    cli("summary", options)
    passes, fit = (Table.read(work.out / "summary" / f"{name}.ecsv") for name in ("passes", "fit"))
    assert (passes["station"] == ranges.dss).all()
    added_s = jpl.PERIOD_S * np.isin(np.arange(len(passes)), SPOILED)
    off_ns = np.abs(passes["target_twlt"] - added_s - ranges.twlt_s).max() * 1e9
    assert off_ns < 1

    residual_ns, angle = (passes["residual"] - added_s) * 1e9, passes["sun_angle"]
    for (low, high), (mean, scatter) in zip(pairwise(EDGES_DEG), EXPECTED_NS, strict=True):
        values = residual_ns[(angle >= low) & (angle < high)]
        print(f"{low} to {high} deg: {len(values)}, {values.mean():.2f}, {values.std():.2f} ns")
        if EVERY == 1:
            assert (values.mean(), values.std()) == pytest.approx((mean, scatter), abs=0.2)
        assert abs(values.mean() - mean) < 3 * scatter / np.sqrt(len(values))  # of a sample

    value = dict(zip(fit["name"], fit["value"], strict=True))
    left_ns = np.std(passes["residual_after_fit"][(angle > 90) & (added_s == 0)]) * 1e9
    apart_ns, odd = value["bias 55 X"] - value["bias 54 X"], np.flatnonzero(passes["stands_out"])
    print(
        f"{off_ns:.3f} ns from JPL; {value['electrons_at_1_au']} cm-3; DSS 55 - 54"
        f" {apart_ns:.2f}; {left_ns:.2f} ns left; {len(odd)} out"
    )
    assert 7.5 < value["electrons_at_1_au"] < 9.5 and left_ns < 3
    assert apart_ns == pytest.approx(12, abs=2 if EVERY == 1 else 4)  # a twelfth has 9 of DSS 54
    assert set(SPOILED) <= set(odd) and len(odd) - len(SPOILED) < 0.01 * len(passes)
