"""Which products are of one recording, which of them stands for it, and where their logs lie."""

import errno
import os
import zipfile
from unittest import mock

import pytest

from ifms_range.errors import InputError
from ifms_range.store import layout, logs, publishing
from ifms_range.store.manifest import InputFile
from ifms_range.store.products import RecordingIdentity
from tests.altering import altered
from tests.batch.archive import A, B
from tests.store.history import look
from tests.support import contents

SIGNAL = ("NN11", "MEX", "X")
OTHER_SIGNALS = [("NN10", "MEX", "X"), ("NN12", "MEX", "X")]
OTHER_FILES = [InputFile("0" * 64, "ranging", "other")]


def identity_of(first_s, last_s, signal=SIGNAL, file=None):
    return RecordingIdentity(
        "", signal, first_s, last_s, [InputFile(file or object(), "ranging", "")]
    )


@pytest.mark.parametrize(
    ("span", "is_one"),
    [
        ((1000, 1100), True), ((1010, 1011), True), ((1100, 1100), True), ((1000, 1000), True),
        ((1050, 1500), True), ((1051, 1500), False), ((500, 1050), True), ((500, 1049), False),
        ((1099, 1101), True), ((1099, 1102), False), ((999, 1001), True), ((998, 1001), False),
    ],
)  # fmt: skip
def test_one_signal_is_one_recording_where_either_holds_the_others_middle(span, is_one):
    one, other = identity_of(1000, 1100), identity_of(*span)
    assert one.is_of_one_recording_with(other) == other.is_of_one_recording_with(one) == is_one


@pytest.mark.parametrize("signal", OTHER_SIGNALS)
def test_another_signal_is_the_same_recording_only_by_its_files(signal):
    one = identity_of(0, 100, file="same")
    assert not one.is_of_one_recording_with(identity_of(0, 100, signal))
    assert one.is_of_one_recording_with(identity_of(0, 100, signal, file="same"))


def test_a_product_finds_its_pass_by_name_by_files_or_by_time(made):
    status, _ = look(made)
    recordings, own = status.recordings, status.store.stored(f"{B}.LOG").identity
    ranging_pass = recordings.by_name[B]
    straddling = {"first_s": own.last_s - 1, "last_s": own.last_s + 100}
    for changes, is_found, is_a_part in [
        ({"files": OTHER_FILES, **straddling}, True, False),
        *(({"name": name, "files": OTHER_FILES, **straddling}, False, False) for name in "AZ"),
        ({"name": "A", "files": OTHER_FILES}, True, True),
        *(({"signal": signal}, True, False) for signal in OTHER_SIGNALS),
        *(({"signal": signal, "files": OTHER_FILES}, False, False) for signal in OTHER_SIGNALS),
    ]:
        sought = own._replace(**changes)
        assert recordings.pass_of(sought) is (ranging_pass if is_found else None), changes
        assert recordings.parts_of(sought) == [ranging_pass] * is_a_part, changes


def test_a_product_is_saved_only_if_another_recording_takes_its_name_for_good(made):
    directory, log = str(made.out), f"{B}.LOG"
    own, other = (logs.read(f"{directory}/{name}.LOG") for name in (B, A))
    other, before = altered(other, product=B), contents(made.out)
    publishing.back_up(directory, log, other, lambda _: True)
    publishing.back_up(directory, log, own, lambda _: False)
    assert contents(made.out) == before

    (made.out / f"{B}.LBL").unlink()
    os.utime(made.out / f"{B}.TAB", (0, 0))  # before the first date that a zip file knows
    for _ in range(2):  # the second time as after a kill, which has left less of it
        publishing.back_up(directory, log, other, lambda name: name.endswith("_0000.raw"))
        (made.out / f"{B}.TAB").unlink(missing_ok=True)
    with zipfile.ZipFile(made.out / f"replaced/{B}_030030.zip") as saved:
        packed = {name: saved.read(name) for name in saved.namelist()}
    assert packed == {n: c for n, c in before.items() if "_04302" in n and n != f"{B}.LBL"}


@pytest.mark.parametrize("folder", ["", "2004/302/", f"{layout.RANGING}/"])
def test_each_layout_has_one_place_for_a_tables_log(folder):
    in_archive = f"{layout.logs_folder('MRS')}/"
    places = {f"{each}{name}.LOG" for each in ("", "2004/302/", in_archive) for name in (A, B)}
    for name in (A, B):
        found = [each for each in places if layout.is_log_of_table(each, f"{folder}{name}.TAB")]
        assert found == [f"{in_archive if 'DATA' in folder else folder}{name}.LOG"]


def test_a_folder_that_cannot_be_read_is_not_taken_for_an_empty_one(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "scandir", mock.Mock(side_effect=OSError(errno.EIO, "I/O error")))
    with pytest.raises(InputError, match="I/O error"):
        layout.scan(str(tmp_path))


def test_an_output_folder_may_be_the_root_of_its_disk():
    assert layout.root_of(f"/2004/302/{B}.LOG", "daily") == "/"
    assert layout.archive_root(f"/{layout.RANGING}/{B}.TAB") == "/"
