"""Table 4 of Del Vecchio et al. (2020), at both ends of every cell."""

import numpy as np
import pytest
import xarray as xr

from roadgrid.road import ice_alert

COLUMNS = [(-40, -6.8), (-6.79, -3.11), (-3.1, -0.01), (0, 40)]
ROWS = {
    (95, 100): (3, 2, 1, 0),
    (80, 94.99): (2, 2, 1, 0),
    (40, 79.99): (2, 2, 1, 0),
    (5, 39.99): (1, 1, 0, 0),
    (0, 4.99): (1, 1, 0, 0),
}


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("humidities", ROWS)
def test_table_4(humidities, precision, backed):
    temperature = xr.DataArray(np.array(COLUMNS, precision), dims=["station", "end"])

    codes = ice_alert(backed(temperature), xr.DataArray(np.array(humidities, precision), dims="humidity"))

    assert codes.values.reshape(4, 4).tolist() == [[code] * 4 for code in ROWS[humidities]]


def test_what_cannot_be_told_is_missing_and_never_safe():
    codes = ice_alert(xr.DataArray([np.nan, -1, 1]), xr.DataArray([90, np.nan, np.nan]))

    np.testing.assert_array_equal(codes, [np.nan, np.nan, 0])
