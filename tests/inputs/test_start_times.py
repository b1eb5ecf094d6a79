"""The rows decide against a ref_time_tag, and an honest one is left alone."""

import pytest

from ifms_range.inputs import station_files
from ifms_range.inputs.recordings import IfmsFile
from tests.support import edit

HOUR_S, DAY_S = 3600.0, 86400.0
START_S = 1000 * DAY_S + 8 * HOUR_S


@pytest.mark.parametrize("tag", ["20031026", "20041025", "20041027"])
@pytest.mark.parametrize(
    "part", ["OP_RG", "OP_RG*0000", "OP_RG*0001", "CL_RG", "_G2_*0001", "_ME_*0000"]
)
def test_a_wrong_date_in_a_header_is_named_and_changes_nothing(short, clean_table, part, tag):
    for path in short.files(part):
        edit(path, r"(<ref_time_tag> *)\d{8}", rf"\g<1>{tag}")
    run = short.process()
    assert run.path(".TAB").name == "M32ICL1L02_RGX_043002355_00.TAB"
    assert run.path(".TAB", "RCX").name == "M32ICL1L02_RCX_043002310_00.TAB"
    assert run.path(".TAB").read_bytes() == clean_table and run.verdict() == "good"
    assert "ref_time_tag" in run.err and path.name in run.err


def recording(start_s, sequences, lead_s=0.0, tags=None):
    """Return files of an hour each. `tags` has the wrong ref_time_tags, by sequence number."""
    return [
        IfmsFile(
            f"{start_s}_{n}",
            "ranging",
            start_s + lead_s + n * HOUR_S,
            start_s + lead_s + (n + 1) * HOUR_S - 1,
            reference_s=(tags or {}).get(n, start_s),
            sequence=n,
        )
        for n in sequences
    ]


@pytest.mark.parametrize("lead_s", [0, 3538, 6 * HOUR_S])
@pytest.mark.parametrize("sequences", [range(1), range(200), range(40, 43), [0, 30]])
def test_honest_tags_are_kept(sequences, lead_s):
    files = recording(START_S, sequences, lead_s) + recording(START_S - DAY_S, range(8), lead_s)
    assert station_files.reconciled(files) == files


@pytest.mark.parametrize("wrong", [[0], [3], [7], range(8)])
@pytest.mark.parametrize("error_s", [-DAY_S, DAY_S, -300 * DAY_S])
def test_a_wrong_day_does_not_move_a_file_into_that_days_pass(wrong, error_s):
    files = recording(START_S, range(8), 3538, dict.fromkeys(wrong, START_S + error_s))
    others = recording(START_S - DAY_S, range(5)) + recording(START_S + DAY_S, range(5))
    found = station_files.reconciled(files + others)
    assert {file.reference_s for file in found[:8]} == {START_S} and found[8:] == others
