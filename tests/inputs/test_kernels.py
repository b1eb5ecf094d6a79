"""Which orbit and which Earth orientation serve. Every file but the right one is 100 m off."""

import re
import shutil

import numpy as np
import pytest
import spiceypy

from ifms_range.formats import spice_kernel
from tests import orbits
from tests.support import SHORT, cli, seconds

SPAN_S = (SHORT.time_s[0] - 9000, SHORT.time_s[-1] + 3000)


def fill(work, right, *wrong, shift_km=0.1):
    (work.spice / "orbit.bsp").unlink()
    orbits.write(work.spice / right, *SPAN_S)
    for number, name in enumerate(wrong, 1):
        orbits.write(work.spice / name, *SPAN_S, shift_km * number)


def is_right(run):
    return np.abs(run.residual_ns()).max() < 1.001  # the table's rounding


@pytest.mark.parametrize(
    ("right", "wrong", "reason"),
    [
        ("ORMM__041001000000_00096.BSP", "ORMF_______________00200.BSP", "it is a planning orbit"),
        ("CORB_DV_073_01_______00127.BSP", "ORHW_______________00122.BSP", "its kind is obsolete"),
        ("CORL_DL_005_02____P__00114.BSP", "ORHW_______________00122.BSP", "its kind is obsolete"),
        ("MEX_ROB_040101_041231_001.BSP", "ormf_t19_00900.bsp", "it is a planning orbit"),
        ("mine.bsp", "RORL_DL_005_02____P__00114.BSP", "it is a planning orbit"),
        ("ORMM_T19_041001000000_01318.BSP", "ORMM__041001000000_00096.BSP", "its version is lower"),
        ("RORB_DV_073_00345.BSP", "RORB_DV_257_00127.BSP", "its version is lower"),
        ("ORER_A_00031.BSP", "ORER_B_00030.BSP", "its version is lower"),
        ("team_v10.bsp", "team_v9.bsp", "its version is lower"),
        ("ORMF_00001.BSP", "FORMER_VERSIONS/ORMM_00096.BSP", "it is in former_versions"),
    ],
)
def test_a_folder_is_ranked_by_what_its_files_are(short, right, wrong, reason):
    fill(short, right, wrong)
    for kernels in ("spice", "spice/**/*.[bB][sS][pP]"):
        run = short.process(inputs={"kernels": kernels})
        assert is_right(run) and run.err == ""
        assert (
            f"{right} is used for MARS EXPRESS (-41); not used: {wrong.split('/')[-1]} ({reason})"
            in run.log
        )


def test_a_former_version_serves_where_nothing_else_does(short):
    fill(short, "former_versions/ORMM_00001.BSP")
    orbits.write(short.spice / "ORMM_00002.BSP", SPAN_S[0] - 9e4, SPAN_S[0], 0.1)
    assert is_right(short.process())


def meta(path, *names):
    listed = "\n".join(f"'{name}'" for name in names)
    path.write_text(f"KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ( {listed} )\n")


def test_the_order_of_a_list_or_a_meta_kernel_stands(short):
    fill(short, "ORMF_00001.BSP", "ORMM_00002.BSP")
    run = short.process(inputs={"kernels": ["spice/ORMM_00002.BSP", "spice/ORMF_00001.BSP"]})
    assert is_right(run) and run.err == "" and "(it is listed earlier)" in run.log
    meta(short.spice / "mine.tm", "ORMM_00002.BSP", "ORMF_00001.BSP")
    run = short.process(inputs={"kernels": "spice/mine.tm"})
    assert is_right(run) and run.err == ""


def test_rival_meta_kernels_in_a_folder_go_by_their_orbits(short):
    fill(short, "ORMM_00002.BSP", "ORMF_00001.BSP")
    meta(short.spice / "MEX_OPS.TM", "ORMF_00001.BSP", "ORMM_00002.BSP")
    (short.spice / "former_versions").mkdir()
    meta(short.spice / "former_versions/MEX_OPS_V1.TM", "../ORMF_00001.BSP", "gone.bsp")
    for members in (["ORMF_00001.BSP"], ["ORMM_00002.BSP", "ORMF_00001.BSP"]):
        meta(short.spice / "MEX_PLAN.TM", *members)
        assert is_right(short.process())


def test_the_options_can_rank_another_kind_of_file(short):
    fill(short, "a.bsp", "zz_forecast.bsp")
    run = short.process(catalogue={"orbits": {"zz": {"merit": "planning"}}})
    assert is_right(run) and run.err == ""


@pytest.mark.parametrize(
    ("first", "second"),
    [("b.bsp", "a.bsp"), ("ORMM_00002.BSP", "MEX_ROB_003.BSP"), ("ORMM_00002.BSP", "zz.bsp")],
)
def test_a_guess_that_matters_is_a_warning_with_its_size(short, first, second):
    fill(short, first, second)
    run = short.process()
    assert (
        is_right(run)
        and f"{first} and {second} disagree on the position of MARS EXPRESS" in run.err
    )
    stated_m = float(re.search(r"([\d.]+) m along the line of sight", run.err)[1])
    other = short.process(inputs={"kernels": ["spice", f"spice/{second}"]})  # the remedy
    assert other.err == "" and stated_m == pytest.approx(
        abs(other.residual_ns().mean()) * 0.15, abs=0.2
    )
    said = cli("init", short.root, "--force").out
    assert "Kernels that overlap" in said and f"by up to {stated_m:.2f} m" in said


def test_a_guess_that_does_not_matter_is_no_warning(short):
    fill(short, "b.bsp", "a.bsp", shift_km=2e-5)
    assert short.process().err == ""


def test_two_files_of_one_name_are_told_apart_whatever_their_folders(short):
    fill(short, "a/orbit.bsp", "b/orbit.bsp")
    run = short.process()
    table = run.path(".TAB").read_bytes()
    assert "a/orbit.bsp" in run.err and "b/orbit.bsp" in run.err
    (short.spice / "a").rename(short.spice / "c")
    assert short.process().path(".TAB").read_bytes() == table


def test_only_the_kernels_that_serve_are_loaded(short, clean_table, monkeypatch):
    (short.spice / "frames.tf").write_text("KPL/FK\n\\begindata\nSIMULATED = 1\n")
    for number in range(30):
        shutil.copytree(short.spice, short.root / f"mirror/{number}")
        orbits.write(short.root / f"mirror/{number}/later.bsp", 2e8 + number, 2e8 + 900)
    loaded, furnsh = set(), spiceypy.furnsh
    monkeypatch.setattr(spiceypy, "furnsh", lambda path: loaded.add(path) or furnsh(path))
    run = short.process(inputs={"kernels": "mirror"})
    assert run.path(".TAB").read_bytes() == clean_table and run.err == ""
    assert sum("mirror" in path for path in loaded) == 1 and run.log.count("  kernel  ") == 2


@pytest.mark.parametrize("datum", ["2004 SEP 05 00:00:00.000 UTC", "5-SEP-2004"])
def test_measured_earth_orientation_beats_a_prediction(short, clean_table, datum):
    path = orbits.write_earth(short.spice / "earth.bpc", SHORT.time_s[0], datum)
    assert spice_kernel.last_datum_s(str(path)) == seconds("2004-09-05T00:00:00")
    run = short.process(inputs={"kernels": ["spice", str(path)]})
    assert run.path(".TAB").read_bytes() == clean_table and run.err == ""
    assert "earth.bpc (it is a prediction)" in run.log


def test_the_users_measured_earth_orientation_wins(short):
    orbits.write_earth(short.spice / "a.bpc", SHORT.time_s[0], "2005 JAN 01")
    orbits.write_earth(short.spice / "b.bpc", SHORT.time_s[0], "2004 DEC 01")
    run = short.process()
    assert not is_right(run) and "(ITRF93): a.bpc" in run.log and run.err == ""


def test_a_prediction_that_must_serve_is_a_warning_with_its_age(short, monkeypatch):
    orbits.write_earth(short.spice / "a.bpc", SHORT.time_s[0], "2004 SEP 06", turn_rad=0)
    orbits.write_earth(short.spice / "b.bpc", SHORT.time_s[0], "2004 JAN 01")
    real = spice_kernel.last_datum_s  # as if the packaged values, too, were an old prediction
    monkeypatch.setattr(
        spice_kernel, "last_datum_s", lambda p: real(p) if "spice" in p[-12:] else 1.0
    )
    run = short.process()
    assert is_right(run) and "a.bpc, 51 days after its last measurement" in run.err


def test_a_better_orbit_redoes_its_pass_and_a_worse_one_does_not(short):
    (short.spice / "orbit.bsp").unlink()
    for name, is_due in (
        ("ORMF_00009.BSP", True),
        ("ORMM_00002.BSP", True),
        ("ORMM_00001.BSP", False),
    ):
        orbits.write(short.spice / name, *SPAN_S, comment=name)
        assert ("1 processed" in cli("batch", short.options()).out) == is_due


def test_a_batch_warns_when_a_rival_comes_and_stops_when_it_goes(short):
    cli("batch", short.options())
    rival = orbits.write(short.spice / "a.bsp", *SPAN_S, 0.1)
    assert "orbit.bsp and a.bsp disagree on the position of" in cli("batch", short.options()).err
    (log_path,) = short.out.glob("*.LOG")
    assert "orbit.bsp and a.bsp disagree on the position of" in cli("reprocess", log_path).err
    assert cli("batch", short.options()).out == ""
    rival.unlink()
    run = cli("batch", short.options())
    assert "1 processed" in run.out and run.err == ""
