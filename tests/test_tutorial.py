"""Each command of the tutorial runs, and prints the lines that the page shows after it."""

import os
import re
import subprocess
import sys

from tests.support import ROOT


def test_the_tutorial(tmp_path):
    said, command = [], f'ifms-range() {{ "{sys.executable}" -m ifms_range "$@" 2>&1; }}\n'
    page = (ROOT / "docs/tutorial.md").read_text()
    for kind, block in re.findall(r"```(sh|text)\n(.*?)```", page, re.S):
        if kind == "sh":
            environment = os.environ | {"PYTHONPATH": str(ROOT)}
            script = ["bash", "-ec", command + block]
            said = subprocess.check_output(script, cwd=tmp_path, env=environment, text=True)
        else:
            assert not set(block.splitlines()) - set(said.splitlines()), said
