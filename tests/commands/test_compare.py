"""`compare`, on simulated products and on copies changed as another program might write them."""

import gzip
import json
import shutil
from decimal import Decimal

import numpy as np
import pytest
from click.testing import CliRunner

from ifms_range import timescale
from ifms_range.cli.archive import compare
from ifms_range.physics import ranging, troposphere
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S
from tests.support import Work, edit_rows, like_short, set_field

AMBIGUITY_NS = 2**14 / ranging.tone_hz(260565407) * 1e9
TWICE_Z_NS = 119.74
NAME = "M32ICL1L02_RGX_043002355_00"


def run(*arguments, expect):
    result = CliRunner().invoke(compare, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == expect and "internal error" not in result.stderr, result.output
    return result


def report(a, b, *flags, expect=1):
    return json.loads(run(a, b, "--json", *flags, expect=expect).stdout)


def pair(a, b, *flags, expect=1):
    (only,) = report(a, b, *flags, expect=expect)["pairs"]
    return only


def causes(found):
    return {cause["name"]: cause for cause in found["causes"]}


def shifted(rows, **by_ns):
    """With `c7=5`, column 7 is 5 ns longer. Column 12 follows."""
    rows = [list(row) for row in rows]
    by_ns.setdefault("c12", np.subtract(by_ns.get("c7", 0), by_ns.get("c11", 0)))
    for name, ns in by_ns.items():
        place = int(name[1:]) - 1
        for row, each in zip(rows, np.broadcast_to(ns, len(rows)), strict=True):
            row[place] = f"{Decimal(row[place]) + Decimal(float(each)) / 10**9:.9f}"
    return rows


def write(path, rows, separator="  "):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(separator.join(row) + "\n" for row in rows))
    return path


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    """Some hours in which Mars climbs, so that the media change."""
    work = Work(tmp_path_factory.mktemp("ours"))
    work.simulate(like_short(start="2004-10-26T22:30:00", period_s=20.0, noise_ns=2.5))
    return work.detailed()


@pytest.fixture
def ours(product):
    return product.path(".TAB")


@pytest.fixture
def theirs(product, tmp_path):
    return lambda **by_ns: write(tmp_path / "theirs.txt", shifted(product.rows(), **by_ns))


def test_a_table_agrees_with_itself(ours):
    assert "agree within 1 ns" in run(ours, ours, expect=0).stdout
    content = report(ours, ours, "--tolerance-ns", "0", expect=0)
    assert content["format"] == 1 and content["agrees"] and not content["pairs"][0]["causes"]


@pytest.mark.parametrize("ns", [1, 3, 120])
def test_exactly_the_tolerance_passes(ours, theirs, ns):
    assert pair(ours, theirs(c7=ns), "--tolerance-ns", ns, expect=0)["agrees"]
    assert not pair(ours, theirs(c7=ns + 1), "--tolerance-ns", ns)["agrees"]


@pytest.mark.parametrize("separator", [" ", "\t", ",", " , ", ";"])
def test_any_spacing_heading_order_and_compression(product, ours, tmp_path, separator):
    rows = set_field(product.rows(), 1, lambda time: time.lower() + "z")
    plain = write(tmp_path / "plain", [["n", "time"], *rows[::-1]], separator)
    (tmp_path / "t.gz").write_bytes(gzip.compress(plain.read_bytes().rstrip()))
    assert pair(tmp_path / "t.gz", ours, expect=0)["common_rows"] == len(rows)


@pytest.mark.parametrize(
    "constant", ["-99999.999999", "-999999999.999999", "-999.9", "-9.999999", "NaN", "", "****"]
)
def test_other_invalid_constants(product, ours, tmp_path, constant):
    rows = set_field(set_field(product.rows(), 8, constant), 12, constant)
    path = write(tmp_path / "t.csv", rows, ",")
    columns = {each["number"]: each for each in pair(ours, path, expect=0)["columns"]}
    assert columns[9]["valid_only_in_b"] == 0 and columns[13]["valid_only_in_a"] == len(rows)
    assert "column 13 is invalid only in B" in run(ours, path, expect=0).stdout


def test_a_range_on_one_side_only_fails(product, ours, tmp_path):
    path = write(tmp_path / "t", set_field(product.rows(), 6, "-999999.999999999"))
    assert "column 7 is invalid only in A" in run(path, ours, expect=1).stdout


def test_ephemeris_seconds_cut_times_and_missing_rows(product, ours, tmp_path):
    rows = product.rows()[10:]
    for row in rows:
        time_s = timescale.parse([row[1]])
        row[1], row[3] = (
            timescale.iso(time_s[0] - 1e-3),
            f"{timescale.ephemeris_seconds(time_s)[0]:f}",
        )
    found = pair(ours, write(tmp_path / "t", rows), expect=0)
    assert found["only_in_a"]["count"] == 10 and not found["causes"]
    assert abs(found["columns"][1]["largest"]) < 1e-4 and "ephemeris" in found["notes"][0]


def test_no_rows_in_common(product, ours, tmp_path):
    rows = set_field(product.rows(), 1, lambda time: time[:-3] + "500")
    message = run(ours, write(tmp_path / "t", rows), expect=1).stderr
    assert "no rows in common" in message and "0.500 s apart" in message
    assert not report(ours, tmp_path / "t")["agrees"]


def test_errors_name_the_file_and_the_line(product, ours, tmp_path):
    path = write(tmp_path / "t", set_field(product.rows(), 6, "12x", slice(4, 5)))
    assert f"{path}, line 5: column 7 is '12x'" in run(ours, path, expect=1).stderr
    assert "and this has 7" in run(ours, product.path(".TAB", "RCX"), expect=1).stderr
    path.write_bytes(ours.read_bytes()[:-100])
    assert "cut short" in run(ours, path, expect=1).stderr
    path.write_bytes(b"")
    assert "no row begins" in run(ours, path, expect=1).stderr


@pytest.mark.parametrize(
    "more", [["nowhere"], ["."], [0, "--tolerance-ns=-1"], [0, "--tolerance-ns=nan"]]
)
def test_a_wrong_command_line(ours, more):
    assert "Usage" in run(ours, *(each or ours for each in more), expect=2).stderr


def test_the_advice_follows_our_label_on_either_side(ours, theirs):
    for a, b, name in ((ours, theirs(c7=120), "A"), (theirs(c7=120), ours, "B")):
        advice = causes(pair(a, b))["z_sign"]["advice"]
        assert advice == f"Set `calibration.z_correction_sign: add`, and process {name} again."


def test_without_labels_both_ways_are_given(product, theirs, tmp_path):
    found = causes(pair(write(tmp_path / "bare", product.rows()), theirs(c7=115)))
    assert set(found) == {"z_sign", "transponder"}
    assert "A like B, set `calibration.transponder: 2`" in found["transponder"]["advice"]


@pytest.mark.parametrize("kind", ["RGX", "RGS"])
def test_real_options_in_two_bands(dual, tmp_path, kind):
    plain = write(tmp_path / "plain.tab", dual.process().rows(kind))
    options = {"z_correction_sign": "add", "transponder": 2, "equipment_delay_ns": {"X": 4500}}
    found = pair(dual.process(calibration=options).path(".TAB", kind), plain)
    named = causes(found)
    assert set(named) == {"z_sign", "transponder"} | (
        {"equipment_delay"} if kind == "RGX" else set()
    )
    assert "sign: subtract" in named["z_sign"]["advice"] and not found["unexplained"]
    assert "transponder: 1" in named["transponder"]["advice"]


def test_several_causes_at_once(ours, theirs):
    whole_ns = 17 * AMBIGUITY_NS
    found = pair(ours, theirs(c6=whole_ns, c7=whole_ns + TWICE_Z_NS - 5 - 30, c10=30))
    named = causes(found)
    assert set(named) == {"ambiguity", "z_sign", "transponder", "equipment_delay"}
    assert "+17" in named["ambiguity"]["finding"] and not found["unexplained"]
    assert "{X: 4517.0}" in named["equipment_delay"]["advice"]


@pytest.mark.parametrize(
    ("by_ns", "expected"),
    [
        ({"c6": -AMBIGUITY_NS, "c7": -AMBIGUITY_NS}, {"ambiguity", "truncated_count"}),
        ({"c6": AMBIGUITY_NS, "c7": AMBIGUITY_NS}, {"ambiguity"}),
        ({"c10": -120, "c7": 120}, {"equipment_delay"}),
        ({"c10": 5, "c7": -5}, {"equipment_delay"}),
        ({"c10": -60, "c7": 120}, {"z_sign"}),
        ({"c7": 120 + 4 * np.sin(np.arange(570) / 30)}, {"z_sign"}),
    ],
)
def test_causes_that_look_alike(ours, theirs, by_ns, expected):
    assert set(causes(pair(ours, theirs(**by_ns)))) == expected


@pytest.mark.parametrize(
    "by_ns",
    [
        *({"c7": ns} for ns in (-120, 5, -3, -7, -12, 60, 110, 118, 122, 240)),
        *({"c11": ns} for ns in (120, -5, -54, -130, -30_000, 100_000)),
        *({"c6": ns, "c7": ns} for ns in (120, -5, 1e7, AMBIGUITY_NS + 50, 1.5 * AMBIGUITY_NS)),
        {"c7": np.linspace(0, 240, 570)},
        {"c7": np.linspace(0, -10, 570)},
        {"c7": np.linspace(-10, -40, 570)},
        {"c7": -11.5 + np.random.default_rng(1).uniform(-0.5, 0.5, 570)},
        {"c7": -11.5 + 3 * np.sin(np.arange(570) / 40)},
        {"c7": -30_000, "c11": -30_000},
        {"c10": 40},
        {"c12": 120},
    ],
)
def test_what_fits_no_cause_is_given_none(ours, theirs, by_ns):
    found = pair(ours, theirs(**by_ns))
    assert not found["causes"] and found["unexplained"]


def test_ambiguities_in_a_table_whose_count_never_steps(product, tmp_path):
    rows = product.rows()[:1]
    a = write(tmp_path / "a", rows)
    for ns, expected in ((17 * AMBIGUITY_NS, {"ambiguity"}), (1e8, set())):
        assert set(causes(pair(a, write(tmp_path / "b", shifted(rows, c6=ns, c7=ns))))) == expected


def test_constants_are_those_of_the_named_station_and_spacecraft(product, tmp_path):
    a = write(tmp_path / "R62ICL1L02_RGX_043002230_00.TAB", product.rows())
    for ns in (120, -5):
        assert not pair(a, write(tmp_path / "b", shifted(product.rows(), c7=ns)))["causes"]


def test_the_shapiro_delay(product, ours, theirs):
    ns = np.array(product.corrections()["shapiro_sun"]) * 1e9
    assert set(causes(pair(ours, theirs(c11=-ns)))) == {"shapiro_left_out"}
    assert set(causes(pair(theirs(c11=-ns, c7=120 - ns), ours))) == {"shapiro_moved", "z_sign"}
    assert not pair(ours, theirs(c11=ns))["causes"]


def test_the_troposphere(product, ours, theirs):
    terms = product.corrections()
    down, up = np.array(terms["elevation_down"]), np.array(terms["elevation_up"])
    air = troposphere.air(np.array(990.0), np.array(24.0), np.array(35.0))

    def right_ns(elevation):
        return troposphere.hopfield_m(air, elevation) / SPEED_OF_LIGHT_M_S * 1e9

    def printed_ns(elevation):
        kelvin = air.temperature_k
        dry = troposphere.hopfield_m(troposphere.Air(air.pressure_hpa, kelvin, 0), elevation)
        wet = 2.2e-3 * (-12.96 * kelvin + 3.718e5 * air.vapour_hpa / kelvin**2)
        wet /= np.sin(np.radians(np.hypot(elevation, 1.5)))
        return (dry + wet) / SPEED_OF_LIGHT_M_S * 1e9

    for ns, expected in (
        (2 * right_ns(down), {"troposphere_doubled"}),
        (printed_ns(down) + printed_ns(up), {"wet_term"}),
        (2 * printed_ns(down), {"troposphere_doubled", "wet_term"}),
        (0, set()),
    ):
        assert set(causes(pair(ours, theirs(c11=ns - right_ns(down) - right_ns(up))))) == expected


def test_unscaled_klobuchar(product, ours, theirs):
    terms = product.corrections()
    down_ns, up_ns = np.array(terms["plasma_down"]) * 1e9, np.array(terms["plasma_up"]) * 1e9
    ns = down_ns + up_ns - down_ns * (8420.432 / 1575.42) ** 2
    assert set(causes(pair(ours, theirs(c7=ns)))) == {"klobuchar_unscaled"}
    assert set(causes(pair(ours, theirs(c7=ns + 120)))) == {"klobuchar_unscaled", "z_sign"}


def test_metres(product, ours, tmp_path):
    for factor, expected in ((1000, {"distance_in_metres"}), (900, set())):
        rows = [[*row[:4], f"{float(row[4]) * factor:f}", *row[5:]] for row in product.rows()]
        assert set(causes(pair(ours, write(tmp_path / "t", rows), expect=0))) == expected


def test_rows_without_lock(short, tmp_path):
    whole = short.process().rows()
    path = short.files("OP_RG")[1]
    heading = next(line for line in path.read_text().splitlines() if line.startswith("//"))
    place = heading[2:].split().index("RecF")
    edit_rows(path, lambda rows: set_field(rows, place, "No", slice(0, 7)))
    product = short.process()
    quiet = write(tmp_path / "quiet", whole)
    assert set(causes(pair(product.path(".TAB"), quiet, expect=0))) == {"unlocked_rows"}
    bare = write(tmp_path / "bare", product.rows())
    assert not pair(bare, quiet, expect=0)["causes"]
    whole[270:277] = shifted(whole[270:277], c6=3e6, c7=3e6)
    assert set(causes(pair(bare, write(tmp_path / "wild", whole), expect=0))) == {"unlocked_rows"}


def test_folders_pair_by_name_and_else_by_band_and_time(dual, tmp_path):
    product, other = dual.process(), tmp_path / "archive"
    x_rows, s_rows = product.rows(), product.rows("RGS")
    write(other / "deep" / f"{NAME.lower()}.tab", x_rows)
    write(other / "M32IFMSL02_RGS_043002356_00.TAB", s_rows[:200])
    write(other / "rest.csv", s_rows[200:], ",")
    later = write(other / "later", set_field(x_rows, 1, lambda time: "2005" + time[4:]))
    shutil.copy(product.path(".TAB", "RCX"), other / "calibration.tab")
    content = report(dual.out, other, expect=0)
    assert [each["common_rows"] for each in content["pairs"]] == [570, 200, 370]
    assert content["unpaired_b"] == [str(later)] and not content["unpaired_a"]
    assert f"only in B: {later}" in run(dual.out, other, expect=0).stdout

    (other / "M32ICL1L02_RGX_050010000_00.TAB").write_text("damaged")
    content = report(dual.out, other)
    assert len(content["pairs"]) == 3 and "050010000" in content["errors"][0]


def test_a_changed_copy_of_a_folder_is_not_believed_for_its_labels(product, ours, tmp_path):
    shutil.copytree(product.folder, tmp_path / "copy")
    write(tmp_path / "copy" / ours.name, shifted(product.rows(), c7=115))
    assert set(causes(pair(product.folder, tmp_path / "copy"))) == {"z_sign", "transponder"}


def test_folders_without_a_pair_fail(product, tmp_path):
    write(tmp_path / "M32ICL3L02_RGS_043002230_00.TAB", product.rows())
    assert "no table shares" in run(product.folder, tmp_path, expect=1).stderr


def test_archived_doppler_tables_are_passed_over(product, reference, tmp_path):
    shutil.copy(reference / "ifms" / "M32ICL1L02_D2X_133621819_00.TAB", tmp_path / "unnamed")
    for folder in (reference / "ifms", tmp_path):
        assert "holds no Level 2 ranging table" in run(product.folder, folder, expect=1).stderr


@pytest.mark.parametrize(("kept", "is_few"), [(5, True), (400, False)])
def test_few_rows_in_common_are_no_plain_agreement(short, kept, is_few):
    ours = short.process().path(".TAB")
    theirs = short.root / "theirs.tab"
    theirs.write_text("".join(ours.read_text().splitlines(True)[:kept]))
    said = run(ours, theirs, expect=0).stdout
    assert ("agree" in said) != is_few and ("Only 5 of 570 rows" in said) == is_few
    assert pair(ours, theirs, expect=0)["few_in_common"] == is_few
