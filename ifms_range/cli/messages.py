"""Standard output and error, where cron or a scheduler has closed them or a pipe has ended.

The work does not depend on anyone's listening, so it goes on.

What the terminal shows. Results go to standard output, warnings and errors to standard error.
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
from ifms_range.commands.batch import Fate, Outcome, Tally, said_once
from ifms_range.commands.needs import Need
from ifms_range.errors import IfmsRangeError
from ifms_range.excerpts import one_line, some_of
from ifms_range.mission import analysis
from ifms_range.mission.analysis import Mission
from ifms_range.stages.output import descriptions
from ifms_range.store.processing import Processed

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


JSON_FORMAT = 1
OUTDATED_SUMMARY = "summary/ is out of date now. Run `ifms-range summary` to renew it."
_MOST_LINES = 10
_OUTCOME_KEYS = ("name", "state", "reason", "warnings", "verdict")

_log = logging.getLogger(__name__)


def say(words: object) -> None:
    write(one_line(words))


def warn(words: object, about: str = "") -> None:
    _log.warning("%s%s", about and f"{about}: ", words)


def fail(words: object, about: str = "", error: BaseException | None = None) -> None:
    """Log an error. With `--debug`, the traceback of `error` follows it."""
    debug = click.get_current_context().meta.get("debug")
    _log.error("%s%s", about and f"{about}: ", words, exc_info=error if debug else None)


def short(path: str) -> str:
    relative = os.path.relpath(path)
    return path if relative.startswith("..") else relative


def result(name: str, outcome: Processed | IfmsRangeError) -> bool:
    """Show one pass. Returns whether it succeeded."""

    if isinstance(outcome, IfmsRangeError):
        fail(outcome, name, outcome)
        return False
    solution, assessment = outcome.solution, outcome.assessment
    samples = solution.measurement.samples
    for warning in assessment.warnings:
        warn(warning, solution.ranging_pass.name)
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

    for warning in said_once(shown):
        warn(warning)
    for outcome in shown:
        if outcome.state == "failed":
            fail(outcome.reason, "" if outcome.reason.startswith(outcome.name) else outcome.name)
        else:
            verdict = f"; verdict {outcome.verdict}" if outcome.verdict else ""
            withheld = f"; withheld {outcome.withheld}" if outcome.withheld else ""
            say(f"{outcome.state:<9}  {outcome.name}: {outcome.reason}{verdict}{withheld}")


def batch_lines(tally: Tally, dry_run: bool, on_terminal: bool) -> None:
    """Under cron, a night on which nothing happened prints nothing."""
    quiet = {"due"} if tally.interrupted_by else set()
    if not on_terminal:
        quiet |= {"busy"} if dry_run else {"busy", "skipped"}
    shown = [outcome for outcome in tally.outcomes if outcome.state not in quiet]
    outcomes(list(_waiting_together(shown)))
    for each in tally.pruned or ():
        word = "kept" if not each.is_removed else "superseded" if dry_run else "removed"
        say(f"{word:<9}  {each.log.removesuffix('.LOG')}: {each.reason}")
    if shown or dry_run or on_terminal or tally.pruned or tally.interrupted_by:
        counts = ", ".join(
            f"{n} {state.replace('_', ' ')}" for state, n in _counts(tally).items() if n
        )
        failed = ", ".join(os.path.basename(o.name) for o in tally.outcomes if o.state == "failed")
        say(f"{counts}. Failed: {failed}" if failed else counts or "no passes")
    for line in _last_words(tally):
        say(line)


def _waiting_together(shown: Sequence[Outcome]) -> Iterator[Outcome]:
    """One broken kernel can make a whole mission wait, which is then said once."""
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


def _last_words(tally: Tally) -> Iterator[str]:
    if tally.has_outdated_summary:
        yield OUTDATED_SUMMARY
    if tally.interrupted_by:
        yield (
            f"Interrupted: {tally.count('processed')} passes were processed, and"
            f" {tally.count('due')} are left. The same command does the rest."
        )


def batch_json(tally: Tally, dry_run: bool) -> None:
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
    for line in _last_words(tally):
        write(line, is_error=True)


def _counts(tally: Tally) -> dict[str, int]:

    counts = {state: tally.count(state) for state in get_args(Fate)}
    return counts | {"up_to_date": tally.up_to_date}


def mission(found: Mission, folder: str) -> None:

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
    say(f"Wrote {short(os.path.join(folder, 'index.html'))} and five tables beside it")


def _short_section(title: str, lines: list[str]) -> None:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    section(title, lines[:_MOST_LINES] + more)


def section(title: str, lines: Sequence[str]) -> None:
    if lines:
        say(title)
    for line in lines:
        say(f"  {line}")


def needs(found: Mapping[Need, list[str]], passes: int, as_json: bool) -> None:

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
    elif passes:
        say(f"Nothing to fetch for {passes} passes.")
