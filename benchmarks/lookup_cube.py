"""The look-up cube at DMI's size, on simulated cases: beside pandas in memory, and from a store."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import cost_of_call, cost_of_process, publish

from roadgrid.correct.intervals import SLACK, interval_of
from roadgrid.correct.tables.cases import DIRECTION, PREDICTORS
from roadgrid.correct.tables.cube import ERROR_BIN_WIDTH, lookup_cube
from roadgrid.store.transaction import writing

STATIONS = np.array([f"{number:05d}" for number in range(395)], object)
LEADS = pd.to_timedelta([1, 2, 3, 4, 5], "h").as_unit("ns")
DAYS = 212
WIDTHS = {"error": ERROR_BIN_WIDTH} | {name: predictor.bin_width for name, predictor in PREDICTORS.items()}
KEYS = ["station", "month", "hour", "lead", "interval"]


def season(year):
    runs = pd.date_range(f"{year}-10-01", periods=24 * DAYS, freq="h", unit="ns")
    rng, shape = np.random.default_rng(year), (len(runs), len(LEADS), len(STATIONS))

    def drawn(mean, deviation):
        return (mean + deviation * rng.standard_normal(shape, np.float32)).round(1)

    values = {
        "error": drawn(0.1, 1),
        "cloud_cover": drawn(65, 45).clip(0, 100),
        "wind_speed": abs(drawn(5, 3)),
        DIRECTION: drawn(240, 70) % 360,
        "air_difference": drawn(0.5, 1.5),
        "dew_point_difference": drawn(2.5, 2),
    }
    labels = {"run": runs, "lead": LEADS, "station": STATIONS}
    return xr.Dataset({name: (list(labels), part) for name, part in values.items()}, labels)


def as_rows(cases):
    valid = (cases["run"] + cases["lead"]).dt
    station, lead = (xr.Variable(dim, np.arange(cases.sizes[dim])) for dim in ("station", "lead"))
    interval = cases["error"].copy(data=interval_of(cases["error"].values))
    keys = dict(zip(KEYS, (station, valid.month, valid.hour, lead, interval), strict=True))
    sizes = dict(cases["error"].sizes)
    columns = {name: getattr(key, "variable", key).astype(np.int16) for name, key in keys.items()}
    columns |= cases.data_vars.variables
    return pd.DataFrame({name: column.set_dims(sizes).values.ravel() for name, column in columns.items()})


def with_pandas(rows):
    """The same tables by pandas' compiled reductions alone: no `apply`, and the keys are factorised once."""
    groups = rows.groupby(KEYS)
    tables, cell = groups.size().to_frame("count"), groups.ngroup().to_numpy()
    tables["share"] = tables["count"] / tables["count"].groupby(KEYS[:-1]).transform("sum")
    for name, width in WIDTHS.items():
        values = rows[name].astype(float)
        if name == DIRECTION:
            east, north = (part(np.radians(values)).groupby(cell).mean() for part in (np.sin, np.cos))
            mean = np.degrees(np.arctan2(east, north)).to_numpy()
            cut = (binned(mean, width) * width + 180 + width / 2) % 360 - SLACK
            values += 360 * (values < cut[cell])
            median = values.groupby(cell).median().to_numpy()
        else:
            mean, median = values.groupby(cell).agg(["mean", "median"]).to_numpy().T
        bins = values.groupby([cell, binned(values, width)]).size()
        owner, centre = (bins.index.get_level_values(level).to_numpy() for level in (0, 1))
        score = pd.Series(1000 * bins.to_numpy() - abs(centre * width - (median[owner] - SLACK)))
        mode = centre[score.groupby(owner).idxmax()] * width
        for statistic, column in (("mean", mean), ("median", median), ("mode", mode)):
            tables[f"{name}_{statistic}"] = column % 360 if name == DIRECTION else column
    tables["mean_error"] = (tables["share"] * tables["error_mean"]).groupby(KEYS[:-1]).transform("sum")
    return tables


def binned(values, width):
    return np.floor((values + SLACK) / width + 0.5).astype(int)


def check_alike(cube, tables):
    cube = cube.transpose(*KEYS, ...)
    filled = cube["count"].values > 0
    np.testing.assert_array_equal(cube["count"].values[filled], tables["count"])
    for name in WIDTHS:
        gap = cube[name].values[filled] - tables.filter(regex=f"^{name}_").to_numpy()
        # Directions that cancel have no mean, so rounding decides where their circle is cut.
        allowed = 1e-4 if name == DIRECTION else 0
        assert (~(abs((gap + 180) % 360 - 180) < 2e-3)).mean() <= allowed, name


def in_memory():
    cases, made = season(2020), {}
    lookup_cube(cases.isel(run=slice(48)))  # compiles
    ours = cost_of_call(lambda: made.update(cube=lookup_cube(cases)), repeats=3)
    rows = as_rows(cases)
    peer = cost_of_call(lambda: made.update(tables=with_pandas(rows)))
    check_alike(**made)
    return {
        "pairs": f"{len(rows):,}",
        "`lookup_cube`, CPU s": f"{ours.cpu_seconds:.1f}",
        "pandas `groupby`, CPU s": f"{peer.cpu_seconds:.1f}",
        "times faster": f"{peer.cpu_seconds / ours.cpu_seconds:.1f}",
    }


def add_season(store, year):
    cases = season(year)
    times = pd.date_range(cases["run"].values[0], periods=24 * DAYS + len(LEADS), freq="h", unit="ns")
    readings = np.random.default_rng(year).normal(2, 4, (len(times), len(STATIONS))).round(1)
    observed = xr.DataArray(readings.astype(np.float32), {"time": times, "station": STATIONS})
    road = cases["error"] + observed.sel(time=cases["run"] + cases["lead"]).drop_vars("time")
    forecasts = cases[["cloud_cover", "wind_speed", DIRECTION]].assign(
        road_temperature=road,
        air_temperature=road - cases["air_difference"],
        dew_point_temperature=road - cases["dew_point_difference"],
    )
    places = {"latitude": np.linspace(55, 57, len(STATIONS)), "longitude": np.full(len(STATIONS), 9.0)}
    with writing(store, create=True) as opened:
        opened.merge("stations", pd.DataFrame(places, pd.Index(STATIONS, name="station")).to_xarray())
        opened.merge("forecasts", forecasts)
        opened.merge("observations", observed.to_dataset(name="road_temperature"))


def from_store(store):
    for seasons, year in enumerate(range(2020, 2024), 1):
        add_season(store, year)
        if seasons in (1, 2, 4):
            with writing(store) as opened:
                opened.remove("lookup/road_temperature")
            cost = cost_of_process("-m", "roadgrid", "lookup", store, "--variable", "road_temperature")
            pairs = seasons * 24 * DAYS * len(LEADS) * len(STATIONS)
            yield {
                "seasons": seasons,
                "pairs": f"{pairs:,}",
                "`roadgrid lookup`, CPU s": f"{cost.cpu_seconds:.1f}",
                "CPU s a million pairs": f"{1e6 * cost.cpu_seconds / pairs:.2f}",
                "peak GB": f"{cost.peak_gb:.2f}",
            }


if __name__ == "__main__":
    publish([in_memory()], name="lookup-in-memory")
    with tempfile.TemporaryDirectory() as scratch:
        publish(list(from_store(Path(scratch, "store.zarr"))), name="lookup-from-store")
