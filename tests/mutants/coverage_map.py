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
        lines = statement_at(ast.parse((self._root / mutant.path).read_text()), mutant.line)
        contexts = {each for line in lines for each in by_line.get(line, []) if each}
        if not contexts:  # a constant, which is set when its module loads
            contexts = {each for line in by_line.values() for each in line if each}
        tests = {each.rpartition("|")[0] for each in contexts}
        # A shared fixture runs under the name of only the first test that wants it.
        files = {each.partition("::")[0] for each in contexts if each.endswith("|setup")}
        tests |= {test for test in self._seconds if test.partition("::")[0] in files}
        return self._in_turn(tests & self._seconds.keys(), Path(mutant.path).parts[1])

    def _in_turn(self, tests, package):
        """Each file of tests gets an equal share of the time, and the package's own get more."""
        spent_s, turn = Counter(), {}
        for test in sorted(tests, key=lambda each: (self._seconds[each], each)):
            file = test.partition("::")[0]
            spent_s[file] += self._seconds[test]
            turn[test] = spent_s[file] / (4 if f"/{package}/" in file else 1)
        return sorted(turn, key=turn.get)


def statement_at(tree, line):
    """The lines of the smallest statement that holds this one."""
    statements = (node for node in ast.walk(tree) if isinstance(node, ast.stmt))
    spans = [range(each.lineno, each.end_lineno + 1) for each in statements]
    return min((span for span in spans if line in span), key=len, default=[line])
