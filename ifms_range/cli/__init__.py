"""The command line: it parses arguments, calls the commands and prints their results."""

from ifms_range.cli.commands import main

__all__ = ["main"]
