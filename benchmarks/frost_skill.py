"""The probability of frost for a night, and at places without a station.

python benchmarks/frost_skill.py [--write]
"""

import tempfile
from pathlib import Path

import pandas as pd
from baselines import ingested
from measuring import publish
from skill import SETS

import roadgrid
from roadgrid.correct.correlation import error_correlations
from roadgrid.correct.nights import frost_probability, nights_of
from roadgrid.cubes.nights import Night
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store

AIR = {"variable": "air_temperature", "keep_flagged": True}
THRESHOLDS = (0, 3, 6, 10)


def nights(store):
    """Whole nights from 18 to 06 UTC, with the probability that `forecast_nights` gives."""
    tested = roadgrid.backtest(store, start=SETS["arome-france"], **AIR).squeeze("system", drop=True)
    runs = tested.indexes["run"]
    history = read_history(Store.open(store), AIR["variable"])
    for run, correlation in zip(runs, error_correlations(history, runs), strict=True):
        issued = tested.sel(run=run)
        lowest = issued[["raw", "observed"]].sel(lead=slice("18h", "30h")).min("lead").to_dataframe()
        for threshold in THRESHOLDS:
            for leads in nights_of(issued, run, Night(18, 6), threshold):
                if leads.date == run:
                    chances = {
                        "hourly": leads.hourly.max(axis=0),
                        "night": frost_probability(leads, correlation),
                    }
                    yield lowest.assign(threshold=threshold, **chances)[~leads.partial].dropna()


def night_rows(store):
    for threshold, rows in pd.concat(nights(store)).groupby("threshold"):
        frost = rows["observed"] <= threshold
        chances = {
            "raw": 1.0 * (rows["raw"] <= threshold),
            "largest hourly": rows["hourly"],
            "nights": rows["night"],
        }
        row = {"degC": threshold, "nights": f"{len(rows):,}", "frosts": frost.sum()}
        row |= {f"expected, {name}": f"{chances[name].sum():.0f}" for name in ("largest hourly", "nights")}
        yield row | {
            f"Brier, {name}": f"{((each - frost) ** 2).mean():.4f}" for name, each in chances.items()
        }


def left_out_row(name, store, method):
    found = roadgrid.cross_validate(store, start=SETS[name], method=method, **AIR)
    rows = found.sel(system="left_out").assign(own=found["corrected"].isel(system=0, drop=True))
    rows = rows.to_dataframe().dropna(subset=["corrected", "observed"])
    observed = rows["observed"]
    row = {"set": name, "method": method}
    for title, column in {"raw": "raw", "own station": "own", "left out": "corrected"}.items():
        row[f"MAE, {title}"] = f"{abs(rows[column] - observed).mean():.3f}"
    row["in 10-90 %"] = f"{100 * observed.between(rows['q10'], rows['q90']).mean():.1f} %"
    for ratio in (0.1, 0.3):
        decisions = rows["raw"] <= 0, rows["frost_probability"] > ratio
        losses = [(ratio * treat + (~treat & (observed <= 0))).mean() for treat in decisions]
        row[f"loss at C / L = {ratio}"] = "{:.4f} / {:.4f}".format(*losses) if (observed <= 0).any() else ""
    return row


def main():
    with tempfile.TemporaryDirectory() as folder:
        stores = {name: ingested(name, Path(folder)) for name in ("mm5-northwest", "seoul-minimum")}
        rows = [left_out_row(name, stores[name], method) for name in stores for method in ("auto", "kalman")]
        publish(rows, name="frost-left-out")
        publish(list(night_rows(ingested("arome-france", Path(folder)))), name="frost-nights")


if __name__ == "__main__":
    main()
