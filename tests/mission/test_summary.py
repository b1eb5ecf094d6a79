"""`summary` through the command line, on simulated passes."""

import shutil

import numpy as np
import pytest
import yaml
from astropy.table import Table
from lxml import html

import ifms_range
from ifms_range.formats import log
from ifms_range.mission import summary
from ifms_range.options import loading
from ifms_range.simulate.demo import BIASES_NS, ELECTRONS_CM3
from ifms_range.store import status
from tests.support import cli, contents, edit


def summarise(work):
    return cli("summary", work.root / "options.yaml")


def table(work, name):
    return Table.read(work.out / "summary" / f"{name}.ecsv")


def fitted(work):
    return {row["name"]: row for row in table(work, "fit")}


def test_the_fit_recovers_the_simulated_truth(mission):
    rows = fitted(mission)
    apart_ns = rows["bias 62 X"]["value"] - rows["bias 32 X"]["value"]
    sigma_ns = np.hypot(rows["bias 62 X"]["sigma"], rows["bias 32 X"]["sigma"])
    density = rows["electrons_at_1_au"]  # test_fit holds the sigmas
    assert abs(apart_ns - BIASES_NS["CB1"] + BIASES_NS["NN1"]) < 3 * sigma_ns < 3
    assert abs(density["value"] - ELECTRONS_CM3) < 3 * density["sigma"] < 3
    held = table(mission, "fit").meta["held_to"]["MEX"]
    assert rows[held]["value"] == 0 and "held at zero" in rows[held]["note"]


def test_the_faults_that_only_neighbours_show(mission):
    passes = table(mission, "passes")
    odd = passes[passes["stands_out"]]
    assert list(odd["verdict"]) == ["good", "suspect"]
    assert "+1 tone periods" in odd["likely_cause"][0]
    (step,) = table(mission, "steps")
    assert (step["station"], step["quantity"]) == (32, "equipment delay")
    assert step["size"] == pytest.approx(25, abs=1.5)  # each run scatters by 0.5 ns


def test_the_corona_lines_take_the_wind_off_and_leave_the_fit_as_it_is(mission):
    before, path = fitted(mission), mission.root / "options.yaml"
    ranges = table(mission, "ranges")
    pasted = yaml.safe_load("\n".join(table(mission, "fit").meta["corona"]))
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | pasted))
    cli("batch", path)
    assert "takes this solar wind off the ranges already" in summarise(mission).out
    assert not table(mission, "fit").meta["corona"]
    passes = table(mission, "passes")
    assert np.abs(passes["fitted_solar_wind"]).max() < 0.3e-9 < 30e-9 < passes["corona"].max()
    assert np.abs(table(mission, "ranges")["twlt"] - ranges["twlt"]).max() < 0.1e-9
    for name, row in fitted(mission).items():
        assert row["value"] == pytest.approx(before[name]["value"], abs=0.1)


def test_a_corona_that_is_too_thin_is_to_be_replaced(mission):
    path = mission.root / "options.yaml"
    thin = {"calibration": {"corona": [{"density_m3": 1e11, "exponent": 2}]}}
    lines = table(mission, "fit").meta["corona"]
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | thin))
    cli("batch", path)
    assert "replace all its terms" in summarise(mission).out
    wanted, now = (
        yaml.safe_load("\n".join(each)) for each in (lines, table(mission, "fit").meta["corona"])
    )
    assert float(now["calibration"]["corona"][0]["density_m3"]) == pytest.approx(
        float(wanted["calibration"]["corona"][0]["density_m3"]), rel=0.01
    )


def test_the_points_can_be_filtered_as_their_passes_are(mission):
    passes, points = table(mission, "passes"), table(mission, "normal_points")
    of_its_pass = passes[[list(passes["product"]).index(name) for name in points["product"]]]
    for name in ("trusted", "stands_out", "fitted_bias", "fitted_solar_wind", "target_twlt_sigma"):
        assert (points[name] == of_its_pass[name]).all()
    trusted = set(points["product"][points["trusted"]])
    assert trusted == set(table(mission, "ranges")["product"]) and len(trusted) == 37


def test_the_batchs_page_is_the_summarys(mission):
    path = mission.root / "options.yaml"
    summarise(mission)
    options = loading.load(path)
    summary.write_page(options, status.load(options)[1], force=False)
    ours, batchs = (
        (mission.out / name).read_text() for name in ("summary/index.html", "index.html")
    )
    assert ours.replace('"../M', '"M') == batchs


def test_it_changes_no_product_and_what_it_remembers_changes_nothing(mission):
    summarise(mission)
    before = contents(mission.out)
    last = sorted(mission.out.rglob("*.LOG"))[-1]
    content = last.read_bytes()
    last.unlink()
    assert "39 of 40" in summarise(mission).out
    last.write_bytes(content)
    summarise(mission)
    assert contents(mission.out) == before
    shutil.rmtree(mission.out / ".ifms-range")
    summarise(mission)
    assert contents(mission.out) == before


def test_a_damaged_log_costs_only_its_pass(mission):
    path = sorted(mission.out.rglob("*.LOG"))[3]
    edit(path, f"(?s){log.POINTS}.*", "")
    assert path.name in summarise(mission).err and len(table(mission, "passes")) == 39


def test_the_api_gives_the_same_tables(mission):
    with pytest.warns(UserWarning, match="stands out"):
        tables = ifms_range.summary(mission.root / "options.yaml")
    for name in ("passes", "normal_points", "fit", "steps", "ranges"):
        assert tables[name].colnames == table(mission, name).colnames
    assert tables["passes"]["residual"].unit == "s" and tables["passes"]["time"].scale == "utc"


def test_the_points_are_those_of_the_extra_and_name_their_pass(short):
    run = short.process(output={"extras": "normal_points"})
    said = summarise(short).out
    ours, extra = table(short, "normal_points"), run.points()
    assert set(ours["product"]) == {run.path(".TAB").stem} and set(ours["station"]) == {32}
    assert (ours["time"] == extra["time"]).all()
    assert np.abs(ours["calibrated"] - extra["calibrated"]).max() < 2e-12  # kept to a picosecond
    assert said.count("not determined") == 2 and table(short, "fit")["value"].mask.all()


def test_failed_waiting_and_skipped_passes_are_on_the_page(mission):
    failed, *_, waiting = sorted(mission.raw.glob("NN11*OP_RG*"))
    skipped = sorted(mission.out.rglob("M62*.LOG"))[0].stem
    edit(failed, r"(?s)(// *Number.*?\n).*", r"\1</body_Ranging>\n")
    edit(waiting, r"\b2005(\d{4}\.)", r"2007\1", count=0)
    with open(mission.root / "options.yaml", "a") as file:
        file.write(f"passes: {{{skipped}: {{skip: never locked}}}}\n")
    cli("batch", mission.root / "options.yaml", expect=1)
    summarise(mission)
    words = html.parse(str(mission.out / "summary/index.html")).xpath("//li/text()")
    assert {each.split(", ")[1].split(":")[0] for each in words if each.startswith("M")} == {
        "failed",
        "waiting",
        "skipped",
    }
    assert skipped not in table(mission, "passes")["product"]


def test_an_empty_output_folder_is_refused(short):
    assert "Run `ifms-range batch` first" in cli("summary", short.options(), expect=1).err
