"""The states of several methods in one Dataset, for a method that is made of others."""

from collections.abc import Mapping

import xarray as xr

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
    """The part that `nested` was given under `key`."""
    if state is None:
        return None
    prefix = key + _SEPARATOR
    part = state.drop_vars([name for name in state.variables if not str(name).startswith(prefix)])
    part = part.rename({name: str(name).removeprefix(prefix) for name in {*part.variables, *part.dims}})
    part.attrs = {k.removeprefix(prefix): value for k, value in state.attrs.items() if k.startswith(prefix)}
    return part
