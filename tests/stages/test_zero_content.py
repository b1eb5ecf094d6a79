"""Zeros that stand for no value in an ionosphere file, and zeros that are real."""

from tests import gnss_files
from tests.stages.media import DAYS, add_ionex, sources


def add_maps(work, tecu):
    for day, date in DAYS.items():
        content = gnss_files.ionex(tecu, date, hours=range(0, 25, 2))
        (work.iono / f"codg{day}0.04i").write_text(content)


def test_maps_of_zeros_give_way_to_the_next_source(short):
    add_ionex(short, tecu=0)
    assert sources(short.detailed().corrections()) == {"klobuchar"}
    add_ionex(short, centre="jplg")
    table = short.detailed().corrections()
    assert sources(table) == {"ionex"} and (table["plasma_down"] > 0).all()


def test_maps_of_zeros_alone_are_no_correction(short):
    for path in short.iono.iterdir():
        path.unlink()
    add_ionex(short, tecu=0)
    run = short.detailed()
    assert sources(run.corrections()) == {"none"} and "only zeros" in run.err


def test_maps_that_are_zero_on_every_ray_give_way_too(short):
    add_maps(short, lambda hour, height, latitude, longitude: 20 * (latitude > 30))
    assert sources(short.detailed().corrections()) == {"klobuchar"}


def test_zeros_among_other_values_are_kept(short):
    """The rays pass between nodes that are zero and nodes that are not."""
    add_maps(short, lambda hour, height, latitude, longitude: 20 * (latitude < -30))
    assert sources(short.detailed().corrections()) == {"ionex"}
