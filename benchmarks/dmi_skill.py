"""DMI's three methods and the decision tree on arome-france: 2015 is scored, on all pairs."""

import tempfile
from pathlib import Path

from measuring import DATA, publish

from roadgrid import backtest, backtest_scores, ingest
from roadgrid.correct import Hierarchy, Kalman, Lookup, Svd, with_decision
from roadgrid.correct.criteria import CRITERIA_OF_OPTION

TABLES = {
    "`lookup`": Lookup(),
    "`lookup`, `refit=day`": Lookup(refit="day"),
    "`hierarchy`": Hierarchy(),
    "`hierarchy`, `refit=day`": Hierarchy(refit="day"),
    "`hierarchy`, `tune=true`, `season_start=1`": Hierarchy(tune=True, season_start=1),
}
SVD = {
    "`svd`": Svd(),
    "`tuning=never`, `adjust=false`": Svd(tuning="never", adjust=False),
    "`tuning=never`": Svd(tuning="never"),
    "`tuning=persistent`": Svd(tuning="persistent"),
    "`adjust=false`": Svd(adjust=False),
    **{f"`tdf={tdf}`": Svd(tdf=tdf) for tdf in (1, 3, 4, "station")},
    "`days=7`": Svd(days=7),
}
JUDGED = (Lookup(), Hierarchy(), Svd(), Kalman())


def replayed(store, methods):
    return backtest(store, variable="air_temperature", methods=methods, start="2015-01-01", keep_flagged=True)


def score_rows(result):
    observed = result["observed"].where(result["raw"].notnull())
    forecasts = {"raw": result["raw"], **result["corrected"].to_dataset("system")}
    near, foreseen = (observed.where(abs(each) <= 3) for each in (observed, result["raw"]))
    return [
        {
            "forecast": label,
            "bias": f"{scores.bias:.3f}",
            "MAE": f"{scores.mae:.3f}",
            "MAE, observed within 3 degC of 0": f"{abs(forecasts[label] - near).mean():.3f}",
            "MAE, raw within 3 degC of 0": f"{abs(forecasts[label] - foreseen).mean():.3f}",
            "RMSE": f"{scores.rmse:.3f}",
            "within 1 degC": f"{scores.within_1:.1%}",
            f"missed of {int((observed <= 0).sum()):,} frosts": int(
                ((observed <= 0) & (forecasts[label] > 0)).sum()
            ),
            "false frosts": int(((observed > 0) & (forecasts[label] <= 0)).sum()),
        }
        for label, scores in backtest_scores(result).iterrows()
    ]


def decision_rows(result):
    """Each option asks for the first few criteria, so the reasons of option 3 give them all."""
    old = abs(result["raw"] - result["observed"])
    for name in result["system"].values:
        issued = result.sel(system=name)
        new = abs(issued["corrected"] - issued["observed"])
        for option, criteria in {"none": 0, **CRITERIA_OF_OPTION}.items():
            approved = issued["reasons"] % 2**criteria == 0
            left = new.where(approved, old)
            rejected_gain = (old - new).where(~approved).mean()
            yield {
                "method": f"`{name}`",
                "option": option,
                "approved": f"{float(approved.where(old.notnull()).mean()):.0%}",
                "MAE, rejected left raw": f"{float(left.mean()):.3f}",
                "gain where approved": f"{float((old - new).where(approved).mean()):.3f}",
                "gain where rejected": f"{float(rejected_gain):.3f}" if criteria else "",
                "worse by over 0.25 degC": f"{float((left > old + 0.25).sum() / old.count()):.1%}",
            }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        store, folder = Path(scratch, "store.zarr"), DATA / "arome-france"
        ingest(
            store,
            **{kind: sorted(folder.glob(f"{kind}*")) for kind in ("stations", "forecasts", "observations")},
        )
        publish(score_rows(replayed(store, TABLES)), name="lookup-skill")
        publish(score_rows(replayed(store, SVD)), name="svd-skill")
        trees = [with_decision(method, option=3) for method in JUDGED]
        publish(list(decision_rows(replayed(store, trees))), name="decision-effect")
