"""The order in which files change places, and what a refusal or a failure leaves."""

import errno
import os

import pytest

from ifms_range import storage
from ifms_range.errors import OptionsError, OutputError
from tests.support import contents

PLACES = ["label", "table", "log"]


@pytest.fixture
def renames(tmp_path, monkeypatch):
    """Each file that leaves the folder or arrives there."""
    seen = []

    def replace(source, destination, real=os.replace):
        real(source, destination)
        is_leaving = storage.HIDDEN in destination
        name = os.path.relpath(source if is_leaving else destination, tmp_path)
        seen.append(f"{name} {'leaves' if is_leaving else 'arrives'}")

    monkeypatch.setattr(os, "replace", replace)
    return seen


def put(folder, names, content=b"old"):
    for name in names:
        (folder / name).write_bytes(content)


def publish(folder, places, may_replace=lambda _: True, outdated=()):
    with storage.lock(str(folder), "pass"):
        staging = storage.Staging(str(folder), "pass")
        for place in places:
            staging.add(place, b"new")
        staging.publish(places, may_replace, lambda: [str(folder / name) for name in outdated])


def test_the_last_file_leaves_last_and_arrives_last(tmp_path, renames):
    put(tmp_path, [*PLACES, "extra"])
    publish(tmp_path, PLACES, outdated=["extra"])
    assert renames == [
        *(f"{name} leaves" for name in ("extra", "table", "label", "log")),
        *(f"{name} arrives" for name in PLACES),
    ]
    assert contents(tmp_path) == dict.fromkeys(PLACES, b"new")


def test_two_files_are_never_mixed_either(tmp_path, renames):
    put(tmp_path, ["table", "log"])
    publish(tmp_path, ["table", "log"])
    assert renames == ["table leaves", "log leaves", "table arrives", "log arrives"]


def test_a_lone_file_is_never_absent(tmp_path, renames):
    put(tmp_path, ["page"])
    publish(tmp_path, ["page"])
    assert renames == ["page arrives"]


@pytest.mark.parametrize("number", [errno.EIO, errno.ENOENT])
@pytest.mark.parametrize("failing", range(6))
def test_a_rename_that_fails_undoes_those_before_it(tmp_path, monkeypatch, failing, number):
    """But an old file that has gone need not leave: another shard may share it."""
    put(tmp_path, PLACES)
    turns = iter(range(100))

    def replace(source, destination, real=os.replace):
        if next(turns) == failing:
            raise OSError(number, os.strerror(number))
        real(source, destination)

    monkeypatch.setattr(os, "replace", replace)
    if number == errno.ENOENT and failing < len(PLACES):
        publish(tmp_path, PLACES)
        assert contents(tmp_path) == dict.fromkeys(PLACES, b"new")
    else:
        with pytest.raises(OutputError) as caught:
            publish(tmp_path, PLACES)
        assert caught.value.path == str(tmp_path / ["table", "label", "log", *PLACES][failing])
        assert contents(tmp_path) == dict.fromkeys(PLACES, b"old")


@pytest.mark.parametrize("answers", [[True], [False, True]], ids=["at once", "when asked again"])
def test_a_file_of_ours_is_replaced(tmp_path, answers):
    put(tmp_path, ["table"])
    publish(tmp_path, PLACES, lambda _: answers.pop(0))
    assert contents(tmp_path) == dict.fromkeys(PLACES, b"new") and not answers


def test_anothers_file_stops_all(tmp_path):
    put(tmp_path, PLACES)
    with pytest.raises(OutputError, match="did not write it"):
        publish(tmp_path, PLACES, lambda path: not path.endswith("log"))
    assert contents(tmp_path) == dict.fromkeys(PLACES, b"old")


def test_a_file_that_another_shard_is_replacing_just_now_stops_nothing(tmp_path):
    put(tmp_path, ["table"])
    publish(tmp_path, PLACES, lambda path: bool(os.unlink(path)))
    assert contents(tmp_path) == dict.fromkeys(PLACES, b"new")


def test_a_folder_is_not_replaced_even_by_force(tmp_path):
    (tmp_path / "table").mkdir()
    with pytest.raises(OutputError, match="is a folder"):
        publish(tmp_path, PLACES)


def test_removing_takes_the_folders_that_it_empties_and_no_other(tmp_path):
    publish(tmp_path, ["year/day/table", "year/other day/table"])
    storage.remove(str(tmp_path), "year/day/table")
    assert os.listdir(tmp_path / "year") == ["other day"]
    for _ in range(2):
        storage.remove(str(tmp_path), "year/other day/table")
    assert os.listdir(tmp_path) == []


def test_an_output_is_a_file_or_lies_in_a_folder_and_is_no_input(tmp_path):
    put(tmp_path, ["input", "earlier"])
    folder, inputs = str(tmp_path), [str(tmp_path / "input")]
    assert storage.output_path(None, "usual", inputs) == "usual"
    for given, path in [("", "/usual"), ("/new/", "/new/usual"), ("/earlier", "/earlier")]:
        assert storage.output_path(folder + given, "usual", inputs) == folder + path
    with pytest.raises(OutputError, match="is the input"):
        storage.output_path(folder, "input", inputs)


@pytest.mark.parametrize("given", ["soon", str(10**17), str(10**30)])
def test_a_creation_time_that_is_none_is_refused(monkeypatch, given):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", given)
    with pytest.raises(OptionsError, match="SOURCE_DATE_EPOCH"):
        storage.creation_time()
