"""The commands that say what the inputs hold, and what they lack."""

import os

import click

from ifms_range.cli import messages
from ifms_range.cli.arguments import (
    EXISTING,
    Command,
    options_argument,
)
from ifms_range.errors import InputError
from ifms_range.options import loading
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.listing import list_inputs
from ifms_range.tasks.init import MISSING, OVERLAPS, init
from ifms_range.tasks.inspect import describe
from ifms_range.tasks.needs import needs
from ifms_range.walking import walk


@click.command(cls=Command)
@options_argument
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def needs_command(options_path: str, as_json: bool) -> bool:
    """Say what to fetch, by day and by file name."""

    options = loading.load(options_path)
    inventory = Inventory(options, list_inputs(options, may_be_empty=True))
    for problem in (*inventory.problems, *inventory.kernel_problems):
        messages.warn(problem)
    if not inventory.passes:
        messages.warn(
            "inputs.ifms holds no pass to process. Check its paths, and that they are mounted."
        )
    messages.needs(needs(inventory), len(inventory.passes), as_json)
    return True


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
    """Say what each file is. A folder stands for its files."""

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
