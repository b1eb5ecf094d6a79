"""A frequency or a band that the options correct is corrected for every reader."""

import numpy as np
import pytest

from tests.inputs.test_calibrations import delay_ns, of_rosetta, on_another_uplink
from tests.stages.test_delays import move_calibration
from tests.support import edit

RIGHT = {"calibration": {"uplink_frequency_hz": 7166758740}}
PLACES = [RIGHT, {"passes": {"*_RGX_*": RIGHT}}]


@pytest.mark.parametrize("options", PLACES)
@pytest.mark.parametrize("spoil", [of_rosetta, lambda path: None])
def test_the_corrected_uplink_chooses_the_calibration(short, options, spoil):
    other = move_calibration(short, "20041026.23", "4.532e-06")
    edit(other, r"20041026\.231", "20041026.234", count=0)
    spoil(other)
    for path in (other, *short.files("OP_RG")):
        on_another_uplink(path)
    run = short.process(**options)
    assert delay_ns(run) == 4487 and run.err == ""


@pytest.mark.parametrize("options", PLACES)
def test_a_run_with_the_same_wrong_header_is_corrected_too(short, clean_table, options):
    for path in short.files("_RG_"):
        on_another_uplink(path)
    run = short.process(**options)
    assert run.path(".TAB").read_bytes() == clean_table and run.err == ""


def test_both_bands_have_one_uplink(dual):
    for path in dual.files("OP_RG"):
        on_another_uplink(path)
    run = dual.process(**PLACES[1])
    assert "X-BAND: 7166758740.0" in run.path(".LOG", "RGS").read_text()
    assert "another uplink" not in run.err


@pytest.mark.parametrize("general", [{}, {"downlink_band": "S"}])
def test_a_band_under_passes_holds_for_the_calibration(short, general):
    for path in short.files("_RG_"):
        edit(path, r".*FreqTR.*\n", "", count=0)
    entry = {"M32ICL1L02_RG?_043002355_00": {"calibration": {"downlink_band": "X"}}}
    run = short.process(calibration=general, passes=entry)
    assert np.abs(run.residual_ns()).max() < 1.001
