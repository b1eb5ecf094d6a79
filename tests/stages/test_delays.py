"""The delays of the equipment, the transponder and the antenna, through the whole chain."""

import numpy as np
import pytest

from tests.support import (
    INVALID,
    edit,
    edit_rows,
    like_short,
    set_field,
)


@pytest.mark.parametrize(
    ("bands", "transponder", "transponder_ns", "z_ns"),
    [
        ("S/S", 1, 2025, 59.47),
        ("S/X", 1, 2013, 59.77),
        ("X/S", 1, 2018, 59.58),
        ("X/X", 1, 2010, 59.87),
        ("S/S", 2, 2032, 59.47),
        ("S/X", 2, 2015, 59.77),
        ("X/S", 2, 2025, 59.58),
        ("X/X", 2, 2015, 59.87),
    ],
)
def test_each_pair_of_bands_gets_the_specifications_delays(
    work, bands, transponder, transponder_ns, z_ns
):
    work.simulate(like_short(bands=(bands,), samples=60))
    table = work.detailed(calibration={"transponder": transponder}).corrections(f"RG{bands[-1]}")
    assert table["transponder_delay"][0] == pytest.approx(transponder_ns * 1e-9, abs=1e-15)
    assert table["z_correction"][0] == pytest.approx(z_ns * 1e-9, abs=1e-15)
    if transponder == 1:  # the weather files are printed to a tenth of a unit
        assert np.abs(table["residual"]).max() < 0.05e-9


def test_the_z_sign_is_chosen_and_stated(short):
    assert "subtracted from the round-trip" in short.process().label
    run = short.process(calibration={"z_correction_sign": "add"})
    assert run.residual_ns().mean() == pytest.approx(2 * 59.87, abs=0.2)
    assert "z_correction_sign: add" in run.label and "z_correction_sign: add" in run.log


def test_a_delay_by_band_overrides_only_that_band(short):
    assert (
        abs(short.process(calibration={"equipment_delay_ns": {"S": 1}}).residual_ns().mean()) < 0.2
    )
    run = short.process(calibration={"equipment_delay_ns": {"X": 4400}})
    assert (
        run.residual_ns().mean() == pytest.approx(87, abs=0.2) and run.rows()[0][9] == "0.000004400"
    )


def test_calibration_table_has_the_mean_and_the_sample_standard_deviation(short):
    def two_values(rows):
        rows[-2][2], rows[-1][2] = "4.480e-06", "4.500e-06"
        return rows[:3] + rows[-2:]

    edit_rows(short.files("_CL_")[0], two_values)
    assert [row[4:] for row in short.process().rows("RCX")] == [
        ["0.000004490", "0.000004480", "0.000000014"],
        ["0.000004490", "0.000004500", "0.000000014"],
    ]


def move_calibration(work, stamp, delay="4.5e-06", change=lambda rows: rows):
    """A copy of the calibration, begun on another day and hour, such as 20041027.03."""
    path = work.raw / f"calibration_{stamp}"
    path.write_text(work.files("_CL_")[0].read_text().replace("20041026.23", stamp))
    edit_rows(path, lambda rows: change(set_field(rows, 2, delay)))
    return path


def test_the_latest_calibration_before_wins_and_the_drift_is_logged(short):
    move_calibration(short, "20041026.05", "4.6e-06")
    move_calibration(short, "20041027.03")
    run = short.process(calibration={"equipment_drift": "none"})
    assert run.rows()[0][9] == "0.000004487" and "DRIFT: +13.000 ns IN 4.0 h" in run.log


def test_a_calibration_after_is_used_with_a_warning_and_an_old_one_does_not(short):
    move_calibration(short, "20041025.20", "4.6e-06")
    later = move_calibration(short, "20041027.18")
    short.remove("_CL_")
    run = short.process()
    assert run.rows()[0][9] == "0.000004500" and "18.1 h after the pass" in run.err
    later.unlink()
    run = short.process("--force")  # the product has lost an input
    assert (run.column(7) == INVALID).all() and "calibration.equipment_delay_ns" in run.err


def test_calibrations_of_other_units_or_bands_or_without_lock_are_not_used(short):
    edit(move_calibration(short, "20041026.22"), "NN11", "NN12")
    edit(move_calibration(short, "20041026.21"), "= 880", "= 240")
    move_calibration(short, "20041026.20", change=lambda rows: set_field(rows, 4, "No"))
    move_calibration(short, "20041026.19", "4.444e-06")
    short.remove("_CL_")
    run = short.process()
    assert run.rows()[0][9] == "0.000004444" and "(it has no valid sample)" in run.log
