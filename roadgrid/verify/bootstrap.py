"""Is a gain real? A paired bootstrap over blocks of days."""

from collections.abc import Callable
from math import ceil

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from roadgrid.cubes.errors import InputError
from roadgrid.verify.cases import Systems, as_systems, common_cases, ratio, totals

FEWEST_DAYS = 7


def paired_bootstrap(
    losses: Systems,
    *,
    confidence: float = 0.95,
    block_days: int | None = None,
    draws: int = 2000,
    seed: int = 0,
) -> xr.Dataset:
    """Each system's `mean` loss, and its `difference` from the first system's, from `low` to `high`.

    Stations share their weather and days follow each other, so whole blocks of days are drawn, the same for
    all systems. Also gives the `count` of common cases and of `days`; under seven days there is no interval.

    - `losses`: A Dataset with any score of each case for each system, in any unit. The cases must have times.
    - `confidence`: The probability that the interval is to cover, between 0 and 1.
    - `block_days`: The length of a block in days. If left out it is 2 n^(1/3) for n days, and at most n / 3.
    - `draws`: The number of samples.
    - `seed`: The seed of the random draws.
    """
    loss = as_systems(losses)
    if "system" not in loss.dims:
        raise InputError("There is nothing to compare. Give a Dataset with one variable for each system.")
    loss, first = common_cases(loss, loss.isel(system=0, drop=True))
    daily = totals(xr.Dataset({"loss": loss.fillna(0), "count": first.notnull()}), "day").compute()

    def mean(sums: xr.Dataset) -> xr.Dataset:
        return ratio(sums[["loss"]], sums["count"])

    found = differences(daily, mean, confidence=confidence, block_days=block_days, draws=draws, seed=seed)
    return found.sel(score="loss", drop=True).assign(mean=mean(daily.sum("day"))["loss"])


def differences(
    daily: xr.Dataset,
    score: Callable[[xr.Dataset], xr.Dataset],
    *,
    confidence: float = 0.95,
    block_days: int | None = None,
    draws: int = 2000,
    seed: int = 0,
) -> xr.Dataset:
    """The same for any scores of sums, by `score` and `system`. `daily` has sums by `day`, with a `count`."""
    if not 0 < confidence < 1 or draws < 1 or (block_days is not None and block_days < 1):
        raise InputError("The confidence must lie between 0 and 1; draws and block_days must be 1 or more.")
    count = (
        daily["count"].max([dim for dim in daily["count"].dims if dim != "day"]) if daily.sizes["day"] else 0
    )
    daily = daily.isel(day=np.flatnonzero(count))
    days = daily.sizes["day"]

    def difference(sums: xr.Dataset) -> xr.DataArray:
        scores = score(sums).to_dataarray("score")
        return scores - scores.isel(system=0, drop=True)

    found = difference(daily.sum("day"))
    low = high = xr.full_like(found, np.nan, dtype=float)
    if days >= FEWEST_DAYS:
        block = min(block_days or ceil(2 * days ** (1 / 3)), days // 3)
        times = xr.DataArray(_times_drawn(days, block, draws, seed), dims=["draw", "day"])
        drawn = difference(daily.map(lambda sums: xr.dot(times, sums, dim="day", optimize=True)))
        # A score that many draws leave undefined rests on too few days to have an interval.
        defined = drawn.notnull().mean("draw") >= confidence
        tail = _tail(confidence, blocks=days / block)
        ends = drawn.where(defined, 0).quantile([tail, 1 - tail], "draw").where(defined)
        low, high = (ends.isel(quantile=end, drop=True) for end in (0, 1))
    return xr.Dataset(
        {"difference": found, "low": low, "high": high, "count": np.sum(np.asarray(count)), "days": days}
    )


def _times_drawn(days: int, block: int, draws: int, seed: int) -> NDArray[np.float64]:
    """How often each day is in each draw. Blocks wrap around the end, so that all days are equally likely."""
    starts = np.random.default_rng(seed).integers(days, size=(draws, ceil(days / block), 1))
    chosen = (starts + np.arange(block)).reshape(draws, -1)[:, :days] % days
    cells = chosen + days * np.arange(draws)[:, None]
    return np.bincount(cells.ravel(), minlength=draws * days).reshape(draws, days).astype(float)


def _tail(confidence: float, *, blocks: float) -> float:
    """The share of draws to cut from each end. Plain percentiles are too narrow when there are few blocks,
    so they are widened as Student's t widens the normal."""
    return ndtr(np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, (1 - confidence) / 2))
