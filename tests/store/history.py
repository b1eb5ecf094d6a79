"""Looking at an output folder and a volume as the commands do."""

import json
import re
import shlex

from astropy.table import Table

from ifms_range.options import loading
from ifms_range.store import status
from tests.support import cli, edit


def look(work, **sections):
    """The status and the index that a command would start from."""
    return status.load(loading.load(str(work.options(**sections))))


def state_messages(work, **sections):
    """The state and the reason of each product that has something to say."""
    products = look(work, **sections)[1].products
    return {p.name: f"{p.state}: {p.reason}" for p in products if p.reason}


def summary(work, **sections):
    """What it said, and its table of passes."""
    run = cli("summary", work.options(**sections))
    return run, Table.read(work.out / "summary/passes.ecsv")


def listed(work, **sections):
    """The name and the state of each row of the summary."""
    passes = summary(work, **sections)[1]
    return sorted(zip(passes["product"], passes["state"], strict=True))


def deliver(work, *flags, expect=0, **sections):
    volume = work.root / "volume"
    return cli("deliver", work.options(**sections), volume, *flags, folder=volume, expect=expect)


def delivered(work):
    return sorted(path.stem for path in (work.root / "volume/DATA").rglob("*.TAB"))


def verdicts(folder):
    logs = folder.rglob("*.LOG")
    return {p.stem: re.search(r"^VERDICT: (\w+)$", p.read_text(), re.M)[1].lower() for p in logs}


def follow(said, **placeholders):
    """Run the command that a message names."""
    words = shlex.split(re.findall(r"`ifms-range ([^`]*)`", said)[-1])
    return cli(*(placeholders.get(word.partition(".")[0], word) for word in words))


def made_by_an_earlier_release(manifest, is_corrected_since):
    values = json.loads(manifest.read_text())
    values["release"] = "0.3.9"
    values["results_revision"] -= is_corrected_since
    manifest.write_text(json.dumps(values))


def retag(paths, clock):
    """Give a recording another ref_time_tag, as a station does that corrects it."""
    for path in paths:
        edit(path, r"(<ref_time_tag> *\d{8}\.)\d{6}", rf"\g<1>{clock}")
