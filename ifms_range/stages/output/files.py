"""Make the files of a pass in memory. `store.publishing` writes them to disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from ifms_range import storage
from ifms_range.options.models import EXTRAS
from ifms_range.stages.output import ecsv_tables, tables, tdm
from ifms_range.stages.output.result import Result


class File(NamedTuple):
    """The name and the content of one product file."""

    name: str
    content: bytes
    is_calibration: bool  # the calibration table or its label, which passes may share


def _report(result: Result, created: datetime) -> bytes:
    from ifms_range.stages.output import report  # matplotlib is slow to load

    return report.render(result, created)


_WRITERS: dict[str, Callable[[Result, datetime], bytes | None]] = {
    "corrections": ecsv_tables.render_corrections,
    "normal_points": ecsv_tables.render_normal_points,
    "tdm": tdm.samples_as_text,
    "tdm_xml": tdm.samples_as_xml,
    "normal_points_tdm": tdm.points_as_text,
    "normal_points_tdm_xml": tdm.points_as_xml,
    "report": _report,
}


@dataclass(frozen=True)
class PassOutput(Result):
    """A result with its files. The log is made later, since it lists their final paths."""

    created: datetime
    files: tuple[File, ...]


def write_output(result: Result) -> PassOutput:
    """Return a result with the files that the options ask for."""
    created = storage.creation_time()
    return PassOutput(**vars(result), created=created, files=tuple(render(result, created)))


def render(result: Result, created: datetime) -> Iterator[File]:
    """Yield the tables, their labels and the extras."""
    solution, name = result.solution, result.solution.ranging_pass.name
    options = solution.ranging_pass.options

    def with_labels(table: tables.Table, is_calibration: bool) -> Iterator[File]:
        for suffix, content in tables.render(table, solution, options, created):
            yield File(table.name + suffix, content, is_calibration)

    yield from with_labels(tables.ranging_table(solution, result.assessment), is_calibration=False)
    for key, write in _WRITERS.items():
        # A TDM has no content if every row is withheld.
        if key in options.output.extras and (content := write(result, created)):
            yield File(name + EXTRAS[key].suffix, content, is_calibration=False)
    if calibration := tables.calibration_table(solution, options):
        yield from with_labels(calibration, is_calibration=True)
