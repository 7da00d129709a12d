"""The skill of every correction method on every real set that has its inputs: see docs/results.md.

python benchmarks/skill.py [--write]
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from baselines import ingested, plain_trees
from measuring import publish

import roadgrid
from roadgrid.correct.methods import METHODS, as_method
from roadgrid.verify import coverage, crps, frost, night_minima, paired_bootstrap

SHORT_LEADS = slice(np.timedelta64(1, "h"), np.timedelta64(5, "h"))
HOURLY = ("arome-france", "dmi-hourly")


#: The first run that is scored.
SETS = {
    "arome-france": "2015-01-01",
    "mm5-northwest": "2004-01-29",
    "seoul-minimum": "2015-01-01",
    "dmi-hourly": "2011-01-15",
    "innsbruck-ice": "2008-01-01",
    "meps-nordic": None,
}


def backtests(name, folder):
    """Each method's backtest and its CPU seconds, on all pairs."""
    store = ingested(name, folder)
    results, seconds = {}, {}
    for method in map(as_method, METHODS):
        began = time.process_time()
        try:
            result = roadgrid.backtest(
                store, variable="air_temperature", methods=method, start=SETS[name], keep_flagged=True
            )
        except roadgrid.InputError as error:
            print(f"{name} lacks the inputs of {method.name}: {error}")
            continue
        results[method.name] = result.squeeze("system", drop=True)
        seconds[method.name] = time.process_time() - began
    return results, seconds


def method_rows(name, results, seconds):
    auto = results["auto"]
    observed = auto["observed"].where(auto["raw"].notnull())
    forecasts = {"raw": auto["raw"]} | {method: result["corrected"] for method, result in results.items()}
    losses = abs(xr.Dataset(forecasts) - observed)
    change, behind = paired_bootstrap(losses), paired_bootstrap(losses[list(results)])
    for method, forecast in forecasts.items():
        held = coverage(auto["q10"], auto["q90"], observed)["coverage"] if method == "auto" else None
        yield {
            "set": name,
            "method": method,
            "MAE": f"{losses[method].mean().item():.3f}",
            "against raw": difference(change, method) if method != "raw" else "",
            "against auto": difference(behind, method) if method not in ("raw", "auto") else "",
            "RMSE": f"{np.sqrt((losses[method] ** 2).mean()).item():.3f}",
            "CRPS": f"{crps(auto if method == 'auto' else forecast, observed).mean().item():.3f}",
            "in 10-90 %": "" if held is None else f"{100 * held.item():.1f} %",
            "CPU s": f"{seconds[method]:.0f}" if method in seconds else "",
        }


def difference(bootstrap, method):
    found, low, high = (bootstrap[key].sel(system=method).item() for key in ("difference", "low", "high"))
    return f"{found:+.3f}" + ("" if np.isnan(low) else f" ({low:+.3f}, {high:+.3f})")


def reference_rows(name, results, folder):
    """`auto` beside two baselines: the Kalman filter, and plain trees."""
    auto = results["auto"]
    trees = plain_trees(folder / f"{name}.zarr", "air_temperature", SETS[name]).reindex_like(auto["raw"])
    auto = auto.assign(kalman=results["kalman"]["corrected"], trees=trees)
    parts = {name: auto} | ({f"{name}, leads 1-5 h": auto.sel(lead=SHORT_LEADS)} if name in HOURLY else {})
    columns = {"raw": "raw", "kalman": "kalman", "plain trees": "trees", "auto": "corrected"}
    for label, part in parts.items():
        row = {"set": label, "pairs": f"{(part['raw'] - part['observed']).count().item():,}"}
        yield row | {title: f"{mae(part, column):.3f}" for title, column in columns.items()}


def mae(result, column):
    return abs(result[column] - result["observed"]).mean().item()


def frost_rows(name, results):
    """Frosts by pair and, where a run covers a night hour by hour, by night."""
    auto = results["auto"]
    said = {"raw": auto["raw"], "kalman": results["kalman"]["corrected"], "auto": auto["corrected"]}
    systems = xr.Dataset(said | {"q10": auto["q10"]})
    observed = auto["observed"].where(auto["raw"].notnull())
    if not frost(observed).sum():
        return
    froze = frost(observed).where(observed.notnull())
    chances = {
        "raw": frost(auto["raw"]),
        "auto": frost(auto["corrected"]),
        "probability": auto["frost_probability"],
    }
    brier = {
        f"Brier, {key}": f"{((chance - froze) ** 2).mean().item():.4f}" for key, chance in chances.items()
    }
    yield frost_row(name, systems, observed) | brier
    if name in HOURLY:
        nights = night_minima(systems, observed)
        minima = nights["forecast"].to_dataset("system")
        yield frost_row(f"{name}, nights", minima, nights["observed"]) | dict.fromkeys(brier, "")


def frost_row(label, systems, observed):
    """Missed frosts and false alarms; `q10` calls a frost whenever its probability is 0.1 or more."""
    froze, mild = frost(observed) == 1, (frost(observed) == 0) & observed.notnull()
    row = {"set": label, "frosts": f"{int(froze.sum()):,}"}
    for system, forecast in systems.items():
        call = frost(forecast) == 1
        row[system] = f"{int((froze & ~call).sum()):,} / {int((mild & call).sum()):,}"
    return row


def main():
    methods, frosts, references = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        for name in SETS:
            results, seconds = backtests(name, Path(folder))
            methods += method_rows(name, results, seconds)
            frosts += frost_rows(name, results)
            references += reference_rows(name, results, Path(folder)) if SETS[name] else []
    publish(references, name="skill-references")
    publish(methods, name="skill-methods")
    publish(frosts, name="skill-frost")


if __name__ == "__main__":
    main()
