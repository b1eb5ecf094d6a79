"""Which bands a file's header stands for."""

import pytest

from ifms_range.inputs.recordings import IfmsFile, bands_of
from ifms_range.options.models import Calibration
from tests.support import edit


@pytest.mark.parametrize(
    ("ratio", "bands"),
    [("240/221", "S/S"), ("880/221", "S/X"), ("240/749", "X/S"), ("880/749", "X/X")],
)
def test_the_standard_turnaround_ratios(ratio, bands):
    """The specification misprints 211, and the simulator would follow such a fault."""
    assert bands_of(IfmsFile("file", "ranging", 0, 0, ratio=ratio), Calibration()) == bands


def test_a_header_without_its_ratio_and_its_carrier_is_refused(short):
    for path in short.files("_RG_"):
        edit(path, r"^.*(TR[12]|actual_carrier_indic).*\n", "", count=0)
    said = short.refusal(calibration={"downlink_band": "X"})
    assert "neither uplink band nor frequency" in said
