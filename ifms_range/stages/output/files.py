"""M_OUTPUT: a pass's files, in memory. `products` puts them in place."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from ifms_range.stages.output import corrections, normal_points, tables, tdm
from ifms_range.stages.output.result import Result


def _report(result: Result, created: datetime) -> bytes:
    from ifms_range.stages.output import report  # matplotlib loads slower than a pass is processed

    return report.render(result, created)


# Each with the ending of its file. PDS4 labels come with their tables.
_EXTRAS: dict[str, tuple[str, Callable[[Result, datetime], bytes]]] = {
    "corrections": (".ECSV", corrections.render),
    "normal_points": ("_NP.ECSV", normal_points.render),
    "tdm": (".TDM", tdm.samples_as_text),
    "tdm_xml": ("_TDM.XML", tdm.samples_as_xml),
    "normal_points_tdm": ("_NP.TDM", tdm.points_as_text),
    "normal_points_tdm_xml": ("_NP_TDM.XML", tdm.points_as_xml),
    "report": (".HTML", _report),
}
EXTRA_ENDINGS = [ending for ending, _ in _EXTRAS.values()]


@dataclass(frozen=True)
class Files:
    """The content of each file, by its name."""

    ranging: dict[str, bytes]  # the table, its labels and the extras
    calibration: dict[str, bytes]  # the table and its labels; other passes may share them


def render(result: Result, created: datetime) -> Files:
    """The files that the options ask for, all but the log."""
    solution, name = result.solution, result.solution.origin.name
    options = solution.origin.options

    def with_labels(table: tables.Table) -> dict[str, bytes]:
        by_ending = tables.render(table, solution, options, created)
        return {table.name + ending: content for ending, content in by_ending.items()}

    ranging = with_labels(tables.ranging_table(solution, result.assessment))
    for extra, (ending, render_extra) in _EXTRAS.items():
        if extra in options.output.extras:
            ranging[name + ending] = render_extra(result, created)
    calibration = tables.calibration_table(solution, options)
    return Files(ranging, with_labels(calibration) if calibration else {})
