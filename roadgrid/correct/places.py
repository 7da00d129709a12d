"""The forecast at any place: a grid cell, a point on a route, or a station without observations."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.distribution import distribution_around
from roadgrid.correct.error_record import ErrorRecord
from roadgrid.correct.place_widths import Nearness, PlaceWidths, nearness_to
from roadgrid.cubes.derived import derive
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.history import History
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.interpolation import interpolate, leave_one_out, stations_of
from roadgrid.spatial.structure import Structure, columns, features, filled, shared_terrain, station_features


@dataclass(frozen=True, kw_only=True)
class PlaceForecast:
    """One issued run, ready to be carried to any place.

        corrected = first guess + the network model on the place's own fields + interpolated `values`

    In the plain form there is no network model, and `values` are the stations' whole corrections.
    """

    variable: str
    first_guess: str
    run: pd.Timestamp
    stations: xr.Dataset
    #: What is interpolated, by lead and station.
    values: xr.DataArray
    structure: Structure
    #: By lead, and the logarithm of each station's width over a usual one's. None if not asked for.
    widths: PlaceWidths | None = None
    log_widths: np.ndarray | None = None
    network: Any = None

    @classmethod
    def plain_from(
        cls,
        corrections: xr.DataArray,
        stations: xr.Dataset,
        variable: str,
        first_guess: str,
        run: pd.Timestamp,
        **scales: Any,
    ) -> Self:
        """Optimal interpolation of a run's corrections, with the scales that are not given fitted to them."""
        stations = stations_of(corrections, stations)
        return cls(
            variable=variable,
            first_guess=first_guess,
            run=run,
            stations=stations,
            values=corrections.transpose("lead", "station"),
            structure=fit_structure(corrections, stations, **scales),
        )

    def select(self, corrections: xr.DataArray) -> Self:
        """The forecast from other corrections at the same stations, such as only the approved ones."""
        return replace(self, values=corrections.transpose("lead", "station"))

    def with_widths_from(self, corrections: xr.DataArray, history: History) -> Self:
        """The plain form with widths, from the corrections of earlier runs when each station is left out."""
        pairs = (
            history.pairs(pd.DatetimeIndex(corrections.indexes["run"])).compute().reindex_like(self.values)
        )
        corrections = corrections.reindex_like(pairs["raw"]).transpose(*pairs["raw"].dims)
        corrections = corrections.where(pairs["raw"].notnull())
        record = ErrorRecord.before(self.run, history.delay, pairs, corrections)
        left_out = leave_one_out(corrections, self.stations, structure=self.structure).values
        stations = station_features(self.stations, shared_terrain(self.stations, self.stations))
        return replace(
            self,
            widths=record.place_widths(left_out, stations, self.structure),
            log_widths=np.where(self.values.notnull().any("lead"), record.log_widths(), np.nan),
        )

    @property
    def plain(self) -> bool:
        return self.network is None

    @property
    def predictors(self) -> tuple[str, ...]:
        """The model's fields that are needed besides the first guess."""
        return ()

    def at(self, places: xr.Dataset, fields: xr.Dataset) -> xr.Dataset:
        """`raw`, `correction`, `corrected`, `q10`, `q50` and `q90`, by lead and place.

        `places` has `latitude`, `longitude` and perhaps `elevation` and `land_fraction`. `fields` holds the
        first guess and the predictors there, at one `lead` or several.
        """
        values = self.values.reindex(lead=np.atleast_1d(fields["lead"].values))
        residual = interpolate(values, self.stations, places, structure=self.structure)
        residual = residual.reset_coords(drop=True).sel(lead=fields["lead"].values)
        return self.complete(places, fields, residual, self.nearness(places) if self.widths else None)

    def nearness(self, places: xr.Dataset) -> xr.Dataset:
        """How near the places are to stations, and how good those are. It holds for all leads."""
        assert self.log_widths is not None
        terrain = shared_terrain(self.stations, places)
        stations, parts = station_features(self.stations, terrain), columns(places, terrain)
        found = nearness_to(stations, self.log_widths, filled(features(*parts), stations), self.structure)
        shape = parts[0].shape
        return xr.Dataset(
            {name: (_dims(places), each.reshape(shape)) for name, each in found._asdict().items()}
        )

    def complete(
        self, places: xr.Dataset, fields: xr.Dataset, residual: Any, near: xr.Dataset | None = None
    ) -> xr.Dataset:
        """What `at` gives, from the interpolated `values` and the `nearness`; without that, no quantiles."""
        dims = _dims(places)
        raw = ensemble_mean(derive(fields, self.first_guess)).transpose(..., *dims).astype(np.float32)
        if isinstance(residual, xr.DataArray):
            residual = residual.transpose(..., *dims).values
        corrected = clip_to_limits(raw + residual, variable=self.variable).drop_attrs(deep=False)
        result = xr.Dataset({"raw": raw, "correction": corrected - raw.values, "corrected": corrected})
        if near is None:
            return result
        assert self.widths is not None
        lead = self._lead_positions(raw["lead"].values).reshape(raw["lead"].shape + (1,) * len(dims))
        nearness = Nearness(*(near[name].transpose(*dims).values for name in Nearness._fields))
        below, above = (corrected.copy(data=side) for side in self.widths.at(lead, nearness))
        return result.assign(distribution_around(corrected, below, above, variable=self.variable).data_vars)

    def _lead_positions(self, leads: np.ndarray) -> np.ndarray:
        """A lead that the stations lack takes the widths of the nearest."""
        return self.values.indexes["lead"].get_indexer(np.atleast_1d(leads), method="nearest")


def _dims(places: xr.Dataset) -> tuple:
    return tuple({**places["latitude"].sizes, **places["longitude"].sizes})
