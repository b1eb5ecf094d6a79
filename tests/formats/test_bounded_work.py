"""No text parser takes more than linear time over long runs of digits, blanks and separators.

A regular expression's steps cannot be counted, so a child process does the work under a limit on
its processor time. That does not depend on the machine's load, and is several times what is needed.
"""

import multiprocessing
import random
import re
import resource

import pytest

from tests import parsers

CPU_LIMIT_S = 10
RUN_CHARACTERS, LINES = 9_000, 4
UNITS = ["1", " ", "1 ", "1.", "1,", "-", ";", '"', "'", "(", "<", "/", "/*", "123.1234", "1\xa0"]


def within_the_limit(work):
    def limited():
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_LIMIT_S, CPU_LIMIT_S))
        work()

    child = multiprocessing.get_context("fork").Process(target=limited)
    child.start()
    child.join()
    return child.exitcode == 0


def with_long_runs(content, chance):
    """Yield the file with a run in place of a field, in a line that is then repeated."""
    lines = content.rstrip("\n").split("\n")
    for unit in UNITS:
        run = unit * (RUN_CHARACTERS // len(unit))
        for index in (0, len(lines) - 1, len(lines) - 2, *chance.choices(range(len(lines)), k=4)):
            line = lines[index][:900]
            fields = [each.span() for each in re.finditer(r"\S+", line)] or [(0, 0)]
            start, end = chance.choice(fields)
            spoilt = (
                line[: chance.choice([start, end])] + run + chance.choice(["x", "x" + line[end:]])
            )
            yield "\n".join([*lines[:index], *[spoilt] * LINES, *lines[index:], ""])


@pytest.mark.parametrize("name", sorted(parsers.PARSERS.keys() - {"spk"}))
def test_long_runs_are_read_or_refused_quickly(name, tmp_path):
    sound = parsers.seeds()[name].decode()

    def work():
        for content in with_long_runs(sound, random.Random(name)):
            parsers.survives(name, content.encode(), tmp_path)

    assert within_the_limit(work)


def test_a_sidex_row_of_touching_fields_and_a_letter(tmp_path):
    row = f"     30.00 NNOR G01{'123.1234' * 40}x\n"
    content = parsers.seeds()["sidex"] + row.encode() * 2
    assert within_the_limit(lambda: parsers.survives("sidex", content, tmp_path))
