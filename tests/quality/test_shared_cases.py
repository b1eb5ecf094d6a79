"""Passes from another simulator than ours, each with the true range of every sample."""

from dataclasses import dataclass

import numpy as np
import pytest
from astropy.table import Table

from ifms_range.diagnostics import Flag
from tests.support import Run, cli, floats, read_csv


@dataclass
class Case:
    run: Run
    table: Table
    points: Table
    is_faulty: np.ndarray
    errors_ns: np.ndarray  # of the normal points

    def flagged(self, flag):
        return self.table["quality"] & flag > 0

    def rms(self, *sigmas):
        """Of the errors: in nanoseconds, or over these columns taken together."""
        stated_ns = np.sqrt(sum(self.points[each] ** 2 for each in sigmas)) * 1e9 if sigmas else 1
        return np.sqrt(np.mean((self.errors_ns / stated_ns) ** 2))


@pytest.fixture
def case(reference, tmp_path):
    def processed(name):
        folder = reference.parent / "cases" / name
        run = cli("process", folder / "options.yaml", "--output", tmp_path, folder=tmp_path)
        stem = min(tmp_path.rglob("*_RGX_*_NP.ECSV")).name.removesuffix("_NP.ECSV")
        table, points = (
            Table.read(next(tmp_path.rglob(stem + ending)), format="ascii.ecsv")
            for ending in (".ECSV", "_NP.ECSV")
        )
        truth = [row for row in read_csv(folder / "truth.csv") if row["product"] == stem]
        rows = np.searchsorted([row["utc"] for row in truth], [str(t) for t in points["time"]])
        errors_s = np.array(points["calibrated"]) - floats(truth, "column_7_s")[rows]
        return Case(run, table, points, np.abs(floats(truth, "fault_ns")) > 400, errors_s * 1e9)

    return processed


@pytest.mark.parametrize("name", ["slip-across-occultation", "slip-in-sparse-samples"])
def test_the_slipped_side_is_flagged(case, name):
    found = case(name)
    assert found.run.verdict() == "suspect" and "The receiver has slipped" in found.run.err
    assert (found.flagged(Flag.DOUBTFUL_STEP) == found.is_faulty).all()
    assert ((found.points["quality"] & Flag.DOUBTFUL_STEP > 0) == (abs(found.errors_ns) > 9)).all()


def test_the_few_right_rows_before_an_early_slip_are_no_outliers(case):
    found = case("early-slip")
    assert found.run.verdict() == "suspect" and "cannot tell which side is right" in found.run.err
    assert found.flagged(Flag.DOUBTFUL_STEP).all() and not found.flagged(Flag.OUTLIER).any()


def test_neither_of_two_units_that_disagree_is_good(case):
    assert case("two-units-disagree").run.out.count("verdict   suspect (units disagree)") == 2


@pytest.mark.parametrize(
    "name", ["occultation-without-slip", "noise-rises", "slow-noise", "manoeuvre"]
)
def test_a_valid_pass_is_good_and_its_sigmas_are_true(case, name):
    found = case(name)
    print(f"{name}: errors are {found.rms('sigma'):.2f} times sigma")
    assert found.run.verdict() == "good" and not found.table["quality"].any()
    assert 0.7 < found.rms("sigma") < 1.4  # twice the uncertainty of this ratio for 20 points
    assert ("a burn" in found.run.err) == (name == "manoeuvre")


@pytest.mark.parametrize(
    ("name", "limit_ns"), [("ejection-two-bands", 10), ("s-uplink-two-bands", 20)]
)
def test_two_bands_take_off_the_uplinks_plasma_once_it_has_been_seen(case, name, limit_ns):
    found = case(name)
    is_seen = np.arange(len(found.points)) >= 5  # the lag is 25 minutes
    print(f"{name}: {found.rms():.1f} ns, {np.std(found.errors_ns[is_seen]):.1f} ns once seen")
    assert np.abs(found.errors_ns[is_seen]).max() < limit_ns
    assert found.rms("sigma", "plasma_sigma") < 1.5
    assert found.points["plasma_sigma"][0] > 5 * found.points["plasma_sigma"][-1]


@pytest.mark.parametrize("name", ["s-uplink-one-band", "thin-corona"])
def test_plasma_that_one_band_leaves_is_stated(case, name):
    found = case(name)
    assert "verdict   check (solar plasma)" in found.run.out
    assert found.rms() > 200 and 0.4 < found.rms("sigma", "plasma_sigma") < 1.5
