"""What the interface document allows in Level 1a files, and what real Level 1b labels hold."""

import pytest

from ifms_range.formats import level1a, text
from tests.stages.test_sensors import write_level_1b
from tests.support import edit, edit_rows


@pytest.mark.parametrize("kind", ["TS", "x1"])
def test_any_dset_kind_is_processed(short, clean_table, kind):
    for path in short.files("_OP_"):
        edit(path, r"(<dset_kind> *)OP", rf"\g<1>{kind}")
        path.rename(path.with_name(path.name.replace("_OP_", f"_{kind}_")))
    run = short.process()
    assert run.path(".TAB").read_bytes() == clean_table and run.verdict() == "good"
    assert "dset_kind" in run.err


def test_a_lock_status_in_an_agc_file(short, clean_table):
    for path in short.files("_G2_"):
        edit(path, "CarrierLevel", "CarrLock CarrierLevel")
        edit_rows(path, lambda rows: [[*row[:2], "Locked", *row[2:]] for row in rows])
    run = short.process()
    assert run.path(".TAB").read_bytes() == clean_table and run.err == ""
    assert "PolarAngle" in level1a.read(text.read(str(path)), every_column=True).columns


def described(name, file, columns):
    inner = "".join(
        f'OBJECT = COLUMN\nNAME = "{column}"\nCOLUMN_NUMBER = {number}\nEND_OBJECT\n'
        for number, column in enumerate(columns, 1)
    )
    return f'OBJECT = FILE\n^{name} = "{file}"\nOBJECT = {name}\n{inner}END_OBJECT\nEND_OBJECT\n'


@pytest.mark.parametrize("order", [1, -1])
def test_a_label_that_also_describes_the_configuration(short, order):
    short.remove("_G2_")
    table = short.raw / "M32ICL1L1B_AG2_043002250_00.TAB"
    write_level_1b(table, "Locked  31.0  -111.1")
    settings = table.with_suffix(".CFG")
    settings.write_text("<header>\n<station_id> NN11 </station_id>\n</header>\n")
    columns = ["NUMBER", "UTC", "DAY", "SECONDS", "AGC LOCK", "INCOH AGC GAIN", "CARRIER LEVEL"]
    objects = [described("A", table.name, columns), described("B", settings.name, ["KEY", "VALUE"])]
    source = 'SOURCE_PRODUCT_ID = "M32ICL1L1A_AG2_043002250_00.LBL"\n'
    label = f"PDS_VERSION_ID = PDS3\n{source}{''.join(objects[::order])}END\n"
    table.with_suffix(".LBL").write_text(label)
    run = short.process()
    assert (run.column(13) == -111.1).all() and run.err == ""
