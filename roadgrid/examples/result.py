"""The outcome of the demo or an example."""

from pathlib import Path
from typing import NamedTuple

import xarray as xr


class ExampleResult(NamedTuple):
    """Where the results of the demo or of an example are, and their scores.

    - `store`: The store's folder.
    - `grids`: The folder of the corrected fields.
    - `maps`: The folder of the maps.
    - `report`: The HTML report.
    - `verification`: What `verify_store` returned.
    """

    store: Path
    grids: Path
    maps: Path
    report: Path
    verification: xr.DataTree
