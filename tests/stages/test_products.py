"""Tables, labels and logs, read by other people's programs."""

import hashlib
import re

import numpy as np
import pdr
import pds4_tools
import pdsparser
import pytest
from lxml import etree

from ifms_range.version import VERSION
from tests.support import cli, contents, edit

KINDS = ["RGX", "RGS", "RCX", "RCS"]


@pytest.mark.parametrize("kind", KINDS)
def test_pdr_and_pds4_tools_return_the_values_written(demo_products, kind):
    rows = demo_products.rows(kind)
    from_pds3 = pdr.read(str(demo_products.path(".LBL", kind)))["RANGING_TABLE"]
    from_pds4 = pds4_tools.read(str(demo_products.path(".xml", kind)), quiet=True)[0]
    assert from_pds3.shape == (len(rows), 13 if kind.startswith("RG") else 7)
    for place, name in enumerate(from_pds3.columns):
        written = [row[place] if name == "UTC_TIME" else float(row[place]) for row in rows]
        assert list(from_pds4[name]) == written
        # pandas's fast conversion can be off in a float's last bit.
        assert list(from_pds3[name]) == (
            written if name == "UTC_TIME" else pytest.approx(written, rel=3e-16, abs=0)
        )


@pytest.mark.parametrize("kind", KINDS)
def test_pdsparser_reads_the_label(demo_products, kind):
    path, table = demo_products.path(".LBL", kind), demo_products.path(".TAB", kind).read_bytes()
    label = pdsparser.Pds3Label(path, method="strict").dict
    assert {len(line) for line in path.read_bytes().split(b"\r\n")[:-1]} == {78}
    assert label["FILE_RECORDS"] * label["RECORD_BYTES"] == len(table)
    assert label["MD5_CHECKSUM"] == hashlib.md5(table).hexdigest()
    assert (label["PROCESSING_LEVEL_ID"], label["PRODUCT_TYPE"], label["INSTRUMENT_ID"]) == (
        3,
        "RDR",
        "MRS",
    )
    assert label["START_TIME"].isoformat(timespec="milliseconds") == demo_products.rows(kind)[0][1]


def test_invalid_values_are_the_specifications_constant(short):
    short.remove("_CL_")
    short.remove("_G2_")
    run = short.process()
    assert {run.rows()[0][place] for place in (6, 8, 9, 11, 12)} == {"-999999.999999999"}
    assert set(pdr.read(str(run.path(".LBL")))["RANGING_TABLE"]["CARRIER_LEVEL"]) == {
        -999999.999999999
    }


def test_label_keywords_are_in_the_pds3_data_dictionary(demo_products, reference):
    dictionary = (reference / "schemas/pdsdd.full").read_text(errors="replace")
    entries = dict(
        re.findall(r"= ELEMENT_DEFINITION\s+NAME = (\S+)(.*?)END_OBJECT", dictionary, re.S)
    )
    for kind in KINDS:
        content = demo_products.path(".LBL", kind).read_text()
        for key, value in re.findall(r'^ *(\w+) +=\s+\{?\s*("[^"]*"|\S+)', content, re.M):
            if key not in ("OBJECT", "END_OBJECT"):
                entry, value = entries[key], " ".join(value.strip('"').split())
                longest = re.search(r"MAXIMUM_LENGTH = (\d+)", entry)
                assert not longest or len(value) <= int(longest[1]), key
                if "STANDARD_VALUE_TYPE = STATIC" in entry:
                    assert f'"{value}"' in entry, (key, value)


def test_pds4_labels_pass_the_schema_and_the_schematron(demo_products, reference):
    from tests.schematron import failures

    schema = etree.XMLSchema(file=str(reference / "schemas/PDS4_PDS_1Q00.xsd"))
    labels = [demo_products.path(".xml", kind).read_text() for kind in KINDS]
    for label in labels:
        schema.assertValid(etree.fromstring(label.encode()))
    wrong = labels[0].replace(">Planet<", ">Planets<")  # which the schema alone lets through
    *ours, control = failures(reference / "schemas/PDS4_PDS_1Q00.sch", [*labels, wrong])
    assert ours == [[]] * 4 and len(control) == 1


def test_the_log_has_the_specifications_layout_and_our_additions(short):
    log = short.process(producer_id="fels", observation_type="GLOBAL GRAVITY").log
    lines = [line for line in log.splitlines() if line.strip("-")]
    assert lines[:19] == [
        "MEX", "GLOBAL GRAVITY", "FLAGS FROM PROCESS_OPTIONS FILE:", "F Differential Range ON",
        "F Processing with UniBW Predict", "T Processing with AGC", "T Processing with CGIM",
        "T Processing with RCL", "T Processing with MET",
        "F Additional file for frequency correction", "F One-Way Mode",
        "T Active table is containing the correct frequency data", "NUMBER OF INPUT FILES:",
        "02 Number of RGX files", "00 Number of RGS files", "03 Number of AGX files",
        "00 Number of AGS files", "02 Number of MET files", "FILES USED FOR PROCESSING:",
    ]  # fmt: skip
    assert lines[-2:] == ["ERRORS:", "No Errors during processing"]
    for expected in (
        "TRANSPONDER-RATIO X-BAND: 880/749", "SAMPLE-INTERVAL X-BAND: 1.000", "PRODUCER ID: fels",
        "NO DIFFERENTIAL RANGE", "PLASMA-CORRECTION DONE WITH KLOBUCHAR-MODEL",
        f"SOFTWARE: ifms-range {VERSION}", "REJECTED, code below 14: 28",
        "MARS EXPRESS (-41): orbit.bsp", "calibration.transponder: 1",
        "TRANSPONDER DELAY X/X: 2010.000 ns (MEX-MRS-IGM-DS-3036 DEF-1040, transponder 1)",
    ):  # fmt: skip
        assert expected in lines
    assert "the Mars barycentre stands in" in log
    for path in (*short.raw.iterdir(), *short.iono.iterdir(), *short.spice.iterdir()):
        assert hashlib.sha256(path.read_bytes()).hexdigest() in log


def test_the_same_inputs_give_the_same_bytes(short):
    extras = {"extras": ["corrections", "normal_points", "tdm", "pds4", "report"]}
    for name in ("a", "b/c"):
        short.process("--output", short.root / name, output=extras)
    assert contents(short.root / "a") == contents(short.root / "b/c")


@pytest.mark.parametrize(
    ("layout", "folders"),
    [
        ("daily", {"2004/300"}),
        (
            "archive",
            {
                "DATA/LEVEL02/CLOSED_LOOP/IFMS/RNG",
                "CALIB/CLOSED_LOOP/IFMS/RCL",
                "EXTRAS/ANCILLARY/MRS/LOGFILES",
            },
        ),
    ],
)
def test_layouts(short, layout, folders):
    short.process(output={"layout": layout})
    assert {name.rpartition("/")[0] for name in contents(short.out)} == folders


def test_further_label_keywords(short):
    added = {
        "DATA_SET_ID": "MEX-M-MRS-1/2/3-EXT1-0001-V1.0",
        "orbit_number": 990,
        "LIST": ["a", "b"],
        "NOTE": "Mine.",
    }
    label = pdsparser.Pds3Label(short.process(output={"label": added}).path(".LBL")).dict
    assert (label["DATA_SET_ID"], label["ORBIT_NUMBER"], label["LIST"]) == (
        added["DATA_SET_ID"],
        990,
        {"a", "b"},
    )
    assert "Z-correction" in label["NOTE"] and label["NOTE"].endswith("Mine.")


def test_verify_passes_our_products_by_any_of_their_files(demo_products):
    assert cli("verify", demo_products.folder).out.count("ok") >= 4
    for ending in (".TAB", ".LBL", ".LOG", ".xml"):
        assert cli("verify", demo_products.path(ending)).out.startswith("ok")


def rewrite(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("ending", "old", "new", "fault"),
    [
        (".TAB", b"0.000004487", b"0.000004488", "MD5_CHECKSUM"),
        (".TAB", b"\r\n", b"\n", "width"),
        (".TAB", b"23:55:31", b"23:55:29", "not in order"),
        (".TAB", b"00002", b"00003", "out of sequence"),
        (".TAB", b"  2576.", b"  2577.", "MD5_CHECKSUM"),
        (".TAB", b"00002  ", b"00002 x", "line 2"),
        (".LBL", b"= 570", b"= 569", "FILE_RECORDS is 569"),
        (".LBL", b"= 241", b"= 240", "RECORD_BYTES is 240"),
        (".LBL", b"= 23 ", b"= 22 ", "BYTES of UTC_TIME"),
        (".LBL", b"T00:04:59", b"T00:04:58", "STOP_TIME"),
    ],
)
def test_verify_names_a_fault(short, ending, old, new, fault):
    rewrite(short.process().path(ending), old, new)
    assert fault in cli("verify", short.out, expect=1).err


def test_verify_finds_a_wrong_residual_under_a_right_checksum(short):
    run = short.process()
    old = run.path(".TAB").read_bytes()
    rewrite(
        run.path(".TAB"),
        run.rows()[0][10].encode(),
        f"{np.float64(run.rows()[0][10]) + 1e-9:.9f}".encode(),
    )
    rewrite(
        run.path(".LBL"),
        *(hashlib.md5(c).hexdigest().encode() for c in (old, run.path(".TAB").read_bytes())),
    )
    (fault,) = cli("verify", run.path(".TAB"), expect=1).err.splitlines()
    assert "line 1: column 12 is not column 7 minus column 11" in fault


@pytest.mark.parametrize(("ending", "fault"), [(".TAB", "cannot be read"), (".LBL", "no label")])
def test_verify_finds_half_a_product(short, ending, fault):
    short.process().path(ending).unlink()
    assert fault in cli("verify", short.out, expect=1).err


def test_verify_finds_a_table_cut_short(short):
    edit(short.process().path(".TAB"), r"^00570.*\n", "")
    assert "ROWS is 570 in the label, but 569" in cli("verify", short.out, expect=1).err


def test_verify_follows_a_log_to_its_tables_and_checks_pds4_labels(short):
    run = short.process(output={"layout": "archive", "extras": "pds4"})
    assert cli("verify", run.path(".LOG")).out.count("ok  ") == 2
    rewrite(run.path(".xml"), b"<records>570", b"<records>9")
    assert "records in" in cli("verify", run.path(".xml"), expect=1).err
