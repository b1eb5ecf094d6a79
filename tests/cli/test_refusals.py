"""Bad input gives its cause and the right exit code, and nothing is written or lost."""

import errno
import os

import pytest

from ifms_range.simulate.demo import write_orbit
from tests.support import SHORT, cli, contents, edit, edit_rows, like_short, set_field, spawn


def test_a_missing_file_is_a_wrong_option(short):
    assert "inputs.kernels: no such file" in short.refusal(2, inputs={"kernels": "absent.bsp"})
    assert "nothing matches" in short.refusal(2, inputs={"ifms": "raw/*.none"})
    assert "absent.yaml" in cli("process", short.root / "absent.yaml", expect=2).err
    assert "predict.target" in short.refusal(2, predict={"target": "Marz"})


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        (2, "0.01x", "Delay is '0.01x'"),
        (2, "NaN", "Delay is 'NaN'"),
        (2, "0,0123", "not a number"),
        (1, "20041326.235540.000", "not a UTC time"),
        (1, "20041026.235960.000", "not a UTC time"),
        (4, "Maybe", "not Yes or No"),
        (5, "", "14 fields, not 15"),
        (2, "0.012 3", "16 fields, not 15"),
    ],
)
def test_a_malformed_row_is_named_by_file_and_line(short, place, value, cause):
    path = short.files("OP_RG")[0]
    edit_rows(path, lambda rows: set_field(rows, place, value, slice(40, 41)))
    line = next(
        i for i, row in enumerate(path.read_text().splitlines(), 1) if row.startswith("41 ")
    )
    run = short.process()
    assert f"{path}: line {line} is malformed" in run.err and cause in run.err
    assert (
        len(run.rows()) == 569
        and "REJECTED, malformed row: 1" in run.log
        and "READ: 600" in run.log
    )
    assert f"{path}, line {line}: " in cli("inspect", path, expect=1).err


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (r"^<actual_tone_indic>.*\n", "", "no actual_tone_indic"),
        (r"260565407\.", "0.", "a tone of 0 Hz"),
        (r"^<station_id>.*\n", "", "no station_id"),
        (r"^<dap_type>", "<rg_pn> Yes </rg_pn>\n<dap_type>", "pseudo-noise"),
        (r"= 6936758152", "= 1884675412", "calibration.uplink_frequency_hz"),
        (r" Delay", " Other", "Delay column"),
        (r"\A", "\x00\x01 garbage" * 9, "is not the IFMS file"),
        (r"(?s)\A.*", "", "empty"),
    ],
)
def test_a_malformed_header_stops_its_pass(short, pattern, replacement, cause):
    edit(short.files("OP_RG")[0], pattern, replacement)
    assert cause in short.refusal()


def test_an_option_overrides_a_wrong_uplink_frequency(short, clean_table):
    for path in short.files("OP_RG"):
        edit(path, "= 6936758152", "= 1884675412")
    run = short.process(calibration={"uplink_frequency_hz": 7166758740})
    assert run.path(".TAB").read_bytes() == clean_table and "F Active table" in run.log


@pytest.mark.parametrize(
    ("offset_s", "covered"), [(-86400, "2004-10-25T21:55:00"), (-1100, "2004-10-26T23:36:40")]
)
def test_kernels_that_miss_the_pass_say_what_they_cover(short, offset_s, covered):
    start_s = SHORT.time_s[0] + offset_s
    write_orbit(short.spice / "orbit.bsp", start_s - 7200, start_s)
    message = short.refusal()
    assert (
        "do not cover MARS EXPRESS (-41)" in message
        and covered in message
        and "orbit.bsp" in message
    )


def test_kernels_of_another_spacecraft_say_whom_they_cover(short):
    write_orbit(short.spice / "orbit.bsp", SHORT.time_s[0] - 9000, SHORT.time_s[-1], naif_id=-226)
    assert "They cover ROSETTA (-226) from 2004-10-26" in short.refusal()


def test_a_pass_beyond_the_earths_known_orientation(short):
    for path in short.raw.iterdir():
        path.write_text(path.read_text().replace("200410", "209010"))
    assert "earth_latest_high_prec.bpc" in short.refusal()


def test_a_pass_with_no_valid_sample(short):
    for path in short.files("OP_RG"):
        edit_rows(path, lambda rows: set_field(rows, 9, "No"))
    assert "no valid sample among the 600 rows" in (message := short.refusal())
    assert "570 receiver not locked" in message


def test_no_pass_at_all(short):
    short.remove("OP_RG")
    assert "no ranging pass, only calibration, gain, weather" in short.refusal()


def test_a_spacecraft_below_the_horizon(short):
    for path in short.raw.iterdir():
        edit(path, "NN1", "CB1")
    assert "below the horizon of CEBREROS" in short.refusal()


def test_a_station_that_must_come_from_the_kernels(short):
    assert "do not hold the station" in short.refusal(predict={"station_position": "kernels"})


def test_one_failed_pass_leaves_the_others(short):
    short.simulate(like_short(start="2004-10-27T02:00:00", samples=40))
    edit_rows(short.files("OP_RG_235500_0001")[0], lambda rows: set_field(rows, 2, "x"))
    run = short.process(expect=1)
    assert "M32ICL1L02_RGX_043002355_00" in run.err and run.path(".TAB").name.endswith(
        "043010200_00.TAB"
    )


@pytest.mark.parametrize("ending", [".TAB", ".LBL", ".LOG"])
def test_a_file_of_others_is_kept_unless_forced(short, ending):
    short.out.mkdir()
    theirs = short.out / f"M32ICL1L02_RGX_043002355_00{ending}"
    theirs.write_text("made in /home/ifms-range by another program")
    assert "--force" in short.process(expect=1).err
    assert list(contents(short.out).values()) == [b"made in /home/ifms-range by another program"]
    short.process("--force")
    cli("verify", short.out)


@pytest.mark.parametrize("lost", [".LBL", ".LOG", ".TAB"])
def test_our_own_products_are_replaced_even_if_one_is_gone(short, lost):
    short.process().path(lost).unlink()
    assert short.process(calibration={"transponder": 2}).residual_ns().mean() < -4


def test_a_table_edited_since_is_no_longer_ours(short):
    edit(short.process().path(".TAB"), "^00001", "00009")
    assert "--force" in short.process(expect=1).err


def test_extras_that_are_no_longer_asked_for_do_not_outlive_their_table(short):
    short.process(output={"extras": ["tdm", "pds4"]})
    short.process()
    assert {name.split(".")[1] for name in contents(short.out)} == {"TAB", "LBL", "LOG", "json"}


@pytest.mark.parametrize(("call", "calls"), [("fsync", 5), ("replace", 10)])
def test_a_write_that_fails_at_any_step_leaves_the_old_products(short, monkeypatch, call, calls):
    inputs = contents(short.raw)
    short.process()
    before, real = contents(short.out), getattr(os, call)
    for failing in range(calls):
        counter = iter(range(100))

        def sometimes_full(*arguments, counter=counter, failing=failing):
            if next(counter) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments)

        monkeypatch.setattr(os, call, sometimes_full)
        assert "No space left" in short.process(expect=1, calibration={"transponder": 2}).err
        assert contents(short.out) == before and not (short.out / ".ifms-range").exists()
    assert contents(short.raw) == inputs


def test_an_output_folder_that_cannot_be_made(short):
    (short.root / "file").touch()
    assert "cannot be written" in short.process("--output", short.root / "file/out", expect=1).err


def test_a_traceback_only_with_debug(short):
    short.remove("OP_RG")
    assert "Traceback" in short.process("--debug", expect=1).err
    assert "Traceback" in cli("--debug", "process", short.options(), expect=1).err
    command = spawn("process", short.options())
    assert "Traceback" not in command.communicate()[1] and command.returncode == 1


def test_excluding_every_sample_is_refused_with_the_way_to_skip(short):
    everything = [["2004-10-26T00:00:00", "2004-10-28T00:00:00"]]
    said = short.refusal(passes={"*": {"exclude": everything}})
    assert "exclude every valid sample" in said and ".skip:" in said


def test_an_uplink_that_neither_the_header_nor_the_catalogue_gives(short):
    for path in short.files("_RG_"):
        edit(path, ".*actual_carrier_indic.*\n", "")
    said = short.refusal(catalogue={"spacecraft": {"MEX1": {"nominal_uplink_hz": {}}}})
    assert "does not give the uplink frequency" in said and "uplink_frequency_hz" in said


def test_a_creation_time_that_is_no_number(short, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "yesterday")
    assert "SOURCE_DATE_EPOCH is 'yesterday'" in short.refusal(code=2)


def test_a_pds4_label_is_not_written_without_its_investigation(short):
    spacecraft = {"MEX1": {"investigation_lid": None}}
    said = short.refusal(code=2, catalogue={"spacecraft": spacecraft}, output={"extras": "pds4"})
    assert "MEX1.investigation_lid" in said and not list(short.out.rglob("*.new"))


def test_a_folder_in_a_products_place_stays_even_with_force(short):
    (short.out / "M32ICL1L02_RGX_043002355_00.TAB").mkdir(parents=True)
    assert "is a folder" in short.process("--force", expect=1).err and not contents(short.out)
