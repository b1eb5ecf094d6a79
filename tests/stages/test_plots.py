"""What the report's plot of the residual shows, read back from the figure."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

from ifms_range.stages.output import plots, report
from tests.faults import TONE_PERIOD_S, shift
from tests.trial.days import Day


def drawn(work):
    result = Day(work, None, None).results()["X"]
    above, below = plots.draw(result.solution, result.assessment).axes
    return result, above, below


def labelled(axes, label):
    (found,) = (each for each in axes.get_children() if each.get_label() == label)
    return found


def test_it_has_each_sample_the_model_and_a_band_of_two_sigmas(dual):
    result, above, below = drawn(dual)
    residual_ns, curve_ns = result.solution.residual_s * 1e9, result.assessment.curve_s * 1e9
    assert above.lines[0].get_ydata() == pytest.approx(residual_ns)
    assert labelled(above, "model").get_ydata() == pytest.approx(curve_ns)
    assert below.lines[0].get_ydata() == pytest.approx(residual_ns - curve_ns)
    edges_ns = labelled(below, "noise").get_paths()[0].vertices[:, 1]
    widest_ns = 2 * result.assessment.noise.sigma_ns.max()
    assert (edges_ns.min(), edges_ns.max()) == pytest.approx((-widest_ns, widest_ns))


def test_the_rows_beyond_a_slip_are_shaded_red_and_an_outlier_is_at_the_edge(short):
    shift(short.files("OP_RG")[1], TONE_PERIOD_S, slice(200, None))
    shift(short.files("OP_RG")[0], 1e-4, slice(100, 101))
    result, above, _ = drawn(short)
    shade = labelled(above, "step: suspect")
    assert to_hex(shade.get_facecolor()[0]) == plots.RED
    days = shade.get_paths()[0].vertices[:, 0]
    ends_s = result.solution.time_s[[470, -1]] + [-0.5, 0.5]
    expected = plots.dates(ends_s)
    assert (days.min(), days.max()) == pytest.approx(expected, abs=1e-3 / 86400, rel=0)
    assert np.max(above.lines[0].get_ydata()) == pytest.approx(2e9 * TONE_PERIOD_S, abs=1)
    assert "far outliers at the edge" in above.get_ylabel()


def test_the_other_plots_hold_what_their_captions_say(dual):
    result = Day(dual, None, None).results()["X"]
    solution, samples = result.solution, result.solution.measurement.samples
    axes = {title: figure.axes for title, _, figure in report._figures(solution, result.assessment)}

    def series(title):
        return [line.get_ydata() for each in axes[title] for line in each.lines]

    legs = solution.prediction.down, solution.prediction.up
    run = solution.measurement.calibration
    trace = samples.trace
    expected = {
        "Elevation": [leg.sight.elevation_deg for leg in legs],
        "Calibration run": [run.samples.delay_s * 1e9, [run.mean_s * 1e9] * 2],
        "Differential range": [solution.plasma.differential_s * 1e9],
        "Acquisition, lock and signal": [
            trace.code[trace.valid],
            trace.code[~trace.valid],
            trace.tone_level_db,
            samples.loop_snr_db,
            samples.carrier_dbm,
        ],
    }
    for title, columns in expected.items():
        for found, column in zip(series(title), columns, strict=True):
            assert found == pytest.approx(column), title
    terms = {each.get_title("left"): each.lines for each in axes["Corrections"]}
    for title, term_s in {
        "Troposphere, ns": solution.troposphere.total_s,
        "Plasma, ns": solution.plasma.total_s,
        "Shapiro, Sun, ns": solution.prediction.terms_s["shapiro_sun"],
    }.items():
        assert terms[title][0].get_ydata() == pytest.approx(term_s * 1e9), title
