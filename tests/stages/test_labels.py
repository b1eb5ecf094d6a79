"""Labels against NASA's dictionary, schema and Schematron."""

import re

import pdsparser
from lxml import etree

from ifms_range.formats import pds3
from tests import pds_rules
from tests.support import ROOT, cli, edit

KINDS = ["RGX", "RGS", "RCX", "RCS"]


def test_every_value_has_the_dictionarys_type(demo_products, reference):
    for kind in KINDS:
        assert not pds_rules.pds3_faults(reference, demo_products.path(".LBL", kind))
    control = ROOT / "tests/stored/0.1.0/out/M32ICL1L02_RGX_043010300_00.LBL"
    assert pds_rules.pds3_faults(reference, control) == {"PROCESSING_LEVEL_ID"}


def test_values_from_the_options_have_it_too(short, reference):
    with open(path := short.options(), "a") as file:
        file.write(
            "output:\n  label:"
            " {EARTH_RECEIVED_START_TIME: 2004-10-26 23:55:00.5, SOLAR_DISTANCE: 1.5e8,"
            " SC_SUN_POSITION_VECTOR: [1, -2.5e7, 1], ORBIT_NUMBER: 0990, RELEASE_ID: 1,"
            " RELEASE_DATE: 2005-01-31, SPACECRAFT_CLOCK_START_COUNT: 12.5, PROCESSING_LEVEL_ID: 3}"
        )
    label = cli("process", path, folder=short.out).path(".LBL")
    values = pdsparser.Pds3Label(label, method="strict").dict
    assert not pds_rules.pds3_faults(reference, label)
    assert (values["SC_SUN_POSITION_VECTOR"], values["ORBIT_NUMBER"]) == ([1, -2.5e7, 1], 990)


def test_which_keywords_hold_text(reference):
    for key, (kind, _) in pds_rules.dictionary(reference).items():
        assert ":" in key or pds3.holds_text(key) == (kind in pds_rules.TEXT), key


def test_pds4_labels_pass_the_schema_and_the_schematron(demo_products, reference):
    labels = [demo_products.path(".xml", kind).read_text() for kind in KINDS]
    wrong = labels[0].replace(">Planet<", ">Planets<")  # which the schema alone lets through
    *ours, control = pds_rules.pds4_faults(reference, [*labels, wrong])
    assert ours == [[]] * 4 and len(control) == 1
    assert re.findall(r":context:(\w+):", labels[0]) == [
        "investigation",
        "instrument_host",
        "instrument",
        "telescope",
        "target",
    ]


def test_no_value_has_more_decimals_than_its_pds4_field(short):
    short.remove("_G2_")
    run = short.process(output={"extras": "pds4"})
    forms = etree.parse(str(run.path(".xml"))).xpath("//*[local-name() = 'field_format']/text()")
    for form, value in zip(forms, run.rows()[0], strict=True):
        assert not form.endswith("f") or len(value.split(".")[1]) <= int(form[:-1].split(".")[1])


def test_venus_express_names_its_instrument(short):
    for path in short.raw.iterdir():
        edit(path, "MEX1", "VEX1")
    run = short.process(catalogue={"spacecraft": {"VEX1": {"naif_id": -41, "target": "MARS"}}})
    assert 'INSTRUMENT_NAME = "VENUS EXPRESS RADIO SCIENCE"' in run.label


def test_pds4_names_are_the_registrys(short, reference):
    for path in short.raw.iterdir():
        edit(path, "MEX1", "VEX1")
    run = short.process(
        catalogue={"spacecraft": {"VEX1": {"naif_id": -41}}, "targets": {"67P": {"naif_id": 499}}},
        predict={"target": "67P"},
        output={"extras": "pds4"},
    )
    label = run.path(".xml").read_text()
    pairs = re.findall(r"<name>([^<]*)</name>(?:(?!<name>).)*?context:([^<]*)<", label, re.S)
    assert pairs[1:] == [
        ("VENUS EXPRESS", "instrument_host:spacecraft.vex"),
        ("VRA", "instrument:vex.vra"),
        ("DSS-74", "telescope:new_norcia.dsa1_35m"),
        ("67P/Churyumov-Gerasimenko", "target:comet.67p_churyumov-gerasimenko"),
    ]
    assert pds_rules.pds4_faults(reference, [label]) == [[]]


def test_the_label_names_each_ranging_file(short):
    label, paths = short.process().label, short.files("OP_RG")
    sources = label.partition("SOURCE_PRODUCT_ID")[2].partition("SOFTWARE_NAME")[0]
    assert len(paths) == 2 and all(path.name in sources for path in paths)
