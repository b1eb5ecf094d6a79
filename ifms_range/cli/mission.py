"""The `summary` command."""

import os
from pathlib import Path

import click

from ifms_range.cli import messages
from ifms_range.cli.arguments import (
    Command,
    force_option,
    options_argument,
)
from ifms_range.mission import summary
from ifms_range.options import loading
from ifms_range.products import layout


def summarise(options_path: str | Path, force: bool) -> bool:

    options = loading.load(options_path)
    mission = summary.summarise(options, force)
    messages.mission(mission, os.path.join(options.output.directory, layout.SUMMARY))
    return True


@click.command(cls=Command)
@options_argument
@force_option
def summary_command(options_path: str, force: bool) -> bool:
    """Sum up the processed passes: tables, biases, solar wind and a page."""
    return summarise(options_path, force)
