"""Corrected grids and their maps."""
