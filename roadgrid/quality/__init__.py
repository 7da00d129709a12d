"""Checks on observations."""
