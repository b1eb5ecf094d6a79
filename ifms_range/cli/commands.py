"""The `ifms-range` program and the list of its commands."""

import click

from ifms_range.cli import archive, inputs, messages, processing
from ifms_range.cli.arguments import debug_option
from ifms_range.version import SOFTWARE, VERSION


@click.group(params=[debug_option()], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name=SOFTWARE)
def main() -> None:
    """Turn ESA IFMS Level 1a ranging into calibrated Level 2 ranges.

    Exit codes: 0 done; 1 a pass or a check failed; 2 the command line or the options are wrong.
    """
    messages.reopen_closed_streams()
    messages.log_to_standard_error()


for command in (  # click drops `_command` from a name
    processing.process,
    processing.batch,
    processing.reprocess_command,
    processing.demo,
    processing.summary_command,
    inputs.init_command,
    inputs.inspect,
    inputs.needs_command,
    inputs.fetch_command,
    archive.compare,
    archive.deliver_command,
    archive.verify,
    inputs.fit_klobuchar_command,
    inputs.forecast_tec_command,
):
    main.add_command(command)
