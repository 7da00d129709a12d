"""Whether to treat the road."""

import xarray as xr


def decide(probability: xr.DataArray, *, cost_loss: float, prefix: str = "") -> xr.Dataset:
    """`treat` (1 or 0) where the probability exceeds C / L, and the `expected_cost` of doing as told, in L.

    >>> decision = decide(xr.DataArray([0.04, 0.3]), cost_loss=0.1)
    >>> decision["treat"].values.tolist(), decision["expected_cost"].values.tolist()
    ([0.0, 1.0], [0.04, 0.1])
    """
    treat = (probability > cost_loss).astype("float32").where(probability.notnull())
    cost = probability.clip(max=cost_loss)
    treat.attrs = {"long_name": "whether to treat", "flag_values": [0, 1], "flag_meanings": "leave treat"}
    cost.attrs = {"long_name": "expected cost, as a share of the loss from untreated ice", "units": "1"}
    return xr.Dataset({f"{prefix}treat": treat, f"{prefix}expected_cost": cost})
