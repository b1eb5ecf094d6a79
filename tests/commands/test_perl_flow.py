"""init, inspect and reprocess."""

import shutil

import numpy as np
import pytest

from ifms_range.formats import log
from ifms_range.options import loading
from ifms_range.store import logs
from tests.stages.test_predict_table import write_table
from tests.support import INVALID, ROOT, as_text, cli, contents, edit, rosetta_inputs

FLAGS = {
    log.DIFFERENTIAL: "F",
    log.PREDICT: "F",
    log.AGC: "F",
    log.CGIM: "T",
    log.RCL: "T",
    log.MET: "T",
    log.FREQUENCY_FILE: "F",
    log.ONE_WAY: "F",
    log.ACTIVE_TABLE: "T",
}


def test_the_specifications_example_log_is_parsed(reference):
    specification = (reference.parent / "spec/ranging-DS-3036.txt").read_text()
    start = specification.index("MEX", specification.index("An example logfile is shown below"))
    end = specification.index("5 ANNEX A", start)
    example = log.read(as_text(specification[start:end].replace("```", "")))
    assert (example.spacecraft, example.observation_type, example.is_ours) == (
        "MEX",
        "GLOBAL GRAVITY",
        False,
    )
    assert example.flags() == {name: name in (log.PREDICT, log.CGIM, log.RCL) for name in FLAGS}
    assert example.lines(log.USED)[-1] == r"D:\data\mars_express\300\CGIM3000.04N\CGIM3000.04N"
    assert (
        len(example.lines(log.USED)) == 4 and example.value(log.PROCESSING, "PRODUCER ID") == "fels"
    )
    assert example.value(log.CONFIGURATION, "UPLINK-FREQUENCY X-BAND").startswith(
        "7166758739.99767"
    )


def old_log(work, extra_files=(), **changes):
    """A simulated log in the old program's layout, with Windows paths and line ends."""
    flags = FLAGS | {getattr(log, name, name): value for name, value in changes.items()}
    names = [path.name.upper() for path in (*work.raw.iterdir(), *work.iono.iterdir())]
    lines = [
        "MEX",
        "OCCULTATION",
        f"{log.FLAGS}:",
        "-----",
        *(f"{on} {name}" for name, on in flags.items()),
        f"{log.USED}:",
        "-----",
        *(f"D:\\data\\300\\{name}" for name in (*names, *extra_files)),
        f"{log.CONFIGURATION}:",
        "UPLINK-FREQUENCY X-BAND: 7166758000.5",
        f"{log.PROCESSING}:",
        "PRODUCER ID: archivist",
        "ERRORS:",
        "No Errors during processing",
    ]
    (work.root / "logs").mkdir(exist_ok=True)
    (work.root / "logs/old.LOG").write_bytes("\r\n".join(lines).encode())
    return work.root / "logs/old.LOG"


def reprocess_old(work, path, supplied="inputs: {kernels: spice}", expect=0):
    (work.root / "supplied.yaml").write_text(supplied)
    flags = ("--search", work.root, "--options", work.root / "supplied.yaml", "--output", work.out)
    return cli("reprocess", path, *flags, folder=work.out, expect=expect)


def test_an_old_log_is_run_again_with_its_flags(short):
    run = reprocess_old(short, old_log(short))
    assert np.abs(run.residual_ns()).max() < 1.001 and (run.column(13) == INVALID).all()
    assert "PRODUCER ID: archivist" in run.log and "OCCULTATION" in run.label
    assert f"'{log.AGC}' is F" in run.err and f"'{log.AGC}' is F" in run.log
    run = reprocess_old(
        short, old_log(short, AGC="T", CGIM="F", MET="F", RCL="F", ACTIVE_TABLE="F")
    )
    assert (run.column(13) != INVALID).all() and (run.column(7) == INVALID).all()
    assert "NO PLASMA-CORRECTION" in run.log and "standard atmosphere" in run.err
    assert "UPLINK-FREQUENCY X-BAND: 7166758000.5" in run.log


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ONE_WAY": "T"}, "line 12: the flag 'One-Way Mode' is T and cannot be applied"),
        ({"Another Flag": "T"}, "'Another Flag' is T and cannot be applied"),
        ({"DIFFERENTIAL": "T"}, "no calibrated samples of the other band"),
        ({"extra_files": ["absent.raw"]}, "absent.raw is not found"),
    ],
)
def test_what_cannot_be_honoured_stops_that_log(short, changes, words):
    assert words in reprocess_old(short, old_log(short, **changes), expect=1).err


def test_the_predict_flag_needs_the_tables_columns(short):
    write_table(short)
    path = old_log(short, ["predict.txt"], PREDICT="T")
    assert "cannot be applied without the file's columns" in reprocess_old(short, path).err
    table = "predict: {table: {time_column: 2, twlt_column: 4, includes_shapiro: true}}"
    assert f"T {log.PREDICT}" in reprocess_old(short, path, table).log
    assert (
        "does not say where the orbit is"
        in cli("reprocess", path, "--search", short.root, expect=1).err
    )


def test_two_different_files_of_one_name_are_not_guessed_between(short):
    path = old_log(short)
    shutil.copytree(short.iono, short.root / "other")
    edit(short.root / "other/CGIM3000.04N", "2.0000D", "3.0000D")
    assert "they differ" in reprocess_old(short, path, expect=1).err
    short.iono.rename(short.root / "300")  # as in the log's own path
    assert "2.0000E-08" in reprocess_old(short, path).log


def test_a_list_of_logs_goes_on_after_a_failure(short):
    old_log(short, ONE_WAY="T").rename(short.root / "logs/first.LOG")
    old_log(short)
    (short.root / "logs/list.txt").write_text("first.LOG\nD:\\logs\\OLD.LOG\n")
    assert len(reprocess_old(short, short.root / "logs/list.txt", expect=1).rows()) == 570


def tables(folder):
    return {name: content for name, content in contents(folder).items() if name.endswith(".TAB")}


def test_our_log_alone_reproduces_everything(demo_products, tmp_path):
    for kind in ("RGX", "RGS"):
        shutil.copy(demo_products.path(".LOG", kind), tmp_path / "copy.log")
        assert cli("reprocess", tmp_path / "copy.log", "--output", tmp_path / kind).err == ""
        assert len(tables(tmp_path / kind)) == 2
        assert tables(tmp_path / kind).items() <= tables(demo_products.folder).items()


def test_our_log_reproduces_the_real_pass_with_its_options(work, reference):
    chosen = {
        "equipment_delay_ns": {"X": 4487.5},
        "transponder_delay_ns": 3000,
        "troposphere": "saastamoinen",
    }
    run = work.process(
        inputs=rosetta_inputs(reference),
        calibration=chosen,
        output={"layout": "archive", "label": {"NOTE": "e: " * 1333}},
    )
    before = contents(work.out)
    run.path(".TAB").unlink()
    cli("reprocess", run.path(".LOG"))
    assert contents(work.out) == before


def test_moved_inputs_are_found_and_changed_ones_noticed(short):
    path, before = short.process().path(".LOG"), tables(short.out)
    short.raw.rename(short.root / "moved")
    assert "is not found" in cli("reprocess", path, expect=1).err
    cli("reprocess", path, "--search", short.root)
    assert tables(short.out) == before
    edit(short.iono / "CGIM3010.04N", "2.0000D", "9.0000D")
    assert (
        "CGIM3010.04N: has changed" in cli("reprocess", path, expect=1).err
        and tables(short.out) == before
    )
    assert "differs from the table" in cli("reprocess", path, "--accept-changed").err


def test_init_writes_options_that_work(short):
    assert "Nothing is missing" in cli("init", short.root).out
    options = loading.load(short.root / "options.yaml")
    assert options.producer_id == "UNK" and options.inputs.kernels == (str(short.root),)
    assert "verdict   check (solar plasma)\n" in cli("process", short.root / "options.yaml").out
    assert "--force" in cli("init", short.root, expect=1).err


def test_init_says_what_is_missing(work, reference):
    shutil.copy(reference / "ifms/R32ICL1L1A_RGX_143240137_00.RAW", work.root)
    said = cli("init", work.root).out
    for lack in (
        "An orbit of ROSETTA",
        "equipment delay",
        "transponder delay",
        "Weather",
        "ionosphere file",
        "Gain",
    ):
        assert lack in said and lack in (work.root / "options.yaml").read_text()
    assert "Z-correction" not in said


def test_inspect_real_files(reference):
    said = cli("inspect", reference / "ifms", reference / "kernels").out
    for fact in (
        "NEW NORCIA (NN11)",
        "ROSETTA-ORBITER (ROSE)",
        "X up, X down (880/749)",
        "3403 valid of 3600",
        "2014-11-20T02:36:35.000 to 2014-11-20T03:36:34.000",
        "Level 1b weather",
        "D2X table",
        "MARS EXPRESS (-41): covered from 2010-05-31T23:58:54 to 2010-06-09T23:58:54",
        "meta-kernel",
    ):
        assert fact in said


def test_inspect_knows_every_input_and_product(demo_products):
    root = demo_products.folder.parent
    said = cli("inspect", *(root / name for name in ("raw", "iono", "spice", "out"))).out
    assert "not an input" not in said and "origin: simulated" in said and "rows: 2340" in said
    assert "not an input" in cli("inspect", ROOT / "Makefile").out


def test_an_old_log_takes_the_uplinks_plasma_at_its_own_time_unless_told_otherwise(dual):
    path, option = old_log(dual, DIFFERENTIAL="T"), "calibration.differential_uplink"
    for line, way in (("", "lagged"), (f"{option}: same", "same")):
        run = reprocess_old(dual, path, f"inputs: {{kernels: spice}}\n{line}")
        assert logs.read(str(run.path(".LOG"))).settings[option] == way
