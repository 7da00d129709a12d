"""The stations along the A1 in Lithuania."""

import pandas as pd

from roadgrid.workflow.ingest.ingesting import ingest

#: The paper's 01 to 04 h: the day before's runs are at 12 UTC, and local time is two hours ahead of that.
SMALL_HOURS = {"period": "3h", "leads": [14]}


def a1_backtest(data, folder):
    """Ingests the stations, which also flags impossible readings; gives the arguments of `backtest_ice`."""
    source, store, route = data / "lithuania-roads", folder / "a1.zarr", folder / "a1.csv"
    stations = pd.read_csv(source / "stations.csv", dtype={"station": str}).query("road == 'A1'")
    stations.sort_values("road_km").to_csv(route, index=False)
    readings = pd.read_csv(source / "observations.csv.gz", dtype=str)
    readings[readings["station"].isin(stations["station"])].to_csv(folder / "readings.csv", index=False)
    ingest(store, stations=route, observations=folder / "readings.csv")
    return {"store": store, "persistence": True, "route": route, "start": "2021-11-01", "spacing": 20}
