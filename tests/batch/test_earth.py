"""New Earth orientation, which NAIF issues often."""

import spiceypy

from ifms_range.spice import prediction
from tests.batch.archive import batch
from tests.support import (
    contents,
)


def write_earth(path, turn_rad, version):
    """A simulated binary PCK: an Earth that turns steadily, from a given angle."""
    start_s, half_s = 1.50e8, 2e6
    angles = [
        0.0,
        0.0,
        1e-4,
        0.0,
        4.89 + turn_rad + 7.292115e-5 * (start_s + half_s),
        7.292115e-5 * half_s,
    ]
    path.unlink(missing_ok=True)
    handle = spiceypy.pckopn(str(path), f"SIMULATED {version}", 0)
    spiceypy.pckw02(
        handle,
        3000,
        "J2000",
        start_s,
        start_s + 2 * half_s,
        "SIMULATED",
        2 * half_s,
        1,
        1,
        angles,
        start_s,
    )
    spiceypy.pckcls(handle)


def test_new_earth_orientation_redoes_only_the_passes_that_it_moves(tree, monkeypatch):
    path = tree.spice / "earth_latest_high_prec.bpc"
    write_earth(path, 0, 1)
    assert len(batch(tree)) == 3
    before = contents(tree.out)
    write_earth(path, 5e-10, 2)  # 3 mm at the station, so at most 0.02 ns
    assert batch(tree) == {} and contents(tree.out) == before
    with monkeypatch.context() as patch:  # the answer is remembered
        patch.delattr(prediction, "light_times_s")
        (tree.raw / "stray").touch()
        assert batch(tree) == {}
    write_earth(path, 1e-6, 3)
    assert {reason for _, reason in batch(tree).values()} == {f"changed kernel file: {path.name}"}
