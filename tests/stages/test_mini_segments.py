"""The mini-segments of SPK type 19 count as segments do, for a spacecraft and for its target."""

import shutil
import struct
from dataclasses import replace

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.formats import spice_kernel
from ifms_range.simulate import demo
from ifms_range.store import logs
from tests import piecewise_orbits
from tests.support import SHORT, cli

BOUNCE_S = SHORT.time_s[300] - 1300  # about when the middle of the pass is at Mars


def jumping_orbit(count):
    """Return arcs of which the last is 100 m off, and begins within the pass."""
    boundaries_s = np.r_[np.linspace(BOUNCE_S - 9000, BOUNCE_S, count), BOUNCE_S + 9000]
    off_km = np.array([0.1, 0, 0, 0, 0, 0])
    return piecewise_orbits.arcs(
        boundaries_s, lambda i, et_s: demo.state(et_s) + off_km * (i == count - 1)
    )


def outcome(work):
    shutil.rmtree(work.out, ignore_errors=True)
    run = work.process(output={"extras": ["normal_points"]})
    return run.verdict(), run.path(".TAB").read_bytes(), str(run.points())


@pytest.mark.parametrize(
    ("count", "keywords", "is_big_endian"),
    [
        (2, {}, False),
        (2, {"last_wins": False}, False),
        *((count, {}, False) for count in (99, 100, 101, 200)),
        (250, {"span_s": (BOUNCE_S - 5000, BOUNCE_S + 5000)}, False),
        (130, {}, True),
    ],
)
def test_the_same_arcs_give_the_same_products_in_both_types(short, count, keywords, is_big_endian):
    path, arcs = short.spice / "orbit.bsp", jumping_orbit(count)
    piecewise_orbits.write(path, 18, arcs, **keywords)
    expected = outcome(short)
    piecewise_orbits.write(path, 19, arcs, **keywords)
    if is_big_endian:
        piecewise_orbits.make_big_endian(path)
    assert outcome(short) == expected and expected[0] == "good"


def planet(boundaries_s, jumps):
    """Return arcs of Mars, which moves by 600 m at the start of each arc in `jumps`."""
    return piecewise_orbits.arcs(
        boundaries_s, lambda i, _: [0.6 * np.searchsorted(jumps, i, "right"), 0, 0, 0, 0, 0], np.inf
    )


@pytest.mark.parametrize(("first", "expected"), [(0, [700]), (690, [700]), (710, [710])])
def test_the_targets_last_jump_is_found_among_thousands_of_boundaries(short, first, expected):
    """Where the file begins, Mars jumps from its barycentre. What lies before does not count."""
    boundaries_s = BOUNCE_S + 3600.0 * np.arange(-2990, 11)
    arcs, span_s = planet(boundaries_s, [5, 700]), (boundaries_s[first], np.inf)
    piecewise_orbits.write(short.spice / "mars.bsp", 19, arcs, 499, 4, span_s)
    found = logs.read(str(short.process().path(".LOG"))).target_jumps
    assert list(found) == [timescale.iso(boundaries_s[i]) for i in expected]


def test_a_targets_jump_gives_the_same_ranges_in_both_types(work):
    demo.write_orbit(work.spice / "orbit.bsp", *demo.mission_span_s(12))
    scenarios = demo.mission_scenarios(12, work.spice / "orbit.bsp")
    work.simulate(*(replace(each, error_s=None, electrons_cm3=0) for each in scenarios))
    arcs, found = planet(np.linspace(*demo.mission_span_s(12), 121), [55]), []
    for form in (18, 19):
        shutil.rmtree(work.out, ignore_errors=True)
        piecewise_orbits.write(work.spice / "mars.bsp", form, arcs, 499, 4)
        options = work.options(catalogue={"stations": {"CB": {"z_correction_ns": {"X/X": 0}}}})
        cli("batch", options)
        cli("summary", options)
        found.append((work.out / "summary/ranges.ecsv").read_text())
    assert found[0] == found[1]


# Counted back from the segment's last word, with 120 mini-segments.
COUNT, FLAG, POINTER, DIRECTORY, LAST_BOUNDARY, BOUNDARY = 0, 1, 50, 123, 124, 200


@pytest.mark.parametrize(
    ("word", "value"),
    [
        *((COUNT, value) for value in (0, -1, 119, 121, 120.5, 1e300, np.nan, np.inf)),
        (FLAG, 7),
        *((POINTER, value) for value in (0, 1e9, np.nan)),
        (DIRECTORY, 0),
        (LAST_BOUNDARY, np.inf),
        *((BOUNDARY, value) for value in (0, np.nan)),
    ],
)
def test_a_damaged_index_of_mini_segments_is_refused(short, word, value):
    path = piecewise_orbits.write(short.spice / "orbit.bsp", 19, jumping_orbit(120))
    last = int(spice_kernel.summaries(str(path))["rest"][0, 2])
    content = bytearray(path.read_bytes())
    struct.pack_into("d", content, 8 * (last - 1 - word), value)
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged: a type 19 segment of body -41"):
        spice_kernel.summaries(str(path))
    assert "orbit.bsp" in short.refusal()
