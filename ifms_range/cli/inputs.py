"""The commands that work on inputs: they describe them, list gaps, or derive ionosphere files."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from datetime import date

import click

from ifms_range.cli import messages
from ifms_range.cli.arguments import EXISTING, Command, force_option, options_argument, parse_date
from ifms_range.commands.fit_klobuchar import fit_klobuchar
from ifms_range.commands.forecast_tec import forecast_tec
from ifms_range.commands.init import MISSING, OVERLAPS, init
from ifms_range.commands.inspect import describe
from ifms_range.commands.needs import input_warnings, needs
from ifms_range.errors import InputError
from ifms_range.files import walk
from ifms_range.inputs.inventory import Inventory
from ifms_range.options import loading
from ifms_range.options.listing import list_inputs


@click.command(cls=Command)
@options_argument
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def needs_command(options_path: str, as_json: bool) -> bool:
    """List the missing input files, by day and by name."""

    options = loading.load(options_path)
    inventory = Inventory(options, list_inputs(options, may_be_empty=True))
    for warning in input_warnings(inventory):
        messages.warn(warning)
    messages.needs(needs(inventory), len(inventory.passes), as_json)
    return True


@click.command(cls=Command)
@options_argument
@click.option("--dry-run", is_flag=True, help="List the addresses; read only the meta-kernels.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def fetch_command(options_path: str, dry_run: bool, as_json: bool) -> bool:
    """Download the orbits and other files that the passes lack."""
    from ifms_range.commands.fetch import fetch  # no other command loads an HTTP library

    report = fetch(loading.load(options_path), dry_run, _with_progress)
    for warning in report.warnings:
        messages.warn(warning)
    for each in report.downloads:
        if each.state == "failed":
            messages.fail(each.reason, each.url)
    shown = [each for each in report.downloads if each.state != "failed"]
    if as_json:
        listed = list(map(asdict, report.downloads))
        content = {"format": messages.JSON_FORMAT, "dry_run": dry_run, "files": listed}
        messages.write(json.dumps(content, indent=2))
    elif dry_run or sys.stdout.isatty() or any(each.state == "fetched" for each in shown):
        for each in shown:
            messages.say(f"{each.state:<13}  {each.url}{each.reason and f': {each.reason}'}")
        if not report.downloads:
            messages.say("Nothing to fetch.")
    return not report.has_failed


def _with_progress(name: str, size: int | None, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the chunks of a download, under a progress bar on a terminal."""
    with click.progressbar(
        chunks, size, name.lstrip("."), hidden=not sys.stderr.isatty(), file=sys.stderr
    ) as bar:
        for chunk in chunks:
            bar.update(len(chunk))
            yield chunk


@click.command(cls=Command)
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False))
@click.option("--force", is_flag=True, help="Replace DIR/options.yaml.")
def init_command(folder: str, force: bool) -> bool:
    """Look through DIR and write a commented DIR/options.yaml."""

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


@click.command(cls=Command)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=EXISTING)
def inspect(paths: tuple[str, ...]) -> bool:
    """Say what each file is. Give files or folders."""

    all_readable = True
    for path in (
        each
        for given in paths
        for each in (sorted(walk(given)) if os.path.isdir(given) else [given])
    ):
        try:
            description = describe(path)
        except InputError as error:
            messages.fail(error)
            all_readable = False
            continue
        messages.say(f"{path}: {description.kind}")
        for name, value in description.facts.items():
            messages.say(f"  {name}: {value}")
    return all_readable


@click.command("fit-klobuchar", cls=Command)
@click.argument("ionex", type=click.Path(exists=True, dir_okay=False))
@click.option("--output", metavar="FILE", help="By default CGIMddd0.yyN, in the current folder.")
@force_option
def fit_klobuchar_command(ionex: str, output: str | None, force: bool) -> bool:
    """Fit Klobuchar's model to TEC maps; write a CGIM file."""

    fit = fit_klobuchar(ionex, output, force)
    for name, values in (("alpha", fit.coefficients[:4]), ("beta", fit.coefficients[4:])):
        messages.say(f"{name:<5}" + "".join(f"{value:13.4E}" for value in values))
    messages.say(f"RMS of the fit: {fit.rms_tecu:.3f} TECU")
    messages.say(f"Wrote {fit.path}")
    return True


@click.command("forecast-tec", cls=Command)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=EXISTING)
@click.option(
    "--day", metavar="DATE", required=True, callback=parse_date, help="The day to predict."
)
@click.option("--output", metavar="FILE", help="By default ifpgddd0.yyi, in the current folder.")
@force_option
def forecast_tec_command(
    paths: tuple[str, ...], day: date, output: str | None, force: bool
) -> bool:
    """Predict a day's TEC maps from other days; write IONEX."""

    forecast = forecast_tec(paths, day, output, force)
    for error in forecast.unreadable:
        messages.warn(error)
    for line in (*forecast.about, f"Wrote {forecast.path}"):
        messages.say(line)
    return True
