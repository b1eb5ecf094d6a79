"""Print results to standard output, and warnings and errors to standard error.

Processing continues if a scheduler has closed a stream or a pipe has ended.
"""

import errno
import json
import logging
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import get_args

import click

from ifms_range import timescale
from ifms_range.commands.batch import Outcome, OutcomeState, Tally, said_once
from ifms_range.commands.needs import Need
from ifms_range.errors import IfmsRangeError
from ifms_range.excerpts import one_line, some_of
from ifms_range.mission import analysis
from ifms_range.mission.analysis import Mission
from ifms_range.stages.output import descriptions
from ifms_range.store.processing import Processed

# These mean that nobody reads the stream. Any other error, such as a full disk, is a failure.
_NO_READER = (errno.EPIPE, errno.EBADF)
write_errors: list[OSError] = []

JSON_FORMAT = 1
OUTDATED_SUMMARY = "summary/ is out of date now. Run `ifms-range summary` to renew it."
_MOST_LINES = 10
_OUTCOME_KEYS = ("name", "state", "reason", "warnings", "verdict", "withheld")

_log = logging.getLogger(__name__)


class _StandardError(logging.Handler):
    """Writes a record as one line, such as `warning: ...`, and then any remedy or traceback."""

    def emit(self, record: logging.LogRecord) -> None:
        write(one_line(f"{record.levelname.lower()}: {record.getMessage()}"), is_error=True)
        if remedy := getattr(record, "remedy", ""):
            write(one_line(f"  {remedy}"), is_error=True)
        if record.exc_info:
            write(logging.Formatter().formatException(record.exc_info), is_error=True)


def log_to_standard_error() -> None:
    """Send the package's warnings and errors to standard error, and nowhere else."""
    logger = logging.getLogger("ifms_range")
    logger.handlers, logger.propagate = [_StandardError()], False
    logger.setLevel(logging.WARNING)


def reopen_closed_streams() -> None:
    """Attach closed standard streams to the null device.

    Otherwise the next file to be opened would take the stream's descriptor, and receive its text.
    """
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        try:
            os.fstat(number)
        except OSError:
            _redirect_to_null(number)
        if getattr(sys, name) is None:
            setattr(sys, name, open(number, "w" if number else "r", closefd=False))  # noqa: SIM115


def write(message: str, is_error: bool = False) -> None:
    """Print text, and record a write error in place of raising it."""
    stream = sys.stderr if is_error else sys.stdout
    try:
        try:
            click.echo(message, err=is_error)
        except UnicodeEncodeError:  # the locale lacks a letter
            click.echo(message.encode("ascii", "backslashreplace").decode(), err=is_error)
    except OSError as error:
        if error.errno not in _NO_READER:
            write_errors.append(error)
        _redirect_to_null(stream.fileno())


def _redirect_to_null(number: int) -> None:
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere != number:
        os.dup2(nowhere, number)
        os.close(nowhere)


def say(message: object) -> None:
    """Print one line to standard output."""
    write(one_line(message))


def warn(message: object, about: str = "", remedy: str = "") -> None:
    """Log a warning. `about` names the pass or the file, and `remedy` gets a line of its own."""
    _log.warning("%s%s", about and f"{about}: ", message, extra={"remedy": remedy})


def fail(message: object, about: str = "", error: BaseException | None = None) -> None:
    """Log an error. With `--debug`, the traceback of `error` follows it."""
    debug = click.get_current_context().meta.get("debug")
    _log.error("%s%s", about and f"{about}: ", message, exc_info=error if debug else None)


def short(path: str) -> str:
    """Return a path relative to the working folder, if it lies inside that."""
    relative = os.path.relpath(path)
    return path if relative.startswith("..") else relative


def result(name: str, outcome: Processed | IfmsRangeError) -> bool:
    """Print the result of one pass, and return whether it succeeded."""
    if isinstance(outcome, IfmsRangeError):
        fail(outcome, name, outcome)
        return False
    solution, assessment = outcome.solution, outcome.assessment
    samples = solution.measurement.samples
    for diagnostic in assessment.diagnostics:
        if diagnostic.warning:
            warn(diagnostic.cause, solution.ranging_pass.name, diagnostic.remedy)
    say(f"{solution.ranging_pass.name}: {descriptions.title(solution)}")
    say(f"  verdict   {assessment.summary}")
    say(
        f"  samples   {len(samples.time_s)} valid of {samples.rows_read},"
        f" {timescale.iso_span(solution.time_s)}"
    )
    if withheld := descriptions.withheld(assessment, most=3):
        say(f"  withheld  {withheld}")
    say(f"  residual  {descriptions.residual(solution, assessment)}")
    say(f"  plasma    {descriptions.plasma(solution, most=3)}")
    table = next(
        path for path in outcome.paths if path.endswith(f"{solution.ranging_pass.name}.TAB")
    )
    say(f"  wrote     {short(table)} and {len(outcome.paths) - 1} more files")
    return True


def outcomes(shown: Sequence[Outcome]) -> None:
    """Print the warnings of a batch, and a line for each pass."""
    for fact, remedy in said_once(shown):
        warn(fact, remedy=remedy)
    for outcome in shown:
        if outcome.state == "failed":
            fail(outcome.reason, "" if outcome.reason.startswith(outcome.name) else outcome.name)
        else:
            verdict = f"; verdict {outcome.verdict}" if outcome.verdict else ""
            withheld = f"; withheld {outcome.withheld}" if outcome.withheld else ""
            say(f"{outcome.state:<9}  {outcome.name}: {outcome.reason}{verdict}{withheld}")


def batch_lines(tally: Tally, dry_run: bool, on_terminal: bool) -> None:
    """Print the report of a batch. Under cron, a run with nothing to do prints nothing."""
    quiet = {"due"} if tally.interrupted_by else set()
    if not on_terminal:
        quiet |= {"busy"} if dry_run else {"busy", "skipped"}
    shown = [outcome for outcome in tally.outcomes if outcome.state not in quiet]
    outcomes(list(_group_waiting(shown)))
    for each in tally.pruned or ():
        word = "kept" if not each.is_removed else "superseded" if dry_run else "removed"
        say(f"{word:<9}  {each.log.removesuffix('.LOG')}: {each.reason}")
    if shown or dry_run or on_terminal or tally.pruned or tally.interrupted_by:
        counts = ", ".join(
            f"{n} {state.replace('_', ' ')}" for state, n in _counts(tally).items() if n
        )
        failed = ", ".join(os.path.basename(o.name) for o in tally.outcomes if o.state == "failed")
        say(f"{counts}. Failed: {failed}" if failed else counts or "no passes")
    for line in _closing_lines(tally):
        say(line)


def _group_waiting(shown: Sequence[Outcome]) -> Iterator[Outcome]:
    """Yield the outcomes, with many passes that wait for the same reason merged into one."""
    names = defaultdict(list)
    for each in shown:
        if each.state == "waiting":
            names[each.reason].append(each.name)
    for each in shown:
        alike = names[each.reason] if each.state == "waiting" else []
        if len(alike) <= _MOST_LINES:
            yield each
        elif each.name == alike[0]:
            yield replace(each, name=some_of(alike, 1))


def _closing_lines(tally: Tally) -> Iterator[str]:
    if tally.has_outdated_summary:
        yield OUTDATED_SUMMARY
    if tally.interrupted_by:
        yield (
            f"Interrupted: {tally.count('processed')} passes were processed, and"
            f" {tally.count('due')} are left. The same command does the rest."
        )


def batch_json(tally: Tally, dry_run: bool) -> None:
    """Print the report of a batch as JSON."""
    content = {
        "format": JSON_FORMAT,
        "dry_run": dry_run,
        "counts": _counts(tally),
        "passes": [{key: getattr(o, key) for key in _OUTCOME_KEYS} for o in tally.outcomes],
    }
    if tally.pruned is not None:
        content["superseded"] = [asdict(each) for each in tally.pruned]
    if tally.interrupted_by:
        content["interrupted"] = True
    write(json.dumps(content, indent=2))
    for line in _closing_lines(tally):
        write(line, is_error=True)


def _counts(tally: Tally) -> dict[str, int]:

    counts = {state: tally.count(state) for state in get_args(OutcomeState)}
    return counts | {"up_to_date": tally.up_to_date}


def mission(found: Mission, folder: str) -> None:
    """Print the mission summary: the fit, outlier passes and steps."""
    for warning in (*found.warnings, *found.outlier_warnings):
        warn(warning)
    is_simulated = any(entry.simulated for entry in found.entries)
    say(analysis.describe_counts(found) + (" Some or all are simulated." if is_simulated else ""))
    _short_section("Left out of the fit:", list(map(analysis.describe_state, found.pending)))
    fitted = [
        f"{f'{p.name} {p.spacecraft}':<20} {analysis.describe_parameter(p)}"
        for p in found.fit.parameters
    ]
    section("Fit:", fitted + analysis.ephemeris_errors(found))
    if advice := found.corona_advice:
        say(advice.message)
    odd = [f"{found.entries[row].product} is {cause}." for row, cause in found.standing_out.items()]
    _short_section("Passes that stand out:", odd)
    _short_section("Lasting steps:", list(map(analysis.describe_step, found.steps)))
    if superseded := len(found.index.products) - len(found.index.shown):
        say(f"{superseded} products are superseded. `ifms-range batch --prune` removes them.")
    say(f"Wrote {short(os.path.join(folder, 'index.html'))} and six tables beside it")


def _short_section(title: str, lines: list[str]) -> None:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    section(title, lines[:_MOST_LINES] + more)


def section(title: str, lines: Sequence[str]) -> None:
    """Print a title and indented lines, or nothing if there are no lines."""
    if lines:
        say(title)
    for line in lines:
        say(f"  {line}")


def needs(found: Mapping[Need, list[str]], passes: int, as_json: bool) -> None:
    """Print the missing inputs by day, with the passes that need them."""
    if as_json:
        listed = [
            {
                "date": str(timescale.date_of(need.day)),
                "kind": need.kind,
                "what": need.what,
                "files": need.files,
                "passes": names,
            }
            for need, names in found.items()
        ]
        write(json.dumps({"format": JSON_FORMAT, "needs": listed}, indent=2))
        return
    for need, names in found.items():
        files = f": {' or '.join(need.files)}" if need.files else ""
        say(
            f"{timescale.date_of(need.day):%Y-%m-%d (day %j)}  {need.what}{files}, for"
            f" {some_of(names, 1)}"
        )
    lacking = len({name for names in found.values() for name in names})
    if found:
        say(f"{lacking} of {passes} passes lack something.")
        if any(need.can_be_fetched for need in found):
            say("`ifms-range fetch` downloads the orbits and the files named here.")
    elif passes:
        say(f"Nothing to fetch for {passes} passes.")
