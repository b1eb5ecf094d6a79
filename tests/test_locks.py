"""Locks, and the folders that a group shares, within one process."""

import errno
import fcntl
import json
import os
import stat
import subprocess
import threading
import time

import pytest

from ifms_range import storage
from ifms_range.errors import OutputError
from ifms_range.inputs import cache


def test_a_name_that_is_held_is_busy_until_it_is_let_go(tmp_path):
    with storage.lock(str(tmp_path), "name"):
        with pytest.raises(storage.Busy), storage.lock(str(tmp_path), "name", wait=False):
            pass
        with storage.lock(str(tmp_path), "other", wait=False):
            pass
    with storage.lock(str(tmp_path), "name", wait=False):
        pass
    assert not list(tmp_path.iterdir())


def refusing(number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    return flock


def test_a_fault_of_the_disk_is_not_taken_for_a_held_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refusing(errno.EIO))
    with pytest.raises(OutputError, match="Input/output"), storage.lock(str(tmp_path), "name"):
        pass


def test_a_disk_without_locks_gets_one_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(fcntl, "flock", refusing(errno.ENOLCK))
    for folder in (tmp_path, tmp_path, tmp_path / "below"):
        with storage.lock(str(folder), "name"):
            pass
    assert caplog.text.count("without locks") == 1


def test_a_new_folder_stays_its_owners_whatever_the_mode_above_it(tmp_path):
    (tmp_path / "new").mkdir(0o700)
    tmp_path.chmod(0o570)
    storage.inherit_mode(str(tmp_path / "new"))
    assert stat.S_IMODE((tmp_path / "new").stat().st_mode) == 0o770


@pytest.mark.parametrize("release", ["0.0.1", "99.0"])
def test_another_releases_state_is_read_only_on_request(tmp_path, monkeypatch, release):
    with monkeypatch.context() as earlier:
        earlier.setattr(cache, "VERSION", release)
        cache.save(str(tmp_path), "name", {"key": 1})
    assert cache.load(str(tmp_path), "name") == {}
    assert cache.load(str(tmp_path), "name", of_any_release=True) == {"key": 1}


def test_a_refused_write_names_the_folder_that_refuses(tmp_path, monkeypatch):
    (closed := tmp_path / "closed").mkdir()
    monkeypatch.setattr(os, "access", lambda path, *_, **__: path != str(closed))
    path = str(closed / "below/product")
    with pytest.raises(OutputError) as caught, storage.writing(path):
        raise PermissionError(errno.EACCES, "Permission denied", path)
    assert f"this user may not write to {closed}; its owner is {os.geteuid()}" in str(caught.value)


def refusal_of(number, *paths):
    with pytest.raises(OutputError) as caught, storage.writing("product"):
        raise OSError(number, os.strerror(number), *map(str, paths[:1]), None, *map(str, paths[1:]))
    return str(caught.value)


def test_a_refused_write_has_the_remedy_for_its_cause(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "link").symlink_to("nowhere")
    below = tmp_path / "file/day/product"
    assert "Free some space" in refusal_of(errno.EDQUOT, below)
    assert f"{tmp_path}/file is a file and not a folder" in refusal_of(errno.ENOTDIR, below)
    assert "Check the output folder" in refusal_of(errno.EIO, tmp_path / "file")
    assert "link is a broken link" in refusal_of(errno.ENOENT, tmp_path / "link/day")
    staged, place = f"out/{storage.HIDDEN}/0.new", "out/2004/product"
    for paths in ((staged, place), (place, staged)):
        assert "(out/2004 is on another disk" in refusal_of(errno.EXDEV, *paths)


@pytest.mark.parametrize("closed", ["folder", "folder/lock"])
def test_a_file_that_exists_may_be_refused_by_itself_or_its_folder(tmp_path, monkeypatch, closed):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/lock").touch()
    monkeypatch.setattr(os, "access", lambda path, *_, **__: path != str(tmp_path / closed))
    said = refusal_of(errno.EACCES, tmp_path / "folder/lock")
    assert f"may not write to {tmp_path / closed};" in said


def test_folders_are_made_only_below_one_that_exists(tmp_path):
    storage.make_folders(str(tmp_path), str(tmp_path / "a/b/c"))
    assert (tmp_path / "a/b/c").is_dir()
    with pytest.raises(FileNotFoundError):  # as when its disk is no longer mounted
        storage.make_folders(str(tmp_path / "gone"), str(tmp_path / "gone/a"))


@pytest.mark.parametrize(
    "damage",
    [{"format": 0}, {"format": 2}, {"content": 1}, {"content": "x"}],
    ids=str,
)
def test_state_of_another_format_is_not_read(tmp_path, damage):
    cache.save(str(tmp_path), "name", {"key": 1})
    path = tmp_path / storage.HIDDEN / "name.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    assert cache.load(str(tmp_path), "name", of_any_release=True) == {}


@pytest.mark.parametrize(
    "take", [storage.lock, lambda folder, name: storage.lock_all(folder, [name])]
)
def test_a_name_that_is_held_is_waited_for(tmp_path, take):
    turns = []

    def second():
        with take(str(tmp_path), "name"):
            turns.append("second")

    with storage.lock(str(tmp_path), "name"):
        (thread := threading.Thread(target=second)).start()
        thread.join(0.05)
        turns.append("first")
    thread.join()
    assert turns == ["first", "second"]


def is_swept(folder, entry, age_s=0.0):
    (path := folder / storage.HIDDEN / f"{entry}.staged").mkdir(parents=True)
    os.utime(path, (time.time() - age_s,) * 2)
    storage.sweep(str(folder))
    return not path.exists()


def test_what_another_node_has_staged_stays_for_a_day(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1.7e9)
    for host in ("-", "zzz"):  # whose process number is of a dead one here
        assert not is_swept(tmp_path, f"A@{host}@999999999", age_s=86399.5)
        assert is_swept(tmp_path, f"B@{host}@999999999", age_s=86400.5)


def test_what_this_node_has_staged_stays_while_its_process_lives(tmp_path):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as process:
        owner = f"{storage._host()}@{process.pid}"
        assert not is_swept(tmp_path, f"A@{owner}") and process.poll() is None
        process.stdin.close()
        if os.path.isdir("/proc"):  # which alone tells that a process has ended unreaped
            assert os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT).si_status == 0
            assert is_swept(tmp_path, f"B@{owner}")
    assert is_swept(tmp_path, f"C@{owner}")


def test_nothing_is_swept_while_its_name_is_held(tmp_path):
    with storage.lock(str(tmp_path), "A"):
        assert not is_swept(tmp_path, "A@far@1", age_s=1e6)
        assert (tmp_path / storage.HIDDEN / "A.lock").exists()
    (tmp_path / storage.HIDDEN / "B.lock").touch()
    storage.sweep(str(tmp_path))
    assert not list(tmp_path.iterdir())
