"""What a forecast is worth to someone who pays C to treat a road and loses L on an untreated frost."""

from collections.abc import Sequence
from math import isfinite

import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.verify.cases import ratio
from roadgrid.verify.contingency import OUTCOMES, table_count

COST_LOSS_RATIOS = tuple(np.arange(1, 100) / 100)


def check_prices(cost: float, loss: float) -> None:
    """Refuse prices at which there is nothing to decide."""
    if not (0 < cost < loss and isfinite(loss)):
        raise InputError(
            f"A cost of {cost:g} and a loss of {loss:g} leave nothing to decide. "
            "Give a cost of treating that is above 0 and below the loss from a missed frost."
        )


def expenses(table: xr.Dataset, *, cost: float, loss: float) -> xr.Dataset:
    """The `total_loss` of following the forecast, (a+b) C + c L, beside that of treating `always`,
    `never`, and with a `perfect` forecast.

    >>> table = xr.Dataset({"hits": 68, "false_alarms": 42, "misses": 35, "correct_rejections": 130})
    >>> float(expenses(table, cost=0.1, loss=1)["total_loss"])
    46.0
    """
    check_prices(cost, loss)
    a, b, c, _ = (table[name] for name in OUTCOMES)
    count = table_count(table)
    money = xr.Dataset(
        {
            "total_loss": (a + b) * cost + c * loss,
            "always": count * cost,
            "never": (a + c) * loss,
            "perfect": (a + c) * cost,
        }
    )
    return xr.Dataset({"count": count, **money.where(count > 0)})


def value_index(table: xr.Dataset, *, cost: float, loss: float) -> xr.DataArray:
    """The share of a perfect forecast's saving over always treating: ((c+d) - c L/C) / (b+d).

    Thornes and Stephenson (2001) mean it for a table of marginal nights only.
    """
    check_prices(cost, loss)
    _, b, c, d = (table[name] for name in OUTCOMES)
    return ratio(c + d - c * loss / cost, b + d).rename("value_index")


def relative_value(table: xr.Dataset, *, ratios: Sequence[float] = COST_LOSS_RATIOS) -> xr.DataArray:
    """The share of a perfect forecast's saving over the cheaper of always and never treating, by
    `cost_loss_ratio` (Richardson 2000). Its peak, at the frequency of the event, is the Peirce score.

    A table that has a `cost_loss_ratio` dimension, as decisions from probabilities do, is valued at those.
    """
    from scores.continuous import relative_economic_value_from_rates

    own = "cost_loss_ratio" in table.dims
    if own:
        ratios = table["cost_loss_ratio"].values.tolist()
        table = table.drop_vars("cost_loss_ratio").rename(cost_loss_ratio="decision")
    a, b, c, d = (table[name] for name in OUTCOMES)
    rates = ratio(a, a + c), ratio(b, b + d), ratio(a + c, table_count(table))
    value = relative_economic_value_from_rates(*rates, list(ratios))
    if own:
        value = value.isel(decision=value["cost_loss_ratio"].copy(data=np.arange(len(ratios))))
    return value.transpose(..., "cost_loss_ratio").rename("relative_value")
