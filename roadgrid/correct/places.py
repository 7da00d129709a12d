"""The forecast at any place: a grid cell, a point on a route, or a station without observations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.distribution import distribution_around
from roadgrid.correct.error_record import ErrorRecord
from roadgrid.correct.place_widths import Nearness, PlaceWidths, nearness_to, relative_widths
from roadgrid.cubes.derived import available_variables, derive
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.variables import cf_attributes, clip_to_limits
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.interpolation import interpolate, leave_one_out, stations_of
from roadgrid.spatial.structure import (
    TERRAIN,
    Structure,
    columns,
    features,
    filled,
    shared_terrain,
    station_features,
    with_scales,
)

if TYPE_CHECKING:
    from roadgrid.correct.learning.place_model import PlaceModel

#: What `auto` issues for the interpolation.
RESIDUAL = "station_residual"


@dataclass(frozen=True, kw_only=True)
class PlaceForecast:
    """One issued run, ready to be carried to any place.

        corrected = first guess + the network's model on the place's own fields + interpolated `values`

    In the plain form there is no `model`, and `values` are the stations' whole corrections.
    """

    variable: str
    first_guess: str
    run: pd.Timestamp
    stations: xr.Dataset
    structure: Structure
    #: The stations' corrections, by lead and station, and perhaps by selection.
    corrections: xr.DataArray
    model: "PlaceModel | None" = None
    #: The part of each correction that the network's model gives.
    modelled: xr.DataArray | float = 0.0
    #: By lead, and the logarithm of each station's width over a usual one's. None if not asked for.
    widths: PlaceWidths | None = None
    log_widths: NDArray | None = None

    @classmethod
    def plain(
        cls, corrections: xr.DataArray, stations: xr.Dataset, scales: Mapping[str, Any], **about: Any
    ) -> Self:
        """Optimal interpolation of a run's corrections, with the scales that are not given fitted to them."""
        stations = stations_of(corrections, stations)
        structure = fit_structure(corrections, stations, **scales)
        corrections = corrections.transpose("lead", "station")
        return cls(corrections=corrections, stations=stations, structure=structure, **about)

    @classmethod
    def learned(
        cls,
        issued: xr.Dataset,
        stations: xr.Dataset,
        scales: dict[str, float],
        *,
        model: "PlaceModel",
        delay: pd.Timedelta,
        **about: Any,
    ) -> Self:
        """The form with the network's model, from what `auto` issued for a run."""
        issued = issued.transpose("lead", "station", ...)
        correction = issued.get("proposed_correction", issued["correction"]).fillna(issued["correction"])
        ahead = issued[RESIDUAL].notnull() & (issued["lead"] > delay)
        return cls(
            corrections=correction,
            stations=stations_of(correction, stations),
            structure=with_scales(model.structure, scales),
            model=replace(model, gain=1.0, smoothing=0.0) if scales else model,
            modelled=correction - issued[RESIDUAL],
            widths=model.widths_by_lead(issued.indexes["lead"], delay),
            log_widths=relative_widths((issued["q90"] - issued["q10"]).where(ahead).values),
            **about,
        )

    def with_widths_from(self, corrections: xr.DataArray, pairs: xr.Dataset, delay: pd.Timedelta) -> Self:
        """The plain form with widths, from the corrections of earlier runs when each station is left out."""
        labels = {dim: self.corrections[dim] for dim in ("lead", "station")}
        pairs = pairs.reindex(labels | {"run": corrections["run"]})
        corrections = corrections.reindex_like(pairs["raw"]).transpose(*pairs["raw"].dims)
        corrections = corrections.where(pairs["raw"].notnull())
        record = ErrorRecord.before(self.run, delay, pairs, corrections)
        left_out = leave_one_out(corrections, self.stations, structure=self.structure).values
        stations = station_features(self.stations, shared_terrain(self.stations, self.stations))
        used = self.corrections.notnull().any([dim for dim in self.corrections.dims if dim != "station"])
        return replace(
            self,
            widths=record.place_widths(left_out, stations, self.structure),
            log_widths=np.where(used, record.log_widths(), np.nan),
        )

    def with_selections(self, corrections: dict[str, xr.DataArray]) -> Self:
        """The forecast from each of several sets of corrections, such as only the approved ones."""
        labels = pd.Index(list(corrections), name="selection", dtype=object)
        return replace(self, corrections=xr.concat(list(corrections.values()), labels))

    @property
    def values(self) -> xr.DataArray:
        """What is interpolated."""
        if self.model is None:
            return self.corrections
        return self.model.gain * (self.corrections - self.modelled) + self.model.smoothing * self.modelled

    @property
    def fields(self) -> list[str]:
        """The weather model's fields that a place needs."""
        return list(dict.fromkeys([self.first_guess, *(self.model.network.fields if self.model else ())]))

    def at(self, places: xr.Dataset, fields: xr.Dataset) -> xr.Dataset:
        """`raw`, `correction`, `corrected`, and with `widths` also `q10`, `q50` and `q90`, by lead and place.

        `places` has `latitude`, `longitude` and perhaps `elevation` and `land_fraction`. `fields` holds the
        weather model's `fields` there, by `lead`.
        """
        values = self.values.reindex(lead=fields["lead"].values)
        residual = interpolate(values, self.stations, places, structure=self.structure)
        return self.complete(self.describe(places), fields, residual.reset_coords(drop=True))

    def left_out(self, raw: xr.DataArray) -> xr.Dataset:
        """The plain form at each station, from all the others."""
        assert self.log_widths is not None
        stations = station_features(self.stations, shared_terrain(self.stations, self.stations))
        nearness = nearness_to(stations, self.log_widths, None, self.structure)
        places = self.stations[["latitude"]].assign(
            {k: ("station", v) for k, v in nearness._asdict().items()}
        )
        borrowed = leave_one_out(self.values, self.stations, structure=self.structure)
        return self.complete(places, raw.to_dataset(name=self.first_guess), borrowed)

    def describe(self, places: xr.Dataset) -> xr.Dataset:
        """What holds for all leads at some places: position, terrain, and nearness to good stations."""
        terrain = shared_terrain(self.stations, places)
        stations, parts = station_features(self.stations, terrain), columns(places, terrain)
        points = filled(features(*parts), stations)
        found = {"latitude": parts[0], "longitude": parts[1]}
        found |= {name: points[3 + row] for row, name in enumerate(TERRAIN) if name in terrain}
        found["sea"] = places["land_fraction"].values <= 0 if "land_fraction" in places else 0 * parts[0]
        if self.log_widths is not None:
            found |= nearness_to(stations, self.log_widths, points, self.structure)._asdict()
        dims = tuple({**places["latitude"].sizes, **places["longitude"].sizes})
        return xr.Dataset(
            {name: (dims, each.reshape(parts[0].shape).astype(np.float32)) for name, each in found.items()}
        )

    def complete(self, places: xr.Dataset, fields: xr.Dataset, residual: xr.DataArray) -> xr.Dataset:
        """What `at` gives, from what `describe` gave and the interpolated `values`."""
        order = ("lead", *places["latitude"].dims)
        raw = _mean_field(fields, self.first_guess).transpose(*order)
        modelled, size = self._evaluate(places, fields, raw) if self.model else (0, 1)
        correction = (residual + (raw.copy(data=modelled) if self.model else 0)).transpose(..., *order)
        corrected = clip_to_limits(correction + raw, variable=self.variable).drop_attrs(deep=False)
        result = xr.Dataset({"raw": raw, "correction": correction.drop_attrs(), "corrected": corrected})
        if self.widths is None:
            return result
        # A lead that the stations lack takes the widths of the nearest.
        lead = self.corrections.indexes["lead"].get_indexer(raw.indexes["lead"], method="nearest")
        nearness = Nearness(*(places[name].values for name in Nearness._fields))
        sides = self.widths.at(lead.reshape(-1, *[1] * (raw.ndim - 1)), nearness)
        below, above = (raw.copy(data=size * side) for side in sides)
        return result.assign(distribution_around(corrected, below, above, variable=self.variable).data_vars)

    def _evaluate(self, places: xr.Dataset, fields: xr.Dataset, raw: xr.DataArray) -> NDArray:
        """The network's correction, which is zero at sea, and the size of its error."""
        assert self.model is not None
        land = (places["sea"].values == 0).ravel()
        site = {str(name): places[name].values.ravel()[land] for name in places if name not in _NOT_SITE}
        others = {}
        for name in set(self.model.network.fields) & set(available_variables(fields)):
            alike = cf_attributes(name).get("units") == cf_attributes(self.variable).get("units") == "degC"
            others[name] = (_mean_field(fields, name) - (raw if alike else 0)).transpose(*raw.dims).values
        found = np.zeros((2, len(raw), len(land)), np.float32)
        found[1] = self.model.network.usual_root**2
        for at, lead in enumerate(raw.indexes["lead"]):
            of_lead = {name: values[at].ravel()[land] for name, values in others.items()}
            found[:, at, land] = self.model.evaluate(
                raw.values[at].ravel()[land], of_lead, site, run=self.run.value, lead=lead.value
            )
        return found.reshape(2, *raw.shape)


_NOT_SITE = ("sea", *Nearness._fields)


def _mean_field(fields: xr.Dataset, name: str) -> xr.DataArray:
    return ensemble_mean(derive(fields, name)).astype(np.float32).reset_coords(drop=True)
