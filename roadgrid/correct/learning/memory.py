"""What a learner remembers, to and from the Dataset that is stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr


def zeros(*shape: int, dtype: type = np.float64) -> Callable[[], np.ndarray]:
    """The factory of a field that starts as zeros."""
    return lambda: np.zeros(shape, dtype)


@dataclass
class Memory:
    """A dataclass of numbers, arrays, lists of text, tables of cases, and Variables, which stay unread.

    Stations and predictors are numbered in the order in which they first had a value, so that nothing
    here depends on labels that a store gains later.
    """

    def stored(self) -> xr.Dataset:
        numbers: dict[str, float] = {}
        variables: dict[str, xr.Variable] = {}
        for name, value in vars(self).items():
            if isinstance(value, int | float):
                numbers[name] = value
            elif isinstance(value, dict):
                variables |= {f"{name}_{key}": variable(f"{name}_{key}", rows) for key, rows in value.items()}
            elif isinstance(value, xr.Variable):
                variables[name] = value
            else:
                variables[name] = variable(
                    name, np.array(value, object) if isinstance(value, list) else value
                )
        return xr.Dataset({name: values for name, values in variables.items() if values.size}, attrs=numbers)

    @classmethod
    def recalled(cls, state: xr.Dataset | None) -> Self:
        """The memory that was stored, as a copy that is free to change; a blank one for None."""
        if state is None:
            return cls()
        return cls(**{name: _recalled(state, name, blank) for name, blank in vars(cls()).items()})


def variable(name: str, values: np.ndarray) -> xr.Variable:
    """An array with dimensions of its own, named after it."""
    return xr.Variable([f"{name}_{axis}" for axis in range(values.ndim)], values)


def _recalled(state: xr.Dataset, name: str, blank: Any) -> Any:
    if isinstance(blank, int | float):
        return type(blank)(state.attrs.get(name, blank))
    if isinstance(blank, dict):
        columns = sorted(str(key) for key in state.data_vars if str(key).startswith(f"{name}_"))
        return {key.removeprefix(f"{name}_"): np.array(state[key].values) for key in columns}
    if name not in state:
        return blank
    if isinstance(blank, xr.Variable):
        return state.variables[name]
    return state[name].values.tolist() if isinstance(blank, list) else np.array(state[name].values)
