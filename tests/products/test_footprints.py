"""Which products are of one recording, which of them stands for it, and where their logs lie."""

import errno
import os
import zipfile
from unittest import mock

import pytest

from ifms_range import state
from ifms_range.errors import InputError
from ifms_range.products import layout, logs, replaced
from ifms_range.products.footprint import Footprint
from ifms_range.products.precedence import Precedence
from ifms_range.products.record import InputFile
from tests.altering import altered
from tests.batch.archive import A, B
from tests.products.history import look
from tests.support import contents

SIGNAL = ("NN11", "MEX", "X")
OTHER_SIGNALS = [("NN10", "MEX", "X"), ("NN12", "MEX", "X")]
OTHER_FILES = [InputFile("0" * 64, "ranging", "other")]


def footprint(first_s, last_s, signal=SIGNAL, file=None):
    return Footprint("", signal, first_s, last_s, [InputFile(file or object(), "ranging", "")])


@pytest.mark.parametrize(
    ("span", "is_one"),
    [
        ((1000, 1100), True), ((1010, 1011), True), ((1100, 1100), True), ((1000, 1000), True),
        ((1050, 1500), True), ((1051, 1500), False), ((500, 1050), True), ((500, 1049), False),
        ((1099, 1101), True), ((1099, 1102), False), ((999, 1001), True), ((998, 1001), False),
    ],
)  # fmt: skip
def test_one_signal_is_one_recording_where_either_holds_the_others_middle(span, is_one):
    one, other = footprint(1000, 1100), footprint(*span)
    assert one.is_of_one_recording_with(other) == other.is_of_one_recording_with(one) == is_one


@pytest.mark.parametrize("signal", OTHER_SIGNALS)
def test_another_signal_is_the_same_recording_only_by_its_files(signal):
    one = footprint(0, 100, file="same")
    assert not one.is_of_one_recording_with(footprint(0, 100, signal))
    assert one.is_of_one_recording_with(footprint(0, 100, signal, file="same"))


def test_a_product_finds_its_pass_by_name_by_files_or_by_time(made):
    survey, _ = look(made)
    recordings, own = survey.recordings, survey.shelf.stored(f"{B}.LOG").footprint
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


def rival(survey, log, changes=0, has_lost=False, made_from="today", written_ns=0):
    """A product without raw files, whose options differ from today's in so many places."""
    survey.by_the_record.options_changed = lambda each: ["option"] * each.changes
    survey.precedence.has_lost = lambda each: each.has_lost
    product = mock.Mock(
        log=log, changes=changes, has_lost=has_lost, made_from=made_from, written_ns=written_ns
    )
    survey.orphans.append(product)
    return product


def test_the_order_of_products_without_raw_files(made):
    survey, _ = look(made)
    best_first = [
        rival(survey, "2, newer", written_ns=1),
        rival(survey, "4, older"),
        rival(survey, "3, lost to other options", has_lost=True, written_ns=2),
        rival(survey, "5, of other options", changes=1, written_ns=3),
        rival(survey, "7, of yet other options", changes=2, written_ns=4),
        rival(survey, "6, withdrawn", has_lost=True, made_from="yesterday", written_ns=4),
    ]
    assert sorted(best_first, key=survey.merit) == best_first[::-1]


@pytest.mark.parametrize(
    ("winner", "loser", "is_a_guess"),
    [
        ({}, {}, True),
        ({}, {"has_lost": True}, False),
        ({"has_lost": True}, {"has_lost": True}, True),
        ({"changes": 1}, {"has_lost": True}, True),
        ({"changes": 1}, {"changes": 2}, False),
        ({"changes": 1}, {"changes": 1}, True),
        ({"changes": 2}, {"changes": 1}, True),
        ({}, {"changes": 1, "made_from": "earlier"}, True),
        ({}, {"changes": 1, "made_from": "yesterday"}, True),
        ({}, {"changes": 1, "made_from": "yesterday", "has_lost": True}, False),
    ],
    ids=str,
)
def test_only_the_options_or_the_raw_files_can_settle_a_choice(made, winner, loser, is_a_guess):
    survey, _ = look(made)
    pair = rival(survey, "winner", **winner), rival(survey, "loser", **loser)
    assert survey.is_a_guess(*pair) == is_a_guess


def test_a_product_is_saved_only_if_another_recording_takes_its_name_for_good(made):
    directory, log = str(made.out), f"{B}.LOG"
    own, other = (logs.read(f"{directory}/{name}.LOG") for name in (B, A))
    other, before = altered(other, product=B), contents(made.out)
    replaced.save(directory, log, other, lambda _: True)
    replaced.save(directory, log, own, lambda _: False)
    assert contents(made.out) == before

    (made.out / f"{B}.LBL").unlink()
    os.utime(made.out / f"{B}.TAB", (0, 0))  # before the first date that a zip file knows
    for _ in range(2):  # the second time as after a kill, which has left less of it
        replaced.save(directory, log, other, lambda name: name.endswith("_0000.raw"))
        (made.out / f"{B}.TAB").unlink(missing_ok=True)
    with zipfile.ZipFile(made.out / f"replaced/{B}_030030.zip") as saved:
        packed = {name: saved.read(name) for name in saved.namelist()}
    assert packed == {n: c for n, c in before.items() if "_04302" in n and n != f"{B}.LBL"}


@pytest.mark.parametrize("folder", ["", "2004/302/", f"{layout.RANGING}/"])
def test_each_layout_has_one_place_for_a_tables_log(folder):
    in_archive = f"{layout.logs_folder('MRS')}/"
    places = {f"{each}{name}.LOG" for each in ("", "2004/302/", in_archive) for name in (A, B)}
    for name in (A, B):
        found = [each for each in places if layout.is_place_of_log(each, f"{folder}{name}.TAB")]
        assert found == [f"{in_archive if 'DATA' in folder else folder}{name}.LOG"]


def test_a_folder_that_cannot_be_read_is_not_taken_for_an_empty_one(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "scandir", mock.Mock(side_effect=OSError(errno.EIO, "I/O error")))
    with pytest.raises(InputError, match="I/O error"):
        layout.scan(str(tmp_path))


def test_an_output_folder_may_be_the_root_of_its_disk():
    assert layout.root_of(f"/2004/302/{B}.LOG", "daily") == "/"
    assert layout.archive_root(f"/{layout.RANGING}/{B}.TAB") == "/"


def test_a_superseded_product_is_remembered_as_the_releases_have_stored_it(made):
    shelf = look(made)[0].shelf
    stored = shelf.stored(f"{B}.LOG")
    mark = "".join(file.sha256[:8] for file in stored.files)
    for kept, has_lost in [(mark, True), ("0", False), ("g", False)]:
        state.save(str(made.out), "superseded", {stored.log: kept})
        assert Precedence(shelf).has_lost(stored) == has_lost
