"""All the sums that a verification needs, gathered from one block of runs at a time."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import valid_times
from roadgrid.verify.blocks import Block, Rules
from roadgrid.verify.cases import add_sums, common_cases, totals
from roadgrid.verify.contingency import frost, outcomes, table_count
from roadgrid.verify.continuous import error_terms
from roadgrid.verify.crossings import crossing_sums
from roadgrid.verify.distributions import crps, interval_terms
from roadgrid.verify.nights import minima_by_night
from roadgrid.verify.probability import binned_sums
from roadgrid.verify.sky import CLEAR, CLOUDY

PartialSums: TypeAlias = dict[str, xr.Dataset]
_Sums: TypeAlias = Iterator[tuple[str, xr.Dataset]]

NEAR_ZERO = 3.0
#: The side of a cell of the scattergram, in degC.
CELL = 0.1
#: Added to a system's name when it treats whenever the probability of frost exceeds C/L.
BY_PROBABILITY = " by probability"


def add_block(partial_sums: PartialSums, block: Block, rules: Rules) -> PartialSums:
    """The sums so far with those of one more block."""
    more = dict(_sums(block, rules))
    return partial_sums | {
        name: add_sums(partial_sums[name], sums) if name in partial_sums else sums
        for name, sums in more.items()
    }


def _sums(block: Block, rules: Rules) -> _Sums:
    forecast, observed = common_cases(block.forecast, block.observed)
    clock = rules.night.clock_times(valid_times(observed)).dt
    calendar = {"hour": clock.hour, "month": clock.month, "day": clock.floor("D")}
    calendar["winter"] = rules.winters(calendar["day"])
    forecast, observed = forecast.assign_coords(calendar), observed.assign_coords(calendar)
    subsets = _subsets(observed, block.clearness, rules)
    yield from _error_sums(error_terms(forecast, observed), subsets, rules)
    if block.distribution is not None:
        yield from _distribution_sums(block.distribution, forecast, observed, rules)
    if rules.threshold is None:
        return
    cells = outcomes(frost(forecast, threshold=rules.threshold), frost(observed, threshold=rules.threshold))
    yield "frost_hours", totals(totals(cells, ["run", "lead"]).assign_coords(calendar), "day")
    if "ahead" in subsets:
        ahead = totals(cells * subsets["ahead"], ["run", "lead"])
        yield "frost_hours_ahead", totals(ahead.assign_coords(calendar), "day")
    if rules.by or rules.options.subset != "all":
        yield "grouped_frost_hours", _sum_groups(cells * subsets[rules.options.subset], rules.by)
    yield "crossings", crossing_sums(forecast, observed, threshold=rules.threshold)
    if block.clearness is not None:
        for sky in ("clear", "cloudy"):
            yield f"scatter_{sky}", _scatter(forecast.where(subsets[sky]), observed, rules.threshold)
    if block.nights is None:
        yield "scatter", _scatter(forecast, observed, rules.threshold)
    elif block.nights.notnull().any():
        yield from _night_sums(_minima(block, block.nights, forecast, observed), rules, rules.threshold)


def _subsets(observed: xr.DataArray, clearness: xr.DataArray | None, rules: Rules) -> dict[str, xr.DataArray]:
    subsets = {"all": xr.DataArray(True), "night": rules.night.dates(valid_times(observed)).notnull()}
    if rules.threshold is not None:
        subsets["near_zero"] = abs(observed) <= NEAR_ZERO
    if clearness is not None:
        subsets |= {"clear": clearness > CLEAR, "cloudy": clearness < CLOUDY}
    if not (ahead := observed["lead"] > rules.delay).all() or rules.options.subset == "ahead":
        subsets["ahead"] = ahead
    if rules.options.subset not in subsets:
        needs = (
            "a temperature"
            if rules.options.subset == "near_zero"
            else "shortwave_down or cloud_cover in the store"
        )
        raise InputError(
            f"The subset {rules.options.subset} needs {needs}. Choose from: {', '.join(subsets)}."
        )
    return subsets


def _error_sums(errors: xr.Dataset, subsets: dict[str, xr.DataArray], rules: Rules) -> _Sums:
    by_time = totals(errors, ["run", "lead"]).assign_coords(
        {name: errors[name] for name in ("hour", "month", "day")}
    )
    for name in ("lead", "hour", "month", "day"):
        yield f"by_{name}", totals(by_time, name)
    if "ahead" in subsets:
        yield "by_day_ahead", totals(by_time * subsets["ahead"], "day")
    yield "by_station", totals(errors, "station")
    each = [totals((errors if "station" in inside.dims else by_time) * inside) for inside in subsets.values()]
    yield "subsets", xr.concat(each, "subset").assign_coords(subset=list(subsets))
    if rules.by or rules.options.subset != "all":
        yield "grouped_scores", _sum_groups(errors * subsets[rules.options.subset], rules.by)


def _sum_groups(cases: xr.Dataset, by: tuple[str, ...]) -> xr.Dataset:
    """Sums by `group`, without the empty ones: a lead, for one, meets few hours."""
    if not by:
        return totals(cases)
    sums = totals(cases, by).stack(group=by)
    count = sums["count"] if "count" in sums else table_count(sums).isel(system=0)
    return sums.isel(group=np.flatnonzero(count))


def _distribution_sums(
    issued: xr.Dataset, forecast: xr.DataArray, observed: xr.DataArray, rules: Rules
) -> _Sums:
    """A system without a distribution takes part with its one value, and a probability of 0 or 1."""
    observed = observed.where(issued["q50"].notnull().all("system"))
    score, _ = common_cases(_replace_systems(abs(forecast - observed), crps(issued, observed)), observed)
    daily = xr.Dataset({"crps": score.fillna(0), "count": score.isel(system=0, drop=True).notnull()})
    yield "intervals", totals(interval_terms(issued["q10"], issued["q90"], observed))
    if rules.threshold is not None and "frost_probability" in issued:
        probability = _replace_systems(
            frost(forecast, threshold=rules.threshold), issued["frost_probability"]
        )
        probability, event = common_cases(probability, frost(observed, threshold=rules.threshold))
        daily["brier"] = ((probability - event) ** 2).fillna(0)
        yield "probabilities", binned_sums(probability, event)
    yield "distributions", totals(totals(daily, ["run", "lead"]).assign_coords(day=observed["day"]), "day")


def _replace_systems(everyone: xr.DataArray, some: xr.DataArray) -> xr.DataArray:
    """An array by system, with the values of those systems that `some` has."""
    replaced = everyone["system"].isin(some["system"])
    return everyone.where(~replaced, some.reindex(system=everyone["system"]))


def _minima(block: Block, nights: xr.DataArray, forecast: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    minima = minima_by_night(xr.Dataset({"forecast": forecast, "observed": observed}), nights)
    if block.distribution is not None and "night_probability" in block.distribution:
        probability = block.distribution["night_probability"].where(observed.notnull())
        by_night = minima_by_night(probability.to_dataset(name="probability"), nights)["probability"]
        minima["probability"] = by_night.rename(system="probabilistic")
    return minima.assign_coords(day=minima["night"], month=minima["night"].dt.month)


def _night_sums(minima: xr.Dataset, rules: Rules, threshold: float) -> _Sums:
    minima = minima.assign_coords(winter=rules.winters(minima["day"]))
    forecast, observed = minima["forecast"], minima["observed"]
    treated, frozen = frost(forecast, threshold=threshold), frost(observed, threshold=threshold)
    if "probability" in minima:
        # Where a run was issued without probabilities, its temperature decides.
        probability = minima["probability"].rename(probabilistic="system")
        probability = probability.fillna(treated.sel(system=probability["system"]))
        probability = probability.assign_coords(
            system=[f"{name}{BY_PROBABILITY}" for name in probability["system"].values]
        )
        yield "night_probabilities", binned_sums(probability, frozen, bins=100)
        treated = xr.concat([treated, 1 - frost(probability, threshold=rules.options.cost_loss)], "system")
    cells = outcomes(treated, frozen)
    yield "frost_nights", totals(cells, "day")
    yield "marginal_nights", totals(cells * (observed <= rules.options.marginal), "day")
    yield "minima", totals(error_terms(forecast, observed))
    yield "scatter", _scatter(forecast, observed, threshold)
    if rules.by and rules.options.subset == "all" and set(rules.by) <= {"station", "month", "winter"}:
        yield "grouped_frost_nights", _sum_groups(cells, rules.by)
        yield "grouped_marginal_nights", _sum_groups(cells * (observed <= rules.options.marginal), rules.by)


def _scatter(forecast: xr.DataArray, observed: xr.DataArray, threshold: float) -> xr.Dataset:
    """Counts in small cells, numbered from the threshold so that frost is cell 0 and below."""

    def cell(values: xr.DataArray) -> xr.DataArray:
        number = xr.ufuncs.ceil((values - threshold) / CELL - 1e-4).clip(-600, 600)
        return number.where(values <= threshold, number.clip(min=1)).fillna(0).astype(int)

    cases = xr.Dataset(
        {"count": forecast.notnull()}, {"forecast": cell(forecast), "observed": cell(observed)}
    )
    return totals(cases, ["forecast", "observed"])
