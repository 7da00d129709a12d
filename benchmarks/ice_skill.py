"""The ice models on real records, and on weather simulated from the spatial model.

Name `innsbruck`, `lithuania` or `simulated` to run only that part.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import DATA, ROOT, publish

from roadgrid import backtest_ice, ingest
from roadgrid.options.road import IceSettings
from roadgrid.road import ice_scores
from roadgrid.road.ice.forecast import ice_probabilities
from roadgrid.spatial.routes import route_points

sys.path.append(str(ROOT))
from tests.road.ice.motorway import SMALL_HOURS, a1_backtest
from tests.road.ice.simulated import icy_history, ranks_of_the_truth

PAPERS = ("marginal", "spatial")
WINTER = [11, 12, 1, 2, 3]


def compared(backtests):
    """The scores of several models, after those of the forecasts that they share."""
    scores = pd.concat(map(ice_scores, backtests))
    return scores[~scores.index.duplicated()]


def innsbruck(folder):
    store = folder / "innsbruck.zarr"
    ingest(store, **{file.name.partition(".")[0]: file for file in (DATA / "innsbruck-ice").glob("*.csv*")})

    def winters(model, **span):
        result = backtest_ice(store, model=model, **span)
        return result._replace(stations=result.stations.sel(run=result.stations["run"].dt.month.isin(WINTER)))

    usual = winters("marginal", end="2007-12-29").stations["observed"].mean()
    results = [winters(model, start="2008-01-01") for model in (*PAPERS, "auto")]
    scores = compared(result._replace(stations=result.stations.assign(naive=usual)) for result in results)
    rows = [
        {"forecast": name, "nights": f"{row['count']:.0f}", "Brier": f"{row['brier']:.3f}"}
        | {"missed": f"{row['misses']:.0f}", "false alarms": f"{row['false_alarms']:.0f}"}
        | {"loss": f"{row['loss']:.1f}"}
        for name, row in scores.loc["stations"].iterrows()
    ]
    publish(rows, name="ice-innsbruck")


def lithuania(folder):
    shared = a1_backtest(DATA, folder)
    trials = {
        "lithuania-paper": (PAPERS, SMALL_HOURS),
        "lithuania-hours": ((*PAPERS, "auto"), {"leads": [8, 11, 14, 17]}),
    }
    for name, (models, event) in trials.items():
        scores = compared(backtest_ice(model=model, **shared, **event) for model in models)
        columns = {}
        for where, table in scores.groupby("event", sort=False):
            table = table.droplevel("event")
            first = table.iloc[0]
            counts = f"{first['hits'] + first['misses']:.0f} icy of {first['count']:.0f}"
            columns[f"{where} ({counts}): Brier"] = table["brier"].map("{:.4f}".format)
            columns[f"{where}: loss"] = table["loss"].map("{:.1f}".format)
        publish(pd.DataFrame(columns).reset_index().to_dict("records"), name=f"ice-{name}")


def simulated(_):
    ranks = ranks_of_the_truth(500, stations=10, days=20)
    rows = [
        {"interval": f"{100 * level:.0f} %"}
        | {
            name: f"{100 * (abs(rank - 0.5) < level / 2).mean():.1f} %"
            for name, rank in zip(("constant", "forecast", "height", "range"), ranks.T, strict=True)
        }
        for level in (0.5, 0.8, 0.95)
    ]
    publish(rows, name="ice-coverage")
    history, rows = icy_history(days=560, seed=1), []
    for model in PAPERS:
        points, settings = route_points(history.stations, spacing=20), IceSettings(model=model, draws=2000)
        result = ice_probabilities(history, history.runs[60:], settings, points=points, verify=True)
        scores = ice_scores(result).loc["route", model]
        rows.append(
            {
                "model": model,
                "mean probability": f"{result.route['route_checked'].mean():.3f}",
                "observed frequency": f"{result.route['route_observed'].mean():.3f}",
                "Brier": f"{scores['brier']:.3f}",
                "its reliability term": f"{scores['reliability']:.3f}",
            }
        )
    publish(rows, name="ice-reliability")


if __name__ == "__main__":
    parts = (simulated, lithuania, innsbruck)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
