import numpy as np
import pytest
from astropy.table import Table

from ifms_range.formats import ecsv


@pytest.mark.parametrize("count", [1, ecsv._BLOCK, 2 * ecsv._BLOCK + 1])
def test_astropy_reads_back_every_bit_of_every_row(count):
    random = np.random.default_rng(0)
    reals = random.normal(size=count) * 10.0 ** random.integers(-300, 300, count)
    holed = np.where(np.arange(count) % 3 == 1, np.nan, reals)[::-1]
    columns = {
        "product": (np.array(["one name"]), "", "Stands for every row"),
        "real": (reals, "s", ""),
        "holed": (holed, "s", ""),
        "row": (np.arange(count), "", ""),
    }
    table = Table.read(ecsv.render(columns, {}).decode(), format="ascii.ecsv")
    assert list(table["product"]) == ["one name"] * count
    np.testing.assert_array_equal(table["real"], reals)
    np.testing.assert_array_equal(np.ma.filled(table["holed"], np.nan), holed)
    np.testing.assert_array_equal(table["row"], np.arange(count))
