"""Standard output and error, where cron or a scheduler has closed them or a pipe has ended.

The work does not depend on anyone's listening, so it goes on.
"""

import errno
import logging
import os
import sys

import click

from ifms_range.excerpts import one_line

# What is lost in these ways was not wanted. Any other loss, as to a full disk, is a failure.
_UNWANTED = (errno.EPIPE, errno.EBADF)
lost: list[OSError] = []


class _StandardError(logging.Handler):
    """Writes a record as one line, such as `warning: ...`, and then any traceback."""

    def emit(self, record: logging.LogRecord) -> None:
        write(one_line(f"{record.levelname.lower()}: {record.getMessage()}"), is_error=True)
        if record.exc_info:
            write(logging.Formatter().formatException(record.exc_info), is_error=True)


def log_to_standard_error() -> None:
    """Send the package's warnings and errors to standard error, and nowhere else."""
    logger = logging.getLogger("ifms_range")
    logger.handlers, logger.propagate = [_StandardError()], False
    logger.setLevel(logging.WARNING)


def open_closed_ones() -> None:
    """Otherwise the next file to be opened would take a closed stream's number, and its text."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        try:
            os.fstat(number)
        except OSError:
            _lead_nowhere(number)
        if getattr(sys, name) is None:
            setattr(sys, name, open(number, "w" if number else "r", closefd=False))  # noqa: SIM115


def write(words: str, is_error: bool = False) -> None:
    stream = sys.stderr if is_error else sys.stdout
    try:
        try:
            click.echo(words, err=is_error)
        except UnicodeEncodeError:  # the locale lacks a letter
            click.echo(words.encode("ascii", "backslashreplace").decode(), err=is_error)
    except OSError as error:
        if error.errno not in _UNWANTED:
            lost.append(error)
        _lead_nowhere(stream.fileno())


def _lead_nowhere(number: int) -> None:
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere != number:
        os.dup2(nowhere, number)
        os.close(nowhere)
