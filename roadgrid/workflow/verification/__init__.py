"""Verifying the forecasts of a store."""
