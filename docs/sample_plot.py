"""Draws the README's plot: the report's first figure, for the sample's X band."""

from pathlib import Path

from ifms_range import pipeline
from ifms_range.options import loading
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.listing import list_inputs
from ifms_range.stages.output import plots, report

options = loading.load("sample_data/options.yaml")
(_, x_band), _ = pipeline.process_all(Inventory(options, list_inputs(options)), force=False)
with plots.style():
    figure = report.residuals(x_band.solution, x_band.assessment)
    figure.suptitle("Residuals of the simulated sample pass, X band")
    Path(__file__).with_name("sample.png").write_bytes(plots.png(figure))
