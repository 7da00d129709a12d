"""Small grids, fields and model files that the tests of grids share."""

import eccodes
import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.variables import cf_attributes
from roadgrid.spatial.geometry import mapping_crs, project, projected_grid

RUN = pd.Timestamp("2024-01-15T06")
_SPHERE = {"earth_radius": 6_371_229.0}
MAPPINGS = {
    "regular": {"grid_mapping_name": "latitude_longitude"},
    "rotated": {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 34.0,
        "grid_north_pole_longitude": -171.0,
    },
    "lambert": {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": [50.0, 60.0],
        "longitude_of_central_meridian": 25.0,
        "latitude_of_projection_origin": 56.0,
        **_SPHERE,
    },
    "polar": {
        "grid_mapping_name": "polar_stereographic",
        "latitude_of_projection_origin": 90.0,
        "standard_parallel": 60.0,
        "straight_vertical_longitude_from_pole": -20.0,
        **_SPHERE,
    },
    "mercator": {
        "grid_mapping_name": "mercator",
        "standard_parallel": 56.0,
        "longitude_of_projection_origin": 0.0,
        **_SPHERE,
    },
}


def jutland(kind="rotated", *, columns=40, rows=30):
    """Cells of about 5 km around 56.1 N 9.1 E, where the stations of `stations_cube` are."""
    x, y = project(mapping_crs(MAPPINGS[kind]), 56.1, 9.1)
    step = 0.05 if kind in ("regular", "rotated") else 5000
    along, across = (step * (np.arange(size) - size // 2) for size in (columns, rows))
    return projected_grid(MAPPINGS[kind], x=np.round(x, 2) + along, y=np.round(y, 2) + across)


def slope(places):
    """A smooth temperature that says where it is."""
    return 2 * (places["latitude"] - 56) + (places["longitude"] - 9)


def model_field(grid, name="air_temperature", *, leads=(0, 3), run=RUN):
    """The slope, a tenth of a degree warmer with each hour."""
    lead = pd.to_timedelta(list(leads), "h").as_unit("ns")
    field = xr.DataArray(np.array(leads) / 10, coords={"lead": lead}) + slope(grid)
    return field.drop_attrs(deep=False).rename(name).assign_attrs(cf_attributes(name)).assign_coords(run=run)


def write_corrections(folder, stations, corrections):
    """Tables for `correct_grid`, from one correction or one for each station, by lead in hours."""
    stations.to_dataframe().to_csv(folder / "stations.csv")
    rows = [
        pd.DataFrame({"station": stations["station"].values, "lead": lead, "correction": values})
        for lead, values in corrections.items()
    ]
    pd.concat(rows).to_csv(folder / "corrections.csv", index=False)
    return {name: folder / f"{name}.csv" for name in ("stations", "corrections")}


def grib_keys(path, *keys):
    """The keys of each message, as ecCodes reads them."""
    found = []
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            arrays = {key for key in keys if eccodes.codes_get_size(handle, key) > 1}
            found.append(
                {k: (eccodes.codes_get_array if k in arrays else eccodes.codes_get)(handle, k) for k in keys}
            )
            eccodes.codes_release(handle)
    return found


def with_keys(path, **keys):
    """The first message of a file, with some keys changed."""
    handle = eccodes.codes_new_from_message(path.read_bytes())
    for key, value in keys.items():
        (eccodes.codes_set_array if np.ndim(value) else eccodes.codes_set)(handle, key, value)
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def by_cfgrib(path, **keys):
    """The one variable that cfgrib finds under the keys."""
    options = {"indexpath": "", "filter_by_keys": keys}
    with xr.open_dataset(path, engine="cfgrib", backend_kwargs=options, decode_timedelta=True) as dataset:
        (values,) = dataset.data_vars.values()
        return values.load()
