"""Arguments in, messages out."""

from ifms_range.cli.commands import main

__all__ = ["main"]
