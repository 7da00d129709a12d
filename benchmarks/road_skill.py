"""Road temperature from a real model, at stations that report and at those that do not.

python benchmarks/road_skill.py [--write]
"""

import tempfile
from pathlib import Path

import pandas as pd
from baselines import ingested, plain_trees
from measuring import DATA, publish

import roadgrid

SET, VARIABLE, START = "hrrr-roads", "road_temperature", "2017-10-01"


def is_withheld(stations):
    return stations.str[2:].astype(int) % 5 == 0


def forecasts(folder):
    readings = pd.read_csv(DATA / SET / "observations.csv.gz")
    readings[~is_withheld(readings["station"])].to_csv(folder / "readings.csv", index=False)
    store = ingested(SET, folder, folder / "readings.csv")
    auto = roadgrid.backtest(store, variable=VARIABLE, start=START).squeeze("system", drop=True)
    auto = auto[["raw", "corrected", "q10", "q90", "frost_probability"]]
    rows = (
        auto.assign(trees=plain_trees(store, VARIABLE, START))
        .to_dataframe()
        .dropna(subset="raw")
        .reset_index()
    )
    readings["time"] = pd.to_datetime(readings["time"]).dt.tz_localize(None)
    return rows.assign(time=rows["run"] + rows["lead"]).merge(readings, on=["station", "time"])


def scores(label, rows):
    observed = rows[VARIABLE]
    frost = observed <= 0
    row = {"stations": label, "pairs": f"{len(rows):,}"}
    for title, column in {
        "MAE, HRRR's surface": "raw",
        "MAE, plain trees": "trees",
        "MAE, auto": "corrected",
    }.items():
        row[title] = f"{abs(rows[column] - observed).mean():.3f}"
    skill = 1 - ((rows["frost_probability"] - frost) ** 2).mean() / frost.var(ddof=0)
    held = observed.between(rows["q10"], rows["q90"]).mean()
    return row | {"Brier skill for frost": f"{skill:.3f}", "in 10-90 %": f"{100 * held:.1f} %"}


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = forecasts(Path(folder))
    withheld = is_withheld(rows["station"])
    table = [scores("that report", rows[~withheld]), scores("without readings", rows[withheld])]
    publish(table, name="skill-roads")


if __name__ == "__main__":
    main()
