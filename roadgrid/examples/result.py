"""The outcome of the demo or an example."""

from pathlib import Path
from typing import NamedTuple

import xarray as xr


class ExampleResult(NamedTuple):
    """Where the results are, and their scores."""

    store: Path
    grids: Path
    maps: Path
    report: Path
    verification: xr.DataTree
