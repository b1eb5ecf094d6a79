"""A pass's warning is two lines for a reader, and one string for a program."""

import json

import pytest

from ifms_range.formats import log, text
from ifms_range.store import log_fields
from tests.support import cli


@pytest.mark.parametrize("command", ["process", "batch"])
def test_the_remedy_is_indented_below_the_fact(short, command):
    options = short.options(calibration={"equipment_delay_ns": 5})
    run = cli(command, options, folder=short.out)
    (shown,) = (each for each in run.messages() if "is only 5 ns" in each)
    fact, remedy = shown.split("\n")
    fact = fact.split(": ", 2)[2]
    assert remedy == "  Check its unit." and f"\n{fact}\n{remedy}\n" in run.log
    stored = log_fields.common(log.read(text.read(run.path(".LOG"))))["warning_texts"]
    assert f"{fact} Check its unit." in stored


def test_json_has_one_string_for_each_warning(short):
    options = short.options(calibration={"equipment_delay_ns": 5})
    (outcome,) = json.loads(cli("batch", options, "--json").out)["passes"]
    (warning,) = (each for each in outcome["warnings"] if "is only 5 ns" in each)
    assert warning.endswith(". Check its unit.") and "\n" not in warning
