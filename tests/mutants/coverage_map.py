"""Which tests run each line of the source, and how long each test takes."""

import ast
import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

from coverage import CoverageData


class Map:
    def __init__(self, root: Path):
        """Runs the whole suite, unless `root` has its results already."""
        self._root, timings = root, root / "timings.jsonl"
        if not timings.exists():
            options = ["--cov=ifms_range", "--cov-context=test", "--cov-report=", "-nauto", "-q"]
            command = [sys.executable, "-m", "pytest", *options, f"--report-log={timings}"]
            subprocess.run([*command, "--dist=worksteal"], cwd=root, check=True)
        self._data = CoverageData(root / ".coverage")
        self._data.read()
        self._seconds = Counter()
        for report in map(json.loads, timings.read_text().splitlines()):
            if "duration" in report:
                self._seconds[report["nodeid"]] += report["duration"]

    def tests_of(self, mutant):
        """Those that can notice the mutant. The likeliest and quickest come first."""
        by_line = self._data.contexts_by_lineno(str(self._root / mutant.path))
        tree = ast.parse((self._root / mutant.path).read_text())
        own = statement_at(tree, mutant.line)
        # A constant is set when its module loads, and the workers of a batch are not traced.
        for lines in (own, uses_of(tree, own), by_line):
            if contexts := {each for line in lines for each in by_line.get(line, []) if each}:
                break
        tests = {each.rpartition("|")[0] for each in contexts} or set(self._seconds)
        # A shared fixture runs under the name of only the first test that wants it.
        files = {each.partition("::")[0] for each in contexts if each.endswith("|setup")}
        tests |= {test for test in self._seconds if test.partition("::")[0] in files}
        return self._in_turn(tests & self._seconds.keys(), Path(mutant.path).parts[1], by_line)

    def _in_turn(self, tests, package, by_line):
        """Each file of tests gets an equal share of the time. The package's own get more, and so
        do the pinned numbers. A test counts as quicker the more it is about this module."""
        concern = concern_with(by_line)
        least = min(concern.values(), default=1)
        cost_s = {test: self._seconds[test] / concern.get(test, least) for test in tests}
        spent_s, turn = Counter(), {}
        for test in sorted(tests, key=lambda each: (cost_s[each], each)):
            file = test.partition("::")[0]
            spent_s[file] += cost_s[test]
            is_likely = f"/{package}/" in file or "/pinned/" in file
            turn[test] = spent_s[file] / (4 if is_likely else 1)
        return sorted(turn, key=turn.get)


def concern_with(by_line):
    """Of each test with a module. Each line is shared out among the tests that run it."""
    concern = Counter()
    for contexts in by_line.values():
        for context in filter(None, contexts):
            concern[context.rpartition("|")[0]] += 1 / len(contexts)
    return concern


def statement_at(tree, line):
    """The lines of the smallest statement that holds this one."""
    statements = (node for node in ast.walk(tree) if isinstance(node, ast.stmt))
    spans = [range(each.lineno, each.end_lineno + 1) for each in statements]
    return min((span for span in spans if line in span), key=len, default=[line])


def uses_of(tree, lines):
    """The lines that read a name which these lines set."""
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    are_set = {n.id for n in names if n.lineno in lines and isinstance(n.ctx, ast.Store)}
    return [node.lineno for node in names if node.id in are_set]
