"""Criteria A to E of DMI Scientific Report 13-02, section 3.3.1: has correcting helped here lately?"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.intervals import SLACK
from roadgrid.cubes import kernels
from roadgrid.options.correction import FEWEST_DAYS

#: What a station fails for, one bit each.
REASONS = (
    "A_too_few_days",
    "B_last_day_not_improved",
    "C_mean_error_not_improved",
    "D_under_half_of_leads_improved",
    "E_under_four_fifths_of_leads_improved",
    "withdrawn_as_harmful",
)
#: The last is no criterion of the report; see `safeguard.py`.
HARMFUL = 1 << len(REASONS) - 1
#: How many of the criteria each option asks for.
CRITERIA_OF_OPTION = {1: 3, 2: 4, 3: 5}
SHARE_FOR_D, SHARE_FOR_E = 0.5, 0.8


def failed_criteria(
    before: xr.DataArray, after: xr.DataArray, days: xr.DataArray, *, option: int = 1
) -> xr.DataArray:
    """By run, lead and station, a bit for each criterion of the option that fails.

    `before` and `after` are the errors of earlier runs, raw and corrected; `days` is from `latest_days`.
    """
    past = [errors.rename(run="past") for errors in (before, after)]
    count, last_day, mean_error, mae = xr.apply_ufunc(
        _improvements,
        *(errors.chunk(past=-1) if errors.chunks else errors for errors in past),
        days,
        input_core_dims=[["past"], ["past"], ["run", "day"]],
        output_core_dims=[["run"]] * 4,
        dask="parallelized",
        output_dtypes=[np.int32, bool, bool, bool],
        keep_attrs=False,
    )
    enough = count >= FEWEST_DAYS
    met = [
        enough,
        last_day,
        mean_error,
        _for_share(last_day, count > 0, SHARE_FOR_D) & _for_share(mae, enough, SHARE_FOR_D),
        _for_share(mae, enough, SHARE_FOR_E),
    ]
    # Without enough days there is no record to judge, and that is the one reason.
    failed = (~holds * (1 << bit) for bit, holds in enumerate(met[: CRITERIA_OF_OPTION[option]]))
    return xr.where(enough, sum(failed), 1).astype(np.uint8).transpose("run", "lead", "station")


def _for_share(improved: xr.DataArray, present: xr.DataArray, share: float) -> xr.DataArray:
    """Whether at least this share of a station's leads with a record improved."""
    return (improved & present).sum("lead") >= share * present.sum("lead") - 1e-9


@kernels.guvectorize("f4[:], f4[:], i4[:, :], i4[:], b1[:], b1[:], b1[:]", "(p),(p),(r,d)->(r),(r),(r),(r)")
def _improvements(
    before: NDArray,
    after: NDArray,
    days: NDArray,
    count: NDArray,
    last_day: NDArray,
    mean_error: NDArray,
    mae: NDArray,
) -> None:
    """One station and lead: the days on record, and whether the last error, the mean and the MAE shrank."""
    for run in range(len(days)):
        found, old, new, gain = 0, 0.0, 0.0, 0.0
        for day in days[run]:
            if day >= 0:
                found, old, new = found + 1, old + before[day], new + after[day]
                gain += abs(before[day]) - abs(after[day])
        count[run] = found
        last_day[run] = found > 0 and abs(after[days[run, 0]]) < abs(before[days[run, 0]]) - SLACK
        mean_error[run] = abs(new) < abs(old) - SLACK * found
        mae[run] = gain > SLACK * found
