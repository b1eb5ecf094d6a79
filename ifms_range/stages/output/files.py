"""M_OUTPUT: a pass's files, in memory. `products` puts them in place."""

from dataclasses import dataclass
from datetime import datetime
from pkgutil import resolve_name

from ifms_range.options.extras import EXTRAS
from ifms_range.stages.output import tables
from ifms_range.stages.output.result import Result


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
    for key, extra in EXTRAS.items():
        if key in options.output.extras and extra.writer:
            write = resolve_name(f"{__package__}.{extra.writer}")
            ranging[name + extra.ending] = write(result, created)
    calibration = tables.calibration_table(solution, options)
    return Files(ranging, with_labels(calibration) if calibration else {})
