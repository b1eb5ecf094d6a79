"""Shared arguments, and the conversion of an error into a message and an exit code."""

import re
import sys
from datetime import date, datetime
from typing import Any

import click

from ifms_range.cli import messages
from ifms_range.errors import OUT_OF_MEMORY, IfmsRangeError, OptionsError, is_out_of_memory

FAILED, WRONG_USAGE = 1, 2

EXISTING = click.Path(exists=True)
FOLDER = click.Path(file_okay=False)

force_option = click.option(
    "--force", is_flag=True, help="Overwrite files that ifms-range did not write."
)

options_argument = click.argument("options_path", metavar="OPTIONS.yaml", type=click.Path())


def debug_option() -> click.Option:
    """Return the `--debug` option, which is accepted before or after the command's name."""

    def remember(context: click.Context, _: click.Parameter, given: bool) -> None:
        context.meta["debug"] = context.meta.get("debug") or given

    help_text = "Show the traceback of a failure."
    return click.Option(
        ["--debug"], is_flag=True, expose_value=False, callback=remember, help=help_text
    )


class Command(click.Command):
    """A command whose function returns True on success, which sets the exit code."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.params.append(debug_option())

    def invoke(self, ctx: click.Context) -> None:
        try:
            code = 0 if super().invoke(ctx) else FAILED
        except (click.ClickException, click.Abort):
            raise
        except Exception as error:
            code = WRONG_USAGE if isinstance(error, OptionsError) else FAILED
            messages.fail(_describe(error), error=error)
        if messages.write_errors:
            messages.fail(
                f"the messages could not all be written ({messages.write_errors[0].strerror})."
            )
        sys.exit(code or (FAILED if messages.write_errors else 0))


def _describe(error: Exception) -> str:
    """Return the message for an error that has ended a command."""
    if isinstance(error, IfmsRangeError):
        return str(error)
    if is_out_of_memory(error):
        return f"{OUT_OF_MEMORY}."
    if isinstance(error, OSError):
        return f"{error.filename or 'output'}: {error.strerror}. Check it, and run again."
    return f"internal error: {error!r}. Please report it, with the output of --debug."


def parse_date(_: click.Context, __: click.Parameter, given: str | None) -> date | None:
    """Parse a date given as YYYY-MM-DD or YYYY-DDD."""
    if given is None:
        return None
    for form in ("%Y-%m-%d", "%Y-%j"):
        try:
            parsed = datetime.strptime(given, form).date()
        except ValueError:
            continue
        if f"{parsed:{form}}" == given:  # 2004-10 is a month to one reader and a day to another
            return parsed
    raise click.BadParameter("give a date as 2004-10-26 or 2004-300")


def parse_shard(_: click.Context, __: click.Parameter, given: str) -> tuple[int, int]:
    """Parse K/N, which selects part K of N of a batch."""
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", given)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise click.BadParameter("give K/N, with K from 1 to N")
    return int(match[1]), int(match[2])
