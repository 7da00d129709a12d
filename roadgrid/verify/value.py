"""What a forecast is worth to someone who pays C to treat a road and loses L on an untreated frost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from roadgrid.options.verification import check_prices
from roadgrid.verify.cases import ratio
from roadgrid.verify.contingency import OUTCOMES, table_count

COST_LOSS_RATIOS = tuple(np.arange(1, 100) / 100)


def should_treat(probability: xr.DataArray, cost_loss: float) -> xr.DataArray:
    """1 where the probability exceeds C / L, so that it pays to treat; 0 where not; NaN where missing."""
    return (probability > cost_loss).astype("float32").where(probability.notnull())


def decide(probability: xr.DataArray, *, cost_loss: float, prefix: str = "") -> xr.Dataset:
    """Whether to `treat`, and the `expected_cost` of doing as told, in units of L.

    >>> decision = decide(xr.DataArray([0.04, 0.3]), cost_loss=0.1)
    >>> decision["treat"].values.tolist(), decision["expected_cost"].values.tolist()
    ([0.0, 1.0], [0.04, 0.1])
    """
    treat, cost = should_treat(probability, cost_loss), probability.clip(max=cost_loss)
    treat.attrs = {"long_name": "whether to treat", "flag_values": [0, 1], "flag_meanings": "leave treat"}
    cost.attrs = {"long_name": "expected cost, as a share of the loss from untreated ice", "units": "1"}
    return xr.Dataset({f"{prefix}treat": treat, f"{prefix}expected_cost": cost})


def total_loss(table: Any, *, cost: Any, loss: float) -> Any:
    """(a+b) C + c L, of a 2 x 2 table in a Dataset or a DataFrame."""
    return (table["hits"] + table["false_alarms"]) * cost + table["misses"] * loss


def expenses(table: xr.Dataset, *, cost: float, loss: float) -> xr.Dataset:
    """The `total_loss` of following the forecast, (a+b) C + c L, beside that of treating `always`,
    `never`, and with a `perfect` forecast.

    - `table`: The result of `contingency_table`.
    - `cost`: The cost C of one treatment, in any currency.
    - `loss`: The loss L from one untreated frost, in the same currency.

    >>> table = xr.Dataset({"hits": 68, "false_alarms": 42, "misses": 35, "correct_rejections": 130})
    >>> float(expenses(table, cost=0.1, loss=1)["total_loss"])
    46.0
    """
    check_prices(cost, loss)
    frosts = table["hits"] + table["misses"]
    count = table_count(table)
    money = xr.Dataset(
        {
            "total_loss": total_loss(table, cost=cost, loss=loss),
            "always": count * cost,
            "never": frosts * loss,
            "perfect": frosts * cost,
        }
    )
    return xr.Dataset({"count": count, **money.where(count > 0)})


def value_index(table: xr.Dataset, *, cost: float, loss: float) -> xr.DataArray:
    """The share of a perfect forecast's saving over always treating: ((c+d) - c L/C) / (b+d).

    Thornes and Stephenson (2001) mean it for a table of marginal nights only.

    - `table`: The result of `contingency_table`.
    - `cost`: The cost C of one treatment, in any currency.
    - `loss`: The loss L from one untreated frost, in the same currency.
    """
    check_prices(cost, loss)
    _, b, c, d = (table[name] for name in OUTCOMES)
    return ratio(c + d - c * loss / cost, b + d).rename("value_index")


def relative_value(table: xr.Dataset, *, ratios: Sequence[float] = COST_LOSS_RATIOS) -> xr.DataArray:
    """The share of a perfect forecast's saving over the cheaper of always and never treating, by
    `cost_loss_ratio` (Richardson 2000). Its peak, at the frequency of the event, is the Peirce score.

    A table that has a `cost_loss_ratio` dimension, as decisions from probabilities do, is valued at those.

    - `table`: The result of `contingency_table`.
    - `ratios`: The ratios of cost to loss, between 0 and 1.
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
