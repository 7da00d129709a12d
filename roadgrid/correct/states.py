"""What a method has learned, to and from the one Dataset that is stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names

_SEPARATOR = "__"


def nest_states(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """One state from several; every name in a part, dimensions and attributes too, gains the part's key."""
    whole = xr.Dataset()
    for key, part in parts.items():
        whole.update(
            part.rename({name: f"{key}{_SEPARATOR}{name}" for name in {*part.variables, *part.dims}})
        )
        whole.attrs |= {f"{key}{_SEPARATOR}{name}": value for name, value in part.attrs.items()}
    return whole


def part_of(state: xr.Dataset | None, key: str) -> xr.Dataset | None:
    """The part that `nest_states` was given under `key`."""
    if state is None:
        return None
    prefix = key + _SEPARATOR
    part = state.drop_vars([name for name in state.variables if not str(name).startswith(prefix)])
    part = part.rename({name: str(name).removeprefix(prefix) for name in {*part.variables, *part.dims}})
    part.attrs = {k.removeprefix(prefix): value for k, value in state.attrs.items() if k.startswith(prefix)}
    return part


def without_part(state: xr.Dataset | None, key: str) -> xr.Dataset | None:
    if state is None:
        return None
    return state.drop_vars([name for name in state.variables if str(name).startswith(key + _SEPARATOR)])


def zeros(*shape: int, dtype: type = np.float64) -> Callable[[], np.ndarray]:
    """The factory of a field that starts as zeros."""
    return lambda: np.zeros(shape, dtype)


@dataclass
class StoredState:
    """A dataclass of numbers, arrays, lists of text, tables of cases, and Variables, which stay unread.

    Stations and predictors are numbered in the order in which they first had a value, so that nothing
    here depends on labels that a store gains later.
    """

    def dump(self) -> xr.Dataset:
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
    def load(cls, state: xr.Dataset | None) -> Self:
        """The state that was dumped, as a copy that is free to change; a blank one for None."""
        if state is None:
            return cls()
        return cls(**{name: _load_field(state, name, blank) for name, blank in vars(cls()).items()})


def check_nothing_lost(state: xr.Dataset | None, parts: Mapping[str, StoredState]) -> None:
    """Refuse a state with entries that no part took: a renamed field would else start blank, in silence."""
    if state is None:
        return
    loaded = nest_states({key: part.dump() for key, part in parts.items()})
    stored = {*map(str, state.data_vars), *(key for key in state.attrs if _SEPARATOR in key)}
    if lost := sorted(stored - {*map(str, loaded.data_vars), *loaded.attrs}):
        raise InputError(
            f"This state holds {join_names(lost)}, which this revision of the method does not have. "
            "Fit it again; if a stored field was renamed, raise the method's `revision`."
        )


def variable(name: str, values: np.ndarray) -> xr.Variable:
    """An array with dimensions of its own, named after it."""
    return xr.Variable([f"{name}_{axis}" for axis in range(values.ndim)], values)


def _load_field(state: xr.Dataset, name: str, blank: Any) -> Any:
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
