"""A wide network in parts that can be checked apart, since a flag depends only on the nearest stations."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.stations import at_stations
from roadgrid.quality.checks import quality_flags, whole_network
from roadgrid.quality.witnesses import nearest_stations
from roadgrid.spatial.districts import split_into_districts
from roadgrid.spatial.geometry import positions


class District(NamedTuple):
    own: pd.Index
    #: Those stations and their neighbours.
    around: pd.Index

    def flags(
        self,
        observations: xr.Dataset,
        stations: xr.Dataset,
        forecasts: xr.Dataset | None,
        start: pd.Timestamp,
    ) -> xr.Dataset:
        """`quality_flags` of the whole network, at the district's own stations."""
        flags = quality_flags(
            at_stations(observations, self.around),
            stations=at_stations(stations, self.around),
            forecasts=None if forecasts is None else at_stations(forecasts, self.around),
            start=start,
        )
        return at_stations(flags, self.own)


def districts_to_check(stations: xr.Dataset, observed: pd.Index, *, size: int) -> list[District]:
    """The `observed` stations in compact districts of at most `size`."""
    places = whole_network(stations, observed)
    network, neighbours = places.indexes["station"], nearest_stations(places)
    numbers = network.get_indexer(observed)
    districts = []
    for part in split_into_districts(np.nan_to_num(positions(places)[numbers].T), size):
        around = np.union1d(numbers[part], neighbours[numbers[part]])
        districts.append(District(observed[part], network[around[around < len(network)]]))
    return districts
