"""All the sums that a verification needs, gathered from one block of runs at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import valid_times
from roadgrid.verify.cases import added, common_cases, totals
from roadgrid.verify.contingency import frost, outcomes, table_count
from roadgrid.verify.continuous import error_terms
from roadgrid.verify.crossings import crossing_sums
from roadgrid.verify.distributions import crps, interval_terms
from roadgrid.verify.nights import lowest
from roadgrid.verify.probability import binned_sums
from roadgrid.verify.sky import CLEAR, CLOUDY
from roadgrid.verify.terms import Terms

Evidence: TypeAlias = dict[str, xr.Dataset]
_Sums: TypeAlias = Iterator[tuple[str, xr.Dataset]]

NEAR_ZERO = 3.0
#: The side of a cell of the scattergram, in degC.
CELL = 0.1
#: Added to a system's name when it treats whenever the probability of frost exceeds C/L.
BY_PROBABILITY = " by probability"


@dataclass(frozen=True)
class Block:
    """Some runs' cases, by run, lead and station."""

    #: By `system` too; the first is the one to beat.
    forecast: xr.DataArray
    observed: xr.DataArray
    #: From `decided_nights`; None if no run of the whole record covers a night.
    nights: xr.DataArray | None = None
    clearness: xr.DataArray | None = None
    #: `q10`, `q50`, `q90` and perhaps `frost_probability`, by each `system` that has them.
    distribution: xr.Dataset | None = None


def gathered(evidence: Evidence, block: Block, terms: Terms) -> Evidence:
    """The evidence so far with that of one more block."""
    more = dict(_sums(block, terms))
    return evidence | {
        name: added(evidence[name], sums) if name in evidence else sums for name, sums in more.items()
    }


def _sums(block: Block, terms: Terms) -> _Sums:
    forecast, observed = common_cases(block.forecast, block.observed)
    clock = terms.night.clock_times(valid_times(observed)).dt
    calendar = {"hour": clock.hour, "month": clock.month, "day": clock.floor("D")}
    forecast, observed = forecast.assign_coords(calendar), observed.assign_coords(calendar)
    subsets = _subsets(observed, block.clearness, terms)
    yield from _error_sums(error_terms(forecast, observed), subsets, terms)
    if block.distribution is not None:
        yield from _distribution_sums(block.distribution, forecast, observed, terms)
    if terms.threshold is None:
        return
    cells = outcomes(frost(forecast, threshold=terms.threshold), frost(observed, threshold=terms.threshold))
    yield "frost_hours", totals(totals(cells, ["run", "lead"]).assign_coords(calendar), "day")
    if terms.by or terms.subset != "all":
        yield "grouped_frost_hours", _grouped(cells * subsets[terms.subset], terms.by)
    yield "crossings", crossing_sums(forecast, observed, threshold=terms.threshold)
    if block.nights is None:
        yield "scatter", _scatter(forecast, observed, terms.threshold)
    elif block.nights.notnull().any():
        yield from _night_sums(_minima(block, block.nights, forecast, observed), terms, terms.threshold)


def _subsets(observed: xr.DataArray, clearness: xr.DataArray | None, terms: Terms) -> dict[str, xr.DataArray]:
    subsets = {"all": xr.DataArray(True), "night": terms.night.dates(valid_times(observed)).notnull()}
    if terms.threshold is not None:
        subsets["near_zero"] = abs(observed) <= NEAR_ZERO
    if clearness is not None:
        subsets |= {"clear": clearness > CLEAR, "cloudy": clearness < CLOUDY}
    if not (ahead := observed["lead"] > terms.delay).all() or terms.subset == "ahead":
        subsets["ahead"] = ahead
    if terms.subset not in subsets:
        needs = (
            "a temperature" if terms.subset == "near_zero" else "shortwave_down or cloud_cover in the store"
        )
        raise InputError(f"The subset {terms.subset} needs {needs}. Choose from: {', '.join(subsets)}.")
    return subsets


def _error_sums(errors: xr.Dataset, subsets: dict[str, xr.DataArray], terms: Terms) -> _Sums:
    by_time = totals(errors, ["run", "lead"]).assign_coords(
        {name: errors[name] for name in ("hour", "month", "day")}
    )
    for name in ("lead", "hour", "month", "day"):
        yield f"by_{name}", totals(by_time, name)
    yield "by_station", totals(errors, "station")
    each = [totals((errors if "station" in inside.dims else by_time) * inside) for inside in subsets.values()]
    yield "subsets", xr.concat(each, "subset").assign_coords(subset=list(subsets))
    if terms.by or terms.subset != "all":
        yield "grouped_scores", _grouped(errors * subsets[terms.subset], terms.by)


def _grouped(cases: xr.Dataset, by: tuple[str, ...]) -> xr.Dataset:
    """Sums by `group`, without the empty ones: a lead, for one, meets few hours."""
    if not by:
        return totals(cases)
    sums = totals(cases, by).stack(group=by)
    count = sums["count"] if "count" in sums else table_count(sums).isel(system=0)
    return sums.isel(group=np.flatnonzero(count))


def _distribution_sums(
    issued: xr.Dataset, forecast: xr.DataArray, observed: xr.DataArray, terms: Terms
) -> _Sums:
    """A system without a distribution takes part with its one value, and a probability of 0 or 1."""
    observed = observed.where(issued["q50"].notnull().all("system"))
    score, _ = common_cases(_instead(abs(forecast - observed), crps(issued, observed)), observed)
    daily = xr.Dataset({"crps": score.fillna(0), "count": score.isel(system=0, drop=True).notnull()})
    yield "intervals", totals(interval_terms(issued["q10"], issued["q90"], observed))
    if terms.threshold is not None and "frost_probability" in issued:
        chance = _instead(frost(forecast, threshold=terms.threshold), issued["frost_probability"])
        chance, event = common_cases(chance, frost(observed, threshold=terms.threshold))
        daily["brier"] = ((chance - event) ** 2).fillna(0)
        yield "probabilities", binned_sums(chance, event)
    yield "distributions", totals(totals(daily, ["run", "lead"]).assign_coords(day=observed["day"]), "day")


def _instead(everyone: xr.DataArray, some: xr.DataArray) -> xr.DataArray:
    """An array by system, with the values of those systems that `some` has."""
    replaced = everyone["system"].isin(some["system"])
    return everyone.where(~replaced, some.reindex(system=everyone["system"]))


def _minima(block: Block, nights: xr.DataArray, forecast: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    minima = lowest(xr.Dataset({"forecast": forecast, "observed": observed}), nights)
    if block.distribution is not None and "frost_probability" in block.distribution:
        # A night freezes at least as surely as its likeliest hour does.
        chance = block.distribution["frost_probability"].where(observed.notnull())
        highest = -lowest(-chance.to_dataset(name="chance"), nights)["chance"]
        minima["chance"] = highest.rename(system="probabilistic")
    return minima.assign_coords(day=minima["night"], month=minima["night"].dt.month)


def _night_sums(minima: xr.Dataset, terms: Terms, threshold: float) -> _Sums:
    forecast, observed = minima["forecast"], minima["observed"]
    treated, frozen = frost(forecast, threshold=threshold), frost(observed, threshold=threshold)
    if "chance" in minima:
        # Where a run was issued without probabilities, its temperature decides.
        chance = minima["chance"].rename(probabilistic="system")
        chance = chance.fillna(treated.sel(system=chance["system"]))
        chance = chance.assign_coords(system=[f"{name}{BY_PROBABILITY}" for name in chance["system"].values])
        yield "night_probabilities", binned_sums(chance, frozen, bins=100)
        treated = xr.concat([treated, 1 - frost(chance, threshold=terms.cost / terms.loss)], "system")
    cells = outcomes(treated, frozen)
    yield "frost_nights", totals(cells, "day")
    yield "marginal_nights", totals(cells * (observed <= terms.marginal))
    yield "minima", totals(error_terms(forecast, observed))
    yield "scatter", _scatter(forecast, observed, threshold)
    if terms.by and terms.subset == "all" and set(terms.by) <= {"station", "month"}:
        yield "grouped_frost_nights", _grouped(cells, terms.by)
        yield "grouped_marginal_nights", _grouped(cells * (observed <= terms.marginal), terms.by)


def _scatter(forecast: xr.DataArray, observed: xr.DataArray, threshold: float) -> xr.Dataset:
    """Counts in small cells, numbered from the threshold so that frost is cell 0 and below."""

    def cell(values: xr.DataArray) -> xr.DataArray:
        number = xr.ufuncs.ceil((values - threshold) / CELL - 1e-4).clip(-600, 600)
        return number.where(values <= threshold, number.clip(min=1)).fillna(0).astype(int)

    cases = xr.Dataset(
        {"count": forecast.notnull()}, {"forecast": cell(forecast), "observed": cell(observed)}
    )
    return totals(cases, ["forecast", "observed"])
