"""Ordinary files, as spreadsheets, Windows and other programs really save them."""

import re

import numpy as np
import pytest
import spiceypy

from ifms_range import timescale
from ifms_range.errors import InputError, OptionsError
from ifms_range.formats import predict_table, rinex_weather, spice_kernel
from ifms_range.options import loading
from tests import gnss_files, orbits
from tests.stages.test_sensors import write_level_1b
from tests.support import SHORT, as_text


@pytest.mark.parametrize("count", [24, 25, 50, 75])
def test_an_spk_of_any_number_of_segments(short, count):
    path = short.spice / "orbit.bsp"
    orbits.write(path, SHORT.time_s[0] - 9000, SHORT.time_s[-1] + 9000, segments=count)
    assert path.stat().st_size % 1024 == (1000 if count % 25 == 0 else 0)
    assert np.abs(short.detailed().corrections()["residual"]).max() < 0.1e-9
    path.write_bytes(path.read_bytes()[: -1024 if count % 25 == 0 else -24])
    with pytest.raises(InputError, match="cut short"):
        spice_kernel.summaries(str(path))


@pytest.mark.parametrize("form", ["A = ( {} )", "A={}", "A = (\n{} )", "A = ( 1.5\n{})"])
@pytest.mark.parametrize("separator", [" ", ",", " ,  "])
def test_a_long_line_of_a_text_kernel_is_read_whole(form, separator):
    line = form.format(separator.join(["-1.50000000000000D+00"] * 9))
    words = " ".join(["'it''s, so'"] * 20)
    kernel = as_text(f"\\begindata\n{line}\nB = ( {words} )\n")
    spiceypy.lmpool(spice_kernel.assignments(kernel))
    try:
        assert spiceypy.gdpool("A", 0, 20).tolist()[-9:] == [-1.5] * 9
        assert spiceypy.gcpool("B", 0, 30) == ["it's, so"] * 20
    finally:
        spiceypy.kclear()


def test_a_value_too_long_for_spice_is_named_by_its_line(short):
    (short.spice / "long.tf").write_text(f"KPL/FK\n\\begindata\nA = '{'x' * 140}'\nB = 1\n")
    assert "long.tf, line 3: a value is longer than the 132" in short.refusal()


@pytest.mark.parametrize(
    ("types", "rest"),
    [
        ("     3    TD    HR    PR    SP    LW", " -999.9 -999.9 -999.9"),
        ("     2    TD    HR    PR", ""),
        ("     7    TD    HR    PR", "    1.0"),
        ("     9    TD    HR    PR    WS", "    1.0" * 5 + "\n        2.0"),
    ],
)
def test_rinex_weather_with_a_wrong_count_of_types(types, rest):
    content = gnss_files.weather((2004, 10, 26), range(4)).replace("  990.0", f"  990.0{rest}")
    content = re.sub(r".*(?=# / TYPES)", f"{types:60}", content, count=1)
    read = rinex_weather.read(as_text(content))
    assert read.columns["Pressure"].tolist() == [990] * 4 and read.columns["Humidity"][3] == 50
    assert "types of observation and lists" in read.problems[0]


@pytest.mark.parametrize(
    ("row", "twlt_column"),
    [
        ("{i};2010-06-05T07:5{i}:00.000;1591,27{i}", 3),
        ("{i};2010-06-05 07:5{i}:00,000;1591,27{i};;", 3),
        ("{i}   2010-06-05T07:5{i}:00   1591,27{i}", 3),
        ('{i},2010-06-05 07:5{i}:00,"1591,27{i}"', 3),
        ("{i},2010-06-05 07:5{i}:00,1591.27{i},7", 3),
        ("{i},2010-156T07:5{i}:00,5,1591.27{i}", 4),
        ("{i} 2010-06-05 07:5{i}:00 1591.27{i}", 3),
        ("{i} 2010-06-05 07:5{i}:00 1591.27{i}", 4),
    ],
)
def test_predict_tables_from_spreadsheets(row, twlt_column):
    rows = [row.format(i=i) for i in range(4)]
    content = "\n".join(["n;time;twlt", *rows[:2], ";;", *rows[2:], ",,,", '"";""', ""])
    table = predict_table.read(as_text(content), 2, twlt_column, "utc")
    assert table.twlt_s.tolist() == [1591.270, 1591.271, 1591.272, 1591.273]
    assert timescale.iso(table.time_s[3]) == "2010-06-05T07:53:00.000"


@pytest.mark.parametrize("row", ["{};1.591,27", "{};1,591.27", '{},"1,591.27"'])
def test_a_mark_for_thousands_is_refused_and_never_misread(row):
    content = "".join(row.format(f"2010-06-05T07:5{i}:00") + "\n" for i in range(4))
    with pytest.raises(InputError, match="fewer than three rows"):
        predict_table.read(as_text(content), 1, 2, "utc")


def test_a_weather_table_with_each_line_in_quotes(short):
    short.remove("_ME_")
    path = short.raw / "M32ICL2L1B_MET_043002250_00.TAB"
    write_level_1b(path, "55.0  1085.0  17.0")
    expected = short.process().path(".TAB").read_bytes()
    path.write_text("".join(f'"{line:99}"\n' for line in path.read_text().splitlines()))
    run = short.process()
    assert run.path(".TAB").read_bytes() == expected and run.err == ""


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Größe"),
        ("cp1251", "Отдел"),
        ("cp1250", "Łódź"),
        ("cp1250", "Přístroj"),
        ("gbk", "测距"),
        ("cp1253", "Ομάδα"),
    ],
)
def test_options_in_another_code_page_are_not_garbled(tmp_path, page, name):
    path, inputs = tmp_path / "options.yaml", "inputs: {ifms: raw, kernels: spice}"
    path.write_bytes(f"{inputs}\nproducer_id: {name}".encode(page))
    with pytest.raises(OptionsError, match=r"line 2: .*Save it as UTF-8"):
        loading.load(path)
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        path.write_bytes(f"{inputs}\nproducer_id: {name}".encode(encoding))
        assert loading.load(path).producer_id == name
