"""The commands that process passes and summarise them."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import Any

import click

from ifms_range.cli import messages
from ifms_range.cli.arguments import (
    EXISTING,
    FOLDER,
    Command,
    force_option,
    options_argument,
    parse_date,
    parse_shard,
)
from ifms_range.commands.batch import BatchRequest, Scope, Tally, run_batch
from ifms_range.commands.reprocess import ReprocessRequest, reprocess
from ifms_range.excerpts import some_of
from ifms_range.inputs.inventory import Inventory
from ifms_range.mission import summary
from ifms_range.options import loading, rules
from ifms_range.options.listing import list_inputs
from ifms_range.simulate.demo import CONJUNCTION_PASSES, write_demo
from ifms_range.store import layout, processing, views


def _summarise(options_path: str | Path, force: bool) -> bool:
    """Write the mission summary and print its main results."""
    options = loading.load(options_path)
    mission = summary.summarise(options, force)
    messages.mission(mission, os.path.join(options.output.directory, layout.SUMMARY))
    return True


@click.command(cls=Command)
@options_argument
@force_option
def summary_command(options_path: str, force: bool) -> bool:
    """Summarise the processed passes: tables, biases, solar wind and a page."""
    return _summarise(options_path, force)


def _process(
    options_path: str | Path, output: str | None, force: bool, only: Sequence[str] = ()
) -> bool:
    """Process the passes that match `only`, or all, and return whether all succeeded."""
    options = loading.load_for_products(options_path).writing_to(output)
    inventory = Inventory(options, list_inputs(options))
    status = processing.take_stock(inventory)
    for notice in status.warnings:
        messages.warn(notice)
    known = [*inventory.passes, *inventory.skipped]
    for pattern in only:
        if not any(rules.matches(each.name, pattern) for each in known):
            names = some_of([each.name for each in known], 3) or "none"
            raise click.BadParameter(
                f"{pattern} matches no pass; the inputs hold {names}", param_hint="--only"
            )
    wanted = [each for each in known if not only or any(rules.matches(each.name, p) for p in only)]
    for each in (each for each in wanted if each.rule.skip):
        messages.say(f"{each.name}: skipped: {each.rule.skip}")
    chosen = {each.name for each in wanted} if only else None
    results = processing.process_all(inventory, force, chosen, status=status)
    failures = sum(not messages.result(name, result) for name, result in results)
    if views.is_summary_out_of_date(options.output.directory):
        messages.say(messages.OUTDATED_SUMMARY)
    return not failures


@click.command(cls=Command)
@options_argument
@click.option(
    "--output", metavar="DIR", type=FOLDER, help="Write here, in place of output.directory."
)
@click.option(
    "--only", metavar="PATTERN", multiple=True, help="Only the passes whose name matches this glob."
)
@force_option
def process(options_path: str, output: str | None, only: tuple[str, ...], force: bool) -> bool:
    """Process every pass in the inputs."""
    return _process(options_path, output, force, only)


@click.command(cls=Command)
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option(
    "--passes",
    metavar="N",
    type=click.IntRange(1, 7000),
    help="A mission of N short passes, with a few faults.",
)
@click.option(
    "--conjunction",
    is_flag=True,
    help=f"A solar conjunction with two bands, in {CONJUNCTION_PASSES} passes or N.",
)
@force_option
def demo(folder: str, passes: int | None, conjunction: bool, force: bool) -> bool:
    """Simulate a pass or a mission in DIR, and process it into DIR/out."""
    if conjunction:
        passes = passes or CONJUNCTION_PASSES
    options_path = write_demo(Path(folder), force, passes, conjunction)
    what = f"{'conjunction' if conjunction else 'mission'} of {passes} passes" if passes else "pass"
    messages.say(f"Wrote a simulated {what}, with its options in {options_path}")
    if not passes:
        return _process(options_path, None, force)

    done = run_batch(
        loading.load_for_products(options_path), BatchRequest(jobs=_cores(), force=force)
    )
    done.outcomes = [each for each in done.outcomes if each.verdict != "good"]
    messages.outcomes(done.outcomes)
    _end_if_interrupted(done)
    return _summarise(options_path, force) and not done.count("failed")


def _end_if_interrupted(tally: Tally) -> None:
    """Raise again the signal that interrupted a batch, now that its report is printed."""
    if tally.interrupted_by:
        signal.raise_signal(tally.interrupted_by)


def _cores() -> int:
    """Return the number of processor cores that this process may use."""
    return (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    ) or 1


@click.command(cls=Command)
@options_argument
@click.option(
    "--jobs", metavar="N", type=click.IntRange(1), help="Worker processes; by default one per core."
)
@click.option(
    "--since", metavar="DATE", callback=parse_date, help="Only passes named for this day or later."
)
@click.option(
    "--until",
    metavar="DATE",
    callback=parse_date,
    help="Only passes named for this day or earlier.",
)
@click.option("--dry-run", is_flag=True, help="List the passes to process, and why; write nothing.")
@click.option(
    "--shard",
    metavar="K/N",
    default="1/1",
    callback=parse_shard,
    help="Process only part K of N; K counts from 1.",
)
@click.option("--prune", is_flag=True, help="Also remove superseded products, if unchanged.")
@click.option("--upgrade", is_flag=True, help="Also redo what an earlier release made.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@force_option
def batch(
    options_path: str, jobs: int | None, since: date | None, until: date | None, dry_run: bool,
    shard: tuple[int, int], prune: bool, upgrade: bool, as_json: bool, force: bool,
) -> bool:  # fmt: skip
    """Process what is new or changed."""

    if since and until and since > until:
        raise click.UsageError("--since is after --until")
    options = loading.load_for_products(options_path)
    with ExitStack() as stack:
        bars: list[Any] = []

        def progress(done: int, total: int) -> None:
            if done == 0 and sys.stderr.isatty():
                bar = click.progressbar(
                    length=total, label="passes", show_pos=True, file=sys.stderr
                )
                bars.append(stack.enter_context(bar))
            elif bars:
                bars[0].update(1)

        scope = Scope(since, until, shard)
        request = BatchRequest(scope, jobs or _cores(), dry_run, force, prune, upgrade)
        tally = run_batch(options, request, progress)
    for notice in tally.notices:
        messages.warn(notice)
    if as_json:
        messages.batch_json(tally, dry_run)
    else:
        messages.batch_lines(tally, dry_run, sys.stdout.isatty())
    _end_if_interrupted(tally)
    return not tally.count("failed")


@click.command(cls=Command)
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=EXISTING)
@click.option(
    "--search", metavar="DIR", multiple=True, type=click.Path(exists=True, file_okay=False),
    help="Find the log's files by name under DIR; by default under the log's folder.",
)  # fmt: skip
@click.option(
    "--options",
    metavar="OPTIONS.yaml",
    type=EXISTING,
    help="Options that an old log lacks, such as kernels.",
)
@click.option("--output", metavar="DIR", type=FOLDER, help="Write here.")
@click.option("--accept-changed", is_flag=True, help="Continue if an input's checksum has changed.")
@force_option
def reprocess_command(logs: tuple[str, ...], **given: Any) -> bool:
    """Run again from log files, old or new."""

    failures = 0
    for rerun in reprocess(logs, ReprocessRequest(**given)):
        name = os.path.basename(rerun.log_path)
        failures += sum(not messages.result(name, result) for result in rerun.results)
        for remark in rerun.remarks:
            messages.warn(remark, name)
    return not failures
