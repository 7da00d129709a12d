"""Fitting, correcting and backtesting at the stations of a store."""
