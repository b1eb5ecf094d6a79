"""Where cron and clusters run it: closed streams, no semaphores, a group's folder, a locale."""

import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.batch.archive import clean_bytes
from tests.support import COMMAND, ROOT, cli, contents, spawn

NO_SEMAPHORES = """
import _multiprocessing, errno, multiprocessing.synchronize
def refuse(*_): raise OSError(errno.ENOSYS, "Function not implemented")
_multiprocessing.SemLock = refuse
from ifms_range.cli import main; main()
"""


def in_a_shell(script, *arguments, **environment):
    """`$@` is the command with these arguments."""
    return subprocess.run(
        ["bash", "-c", script, "-", *COMMAND, *arguments],
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        capture_output=True,
        encoding="latin-1",
    )


@pytest.mark.parametrize(
    ("command", "script"),
    [
        ("batch", '"$@" >&- 2>&- <&-'),
        ("process", 'set -o pipefail; "$@" 2>&1 | true'),
    ],
)
def test_the_work_gets_done(tree, command, script):
    run = in_a_shell(script, command, tree.options())
    assert run.returncode == 0, run.stderr
    assert contents(tree.out) == clean_bytes(tree)


def test_messages_that_a_full_disk_loses_are_a_failure(tree):
    run = in_a_shell('"$@" >/dev/full', "process", tree.options())
    assert run.returncode == 1 and "could not all be written" in run.stderr
    assert contents(tree.out) == clean_bytes(tree)


def test_a_deleted_working_folder_is_named(tmp_path):
    run = in_a_shell('cd "$GONE" && rmdir "$GONE" && "$@"', "batch", "o.yaml", GONE=str(tmp_path))
    assert run.returncode == 1 and "working folder has been deleted" in run.stderr


def test_without_semaphores_one_process_does_the_work(tree):
    run = spawn("batch", tree.options(), "--jobs", 2, command=[sys.executable, "-c", NO_SEMAPHORES])
    said = run.communicate()[1]
    assert run.returncode == 0 and said.count("no semaphores") == 1
    assert contents(tree.out) == clean_bytes(tree)


def test_new_folders_take_the_mode_of_a_groups_output_folder(tree):
    tree.out.mkdir()
    tree.out.chmod(0o2775)
    (tree.out / ".ifms-range").mkdir(0o755)  # as release 0.2.0 left it
    options = tree.options(output={"layout": "daily"})
    assert in_a_shell('umask 022; "$@"', "batch", options).returncode == 0
    cli("summary", options)
    folders = [path for path in tree.out.rglob("*") if path.is_dir()]
    assert len(folders) > 5 and {stat.S_IMODE(path.stat().st_mode) for path in folders} == {0o2775}


@pytest.mark.parametrize("on_disk", ["utf-8", "latin-1"])
@pytest.mark.parametrize("locale", ["C", "de_DE.ISO-8859-1"])
def test_accents_in_a_path_in_another_locale(short, clean_table, locale, on_disk):
    if locale != "C":
        define = ["localedef", "-i", "de_DE", "-f", "ISO-8859-1", short.root / locale]
        if not shutil.which("localedef") or subprocess.run(define, capture_output=True).returncode:
            pytest.skip("this machine cannot define a locale")
    os.rename(os.fsencode(short.spice), os.fsencode(short.root) + "/Köln".encode(on_disk))
    options = short.root / "options.yaml"
    inputs = "inputs: {ifms: raw, kernels: Köln, ionosphere: iono}"
    options.write_text(f"{inputs}\nquality.accept: solar plasma", "utf-8")
    settings = {"LC_ALL": locale, "LOCPATH": str(short.root), "PYTHONCOERCECLOCALE": "0"}
    run = in_a_shell('"$@" && "${@/process/batch}"', "process", options, PYTHONUTF8="0", **settings)
    assert run.returncode == 0 and run.stderr == "", run.stderr
    assert next(short.out.glob("*RGX*.TAB")).read_bytes() == clean_table


def test_a_folder_on_another_disk_is_named_as_the_cause(short):
    others = [Path(each) for each in ("/dev/shm", "/var/tmp", "/run") if os.access(each, os.W_OK)]
    if not (disks := [each for each in others if each.stat().st_dev != short.root.stat().st_dev]):
        pytest.skip("this machine has only one disk")
    with tempfile.TemporaryDirectory(dir=disks[0]) as elsewhere:
        short.out.mkdir()
        (short.out / "2004").symlink_to(elsewhere)
        said = short.process(output={"layout": "daily"}, expect=1).err
        assert "out/2004/300 is on another disk" in said and "permissions" not in said


@pytest.mark.parametrize(
    ("make", "words"),
    [(Path.touch, "is a file and not a folder"), (lambda p: p.symlink_to("x"), "is a broken link")],
)
def test_what_stands_in_the_way_is_named(short, make, words):
    short.out.mkdir()
    make(short.out / "2004")
    said = short.process(output={"layout": "daily"}, expect=1).err
    assert "out/2004 is" in said and words in said
