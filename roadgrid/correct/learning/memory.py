"""What a learner remembers, to and from the Dataset that is stored."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import xarray as xr


def zeros(*shape: int, dtype: type = np.float64) -> Any:
    """A field of a `Memory` that starts as zeros."""
    return field(default_factory=lambda: np.zeros(shape, dtype))


@dataclass
class Memory:
    """A dataclass of numbers, text, arrays, lists of names and tables of cases.

    Stations and predictors are numbered in the order in which they first had a value, so that nothing
    here depends on labels that a store gains later.
    """

    def stored(self) -> xr.Dataset:
        state = xr.Dataset()
        variables = {}
        for name, value in ((each.name, getattr(self, each.name)) for each in fields(self)):
            if isinstance(value, int | float):
                state.attrs[name] = value
            elif isinstance(value, dict):
                variables |= {f"{name}_{key}": _variable(f"{name}_{key}", rows) for key, rows in value.items()}
            elif isinstance(value, np.ndarray):
                variables[name] = _variable(name, value)
            else:
                variables[name] = _variable(name, np.array(value, object))
        return state.assign({name: values for name, values in variables.items() if values.size})

    @classmethod
    def recalled(cls, state: xr.Dataset | None) -> Self:
        """The memory that was stored, as a copy that is free to change; a blank one for None."""
        memory = cls()
        for name, blank in vars(memory).items() if state is not None else ():
            setattr(memory, name, _recalled(state, name, blank))
        return memory


def _variable(name: str, values: np.ndarray) -> xr.Variable:
    return xr.Variable([f"{name}_{axis}" for axis in range(values.ndim)], values)


def _recalled(state: Any, name: str, blank: Any) -> Any:
    if isinstance(blank, int | float):
        return type(blank)(state.attrs.get(name, blank))
    if isinstance(blank, dict):
        columns = sorted(key for key in state.data_vars if key.startswith(f"{name}_"))
        return {key.removeprefix(f"{name}_"): np.array(state[key].values) for key in columns}
    if name not in state:
        return blank
    return np.array(state[name].values) if isinstance(blank, np.ndarray) else state[name].values.tolist()
