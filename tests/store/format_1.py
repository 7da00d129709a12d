"""Builds a store of format 1 with Zarr alone. Frozen: neither this nor format_1.jsonl is ever edited.

Each line of format_1.jsonl is a group or an array of a small simulated store as release 0.1 wrote it.
Where an array has missing values, `positions` gives the flat places of those that it has.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import zarr
from zarr.codecs import BloscCodec


def build(path):
    root = zarr.create_group(path, attributes={"Conventions": "CF-1.11", "roadgrid_format_version": 1})
    for line in Path(__file__).with_suffix(".jsonl").read_text().splitlines():
        node = json.loads(line)
        if "shape" in node:
            _add_array(root, node)
        else:
            root.create_group(node["path"], attributes=node["attributes"])
    with warnings.catch_warnings(action="ignore"):  # consolidation is not yet in Zarr 3's specification
        zarr.consolidate_metadata(path)
    return path


def _add_array(root, node):
    array = root.create_array(
        node["path"],
        shape=node["shape"],
        chunks=node["chunks"],
        dtype=node["dtype"],
        fill_value=np.nan if node["fill_value"] == "NaN" else node["fill_value"],
        dimension_names=node["dimensions"],
        attributes=node["attributes"],
        compressors=BloscCodec(cname="zstd", clevel=1),
    )
    values = np.full(array.shape, array.fill_value, array.dtype).ravel()
    values[node.get("positions", slice(None))] = node["values"]
    array[...] = values.reshape(array.shape)
