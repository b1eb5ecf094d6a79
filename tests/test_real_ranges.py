"""Real ranges to the Moon and to three spacecraft. docs/accuracy.md says what each proves."""

import shutil

import numpy as np
import pytest
from astropy.table import Table

from ifms_range.diagnostics import Flag
from tests.support import cli, edit_rows, set_field

OF_THE_MODEL = Flag.DOUBTFUL_STEP | Flag.OUTLIER | Flag.UNCHECKED_GAP

pytestmark = pytest.mark.usefixtures("blank_plots")


def processed(folder, out, *flags):
    run = cli("process", folder / "options.yaml", "--output", out, *flags, folder=out)
    paths = sorted(out.rglob("*_[0-9][0-9].ECSV"))
    return run, [Table.read(path, format="ascii.ecsv") for path in paths]


def test_laser_ranges_to_the_moon_agree_with_nothing_fitted(reference, tmp_path):
    """Without its smallest term, the mean would be 0.62 ns or the scatter 0.53 ns."""
    _, tables = processed(reference / "ranges/moon", tmp_path)
    residual_ns = np.concatenate([table["residual"] for table in tables]) * 1e9
    print(f"Moon: {residual_ns.mean():+.2f} +- {residual_ns.std():.2f} ns")
    assert len(residual_ns) == 89 and abs(residual_ns.mean()) < 0.3 and residual_ns.std() < 0.45


@pytest.mark.parametrize(
    ("name", "only", "count"),
    [
        ("cassini-2006-02-27", "*", 64),
        ("near-1998-12-05", "*", 115),
        ("messenger-2007-06-04", "*071551026*", 19),
    ],
)
def test_a_valid_pass_of_the_dsn_gets_no_flag(reference, tmp_path, name, only, count):
    run, (table,) = processed(reference / "ranges" / name, tmp_path, "--only", only)
    assert len(table) == count and not (table["quality"] & OF_THE_MODEL).any()
    assert "verdict   check (no weather, no ionosphere)" in run.out


@pytest.mark.parametrize("row", [12, 40, 57, 80, 100])
@pytest.mark.parametrize("height_ns", [40, -40])
def test_a_step_put_into_a_real_pass_is_found(reference, tmp_path, row, height_ns):
    folder = tmp_path / "near"
    shutil.copytree(reference / "ranges/near-1998-12-05", folder, copy_function=shutil.copyfile)
    (path,) = (folder / "raw").iterdir()

    def stepped(delay):
        return repr(float(delay) + height_ns * 1e-9)

    edit_rows(path, lambda rows: set_field(rows, 2, stepped, slice(row, None)))
    run, (table,) = processed(folder, tmp_path / "out")
    found_ns, when = run.err.split("The residual steps by ")[1].split(". ")[0].split(" ns at ")
    assert when == run.rows()[row][1] and (table["quality"][row:] & Flag.DOUBTFUL_STEP).all()
    assert float(found_ns) == pytest.approx(height_ns, abs=5)  # three times the noise


def test_scatter_of_kilometres_is_blamed_on_neither_the_clock_nor_the_orbit(reference, tmp_path):
    run, _ = processed(reference / "ranges/messenger-2007-06-04", tmp_path)
    assert run.out.count("verdict   suspect") == run.err.count("from sample to sample") == 3
    assert "orbit" not in run.err and "clock" not in run.err and "time tags" not in run.err
