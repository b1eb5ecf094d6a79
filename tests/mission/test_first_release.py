"""Products of release 0.1.0 in a summary. Their logs have no verdict and no normal points."""

import json
import shutil

import numpy as np
import pytest

from ifms_range.errors import InputError
from ifms_range.files import sha256
from ifms_range.mission import entries
from ifms_range.options import loading
from ifms_range.residuals.normal_points import Points
from ifms_range.store import logs
from ifms_range.store.manifest import InputFile
from ifms_range.store.migrate import EarlierPoints
from ifms_range.store.states import Product, State
from tests import faults
from tests.altering import altered
from tests.gnss_files import NEW_NORCIA_M
from tests.mission.test_summary import summarise, table
from tests.support import ROOT, cli, edit, like_short


@pytest.fixture
def first(work):
    shutil.copytree(ROOT / "tests/stored/0.1.0", work.root, dirs_exist_ok=True)
    return work


def log_of(work):
    (path,) = work.out.glob("*.LOG")
    return path


def summed_up(work):
    summarise(work)
    (row,) = table(work, "passes")
    return row


def made_again(work):
    cli("process", work.root / "options.yaml")
    return summed_up(work)


def test_they_count_as_not_judged(first):
    old, new = summed_up(first), made_again(first)
    assert (old["verdict"], old["orbit"]) == ("not judged", new["orbit"])
    for name in ("residual", "target_twlt"):  # the older table is rounded to 1 ns
        assert old[name] == pytest.approx(new[name], abs=0.5e-9, rel=0)


def test_the_one_point_of_such_a_log_has_the_middle_and_the_wind_of_the_pass(first):
    old = Points.of(logs.read(str(log_of(first))).points)
    made_again(first)
    new = Points.of(logs.read(str(log_of(first))).points)
    assert old.time_s[0] == pytest.approx(np.average(new.time_s, weights=new.samples), abs=1, rel=0)
    # The log does not give the Earth's distance from the Sun, which is worth up to 2 %.
    assert old.solar_wind_s[0] == pytest.approx(new.solar_wind_s.mean(), rel=0.02, abs=0)


def test_the_light_time_to_the_target_is_from_the_antenna_that_the_pass_had(first):
    """It has the number of its site, and stands 100 m away."""
    x_m, y_m, z_m = NEW_NORCIA_M
    antenna = {"name": "NEW NORCIA", "number": 32, "position_m": [x_m, y_m + 100, z_m]}
    line = f"catalogue.stations: {json.dumps({'NN1': antenna})}"
    edit(log_of(first), r"^catalogue.stations: .*", line)
    edit(first.root / "options.yaml", r"\Z", f"{line}\n")
    rows = summed_up(first), made_again(first)
    old_s, new_s = (row["target_twlt"] - row["residual"] for row in rows)
    assert old_s == pytest.approx(new_s, abs=1e-11, rel=0)  # a log keeps picoseconds


def test_a_light_time_that_lacked_its_kernels_is_tried_again(first, monkeypatch):
    with monkeypatch.context() as without_kernels:
        without_kernels.setattr(EarlierPoints, "_to_the_target", lambda *_: None)
        assert summed_up(first)["target_twlt"] is np.ma.masked
    assert summed_up(first)["target_twlt"] > 0


def test_a_table_of_theirs_that_cannot_be_read_costs_only_its_own_pass(first, monkeypatch):
    def unreadable(*_):
        raise InputError("cannot be read", "Check it.")

    first.simulate(like_short(start="2004-10-28T03:00:00", samples=60))
    cli("process", first.root / "options.yaml", "--only", "*_04302*")
    monkeypatch.setattr(EarlierPoints, "_from_table", unreadable)
    assert "_043010300_00 is left out" in summarise(first).err
    assert list(table(first, "passes")["product"]) == ["M32ICL1L02_RGX_043020300_00"]


def points_of(work, **other_in_the_log):
    record = altered(logs.read(path := str(log_of(work))), **other_in_the_log)
    return logs.points_of(record, path, EarlierPoints(loading.load(work.root / "options.yaml")))


def test_the_points_from_their_table_are_those_of_a_new_log(first):
    old = points_of(first)
    made_again(first)
    new = points_of(first)
    assert (old.time_s, old.samples, old.quality, old.source) == (new.time_s, 9, 0, new.source)
    for name in ("residual_s", "predicted_s", "taken_off_s", "to_target_s"):  # rounded to 1 ns
        assert getattr(old, name) == pytest.approx(getattr(new, name), abs=1e-9, rel=0), name
    for name in ("elevation_deg", "sun_angle_deg"):  # as the logs round them
        assert getattr(old, name) == pytest.approx(getattr(new, name), abs=0.02), name
    assert np.isnan([old.troposphere_s, old.plasma_sigma_s]).all()


def test_the_logs_mean_undoes_the_rounding_of_their_table(first):
    moved_s = points_of(first, points=lambda old: old | {"residual_s": [-5.9e-9]}).residual_s
    assert moved_s - points_of(first).residual_s == pytest.approx(0.245e-9, abs=1e-12)


def test_a_delay_that_was_not_known_stays_in_their_residual(first):
    with_delays, without = points_of(first), points_of(first, residual_mean_ns=None)
    assert without.taken_off_s == 0
    observed_s = with_delays.residual_s + with_delays.taken_off_s
    assert without.residual_s == pytest.approx(observed_s, abs=1e-9, rel=0)  # the table's rounding


def test_a_table_of_one_row_gives_one_point(first):
    (path,) = first.out.glob("*RGX*.TAB")
    path.write_bytes(path.read_bytes().splitlines(keepends=True)[0])
    path.with_suffix(".LBL").unlink()
    assert points_of(first).samples.tolist() == [1]


def test_a_step_in_their_table_parts_the_points_and_an_outlier_is_left_out(first):
    first.simulate(like_short(start="2004-10-27T03:10:00", samples=130, noise_ns=2.5))
    (path,) = first.files("OP_RG_0310")
    faults.shift(path, faults.TONE_PERIOD_S, slice(90, None))
    faults.shift(path, 1e-6, slice(50, 51))
    log_of(first).unlink()
    with open(first.root / "options.yaml", "a") as options:  # that release withheld nothing
        options.write("quality.accept: [step, outliers]\n")
    cli("process", first.root / "options.yaml", "--only", "*0310_00")
    record, new = logs.read(str(log_of(first))), points_of(first)
    whole = Points.of({name: column[:1] for name, column in record.points.items()})
    old = EarlierPoints(loading.load(first.root / "options.yaml")).mended(
        whole, altered(record, release="0.1.0")
    )
    assert old.samples.tolist() == new.samples.tolist() == [59, 40]
    # The two fits weigh the samples otherwise, which can move a point by a part of its sigma.
    assert abs(np.diff(old.residual_s - new.residual_s)) < new.sigma_s.min()


def test_the_light_time_to_the_target_needs_the_planets_that_the_pass_had(first):
    """It does not need the spacecraft's own orbit."""
    record, planets = logs.read(str(log_of(first))), first.spice / "planets.tpc"
    planets.write_text("KPL/PCK\n\\begindata\nSPARE = 1\n")
    (first.spice / "orbit.bsp").unlink()

    def is_known(checksum, mars_from="planets.tpc"):
        inputs = [*record.inputs, InputFile(checksum, "kernel", "/moved/planets.tpc")]
        served = record.served | {4: [mars_from]}
        return np.isfinite(points_of(first, inputs=inputs, served=served).to_target_s).all()

    assert is_known(sha256(str(planets)))
    for other in ("0" * 64, "f" * 64):
        assert not is_known(other) and is_known(other, mars_from="de440.bsp")
    assert np.isnan(points_of(first, bodies=(4, 499), served={4: ["gone.bsp"]}).to_target_s)


def test_old_and_new_products_are_of_one_ephemeris_if_their_kernels_are(first):
    def ephemeris():
        record = logs.read(str(log_of(first)))
        return entries.make_entry(
            Product("name", State.CURRENT), record, points_of(first)
        ).ephemeris

    old = ephemeris()
    made_again(first)
    assert old == ephemeris() == "MARS in de440.bsp"
