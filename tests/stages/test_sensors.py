"""The station's gain and weather files, through the whole chain."""

import shutil

import numpy as np

from ifms_range import timescale
from tests import gnss_files
from tests.gnss_files import NEW_NORCIA_M
from tests.support import (
    INVALID,
    edit,
    edit_rows,
    seconds,
    set_field,
)


def test_agc_comes_from_the_ranging_demodulator(short):
    for path in short.files("_G2_"):
        other = path.with_name(path.name.replace("_G2_", "_G1_"))
        shutil.copy(path, other)
        edit(other, r"G2( +</dap_type>)", r"G1\1")
        edit_rows(other, lambda rows: set_field(rows, 2, "-99.0"))
    assert short.process().column(13).max() < -120
    for path in short.files("_G?_"):
        edit(path, r'(G1Source += )"RCD"', r'\1"RGD"')
        edit(path, r'(G2Source += )"RGD"', r'\1"RCD"')
    assert (short.process().column(13) == -99).all()


def test_agc_is_not_carried_across_a_gap(short):
    short.remove("_G2_*_0001")  # of three
    run = short.process()
    assert (run.column(13)[:260] > -130).all() and (run.column(13)[280:550] == INVALID).all()
    assert "column 13 is invalid" in run.err


def write_level_1b(path, values):
    time_s = seconds("2004-10-26T22:50:00") + 60.0 * np.arange(80)
    rows = [
        f"{i}  {stamp}  0.0  0.0  {values}\r\n"
        for i, stamp in enumerate(timescale.iso_strings(time_s), 1)
    ]
    path.write_text("".join(rows))


def test_level_1b_tables_and_a_label_that_reorders_the_columns(short):
    short.remove("_ME_")
    short.remove("_G2_")
    write_level_1b(short.raw / "M32ICL1L1B_AG2_043002250_00.TAB", "-111.1  0.0")
    write_level_1b(short.raw / "M62ICL1L1B_MET_043002250_00.TAB", "10.0  900.0  5.0")  # Cebreros
    table = short.raw / "M32ICL2L1B_MET_043002250_00.TAB"
    write_level_1b(table, "55.0  985.0  17.0")
    run = short.process()
    expected = run.path(".TAB").read_bytes()
    assert (
        run.err == "" and (run.column(13) == -111.1).all() and abs(run.residual_ns().mean()) < 0.3
    )

    write_level_1b(table, "17.0  55.0  985.0")
    names = ["SAMPLE NUMBER", "UTC TIME", "DAY", "SECONDS", "TEMPERATURE", "HUMIDITY", "PRESSURE"]
    columns = "".join(
        f'OBJECT = COLUMN\nNAME = "{n}"\nSTART_BYTE = {9 * i + 1}\nEND_OBJECT\n'
        for i, n in enumerate(names)
    )
    table.with_suffix(".LBL").write_text(
        f"PDS_VERSION_ID = PDS3\nOBJECT = T\n{columns}END_OBJECT\nEND\n"
    )
    assert short.process().path(".TAB").read_bytes() == expected


def test_a_malformed_row_of_a_level_1b_table_costs_only_that_row(short):
    short.remove("_G2_")
    write_level_1b(table := short.raw / "M32ICL1L1B_AG2_043002250_00.TAB", "-111.1  0.0")
    edit(table, r"(?s)(\n40  .*?)-111.1", r"\1-11x.1")
    run = short.process()
    assert (run.column(13) == -111.1).all() and "line 40 is malformed" in run.err


def test_weather_from_further_off_in_time_does_not_replace_nearer_readings(short):
    """The station's own readings end at 22:59, and the receiver's at 22:40."""
    short.remove("_ME_")
    write_level_1b(table := short.raw / "M32ICL2L1B_MET_043002250_00.TAB", "55.0  985.0  17.0")
    table.write_text("".join(table.read_text().splitlines(True)[:10]))
    expected = short.process().path(".TAB").read_bytes()
    content = gnss_files.weather((2004, 10, 26), range(1340, 1365, 5), 900, NEW_NORCIA_M)
    (short.root / "nnor3000.04m").write_text(content)
    run = short.process(inputs={"weather": "nnor3000.04m"})
    assert "nnor3000.04m" in run.log and run.path(".TAB").read_bytes() == expected


def test_a_malformed_row_of_a_level_1a_file_costs_only_that_row(short, clean_table):
    edit_rows(short.files("_ME_")[0], lambda rows: [rows[0][:3], *rows[1:]])
    run = short.process()
    assert run.path(".TAB").read_bytes() == clean_table and "is malformed" in run.err
