"""The report's sections, in the order in which a duty engineer asks for them."""

import calendar

import pandas as pd
import xarray as xr

from roadgrid.plot.report import charts, tables
from roadgrid.plot.report.sections import Chart, ReportTable, Section
from roadgrid.plot.report.summary import left_out
from roadgrid.plot.report.wording import main_system, money, unit, whole
from roadgrid.verify.alerts import COLD_DAY

_MOST_LISTED = 20


def sections(verification: xr.DataTree) -> list[Section]:
    """A section for each kind of score that the verification holds."""
    makers = {
        "frost_hours": _frost,
        "crossings": _timing,
        "money": _money,
        "scores": _errors,
        "by_station": _stations,
        "crps": _probabilities,
        "states": _states,
        "alerts": _alerts,
        "gain": _gains,
    }
    return [make(verification) for table, make in makers.items() if table in verification]


def footnotes(verification: xr.DataTree) -> list[str]:
    """How the cases were chosen."""
    if "scores" not in verification:
        return []
    notes = [
        "Raw is the forecast before correction. Each forecast is paired with the nearest observation within "
        "15 minutes, and systems are compared only on the cases that all of them have. "
        "A dash is an undefined score.",
        *left_out(verification),
    ]
    if verification.attrs["verified"] == "backtest":
        notes.append("In this backtest each run was corrected only from what was known when it was issued.")
    return notes


def _table(verification: xr.DataTree, name: str) -> xr.Dataset:
    return verification.children[name].to_dataset()


def _systems(verification: xr.DataTree) -> list[str]:
    return verification["scores"].indexes["system"].tolist()


def _frost(verification: xr.DataTree) -> Section:
    about, nightly = verification.attrs, "frost_nights" in verification
    parts: list[str | ReportTable | Chart] = [
        f"Frost is a temperature at or below {about['threshold']:g} °C. {_night(verification)}"
    ]
    table = _table(verification, "frost_nights" if nightly else "frost_hours")
    line = (
        _table(verification, "night_minima") if nightly else _table(verification, "scores").sel(subset="all")
    )
    if "scatter" in verification:
        for system in dict.fromkeys([main_system(verification), "raw"]):
            title = f"{system}: {'lowest temperature of each night' if nightly else 'every forecast time'}"
            cells, own = _table(verification, "scatter")["count"], {"system": system}
            figure = charts.scattergram(
                cells, table.sel(own), line.sel(own), threshold=about["threshold"], title=title
            )
            caption = "Red is the danger. The line and the pie also count the cases beyond the axes."
            parts.append(Chart(caption, figure))
    if skies := [sky for sky in ("clear", "cloudy") if f"scatter_{sky}" in verification]:
        own = {"system": main_system(verification)}
        by_sky = {sky: _table(verification, f"scatter_{sky}")["count"].sel(own) for sky in skies}
        figure = charts.sky_scattergrams(
            by_sky, _table(verification, "scores").sel(own), threshold=about["threshold"]
        )
        parts.append(Chart(f"{own['system']}: every forecast time, with the fitted line in blue.", figure))
    if nightly:
        parts.append(ReportTable("Per night", tables.format_scores(table, tables.FROST).T))
    hourly = tables.format_scores(_table(verification, "frost_hours"), tables.FROST).T
    return Section(
        "Frost", [*parts, ReportTable("Per hour: every lead of every run", hourly, folded=nightly)]
    )


def _night(verification: xr.DataTree) -> str:
    about = verification.attrs
    hours = f"{about['night']} h, {about['timezone']}"
    if "frost_nights" not in verification:
        return (
            f"No run issued before a night ({hours}) has observed forecasts for it, "
            "so nights and money are not scored."
        )
    first, last = about["night_leads"]
    leads = f"lead {first:g} h" if first == last else f"leads {first:g} to {last:g} h"
    return f"Each station's night ({hours}) counts once, by the newest run issued before it ({leads})."


def _timing(verification: xr.DataTree) -> Section:
    threshold, scores = verification.attrs["threshold"], _table(verification, "crossings")
    if not (scores["matched"] + scores["missed"] + scores["false"]).any():
        return Section(
            "Timing", [f"Nothing crossed {threshold:g} °C between observed leads at most 3 hours apart."]
        )
    text = (
        "A frost forecast too late leaves the road untreated; one too early lets traffic wear the salt away. "
        "Every run is followed along its leads, and crossings more than 6 hours apart are not matched."
    )
    parts: list[str | ReportTable | Chart] = [text]
    if scores["matched"].any():
        figure = charts.timing_histograms(
            _table(verification, "crossing_histogram")["count"], threshold=threshold
        )
        parts.append(Chart("Forecast minus observed time of each crossing. A tall bar at 0 is best.", figure))
    return Section(
        "Timing",
        [
            *parts,
            ReportTable(f"Crossings of {threshold:g} °C", tables.format_scores(scores, tables.CROSSINGS)),
        ],
    )


def _money(verification: xr.DataTree) -> Section:
    about, spent = verification.attrs, _table(verification, "money")
    text = (
        f"Treating one station's roads for a night costs {money(about['cost'], about)}, and an untreated "
        f"frost {money(about['loss'], about)}. Savings are over treating every marginal night, as one would "
        f"without a forecast: the {whole(spent['marginal_nights'][0])} of {whole(spent['count'][0])} "
        f"station-nights that fell to {about['marginal']:g} °C or below. On those nights a Value Index of 1 "
        "is perfect, and one below 0 is dearer than treating them all."
    )
    if spent.sizes["system"] > len(_systems(verification)):
        text += " By probability means treating when the night's highest chance of frost exceeds cost / loss."
    parts: list[str | ReportTable | Chart] = [
        text,
        ReportTable(
            "What each way of deciding would have cost",
            tables.money_table(spent, _table(verification, "frost_nights"), about),
        ),
    ]
    if (value := _table(verification, "value_curve")["relative_value"]).notnull().any():
        caption = (
            "The share of a perfect forecast's saving that is won, at any prices. The saving is over "
            "treating on all nights or on none, whichever is cheaper. Higher is better."
        )
        figure = charts.value_curve(
            value, ratio=about["cost"] / about["loss"], systems=_systems(verification)
        )
        parts.append(Chart(caption, figure))
    if (winters := _table(verification, "by_winter")).sizes["winter"] > 1:
        parts.append(Chart("Winter by winter; 1 is perfect.", charts.winter_bars(winters)))
        parts.append(ReportTable("Each winter", tables.format_scores(winters, tables.WINTERS), folded=True))
    return Section("Money", parts)


def _errors(verification: xr.DataTree) -> Section:
    about, scores = verification.attrs, _table(verification, "scores")
    text = (
        f"Error is forecast minus observed{f', in {unit(about)}' if unit(about) else ''}. MAE is its mean "
        "size and bias its mean; RMSE weighs large errors more. Improved is the share of cases with a "
        "smaller error than raw."
    )
    if "near_zero" in scores["subset"]:
        text += " Near 0 °C means observed within 3 °C of it."
    if "ahead" in scores["subset"]:
        text += " Ahead means the leads that had not yet passed when their run was issued."
    if sky := about.get("sky_from"):
        source = sky.replace("shortwave_down", "short-wave radiation").replace("_", " ")
        text += f" Clear and cloudy days are told apart by {source}."
    figure = charts.errors_in_time(
        _table(verification, "by_lead"),
        _table(verification, "by_hour"),
        unit=unit(about),
        timezone=about["timezone"],
    )
    parts: list[str | ReportTable | Chart] = [
        text,
        Chart("Lower is better in the top row; nearer zero is better in the bottom row.", figure),
        ReportTable("All cases, and those that matter most", tables.format_scores(scores, tables.ERRORS)),
    ]
    if (months := _table(verification, "by_month")).sizes["month"] > 1:
        first = pd.Timestamp(about["first_run"]).month
        months = months.sortby((months["month"] - first) % 12)  # keeps a winter in one piece
        months = months.assign_coords(month=[calendar.month_abbr[month] for month in months["month"].values])
        rows = tables.format_scores(months, {"mae": tables.ERRORS["mae"]})["MAE"].unstack(sort=False)
        rows.loc["Cases"] = [whole(count) for count in months["count"][0]]
        parts.append(ReportTable("MAE by month", rows))
    return Section("Errors", parts)


def _stations(verification: xr.DataTree) -> Section:
    scores, system, units = (
        _table(verification, "by_station"),
        main_system(verification),
        unit(verification.attrs),
    )
    mae = scores["mae"].sel(system=system, drop=True)
    if system == "raw":
        values, label = mae, f"MAE ({units})"
        caption = "The raw forecast's mean absolute error at each station."
        listed = scores.sortby(-mae)
        title, text = "Stations with the largest errors", ""
    else:
        values = mae - scores["mae"].sel(system="raw", drop=True)
        label = f"← better      Change in MAE ({units})      worse →"
        caption = f"Blue stations are better with {system} than raw, and red ones worse."
        listed = scores.isel(station=values.values > 0).sortby(-values[values > 0])
        title = "Stations that got worse"
        worse = listed.sizes["station"]
        text = (
            f"{whole(worse)} of {whole(values.size)} stations got worse."
            if worse
            else "No station got worse."
        )
    parts: list[str | ReportTable | Chart] = [text] if text else []
    parts.append(Chart(caption, charts.station_map(values, label=label, signed=system != "raw")))
    if listed.sizes["station"]:
        most = f" (the worst {_MOST_LISTED})" if listed.sizes["station"] > _MOST_LISTED else ""
        parts.append(
            ReportTable(title + most, tables.station_table(listed.isel(station=slice(_MOST_LISTED)), system))
        )
    return Section(
        "Stations", [*parts, ReportTable("Every station", tables.station_table(scores, system), folded=True)]
    )


def _probabilities(verification: xr.DataTree) -> Section:
    coverage = _table(verification, "coverage")
    spread = xr.merge([_table(verification, "crps"), coverage.drop_vars("count")], join="left")
    parts: list[str | ReportTable | Chart] = [
        "The Brier score is the mean squared error of a probability, and the CRPS is the mean absolute error "
        "of a whole range of outcomes. Lower is better for both. A forecast without probabilities takes part "
        "as if it were certain."
    ]
    if "brier" in verification:
        table = _table(verification, "reliability").sel(system=coverage["system"])
        figure = charts.reliability_diagram(table, systems=_systems(verification))
        parts.append(
            Chart("On the diagonal, frost comes as often as the forecast says; above it, more often.", figure)
        )
        parts.append(
            ReportTable(
                "Probability of frost, per hour",
                tables.format_scores(_table(verification, "brier"), tables.BRIER),
            )
        )
    caption = "The range from q10 to q90 should hold 80% of the observations"
    return Section(
        "Probabilities", [*parts, ReportTable(caption, tables.format_scores(spread, tables.SPREAD))]
    )


def _states(verification: xr.DataTree) -> Section:
    text = (
        "A treated road hides the frost or ice that was forecast, so read the row of treated roads with care."
    )
    counts = _table(verification, "states")["count"]
    if not counts.any():
        return Section("Road states", ["No forecast of the road's state has an observation."])
    parts: list[str | ReportTable | Chart] = [text] if counts.sel(observed="treated").any() else []
    return Section("Road states", [*parts, ReportTable("Every lead of every run", tables.state_rows(counts))])


def _alerts(verification: xr.DataTree) -> Section:
    text = (
        "Each warning is set against a sensor's report of frost, ice, snow or slush, on the days on which "
        f"the air at the station fell under {COLD_DAY:g} °C. A warning that made the crews salt the road "
        "counts as a false alarm."
    )
    network, stations = (
        tables.format_scores(
            scores.sel(subset=scores["count"].any(set(scores.dims) - {"subset"})), tables.ALERTS
        )
        for scores in (_table(verification, name) for name in ("alerts", "alerts_by_station"))
    )
    return Section(
        "Warnings of a slippery road",
        [
            text,
            ReportTable("Every lead of every run", network),
            ReportTable("Every station", stations, folded=True),
        ],
    )


def _gains(verification: xr.DataTree) -> Section:
    text = (
        "Stations share their weather and one day resembles the next, so the record was resampled many "
        "times in whole blocks of days. A change is real when its interval leaves out zero."
    )
    return Section(
        "Is the gain real?",
        [text, ReportTable("Changes from the raw forecast", tables.gain_table(verification))],
    )
