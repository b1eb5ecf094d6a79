"""The commands that work on finished products: `deliver`, `verify` and `compare`."""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import asdict

import click

from ifms_range.cli import messages
from ifms_range.cli.arguments import EXISTING, FOLDER, Command, force_option, options_argument
from ifms_range.commands import volume
from ifms_range.commands.compare import (
    ColumnDifference,
    Comparison,
    Pair,
    compare_folders,
    compare_tables,
)
from ifms_range.commands.deliver import deliver
from ifms_range.commands.verify import Verification
from ifms_range.commands.volume_contents import DeliveryRequest
from ifms_range.options import loading


@click.command(cls=Command)
@options_argument
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option(
    "--include-suspect", is_flag=True, help="Also deliver passes that are suspect or stand out."
)
@click.option("--repair", is_flag=True, help="Replace damaged files of the volume; remove no pass.")
@force_option
def deliver_command(
    options_path: str, folder: str, include_suspect: bool, repair: bool, force: bool
) -> bool:
    """Copy the products into DIR as an indexed archive volume."""

    request = DeliveryRequest(options_path, folder, include_suspect, force, repair)
    delivery = deliver(loading.load(options_path), request)
    contents = delivery.contents
    for warning in contents.warnings:
        messages.warn(warning)
    messages.say(
        f"Wrote a volume of {len(contents.passes) + len(contents.kept)} passes,"
        f" {len(contents.rows)} tables, in {folder}"
    )
    for title, reasons in (
        ("Left out:", contents.left_out),
        ("Kept as they were delivered before, and perhaps out of date:", contents.kept),
        ("Taken out of the volume:", contents.removed),
    ):
        messages.section(title, [f"{name}: {why}" for name, why in sorted(reasons.items())])
    messages.section("You must still supply:", delivery.to_supply)
    return True


@click.command(cls=Command)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=EXISTING)
def verify(paths: tuple[str, ...]) -> bool:
    """Check products, or a volume. Give files or folders."""

    volumes = [
        _report_check(path, list(volume.faults(path))) for path in paths if volume.is_volume(path)
    ]
    tables = [_report_check(each.path, each.faults) for each in Verification(paths)]
    counts = [f"{len(tables)} tables, of which {tables.count(False)} failed"]
    if volumes:
        noun = "volume" if len(volumes) == 1 else "volumes"
        counts.append(f"{len(volumes)} {noun}, of which {volumes.count(False)} failed")
    messages.say(f"Checked {', and '.join(counts)}.")
    return all(volumes) and all(tables)


def _report_check(path: str, faults: list[str]) -> bool:
    """Print the result of checking one path, and return whether it passed."""
    for fault in faults:
        messages.fail(fault)
    messages.say(f"{'FAILED' if faults else 'ok':<6}  {path}")
    return not faults


def _tolerance(_: click.Context, __: click.Parameter, given: float) -> float:
    if not 0 <= given < math.inf:
        raise click.BadParameter("give a number of nanoseconds, 0 or more")
    return given


@click.command(cls=Command)
@click.argument("a", type=EXISTING)
@click.argument("b", type=EXISTING)
@click.option(
    "--tolerance-ns",
    metavar="NS",
    default=1.0,
    show_default=True,
    callback=_tolerance,
    help="By how much columns 6 to 12 may differ in any row.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the comparison as JSON.")
def compare(a: str, b: str, tolerance_ns: float, as_json: bool) -> bool:
    """Compare two Level 2 tables, or two folders of them.

    Exit 1 if they differ by more than the tolerance. A cause is named where one fits.
    """
    in_folders = os.path.isdir(a)
    if in_folders != os.path.isdir(b):
        folder, table = (a, b) if in_folders else (b, a)
        raise click.UsageError(
            f"{folder} is a folder and {table} is not. Give two tables, or two folders."
        )

    comparison = (compare_folders if in_folders else compare_tables)(a, b, tolerance_ns)
    if as_json:
        content = {"format": messages.JSON_FORMAT, "agrees": comparison.agrees}
        errors = {"errors": [str(error) for error in comparison.errors]}
        messages.write(json.dumps(content | asdict(comparison) | errors, indent=2))
    else:
        for line in _comparison_lines(comparison, in_folders):
            messages.say(line)
    for error in comparison.errors:
        messages.fail(error, error=error)
    return comparison.agrees


def _comparison_lines(comparison: Comparison, in_folders: bool) -> Iterator[str]:
    """Yield the lines of the report of `compare`."""
    for pair in comparison.pairs:
        yield from _pair_lines(
            pair, comparison.tolerance_ns, with_columns=not (in_folders and pair.agrees)
        )
        if in_folders:
            yield ""
    unpaired = {"A": comparison.unpaired_a, "B": comparison.unpaired_b}
    for name, paths in unpaired.items():
        yield from (f"unpaired, only in {name}: {path}" for path in paths)
    if in_folders and comparison.pairs:
        agreeing = sum(pair.agrees for pair in comparison.pairs)
        count = f"{agreeing} of {len(comparison.pairs)}"
        if barely := sum(pair.agrees and pair.few_in_common for pair in comparison.pairs):
            count += f", but {barely} of those have too few rows in common"
        yield (
            f"Pairs that agree: {count}. Unpaired tables:"
            f" {sum(map(len, unpaired.values()))}. Errors: {len(comparison.errors)}."
        )


def _pair_lines(pair: Pair, tolerance_ns: float, with_columns: bool) -> Iterator[str]:
    """Yield the report's lines for one pair of tables."""
    yield f"A: {pair.a}"
    yield f"B: {pair.b}"
    yield f"  rows in common: {pair.common_rows}"
    for name, unmatched in (("A", pair.only_in_a), ("B", pair.only_in_b)):
        if unmatched.count:
            yield f"  rows only in {name}: {unmatched.count}, from {unmatched.span}"
    if with_columns:
        yield f"  {'B minus A':<21}{'mean':>16}{'sigma':>16}{'largest':>16}"
        yield from (f"  {_column_line(column)}" for column in pair.columns)
    for column in pair.columns:
        for name, count in (("B", column.valid_only_in_a), ("A", column.valid_only_in_b)):
            if count:
                yield f"  column {column.number} is invalid only in {name}, in {count} rows"
    yield from (f"  note: {note}" for note in pair.notes)
    for cause in pair.causes:
        yield f"  cause: {cause.finding}"
        yield f"    {cause.advice}"
    yield from (f"  unexplained: {line}" for line in pair.unexplained)
    differing = ", ".join(str(column.number) for column in pair.columns if column.differs)
    if pair.agrees and pair.few_in_common:
        most = pair.common_rows + max(pair.only_in_a.count, pair.only_in_b.count)
        yield (
            f"  Only {pair.common_rows - pair.withheld_rows} of {most} rows are in common"
            f"{' and not withheld' if pair.withheld_rows else ''}, too few to judge the tables."
            f" What could be compared is within {tolerance_ns:g} ns."
        )
    elif pair.agrees:
        yield f"  The tables agree within {tolerance_ns:g} ns."
    else:
        yield f"  The tables differ, at a tolerance of {tolerance_ns:g} ns. Columns: {differing}."


def _column_line(column: ColumnDifference) -> str:
    """Return the statistics of one column's differences as a line."""
    title = f"{column.number:>2} {column.name:<18}"
    if not column.rows:
        return f"{title}{'no values':>16}"
    over = f"  {column.rows_over_tolerance} rows over" if column.rows_over_tolerance else ""
    figures = f"{column.mean:+16.3f}{column.sigma:16.3f}{column.largest:+16.3f}"
    return f"{title}{figures} {column.unit}{over}"
