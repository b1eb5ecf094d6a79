"""The report of a pass shows why the pass got its verdict."""

from dataclasses import replace

import numpy as np
import pytest
from lxml import html

from ifms_range.formats import pages
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.residuals import doppler_check
from ifms_range.stages.output import report
from tests.faults import TONE_PERIOD_S, lose_lock
from tests.support import cli
from tests.trial import days

REPORT = {"extras": "report"}


@pytest.fixture
def plotted(monkeypatch):
    """The axes of the last report's plots, by title. They are not rendered."""
    found, figures = {}, report._figures

    def keep(*arguments):
        found.update({title: figure.axes for title, _, figure in figures(*arguments)})
        return []

    monkeypatch.setattr(report, "_figures", keep)
    return found


def labelled(axes):
    return {each.get_label(): each for each in axes.get_children()}


def page_of(result):
    (page,) = (each.content for each in result.files if each.name.endswith(".HTML"))
    return page.decode()


def test_backticks_become_code_and_everything_else_stays_text():
    assert pages.with_code("Set `a: <b>` & `c`, not ` <i>") == (
        "Set <code>a: &lt;b&gt;</code> &amp; <code>c</code>, not ` &lt;i&gt;"
    )


def test_a_slip_in_an_occultation_is_a_tone_period_from_the_end_of_the_model(work, plotted):
    day = days.simulate(work.root, days.planned(1, [days.occultation, days.slip_in_the_gap]))
    result = day.results(output=REPORT)["X"]
    marks, (gap,) = labelled(plotted["Residuals"][0]), result.assessment.segments.model.gaps
    before_ns, after_ns = result.assessment.curve_s[[gap.row - 1, gap.row]] * 1e9
    bridge_ns = marks["model in a gap"].get_ydata()
    assert bridge_ns[0] == pytest.approx(before_ns, abs=0.1)
    periods = (after_ns - bridge_ns[-1]) * 1e-9 / TONE_PERIOD_S
    assert round(periods) != 0 and periods == pytest.approx(round(periods), abs=0.15)
    assert (np.isfinite(marks["withheld"].get_ydata()) == result.assessment.withheld).all()
    assert "occultation" in marks and "with an occultation" in page_of(result)
    assert "`" not in page_of(result)


def test_the_model_in_a_gap_follows_the_samples_that_were_lost(work, plotted):
    def off_at_a_pericentre(plan):
        plan.pericentre = 0.5

    day = days.simulate(work.root, days.planned(3, [off_at_a_pericentre]))
    whole = day.results()["X"]
    count = len(whole.solution.time_s)
    lost = slice(int(0.42 * count), int(0.58 * count))
    lose_lock(work.files("OP_RG")[0], lost)
    result = day.results(output=REPORT)["X"]
    marks = labelled(plotted["Residuals"][0])
    bridge_ns = marks["model in a gap"].get_ydata()
    true_ns = whole.assessment.curve_s[lost.start - 1 : lost.stop + 1] * 1e9
    true_ns = np.interp(np.linspace(0, 1, len(bridge_ns)), np.linspace(0, 1, len(true_ns)), true_ns)
    assert bridge_ns == pytest.approx(true_ns, abs=5)  # twice the noise of a sample
    assert not {"occultation", "withheld"} & set(marks) and "occultation" not in page_of(result)


def test_a_lag_of_kd1_is_not_shown_as_a_range_rate(short):
    result = days.Day(short, None, None).results()["X"]
    band, samples = result.solution, result.solution.measurement.samples
    rate = band.prediction.rate - 1.2 * np.gradient(band.prediction.rate, band.time_s)
    lagging = replace(samples, kd1=np.sqrt(1 - rate) - 1)
    band = replace(band, measurement=replace(band.measurement, samples=lagging))
    rates_ns_s, _, lag_s = doppler_check.compare_rates(band, result.assessment.segments.model)
    assert lag_s == pytest.approx(1.2, abs=0.05)
    assert np.abs(rates_ns_s).max() * 1e-9 * RANGE_M_PER_S < 0.005


def test_two_bands_give_the_electron_content_and_the_error_that_is_left(dual, plotted):
    result = days.Day(dual, None, None).results(output=REPORT)["X"]
    solution, page = result.solution, page_of(result)
    x_hz, s_hz = (each.measurement.link.downlink_hz for each in (solution, *solution.others))
    tecu = solution.plasma.differential_s * 299792458 / 40.3e16 / (s_hz**-2 - x_hz**-2)
    shown = plotted["Electron content"][0].lines[0].get_ydata()
    assert shown.mean() == pytest.approx(np.nanmean(tecu), rel=0.01)
    assert f"{solution.plasma_sigma_s.max() * 1e9:.1f} ns" in page and "not corrected" not in page
    first, *_, last = plotted
    assert (first, last) == ("Residuals", "Corrections")


@pytest.mark.usefixtures("blank_plots")
@pytest.mark.parametrize("layout", ["flat", "daily", "archive"])
def test_the_links_lead_to_the_other_band_and_the_mission(dual, layout):
    options = dual.options(output=REPORT | {"layout": layout}, batch={"settle_minutes": 0})
    cli("batch", options)
    cli("summary", options)
    reports = {path.resolve() for path in dual.out.rglob("*.HTML")}
    mission = {(dual.out / name).resolve() for name in ("index.html", "summary/index.html")}
    assert len(reports) == 2 and all(path.exists() for path in mission)
    for path in reports:
        links = {(path.parent / each).resolve() for each in html.parse(path).xpath("//a/@href")}
        assert {each for each in links if each.suffix != ".HTM"} == reports - {path} | mission
    cli("deliver", options, dual.root / "volume")
    delivered = list((dual.root / "volume").rglob("*.HTM"))
    for path, other in zip(delivered, delivered[::-1], strict=True):
        assert other in {path.parent / each for each in html.parse(path).xpath("//a/@href")}
    assert len(delivered) == 2
