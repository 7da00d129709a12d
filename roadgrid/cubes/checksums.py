"""Checksums, which spare the store from writing a large variable again while it has not changed."""

import hashlib

import xarray as xr

CHECKSUM = "checksum"


def set_checksum(variable: xr.Variable) -> xr.Variable:
    """Mark a variable of a method's state that is never changed, only replaced by a new one."""
    values = variable.values
    content = repr(values.tolist()).encode() if values.dtype.kind in "OT" else values.tobytes()
    variable.attrs[CHECKSUM] = f"{hashlib.sha256(content).hexdigest()[:32]} {variable.shape}"
    return variable
