"""The list of commands. Each imports what it needs when it runs, so that all start fast."""

import click

from ifms_range.cli import start_up, streams
from ifms_range.cli.archive import deliver, verify
from ifms_range.cli.arguments import debug_option
from ifms_range.cli.compare import compare
from ifms_range.cli.inputs import init, inspect, needs
from ifms_range.cli.ionosphere import fit_klobuchar, forecast_tec
from ifms_range.cli.mission import summary
from ifms_range.cli.processing import batch, demo, process, reprocess
from ifms_range.version import SOFTWARE, VERSION


@click.group(params=[debug_option()], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name=SOFTWARE)
def main() -> None:
    """Turn ESA IFMS Level 1a ranging into calibrated Level 2 ranges.

    Exit codes: 0 done; 1 a pass or a check failed; 2 the command line or the options are wrong.
    """
    streams.open_closed_ones()
    streams.log_to_standard_error()
    start_up.prepare()


for command in (
    process, batch, reprocess, demo, summary, init, inspect, needs, compare, deliver, verify,
    fit_klobuchar, forecast_tec,
):  # fmt: skip
    main.add_command(command)
