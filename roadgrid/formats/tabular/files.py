"""Former places of three names."""

from roadgrid.formats.inputs import is_model_file, reading_errors
from roadgrid.formats.tables import read_table

__all__ = ["is_model_file", "read_table", "reading_errors"]
