"""Quality control on real data: what it flags, what it catches, and its neighbour check beside titanlib's."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import titanlib
from measuring import DATA, ROOT, cost_of_call, publish

from roadgrid.correct.methods import DEFAULT_METHOD
from roadgrid.cubes.flags import Flag
from roadgrid.quality import witnesses
from roadgrid.quality.checks import CHECKS, quality_flags
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.correction.backtest import backtest
from roadgrid.workflow.ingest.ingesting import ingest
from roadgrid.workflow.ingest.quality import renew_flags, suspects

sys.path.append(str(ROOT))
from tests.quality.faults import with_faults

AIR, SEED = "air_temperature", 2026


def ingested(name, folder):
    files = {file.name.partition(".")[0]: file for file in (DATA / name).glob("*.csv*")}
    ingest(folder / name, **files)
    return folder / name


def percent(share, digits=1):
    return f"{100 * share:.{digits}f} %"


def shares(store):
    totals = suspects(store, share=0).groupby("variable")[["readings", "flagged", *CHECKS]].sum()
    totals = totals[totals["flagged"] > 0].drop(columns="forecast")
    return [
        {"variable": f"`{name}`", "readings": f"{row['readings']:,}"}
        | {check: percent(count / row["readings"], 4) if count else "0" for check, count in row[1:].items()}
        for name, row in totals.iterrows()
    ]


def caught(sound, changes, **witnesses):
    flags = quality_flags(sound["faulty"].to_dataset(name=AIR), **witnesses)[f"{AIR}_quality"].values
    flagged = flags & ~np.uint8(Flag.UNTESTED) > 0
    changes = changes.assign(caught=flagged[changes["time"], changes["station"]])
    good = (sound["faulty"] == sound[AIR]).values
    return changes, flagged[good].mean()


def faults(store):
    opened = Store.open(store)
    readings = opened.read("observations")[[AIR]].load()
    readings["faulty"], changes = with_faults(readings[AIR], seed=SEED)
    found, false = caught(readings, changes, forecasts=opened.read("forecasts"))
    alone, false_alone = caught(readings, changes)
    rows = [
        {
            "fault": kind,
            "faults": part["fault"].nunique(),
            "faults caught": percent(part.groupby("fault")["caught"].any().mean()),
            "readings": f"{len(part):,}",
            "readings flagged": percent(part["caught"].mean()),
            "without forecasts": percent(alone["caught"][part.index].mean()),
        }
        for kind, part in [*found.groupby("kind"), ("all three", found)]
    ]
    good = [
        "none",
        "",
        "",
        f"{int(readings[AIR].count()) - len(found):,}",
        percent(false, 2),
        percent(false_alone, 2),
    ]
    return [*rows, dict(zip(rows[0], good, strict=True))], readings


def harm(store, readings, folder):
    """The error of the default method where no reading was changed, when it learns from each record."""
    stores = {"as published": store}
    for label, checked in {"with faults, checked": True, "with faults, unchecked": False}.items():
        stores[label] = shutil.copytree(store, folder / f"faulty-{checked}")
        with writing(stores[label]) as opened:
            opened.merge("observations", readings["faulty"].to_dataset(name=AIR))
            if checked:
                renew_flags(opened, everywhere=True)
    results = {
        label: backtest(path, variable=AIR, start="2015-01-01", keep_flagged=True)
        for label, path in stores.items()
    }
    truth = results["as published"]["observed"]
    untouched = truth.where(truth == results["with faults, checked"]["observed"])
    errors = {label: float(abs(result["corrected"] - untouched).mean()) for label, result in results.items()}
    return [
        {
            "readings": label,
            f"MAE of `{DEFAULT_METHOD}`, degC": f"{error:.4f}",
            "change": f"{100 * (error / errors['as published'] - 1):+.2f} %",
        }
        for label, error in errors.items()
    ]


def buddy_check(values, stations, threshold):
    """titanlib's, an hour at a time, with our radius, lapse rate and fewest neighbours."""
    places = (
        stations.to_dataframe().reindex(columns=["latitude", "longitude", "elevation"]).fillna(0).T.values
    )
    flagged = np.zeros(values.shape, bool)
    for row, hour in zip(flagged, values, strict=True):
        there = ~np.isnan(hour)
        points = titanlib.Points(*(axis[there] for axis in places))
        radius, fewest = [1000.0 * witnesses.RADIUS_KM], [witnesses.FEWEST]
        row[there] = titanlib.buddy_check(
            points, hour[there], radius, fewest, threshold, 500, -witnesses.LAPSE_RATE, 1, 2
        )
    return flagged


def beside_titanlib(name, store):
    """One reading in fifty is put 5 to 15 degC off, and each check sees the other stations only."""
    opened, rng = Store.open(store), np.random.default_rng(SEED)
    readings = opened.read("observations")[AIR].load()
    readings = readings.resample(time="1h", closed="right", label="right").last()
    stations = opened.read("stations").load().sel(station=readings["station"])
    present = readings.notnull().values
    wrong = present & (rng.random(readings.shape) < 0.02)
    offset = wrong * rng.uniform(5, 15, readings.shape) * rng.choice([-1, 1], readings.shape)
    faulty = readings + offset.astype(np.float32)

    def ours():
        return quality_flags(faulty.to_dataset(name=AIR), stations=stations)[f"{AIR}_quality"].values

    checks = {
        "roadgrid, neighbours alone": lambda: ours() & np.uint8(Flag.NEIGHBOURS) > 0,
        "roadgrid, all but the forecast": lambda: ours() & ~np.uint8(Flag.UNTESTED) > 0,
        "titanlib, threshold 3": lambda: buddy_check(faulty.values, stations, 3),
        "titanlib, threshold 7": lambda: buddy_check(faulty.values, stations, 7),
    }
    good = present & ~wrong
    for label, check in checks.items():
        flagged = check()
        yield {
            "set": f"`{name}`",
            "check": label,
            "5-15 degC too warm": percent(flagged[offset > 0].mean()),
            "5-10 too cold": percent(flagged[(offset < 0) & (offset > -10)].mean()),
            "10-15 too cold": percent(flagged[offset <= -10].mean()),
            "others flagged": percent(flagged[good].mean(), 3),
            "CPU s": f"{cost_of_call(check).cpu_seconds:.2f}",
        }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        stores = {name: ingested(name, folder) for name in ("lithuania-roads", "meps-nordic")}
        publish(shares(stores["lithuania-roads"]), name="quality-shares")
        peers = [row for name, store in stores.items() for row in beside_titanlib(name, store)]
        publish(peers, name="quality-titanlib")
        france = ingested("arome-france", folder)
        rows, readings = faults(france)
        publish(rows, name="quality-faults")
        publish(harm(france, readings, folder), name="quality-harm")
