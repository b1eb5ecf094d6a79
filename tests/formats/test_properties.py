import re
import shutil
from fractions import Fraction

import erfa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ifms_range import timescale
from ifms_range.formats import level2, table
from ifms_range.formats.text import read_columns
from ifms_range.physics import ranging
from tests import parsers
from tests.support import Work, as_text, contents

LEAP_DAYS = ["1998-12-31", "2005-12-31", "2008-12-31", "2012-06-30", "2015-06-30", "2016-12-31"]


@given(
    code=st.integers(14, 24),
    indicator=st.integers(25_000_000, 370_000_000),  # tones of 0.1 to 1.5 MHz
    turns=st.integers(0, 1_000_000),
    phase=st.sampled_from([0, 1e-9, 1 - 1e-9]) | st.floats(0, 1, exclude_max=True),
    error=st.floats(-0.49, 0.49),
)
def test_ambiguity_at_any_code_tone_and_wrap(code, indicator, turns, phase, error):
    ambiguity = Fraction(2**code * 2**32, indicator * 17_500_000)
    turns %= int(7000 / ambiguity) + 1  # Rosetta's longest round trip is under 7000 s
    delay = Fraction(float(Fraction(phase) * ambiguity))
    true = turns * ambiguity + delay
    count, twlt_s = ranging.resolve(
        *np.array(
            [
                [float(delay)],
                [code],
                [ranging.tone_hz(indicator)],
                [float(true + Fraction(error) * ambiguity)],
            ]
        )
    )
    assert count[0] == turns and abs(Fraction(twlt_s[0]) - true) < 2e-12  # two roundings at 7000 s


NUMBER = r"[-+]?[0-9]{1,18}(\.[0-9]{0,24})?([eE][-+]?[0-9]{1,2})?"


@given(
    st.lists(
        st.tuples(st.integers(0, 3 * 10**12), st.none() | st.integers(-999 * 10**9, 10**14)),
        min_size=1,
        max_size=9,
    )
)
def test_a_table_reads_back_as_written(tmp_path_factory, rows):
    columns = level2.columns_of(False, "mjd2000", len(rows))
    values = {column.name: np.zeros(1) for column in columns}
    values["UTC_TIME"] = np.array([milliseconds / 1000 for milliseconds, _ in rows])
    values["RESIDUAL"] = np.array([np.nan if ns is None else ns / 1e9 for _, ns in rows])
    content = table.render(columns, values, len(rows)).content.decode()
    assert [line.split()[11] for line in content.splitlines()] == [
        table.INVALID if ns is None else f"{ns / 1e9:.9f}" for _, ns in rows
    ]
    path = tmp_path_factory.getbasetemp() / "table.tab"
    path.write_text(content)
    back = level2.read(str(path)).values
    assert np.array_equal(back["RESIDUAL"], values["RESIDUAL"], equal_nan=True)
    assert np.abs(back["UTC_TIME"] - values["UTC_TIME"]).max() < 1e-6


@given(st.sampled_from(LEAP_DAYS), st.integers(-3000, 4000) | st.integers(-90_000_000, 90_000_000))
def test_times_round_a_leap_second_agree_with_erfa(day, milliseconds):
    time_s = timescale.parse([f"{day}T23:59:60"]) + milliseconds / 1000
    tai = (2451544.5 + time_s[0] // 86400, (time_s[0] % 86400 + 32) / 86400)
    year, month, date, (hour, minute, second, fraction) = erfa.d2dtf("UTC", 3, *erfa.taiutc(*tai))
    stamp = f"{year}-{month:02d}-{date:02d}T{hour:02d}:{minute:02d}:{second:02d}.{fraction:03d}"
    assert timescale.iso(time_s[0]) == stamp
    compact = stamp.replace("-", "").replace(":", "").replace("T", ".")
    assert timescale.parse([stamp, compact]) == pytest.approx(time_s[0], abs=1e-6, rel=0)
    assert timescale.fractional_days(time_s) < timescale.fractional_days(time_s + 1e-3)


@given(st.lists(st.from_regex(NUMBER, fullmatch=True), min_size=1, max_size=9), st.booleans())
def test_numbers_in_columns_are_those_that_python_reads(numbers, to_the_left):
    lines = [f"1 {number:<60}" if to_the_left else f"1 {number:>60}" for number in numbers]
    read = read_columns(as_text("\n".join(lines)), range(len(lines)), 2, {"x": (1, "number")})
    assert read["x"].tolist() == [float(number) for number in numbers]


@pytest.mark.parametrize(
    "stamp",
    [
        "2010-02-29T00:00:00",
        "2010-366T00:00:00",
        "2010-000T00:00:00",
        "0000-001T00:00:00",
        "9999-999T00:00:00",
        "1971-12-31T23:59:59",
        "20100602.240000",
        "20100602.236000",
        "20100602.235960",
        "2008-12-31T23:59:61",
        "2010-06-02T05:30:00.5Z0",
        "2010-06-02T05:30",
        "2010-06-02T05:3O:00",
        "",
    ],
)
def test_a_malformed_stamp_spoils_no_other(stamp):
    time_s = timescale.parse(["2010-153t05:30:00.5z", stamp, "20100602.053000.500"])
    assert np.isnan(time_s[1]) and timescale.iso(time_s[0]) == "2010-06-02T05:30:00.500"
    assert time_s[2] == time_s[0]


WORDS = [
    b"",
    b"nan",
    b"inf",
    b"-1",
    b"0",
    b"1e999",
    b"1e300",
    b"99999999999999999999",
    b"-0.0",
    b"\xff",
    b"\0",
    b"\n",
    b"<",
    b"'",
    b'"',
    b"\xd9\xa3",
    b"\xc2\xb2",
]
EDITS = st.lists(
    st.tuples(st.sampled_from("wwwbldc"), st.integers(0, 10**6), st.sampled_from(WORDS)),
    min_size=1,
    max_size=3,
)


def mutated(data, edits):
    """Replace a word or a byte, drop or double a line, or cut the file."""
    for kind, place, word in edits:
        pattern = {"w": rb"[\w.+-]+", "b": rb"(?s).", "c": rb"(?s)."}.get(kind, rb".*\n")
        if spans := [match.span() for match in re.finditer(pattern, data)]:
            start, end = spans[place * 7919 % len(spans)]
            new = {"l": b"", "d": data[start:end] * 2}.get(kind, word)
            data = data[:start] if kind == "c" else data[:start] + new + data[end:]
    return data


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("mutants")


@pytest.mark.parametrize("name", parsers.PARSERS)
@given(edits=EDITS)
def test_a_mutated_input_gives_a_result_or_our_error(scratch, name, edits):
    assert parsers.survives(name, mutated(parsers.seeds()[name], edits), scratch)


# What fuzzing has found: the parser, and a change to its seed.
FOUND = [("options", b"inputs:", b"in[uts:"), ("log", b"READ:", b"\x0b\nREAD:")]


@pytest.mark.parametrize(("name", "old", "new"), FOUND)
def test_what_fuzzing_found(scratch, name, old, new):
    assert old in parsers.seeds()[name]
    assert parsers.survives(name, parsers.seeds()[name].replace(old, new, 1), scratch)


@settings(max_examples=80)
@given(which=st.integers(0, 99), edits=EDITS)
def test_a_mutated_pass_gives_valid_products_or_none(_short_pass, scratch, which, edits):
    shutil.rmtree(scratch / "pass", ignore_errors=True)
    work = Work(shutil.copytree(_short_pass, scratch / "pass"))
    # Not the orbit: damage inside a kernel can make SPICE itself abort (docs/inputs.md).
    inputs = sorted([*work.raw.iterdir(), *work.iono.iterdir()])
    path = inputs[which % len(inputs)]
    path.write_bytes(mutated(path.read_bytes(), edits))
    run = work.process(expect=None)
    assert run.code in (0, 1)
    for name, content in contents(work.out).items():
        if name.endswith(".json") or name.startswith("failures/"):
            content = re.sub(rb" '[^'\n]*'", b"", content)  # a message quotes the bad input
        assert name.endswith(".LOG") or not re.search(rb"\b(nan|inf)\b", content, re.I)
