"""A slippery road on real sensors. Observed weather drives it: this is no forecast skill."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import DATA, ROOT, publish

import roadgrid
from roadgrid.cubes.pairing import pair
from roadgrid.cubes.times import HOUR
from roadgrid.road.ice.scoring import verification_sets
from roadgrid.store.store import Store
from roadgrid.verify.cases import common_cases
from roadgrid.verify.probability import brier_scores, reliability_table
from roadgrid.verify.states import state_table

sys.path.append(str(ROOT))
from tests.road_records import SPLITS, ingested, with_observed_weather

NAME = "lithuania-roads"
FIRST_RUN, START = "2021-11-15", SPLITS[NAME]


def by_lead(label, backtest):
    systems, observed = verification_sets(backtest)["stations"]
    for hours in (1, 3, 6, 12):
        probability, event = common_cases(systems.sel(lead=hours * HOUR), observed.sel(lead=hours * HOUR))
        brier = brier_scores(probability, event)["brier"]
        ours, persistence = (float(brier.sel(system=name)) for name in ("auto", "persistence"))
        said, happened = (
            each.values[event.notnull().values] for each in (probability.sel(system="auto"), event)
        )
        warned = said >= np.quantile(said[happened == 1], 0.1, method="lower")
        yield {
            "weather": label,
            "lead": f"{hours} h",
            "cases": f"{len(said):,}",
            "Brier score": f"{ours:.4f}",
            "of persistence": f"{persistence:.4f}",
            "ratio": f"{ours / persistence:.3f}",
            "false alarm ratio at 90 % detection": f"{100 * (1 - happened[warned].mean()):.1f} %",
        }


def reliability(label, probability, observed):
    table = reliability_table(probability, observed, bins=5).to_dataframe()
    cells = {
        f"{100 * (middle - 0.1):.0f} to {100 * (middle + 0.1):.0f} %": (
            f"{100 * row['probability']:.0f} / {100 * row['frequency']:.0f}"
        )
        for middle, row in table.iterrows()
    }
    return {"forecast / observed, %": label} | cells


def at_night(backtest):
    """Nights of which a run covers at least six hours, all of them observed."""
    stations = backtest.stations
    valid = stations["run"] + stations["lead"]
    inside = (valid >= stations["night_start"]) & (valid <= stations["night_end"])
    whole = (inside.sum("lead") >= 6) & ~(inside & stations["observed"].isnull()).any("lead")
    return stations["night_point_probability"], stations["observed"].where(inside).max("lead").where(whole)


def state_frequencies(store):
    opened = Store.open(store)
    road = opened.read("road")["road_state"].sel(run=slice(START, None), lead=HOUR * np.arange(1, 7)).load()
    sensed = opened.read("observations")["road_state"].sel(time=slice(START, None)).load()
    table = state_table(road, pair(road, sensed)["observed"])
    shares = {"model": table.sel(observed="total"), "sensors": table.sel(forecast="total")}
    for label, row in shares.items():
        row = row.to_series()
        yield {"% of hours 1 to 6": label} | {
            state: f"{100 * row[state] / row['total']:.1f}"
            for state in ("dry", "damp", "wet", "frost", "ice", "snow", "slush")
        }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store = with_observed_weather(ingested(DATA / NAME, Path(folder) / "store.zarr"), start=FIRST_RUN)
        roadgrid.forecast_surface(store)
        publish(list(state_frequencies(store)), name="road-surface-started-states")
        backtests = {
            label: roadgrid.backtest_ice(store, event="slippery", start=START, persistence=alone)
            for label, alone in (("observed", False), ("none: readings alone", True))
        }
    publish([row for each in backtests.items() for row in by_lead(*each)], name="slippery-skill")
    rows = []
    for label, backtest in zip(("with weather", "readings alone"), backtests.values(), strict=True):
        rows.append(
            reliability(
                f"{label}, hours", backtest.stations["ice_probability"], backtest.stations["observed"]
            )
        )
        rows.append(reliability(f"{label}, nights", *at_night(backtest)))
    publish(rows, name="slippery-reliability")
