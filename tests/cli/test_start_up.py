"""What the command sets before it loads the libraries."""

import os

from spiceypy.utils import libspicehelper

from ifms_range.cli import start_up


def test_spiceypy_is_pointed_to_its_own_library_unless_the_user_has_chosen(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    start_up.prepare()
    assert os.path.dirname(os.environ["CSPICE_SHARED_LIB"]) == os.path.dirname(
        libspicehelper.__file__
    )
    assert os.path.isfile(os.environ["CSPICE_SHARED_LIB"])
    os.environ["CSPICE_SHARED_LIB"] = "the user's"
    start_up.prepare()
    assert os.environ["CSPICE_SHARED_LIB"] == "the user's"
