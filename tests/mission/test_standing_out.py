"""A pass that stands out from its neighbours: warned of, and withheld until it is settled."""

import re
import shutil
from dataclasses import replace

import pytest
from astropy.table import Table

from ifms_range import api
from tests.mission.entries import Simulated, analysed
from tests.support import cli, contents

ODD = "M32ICL1L02_RGX_051682300_00"  # a tone period off, with the verdict good


def append(work, line):
    with open(work.root / "options.yaml", "a") as file:
        file.write(f"\n{line}\n")


def summary(work):
    """Return the warnings, and the products that give a range."""
    said = cli("summary", work.root / "options.yaml").err
    return said, set(Table.read(work.out / "summary/ranges.ecsv")["product"])


def deliver(work, *flags):
    """Return the warnings, and the products in the volume."""
    said = cli("deliver", work.root / "options.yaml", work.root / "volume", *flags).err
    return said, {path.stem for path in (work.root / "volume").rglob("*.TAB")}


def remedies(said):
    (warning,) = (line for line in said.splitlines() if ODD in line)
    return re.findall("`(.*?)`", warning)


def test_it_is_warned_of_and_treated_as_suspect_until_it_is_skipped(mission):
    said, ranges = summary(mission)
    assert "+1 tone periods" in said and ODD not in ranges
    with pytest.warns(UserWarning, match="stands out") as caught:
        api.summary(mission.root / "options.yaml")
    assert any(ODD in str(each.message) for each in caught)
    warned, volume = deliver(mission, "--include-suspect")
    assert warned == said and ODD in volume
    warned, volume = deliver(mission)
    assert warned == said and ODD not in volume and ranges <= volume
    cli("verify", mission.root / "volume")
    append(mission, remedies(said)[0])
    for said, products in (summary(mission), deliver(mission)):
        assert ODD not in said and ODD not in products


def test_the_warning_says_if_accepting_it_is_not_enough(mission):
    said = summary(mission)[0].splitlines()
    is_told = {ODD in line: "suspect too" in line for line in said if " stands out, so" in line}
    assert is_told == {True: False, False: True}


def test_if_it_is_delivered_its_labels_and_messages_call_it_suspect(mission):
    append(mission, f"passes.{ODD}.quality.accept: [solar plasma]")
    options = mission.root / "options.yaml"
    options.write_text(re.sub(r"extras: \[.*?\]", "extras: [tdm, pds4]", options.read_text()))
    cli("batch", options)
    volume = mission.root / "volume"

    def delivered(suffix):
        (path,) = volume.rglob(ODD + suffix)
        return " ".join(path.read_text().split())

    deliver(mission, "--include-suspect")
    assert "Verdict: suspect" in delivered(".LBL") and "Verdict: suspect" in delivered(".xml")
    assert "VERDICT: suspect" in delivered(".TDM") and "VALIDATED" not in delivered(".TDM")
    cli("verify", volume)
    append(mission, "quality.accept: [stands out]")
    deliver(mission)
    assert "Verdict: good" in delivered(".LBL") and "VALIDATED" in delivered(".TDM")


@pytest.mark.parametrize("has_raw_files", [True, False])
@pytest.mark.parametrize("for_all", [True, False])
def test_an_accepted_pass_counts_without_being_made_again(mission, for_all, has_raw_files):
    line = remedies(summary(mission)[0])[1]
    append(mission, "quality.accept: [Stands_Out, outdated]" if for_all else line)
    if not has_raw_files:
        assert mission.files("_2005_168_")
        for path in mission.files("_2005_168_"):
            path.unlink()
    for said, products in (summary(mission), deliver(mission)):
        assert ODD not in said and "other options" not in said and ODD in products
    assert "due" not in cli("batch", mission.root / "options.yaml", "--dry-run").out


@pytest.mark.parametrize("own", [[], ["no gain"]])
def test_these_names_leave_no_trace_in_a_product(short, own):
    def made(*names):
        shutil.rmtree(short.out, ignore_errors=True)
        passes = {"*": {"quality": {"accept": [*own, *names]}}} if own or names else {}
        short.process(quality={"accept": ["no weather", *names]}, passes=passes)
        return contents(short.out)

    assert made("stands out", "outdated") == made()


def shifted(entry, by_ns, **changes):
    return replace(entry, residual_s=entry.residual_s + by_ns * 1e-9, **changes)


def test_many_give_few_warnings_and_the_latest_is_named():
    entries = Simulated(angles_deg=(40, 170)).entries()
    entries[5::10] = [shifted(each, 942) for each in entries[5::10]]
    found = analysed(entries)
    assert len(found.rejected) > 10 > len(found.outlier_warnings)
    assert entries[5::10][-1].product in " ".join(found.outlier_warnings)
    assert "`quality.accept: [stands out]`" in found.outlier_warnings[-1]


def with_a_twin(own_ns, twin_ns, **twin):
    """Return which of a pass and its twin are rejected, and which give a range."""
    entries = Simulated(angles_deg=(40, 170)).entries()
    row = max(range(len(entries)), key=lambda row: entries[row].sun_angle_deg)
    entries.append(shifted(entries[row], twin_ns, product="twin", unit=3, **twin))
    entries[row] = shifted(entries[row], own_ns, product="own")
    found = analysed(entries)
    rows = {e.product: row for row, e in enumerate(found.entries) if e.product in ("own", "twin")}
    return (
        {name for name, row in rows.items() if row in found.rejected},
        {name for name, row in rows.items() if found.trusted[row]},
    )


def test_a_valid_unit_gives_the_range_in_place_of_one_that_stands_out():
    assert with_a_twin(942, 0) == ({"own"}, {"twin"})
    assert with_a_twin(0, 942) == ({"twin"}, {"own"})
    assert with_a_twin(0, 0) == (set(), {"own"})


def test_a_band_whose_own_test_is_too_weak_shares_the_error_of_its_tracking():
    assert with_a_twin(70, 70, band="S") == ({"own", "twin"}, set())
    assert with_a_twin(60, 20, band="S") == ({"own", "twin"}, set())  # its bias is not known
    assert with_a_twin(0, 70, band="S") == (set(), {"own"})
