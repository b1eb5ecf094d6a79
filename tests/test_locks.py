"""Locks, and the folders that a group shares, within one process."""

import errno
import fcntl
import os
import stat

import pytest

from ifms_range import folders, locks, state
from ifms_range.errors import OutputError


def test_a_name_that_is_held_is_busy_until_it_is_let_go(tmp_path):
    with locks.lock(str(tmp_path), "name"):
        with pytest.raises(locks.Busy), locks.lock(str(tmp_path), "name", wait=False):
            pass
        with locks.lock(str(tmp_path), "other", wait=False):
            pass
    with locks.lock(str(tmp_path), "name", wait=False):
        pass
    assert not list(tmp_path.iterdir())


def refusing(number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    return flock


def test_a_fault_of_the_disk_is_not_taken_for_a_held_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refusing(errno.EIO))
    with pytest.raises(OutputError, match="Input/output"), locks.lock(str(tmp_path), "name"):
        pass


def test_a_disk_without_locks_gets_one_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(fcntl, "flock", refusing(errno.ENOLCK))
    for folder in (tmp_path, tmp_path, tmp_path / "below"):
        with locks.lock(str(folder), "name"):
            pass
    assert caplog.text.count("without locks") == 1


def test_a_new_folder_stays_its_owners_whatever_the_mode_above_it(tmp_path):
    (tmp_path / "new").mkdir(0o700)
    tmp_path.chmod(0o570)
    folders.share(str(tmp_path / "new"))
    assert stat.S_IMODE((tmp_path / "new").stat().st_mode) == 0o770


@pytest.mark.parametrize("release", ["0.0.1", "99.0"])
def test_another_releases_state_is_read_only_on_request(tmp_path, monkeypatch, release):
    with monkeypatch.context() as earlier:
        earlier.setattr(state, "VERSION", release)
        state.save(str(tmp_path), "name", {"key": 1})
    assert state.load(str(tmp_path), "name") == {}
    assert state.load(str(tmp_path), "name", of_any_release=True) == {"key": 1}


def test_a_refused_write_names_the_folder_that_refuses(tmp_path, monkeypatch):
    (closed := tmp_path / "closed").mkdir()
    monkeypatch.setattr(os, "access", lambda path, *_, **__: path != str(closed))
    path = str(closed / "below/product")
    with pytest.raises(OutputError) as caught, folders.writing(path):
        raise PermissionError(errno.EACCES, "Permission denied", path)
    assert f"this user may not write to {closed}; its owner is {os.geteuid()}" in str(caught.value)
