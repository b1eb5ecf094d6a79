"""Arguments in, messages out. Each command imports what it needs when it runs, to start fast."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import click

from ifms_range.cli import messages
from ifms_range.cli.archive import deliver, verify
from ifms_range.cli.arguments import (
    EXISTING,
    FOLDER,
    Command,
    debug_option,
    force_option,
    options_argument,
    parse_date,
    parse_shard,
)
from ifms_range.cli.compare import compare
from ifms_range.cli.ionosphere import fit_klobuchar, forecast_tec
from ifms_range.errors import InputError
from ifms_range.formats.text import some_of
from ifms_range.version import SOFTWARE, VERSION


@click.group(params=[debug_option()], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name=SOFTWARE)
def main() -> None:
    """Turn ESA IFMS Level 1a ranging into calibrated Level 2 ranges.

    Exit codes: 0 done; 1 a pass or a check failed; 2 the command line or the options are wrong.
    """
    # The matrices are small, and a batch already has a process on each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking through every installed package for a plugin of pydantic's would find none of ours.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Searching the libraries' objects for cycles, as they load and again at exit, would take a
    # quarter of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


main.command_class = Command
for command in (compare, deliver, verify, fit_klobuchar, forecast_tec):
    main.add_command(command)


@contextmanager
def _no_collection() -> Iterator[None]:
    """What is made meanwhile lasts for the whole run, so it is never searched for cycles."""
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()


def _process(
    options_path: str | Path, output: str | None, force: bool, only: Sequence[str] = ()
) -> bool:
    with _no_collection():
        from ifms_range.options import loading, rules
        from ifms_range.selection.listing import list_inputs

        options = loading.load(options_path).writing_to(output)
        listings = list_inputs(options)

        from ifms_range import pipeline
        from ifms_range.selection.inventory import Inventory

    inventory = Inventory(options, listings)
    for notice in inventory.notices:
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
    chosen = [each for each in wanted if not each.rule.skip] if only else None
    results = pipeline.process_all(inventory, force, chosen)
    return sum(not messages.result(name, result) for name, result in results) == 0


@main.command()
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


@main.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option(
    "--passes",
    metavar="N",
    type=click.IntRange(1, 7000),
    help="A mission of N short passes, with a few faults.",
)
@force_option
def demo(folder: str, passes: int | None, force: bool) -> bool:
    """Simulate a pass or a mission in DIR, and process it into DIR/out."""
    from ifms_range.simulate.demo import write_demo

    options_path = write_demo(Path(folder), force, passes)
    what = f"mission of {passes} passes" if passes else "pass"
    messages.say(f"Wrote a simulated {what}, with its options in {options_path}")
    if not passes:
        return _process(options_path, None, force)

    from ifms_range.batch import start
    from ifms_range.batch.outcome import Selection
    from ifms_range.options import loading

    done = start.run(loading.load(options_path), Selection(), _cores(), force=force)
    done.outcomes = [each for each in done.outcomes if each.verdict != "good"]
    messages.outcomes(done.outcomes)
    return _summarise(options_path, force) and not done.count("failed")


def _cores() -> int:
    return (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    ) or 1


def _summarise(options_path: str | Path, force: bool) -> bool:
    from ifms_range.mission import summary
    from ifms_range.options import loading

    options = loading.load(options_path)
    mission = summary.summarise(options, force)
    messages.mission(mission, os.path.join(options.output.directory, summary.FOLDER))
    return True


@main.command()
@options_argument
@force_option
def summary(options_path: str, force: bool) -> bool:
    """Sum up the processed passes: tables, biases, solar wind and a page."""
    return _summarise(options_path, force)


@main.command()
@options_argument
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def needs(options_path: str, as_json: bool) -> bool:
    """Say what to fetch, by day and by file name."""
    from ifms_range.options import loading
    from ifms_range.selection.inventory import Inventory
    from ifms_range.selection.listing import list_inputs
    from ifms_range.tasks.needs import needs

    options = loading.load(options_path)
    inventory = Inventory(options, list_inputs(options, may_be_empty=True))
    for problem in (*inventory.problems, *inventory.kernels.problems):
        messages.warn(problem)
    messages.needs(needs(inventory), len(inventory.passes), as_json)
    return True


@main.command()
@options_argument
@click.option(
    "--jobs", metavar="N", type=click.IntRange(1), help="Worker processes; by default one a core."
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
@click.option("--dry-run", is_flag=True, help="Say what is due and why, and write nothing.")
@click.option(
    "--shard", metavar="K/N", default="1/1", callback=parse_shard, help="Do part K of N, from 1."
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@force_option
def batch(
    options_path: str, jobs: int | None, since: date | None, until: date | None, dry_run: bool,
    shard: tuple[int, int], as_json: bool, force: bool,
) -> bool:  # fmt: skip
    """Process what is new or changed."""
    from ifms_range.batch import start
    from ifms_range.batch.outcome import Selection
    from ifms_range.options import loading

    if since and until and since > until:
        raise click.UsageError("--since is after --until")
    options = loading.load(options_path)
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

        summary = start.run(
            options, Selection(since, until, shard), jobs or _cores(), dry_run, force, progress
        )
    for notice in summary.notices:
        messages.warn(notice)
    if as_json:
        messages.batch_json(summary, dry_run)
    else:
        messages.batch_lines(summary, dry_run, sys.stdout.isatty())
    return not summary.count("failed")


@main.command()
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False))
@click.option("--force", is_flag=True, help="Replace DIR/options.yaml.")
def init(folder: str, force: bool) -> bool:
    """Look through DIR and write a commented DIR/options.yaml."""
    from ifms_range.tasks.init import MISSING, OVERLAPS, init

    findings = init(folder, force)
    for title, lines in (
        ("Found:", findings.found),
        (OVERLAPS, findings.overlaps),
        (MISSING, findings.missing),
    ):
        messages.section(title, lines)
    if not findings.missing:
        messages.say("Nothing is missing for a full calibration.")
    messages.say(f"Wrote {messages.short(findings.path)}")
    return True


@main.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=EXISTING)
def inspect(paths: tuple[str, ...]) -> bool:
    """Say what each file is. A folder stands for its files."""
    from ifms_range.paths import walk
    from ifms_range.tasks.inspect import describe

    sound = True
    for path in (
        each
        for given in paths
        for each in (sorted(walk(given)) if os.path.isdir(given) else [given])
    ):
        try:
            description = describe(path)
        except InputError as error:
            messages.fail(error)
            sound = False
            continue
        messages.say(f"{path}: {description.kind}")
        for name, value in description.facts.items():
            messages.say(f"  {name}: {value}")
    return sound


@main.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=EXISTING)
@click.option(
    "--search", metavar="DIR", multiple=True, type=click.Path(exists=True, file_okay=False),
    help="Find the log's files by name under DIR; by default under the log's folder.",
)  # fmt: skip
@click.option(
    "--options",
    metavar="OPTIONS.yaml",
    type=EXISTING,
    help="What an old log lacks, such as kernels.",
)
@click.option("--output", metavar="DIR", type=FOLDER, help="Write here.")
@click.option("--accept-changed", is_flag=True, help="Go on if an input's checksum has changed.")
@force_option
def reprocess(logs: tuple[str, ...], **given: Any) -> bool:
    """Run again from log files, old or new."""
    from ifms_range.tasks.reprocess import Request, reprocess

    failures = 0
    for rerun in reprocess(logs, Request(**given)):
        name = os.path.basename(rerun.log_path)
        failures += sum(not messages.result(name, result) for result in rerun.results)
        for remark in rerun.remarks:
            messages.warn(remark, name)
    return not failures
